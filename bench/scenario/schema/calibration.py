"""The [calibration] table: a probe that is known by its K_n and not by its wires."""

from typing import Annotated

from pydantic import Field, StrictBool

from bench.scenario.schema.section import Section


class Calibration(Section):
    """In place of `[probe]`, for fitting measurements of a straight magnet."""

    file: str = Field(
        min_length=1,
        description="A `Kn_values` file, a table of K_n with a row for each coil, or a CSV of a head's geometry.",
    )
    channels: dict[str, Annotated[str, Field(max_length=2000)]] = Field(
        {},
        description='Each a signed sum of the file\'s coils, named array.coil, as in `"1.3 - 1.2"`. '
        "A `Kn_values` file has `absolute`, `compensated` and perhaps `external`; the first two are the default.",
    )
    cold: StrictBool = Field(
        False, description="Shrink a head's geometry as CERN does for a cold one: lengths by 0.3 %, areas by 0.5 %."
    )
