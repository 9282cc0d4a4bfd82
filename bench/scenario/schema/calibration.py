"""The [calibration] table: the K_n of a probe whose wires are not given, and corrections to any probe."""

from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from bench.scenario.schema.section import BadKey, Section


class Calibration(Section):
    """What has been measured of the probe. With `file` it stands in place of `[probe]`, for a straight magnet."""

    file: str | None = Field(
        None,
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
    corrections: str | None = Field(
        None,
        min_length=1,
        description="A file that `coilbench fit --save-calibration` wrote. It corrects the probe of `[probe]`, of "
        "`file`, or of a lab's own file, and its covariance counts in the uncertainties.",
    )

    @model_validator(mode="after")
    def _has_a_file(self) -> Self:
        if self.file is None and (self.corrections is None or self.channels or self.cold):
            raise BadKey("file", "missing")
        return self
