"""The `[fit]` table."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from bench.errors import suggestion
from bench.fields.basis import Kind
from bench.limits import MAX_ORDERS
from bench.scenario.schema.magnet import HarmonicName
from bench.scenario.schema.quantities import PositiveLength, Ratio
from bench.scenario.schema.section import BadKey, Section
from bench.studies.calibration import parts


def _orders(value: object) -> object:
    if value != "auto" and (type(value) is not int or not 1 <= value <= MAX_ORDERS):
        raise ValueError(f'expected a whole number from 1 to {MAX_ORDERS}, or "auto", got {value!r}')
    return value


def _part_name(name: str) -> str:
    kind = name.partition(".")[0]
    if kind not in parts.KINDS:
        raise ValueError(f"{name!r:.60} cannot be calibrated; {suggestion(kind, parts.KINDS)}")
    return name


class CalibrationPrior(Section):
    """How far the probe may be from its drawing, as a standard deviation, for what `fit.calibrate` names."""

    winding_offset: PositiveLength | None = Field(None, description="Of x and of y.")
    channel_gain: Ratio | None = Field(None, gt=0, le=1, description="Of each channel.")
    coil_area: Ratio | None = Field(None, gt=0, le=1, description="Of each coil.")
    coil_radius: PositiveLength | None = Field(None, description="Of each coil.")

    @property
    def stated(self) -> dict[parts.Kind, float]:
        return {kind: size for kind in parts.KINDS if (size := getattr(self, kind)) is not None}


class Fit(Section):
    """What the analysis solves for, and what it assumes."""

    orders: Annotated[int | Literal["auto"] | None, PlainValidator(_orders)] = Field(
        None, description='The number of orders, or `"auto"` to choose it from the data.'
    )
    offset: Literal["known", "free"] = Field(
        "known", description="Take `probe.offset` as it is, or fit it, starting there."
    )
    roll: Literal["known", "free"] = Field("known", description="The same for `probe.roll`.")
    zero: list[HarmonicName] = Field([], description='Harmonics assumed to vanish, such as `["b1", "a1", "a2"]`.')
    offset_prior: PositiveLength | None = Field(
        None, description="The standard uncertainty with which a free offset is known to be `probe.offset`."
    )
    reference_position: str | None = Field(
        None, description="This position has gain 1 and roll 0; those of the others are fitted."
    )
    position_prior: PositiveLength | None = Field(
        None, description="Also fit the offset of each other position, known beforehand to this uncertainty."
    )
    calibrate: list[Annotated[str, AfterValidator(_part_name)]] = Field(
        [],
        description='What to learn of the probe: `"winding_offset"`, `"channel_gain"`, `"coil_area"` or '
        '`"coil_radius"`. A name such as `"coil_area.B"` means one coil or channel.',
    )
    calibration_prior: CalibrationPrior = Field(default_factory=CalibrationPrior)
    basis: Kind | None = Field(None, description="The basis of the result. Absent: `magnet.basis`.")
    analysis: Literal["curved", "straight"] = Field(
        "curved", description='`"straight"` ignores the bend, as a classical analysis does.'
    )
    method: Literal["joint", "blending"] = Field(
        "joint",
        description="One least-squares fit of everything, or the paper's blending of three positions.",
    )
    optimiser: Literal["gauss-newton", "lbfgs", "adam"] = Field(
        "gauss-newton", description="How the joint fit is solved. All reach the same answer."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.offset_prior and self.offset != "free":
            raise BadKey("offset_prior", 'needs offset = "free"')
        if self.position_prior and self.reference_position is None:
            raise BadKey("position_prior", "needs a reference_position")
        calibrated = {parts.Part.named(name).kind for name in self.calibrate}
        for kind in sorted(self.calibration_prior.stated.keys() - calibrated):
            raise BadKey(f"calibration_prior.{kind}", f'needs "{kind}" in fit.calibrate')
        if self.method == "blending":
            for key in ("offset", "roll", "zero", "position_prior", "optimiser", "calibrate"):
                if getattr(self, key) != Fit.model_fields[key].default:
                    raise BadKey(key, 'applies to the joint fit only, not to method = "blending"')
            if self.orders == "auto":
                raise BadKey("orders", 'must be a number for method = "blending"')
        return self
