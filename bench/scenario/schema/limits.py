"""The [limits] table: what a magnet must meet to pass."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, StrictFloat, model_validator

from bench.scenario.schema.magnet import HarmonicName
from bench.scenario.schema.quantities import Angle, Current, PositiveLength
from bench.scenario.schema.section import Section, in_order


def _either_side(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    if value <= 0:
        raise ValueError(f"expected a positive size, or [lowest, highest]; got {value}")
    return -value, value


_IN_ORDER = in_order("[lowest, highest]")
Range = Annotated[tuple[StrictFloat, StrictFloat], _IN_ORDER]


class Limits(Section):
    """Each fitted measurement gets the verdict `pass`, `fail` or `undecided`."""

    harmonics: dict[HarmonicName, Annotated[Range, BeforeValidator(_either_side)]] = Field(
        {}, description="In units: the largest size, as in `b3 = 5`, or a range, as in `b6 = [-12, -8]`."
    )
    offset: PositiveLength | None = Field(None, description="The largest distance of the centre from the probe.")
    roll: Annotated[Angle, Field(gt=0)] | None = Field(None, description="The largest roll, either way.")
    main_field: Range | None = Field(None, description="The range of the main field, in T, or T m if integrated.")
    transfer_function: Range | None = Field(
        None, description="The range of the main field over the current, in T/A, or T m/A if integrated."
    )
    current: Annotated[tuple[Current, Current], _IN_ORDER] | None = Field(
        None, description="Judge only measurements in this range of current. Absent: all."
    )
    guard_band: StrictFloat = Field(
        0.0,
        ge=0,
        le=100,
        description="In standard uncertainties. A value passes only this far inside its limit, and fails only this "
        "far outside it. Between the two, the verdict is `undecided`.",
    )

    @model_validator(mode="after")
    def _something(self) -> Self:
        if not (self.harmonics or self.offset or self.roll or self.main_field or self.transfer_function):
            raise ValueError("sets no limit; give harmonics, offset, roll, main_field or transfer_function")
        return self
