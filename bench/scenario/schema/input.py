"""The [input] table: how to read another lab's signal files."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bench.scenario.schema.quantities import (
    ANGLE,
    CURRENT,
    FIELD,
    FLUX,
    LENGTH,
    RATIO,
    TIME,
    VOLTAGE,
    Dimension,
    FluxDensity,
    Time,
)
from bench.scenario.schema.section import BadKey, Section

Sign = Literal[1, -1]


class Columns(Section):
    """The names of the columns that are not signals. One that is not given is looked for under its key."""

    position: str | None = Field(None, description="Column with the name of the probe's position.")
    s: str | None = Field(None, description="For `reconstruct`, column with the arc length of the probe's middle.")
    turn: str | None = Field(None, description="Column with the number of the turn.")
    step: str | None = Field(None, description="Column with the encoder step in the turn, from 0 or from 1.")
    time: str | None = Field(None, description="Column with the time at which each reading was taken.")
    current: str | None = Field(None, description="Column with the magnet's current.")
    direction: str | None = Field(
        None, description="Column with each turn's direction: 1 or `forward`, -1 or `backward`."
    )
    angle: str | None = Field(
        None,
        description="Column with the coil's angle, for flux or voltage that was sampled in time "
        "and not at encoder steps. It is read only if named here.",
    )


class Units(Section):
    """Units of the columns. One that is not given comes from the header, as in `time (ms)`, or is SI."""

    signal: str | None = Field(None, description='Unit of the channels, such as `"uV s"` or `"mV"`.')
    time: str | None = Field(None, description='Unit of the time column, such as `"ms"`.')
    current: str | None = Field(None, description='Unit of the current column, such as `"kA"`.')
    angle: str | None = Field(None, description='Unit of the angle column, such as `"deg"`.')
    s: str | None = Field(None, description='Unit of the column of arc lengths, such as `"mm"`.')
    harmonics: str | None = Field(
        None, description='Unit of a table of harmonics: a field such as `"T"`, or `"units"` of `input.main_field`.'
    )


class Input(Section):
    """The column mapping for CSV, xlsx and npz files."""

    channels: dict[str, str] = Field(
        {},
        description='Each channel of the probe to its column or array: `{ absolute = "V1" }`. '
        "By default columns have the names of the channels.",
    )
    columns: Columns = Field(default_factory=Columns, description="Names of the other columns.")
    units: Units = Field(default_factory=Units, description="Units of the columns.")
    signal: Literal["increments", "flux", "voltage"] = Field(
        "increments",
        description="What a reading is: the voltage integrated over one step, the flux at the start of "
        "the step, or the voltage there.",
    )
    sign: Sign | dict[str, Sign] = Field(
        1,
        description="-1 if readings have the opposite sign to voltage = -d(flux)/dt; "
        "one value, or one for each channel.",
    )
    direction: Literal["forward", "backward", "alternating"] = Field(
        "forward",
        description="The sense of rotation: `forward` is from +x to +y; `alternating` starts forward.",
    )
    period: Annotated[Time, Field(gt=0)] | None = Field(
        None, description="The time of one turn, for voltages without a time column."
    )
    header: bool = Field(True, description='False if no row names the columns: they are then `"1"`, `"2"`, ...')
    sheet: str | None = Field(None, description="The sheet of a workbook, if more than one could be meant.")
    first_order: Literal[0, 1] | None = Field(
        None,
        description="The dipole's number in a table of harmonics. Absent: 1, or 0 if the table has such a row and "
        "`magnet.main_order` bears it out.",
    )
    main_field: FluxDensity | None = Field(
        None, description="For a table of harmonics in units, the measured main harmonic at the reference radius."
    )

    def dimension(self, role: str) -> Dimension:
        """What the column of a role measures: `signal`, `time`, `current`, `angle` or `s`."""
        signal = VOLTAGE if self.signal == "voltage" else FLUX
        return {"signal": signal, "time": TIME, "current": CURRENT, "angle": ANGLE, "s": LENGTH}[role]

    def sign_of(self, channel: str) -> int:
        return self.sign.get(channel, 1) if isinstance(self.sign, dict) else self.sign

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for role, unit in self.units.model_dump(exclude_none=True, exclude={"harmonics"}).items():
            try:
                self.dimension(role).factor(unit)
            except ValueError as error:
                raise BadKey(f"units.{role}", str(error)) from error
        harmonics = self.units.harmonics
        if harmonics is not None and not (harmonics and harmonics in FIELD.units | RATIO.units):
            raise BadKey("units.harmonics", f"'{harmonics}' is neither \"units\" nor one of: {', '.join(FIELD.units)}")
        if self.main_field == 0:
            raise BadKey("main_field", "must not be zero")
        if self.main_field and harmonics in FIELD.units:
            raise BadKey("main_field", f"applies only to harmonics in units, but units.harmonics is {harmonics}")
        if self.period is not None and self.signal != "voltage":
            raise BadKey("period", 'applies only to signal = "voltage"')
        if self.columns.angle and self.signal == "increments":
            raise BadKey("columns.angle", 'applies only to signal = "flux" or "voltage"')
        if self.direction != "forward" and (self.columns.angle or self.columns.direction):
            raise BadKey("direction", "is already given by a column; remove one of the two")
        if len(set(self.channels.values())) < len(self.channels):
            raise BadKey("channels", "two channels name the same column")
        return self
