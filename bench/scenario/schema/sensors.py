"""The `[sensors]` tables: the errors of the probes that read the field at points."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from bench.scenario.schema.quantities import ANGLE, FIELD, RATIO, Dimension
from bench.scenario.schema.section import Section


def _deviation(dimension: Dimension) -> BeforeValidator:
    def validate(given: object) -> float:
        if not isinstance(given, dict):
            return dimension(given)
        if list(given) not in (["sigma"], ["half_width"]):
            raise ValueError("expected a quantity, or a table with either sigma or half_width")
        return dimension(given["sigma"]) if "sigma" in given else dimension(given["half_width"]) / 3**0.5

    return BeforeValidator(validate)


FieldError = Annotated[float, Field(ge=0, le=10), _deviation(FIELD)]
RatioError = Annotated[float, Field(ge=0, le=0.2), _deviation(RATIO)]
AngleError = Annotated[float, Field(ge=0, le=0.2), _deviation(ANGLE)]


class Hall(Section):
    """Each is a standard deviation, or a table with `sigma` or `half_width`. The readings choose one that is absent."""

    noise: FieldError | None = Field(None, description="Of one reading.")
    gain: RatioError | None = Field(None, description="The relative error of each axis.")
    offset: FieldError | None = Field(None, description="What each axis reads in no field.")
    tilt: AngleError | None = Field(None, description="The angle by which each axis leans toward each other one.")


class Nmr(Section):
    """A probe that reads the size of the field, and fixes the scale of the others."""

    noise: FieldError | None = Field(None, description="Of one reading. Absent: the readings choose it.")


class Sensors(Section):
    """The probes beside the coil whose points `reconstruct` takes."""

    hall: Hall = Field(default_factory=Hall)
    nmr: Nmr = Field(default_factory=Nmr)
