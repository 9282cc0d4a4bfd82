"""What the files that define a whole magnet share."""

from collections.abc import Iterable
from typing import NamedTuple

HEADING = "! The whole magnet, written by coilbench export."
SLICES = 48
"""Where a code's thick element lacks some of the field, thin kicks at so many places add the rest."""


class Definition(NamedTuple):
    """One magnet in a code's syntax, and the kick in rad by which it misses the field on the reference circle."""

    text: str
    error: float = 0.0


def attributes(values: dict[str, object]) -> list[str]:
    return [f"{key} = {value}" for key, value in values.items()]


def listed(parts: Iterable[str], continuation: str = "") -> str:
    """One to a line, since each of the codes limits the length of a line."""
    return f",{continuation}\n  ".join(parts)
