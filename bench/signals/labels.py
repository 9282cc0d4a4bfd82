"""What identifies a measurement and its conditions."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

NO_CURRENT = 0.1
"""In A. A winding with less is off."""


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

    @property
    def main_is_on(self) -> bool:
        """True also where no current is given."""
        return self.current is None or _is_on(self.current)

    @property
    def orders_of_further_windings(self) -> set[int]:
        """Those that the corrector and skew windings which are on make."""
        windings = (self.ch_current, 1), (self.cv_current, 1), (self.qs_current, 2)
        return {order for current, order in windings if _is_on(current)}

    @property
    def is_idle(self) -> bool:
        """Whether every winding is off."""
        return not (self.main_is_on or _is_on(self.trim_current) or self.orders_of_further_windings)

    @classmethod
    def of(cls, metadata: Mapping[str, Any]) -> Self:
        """An entry that should be a number and is not, such as a current of "high", stays a free-form note."""
        found: dict[str, Any] = {}
        for name, value in metadata.items():
            if name in _NUMBERS:
                found[name] = _finite(value)
            elif name in _TEXTS and value is not None:
                found[name] = str(value)
        return cls(**found)


_TEXTS = frozenset(("magnet", "segment", "probe", "time"))
_NUMBERS = frozenset(Labels._fields) - _TEXTS


def _is_on(current: float | None) -> bool:
    return abs(current or 0.0) >= NO_CURRENT


def _finite(value: Any) -> float | None:
    try:
        return float(value) if math.isfinite(value) and not isinstance(value, bool) else None
    except (TypeError, ValueError, OverflowError):
        return None
