"""What was done in a reversal, how well it repeats, and what is to be separated."""

from typing import Literal, NamedTuple

import numpy as np

from bench.arrays import Float
from bench.sensors.arrangements import Arrangements

Part = Literal["false_harmonics", "remanent", "stray"]


class Repeatability(NamedTuple):
    """Standard deviations: of each mounting's offset in m and roll in rad, and of each position's relative field."""

    offset: float | None = None
    roll: float | None = None
    field: float | None = None


class ReversalPlan(NamedTuple):
    """`home` is the first position at which nothing is turned and the magnet is powered. The result refers to it."""

    names: tuple[str, ...]
    arrangements: Arrangements
    home: int
    sought: tuple[Part, ...]
    repeatability: Repeatability

    @property
    def mounting(self) -> Float[np.ndarray, "positions mountings"]:
        """1 where a position has that mounting. Positions in a row share one until something is moved."""
        unchanged = np.zeros(len(self.names))
        placed = np.column_stack(self.arrangements._replace(gain=unchanged, excitation=unchanged))
        number = np.r_[0, np.cumsum(np.diff(placed, axis=0).any(axis=1))]
        return np.eye(number[-1] + 1)[number]

    @property
    def remounted(self) -> bool:
        """Whether the magnet was measured in more than one mounting."""
        return bool(self.mounting[~self.arrangements.background].any(axis=0).sum() > 1)
