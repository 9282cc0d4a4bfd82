"""What identifies a measurement and its conditions."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple, Self

_TEXTS = ("magnet", "segment", "probe", "time")


class Labels(NamedTuple):
    """The documented entries of a measurement's `metadata`, with their types. Each is None if it was not given.

    They name, sort and judge results. Nothing in `metadata` changes how a signal is analysed.
    """

    magnet: str | None = None
    segment: str | None = None
    probe: str | None = None
    time: str | None = None
    current: float | None = None
    """In A, as are the currents of the trim, corrector and skew windings."""
    trim_current: float | None = None
    ch_current: float | None = None
    cv_current: float | None = None
    qs_current: float | None = None
    temperature: float | None = None
    plateau: float | None = None
    """Which plateau of a run this is, from 1."""

    @classmethod
    def of(cls, metadata: Mapping[str, object]) -> Self:
        """An entry that should be a number and is not, such as a current of "high", stays a free-form note."""
        found: dict[str, str | float] = {}
        for name, value in metadata.items():
            if name in _TEXTS and value is not None:
                found[name] = str(value)
            elif name in cls._fields and isinstance(value, Real) and math.isfinite(value):
                found[name] = float(value)
        return cls(**found)  # type: ignore[arg-type]
