"""Quantities: a string with its unit, such as "40 mm", or a bare number in SI."""

import math
import re
from dataclasses import dataclass
from typing import Annotated

from pydantic import BeforeValidator, Field

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_SPELLINGS = str.maketrans({"\u00b5": "u", "\u03bc": "u", "\u2212": "-", "\u00b0": "deg"})
_OHMS = {prefix + "Ohm": factor for prefix, factor in (_PREFIXES | {"M": 1e6, "G": 1e9}).items()}


def _prefixed(unit: str) -> dict[str, float]:
    return {prefix + unit: factor for prefix, factor in _PREFIXES.items()}


@dataclass(frozen=True, eq=False)
class Dimension:
    """A kind of quantity, and the SI value of each unit that it may be given in."""

    name: str
    example: str
    units: dict[str, float]

    def factor(self, unit: str, any_case: bool = False) -> float:
        """The SI value of one `unit`. Raises ValueError if it measures something else."""
        key = re.sub(r"[\s*.\u00b7]", "", unit.translate(_SPELLINGS))
        key = re.sub("ohm|[\u03a9\u2126]", "Ohm", key)
        if any_case:  # of what files hold, nothing has a mega, so no two units differ by case alone
            key = next((known for known in self.units if known.lower() == key.lower()), key)
        if key not in self.units:
            raise ValueError(f"'{unit}' is not a unit of {self.name}; use one of: {', '.join(self.units)}")
        return self.units[key]

    def __call__(self, value: object) -> float:
        """The value in SI."""
        if isinstance(value, str) and (match := _NUMBER_AND_UNIT.fullmatch(value.translate(_SPELLINGS))):
            digits, unit = match[1], match[2].strip()
            if unit.startswith(","):
                raise ValueError(f"{value!r} has a comma; write numbers with a decimal point")
            if not unit and "" not in self.units:
                raise ValueError(f"{value!r} has no unit; write it like {self.example}, or unquoted in SI")
            value = float(digits) * self.factor(unit)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ValueError(f"expected a quantity of {self.name} such as {self.example}, got {value!r}")
        if not abs(value) < 1e30 or 0 < abs(value) < 1e-100:
            raise ValueError(f"expected a finite {self.name} of a physical size, got {value!r}")
        return float(value)


LENGTH = Dimension("length", '"40 mm"', _prefixed("m") | {"cm": 1e-2, "in": 0.0254})
ANGLE = Dimension("angle", '"2 mrad"', _prefixed("rad") | dict.fromkeys(("deg", "degree", "degrees"), math.pi / 180))
FIELD = Dimension("flux density", '"1.9 T"', _prefixed("T") | {"G": 1e-4, "kG": 0.1})
FLUX = Dimension("flux", '"0.2 uV s"', _prefixed("Vs") | _prefixed("Wb"))
VOLTAGE = Dimension("voltage", '"5 uV"', _prefixed("V"))
CURRENT = Dimension("current", '"100 A"', _prefixed("A"))
TIME = Dimension("time", '"1 s"', _prefixed("s"))
RESISTANCE = Dimension("resistance", '"2 MOhm"', _OHMS)
RESISTIVITY = Dimension("resistivity", '"17.2 nOhm m"', _prefixed("Ohmm"))
TEMPERATURE = Dimension("temperature", '"293 K"', {"K": 1.0})
RATIO = Dimension("ratio", '"0.1 %"', {"": 1.0, "%": 1e-2, "ppm": 1e-6, "unit": 1e-4, "units": 1e-4})

Length = Annotated[float, BeforeValidator(LENGTH)]
PositiveLength = Annotated[float, Field(gt=0), BeforeValidator(LENGTH)]
Angle = Annotated[float, BeforeValidator(ANGLE)]
FluxDensity = Annotated[float, BeforeValidator(FIELD)]
Flux = Annotated[float, Field(ge=0), BeforeValidator(FLUX)]
Voltage = Annotated[float, BeforeValidator(VOLTAGE)]
Current = Annotated[float, BeforeValidator(CURRENT)]
Time = Annotated[float, BeforeValidator(TIME)]
Resistance = Annotated[float, Field(gt=0), BeforeValidator(RESISTANCE)]
Resistivity = Annotated[float, Field(gt=0), BeforeValidator(RESISTIVITY)]
Temperature = Annotated[float, Field(gt=0), BeforeValidator(TEMPERATURE)]
Ratio = Annotated[float, BeforeValidator(RATIO)]
Point = tuple[Length, Length]
Count = Annotated[int, Field(strict=True, ge=1)]
