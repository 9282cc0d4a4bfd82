"""Where a design's parameters may go, the nearest point that is allowed, and which constraints conflict.

Parameters and constraints are both scaled to order 1.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from bench.arrays import Bool, Float, Int

Point = Float[np.ndarray, "parameters"]
"""The scaled value of each parameter."""
Mask = Bool[np.ndarray, "parameters"]
RowMask = Bool[np.ndarray, "rows"]

TOUCHING = 1e-6
"""A constraint with less slack than this is active."""
_HELD = 1e-12
LONGEST_STEP = 0.4


class Rows(NamedTuple):
    """The constraints at one point."""

    slack: Float[np.ndarray, "rows"]
    slope: Float[np.ndarray, "rows parameters"]


@dataclass(frozen=True, eq=False)
class Region:
    """Where the parameters may go: each of `rows` is at least 0, or exactly 0 if it is `equal`."""

    rows: Callable[[Point], Rows]
    names: np.ndarray
    """The constraint to which each row belongs."""
    equal: RowMask
    margins: Float[np.ndarray, "rows"]
    """Slack kept in hand, so that a row still holds once the parameters are rounded for writing."""
    free: Mask
    """Which parameters may move."""
    dropped: frozenset[str] = frozenset()

    def _inequalities(self, point: Point, binding: RowMask | bool = False) -> tuple[Rows, Int[np.ndarray, "count"]]:
        """With the row that each comes from. An equality, as which a `binding` row counts, gives two."""
        slack, slope = self.rows(point)
        slope = slope * self.free
        can_change = np.abs(slope).max(axis=1, initial=0) > _HELD
        slack = slack - self.margins * can_change
        kept = ~np.isin(self.names, list(self.dropped))
        once = np.flatnonzero(kept)
        twice = np.flatnonzero(kept & (self.equal | binding))
        return Rows(np.r_[slack[once], -slack[twice]], np.r_[slope[once], -slope[twice]]), np.r_[once, twice]

    def project(self, point: Point, binding: RowMask | bool = False, steps: int = 60) -> Point | None:
        """A feasible point nearby, by Levenberg-Marquardt steps on the violations; None if none is found."""
        for _ in range(steps):
            (slack, slope), _ = self._inequalities(point, binding)
            if not (np.isfinite(slack).all() and np.isfinite(slope).all()):
                return None
            violation = -slack.min(initial=0)
            if violation <= _HELD:
                return point
            near = slack < 4 * violation + 1e-3
            damping = np.clip(0.1 * violation, 1e-6, 0.03)
            system = np.r_[slope[near].T, damping * np.eye(near.sum())]
            wanted = np.r_[np.zeros(len(point)), -slack[near] / (damping * violation)]
            step = violation * slope[near].T @ _non_negative(system, wanted)
            if np.abs(step).max() < 1e-6 * violation:
                return None
            point = point + capped(step)
        return None

    def tangent(self, point: Point, gradient: Point) -> tuple[RowMask, Float[np.ndarray, "parameters parameters"]]:
        """The rows that the gradient presses against, and the projector onto the directions that keep them."""
        (slack, slope), index = self._inequalities(point)
        active = (slack < TOUCHING) & (np.linalg.norm(slope, axis=1) > 1e-9)
        slope, index = slope[active], index[active]
        pressed = self.equal[index] | (_non_negative(slope.T, gradient * self.free) > 1e-12)
        across = np.linalg.pinv(slope[pressed], rcond=1e-8) @ slope[pressed]
        binding = np.isin(np.arange(len(self.names)), index[pressed])
        return binding, np.diag(self.free * 1.0) - across

    def conflict(self, starts: Sequence[Point], never: Collection[str] = ()) -> list[str]:
        """Of a region with no feasible point: constraints that cannot hold together, but can without any one."""
        region = self
        suspects = [name for name in dict.fromkeys(self.names.tolist()) if name not in never]
        for name in reversed(suspects):
            without = replace(region, dropped=region.dropped | {name})
            if all(without.project(start) is None for start in starts):
                region = without
        return [name for name in suspects if name not in region.dropped]


class Constraint(NamedTuple):
    """How the answer stands to one constraint."""

    name: str
    slack: float
    """What is left of it, in `unit`."""
    unit: str
    """`m`, `V`, or empty for a count or a ratio."""
    active: bool
    """Whether the answer is on it, or as near as rounding allows."""


class Conflict(Exception):
    """No point was found that keeps these constraints together; with `whole`, none whose counts are whole."""

    def __init__(self, names: list[str], whole: bool = False) -> None:
        super().__init__(names)
        self.names = names
        self.whole = whole


def _non_negative(
    matrix: Float[np.ndarray, "rows columns"], wanted: Float[np.ndarray, "rows"]
) -> Float[np.ndarray, "columns"]:
    return nnls(matrix, wanted, maxiter=100 * matrix.shape[1])[0] if matrix.size else np.zeros(matrix.shape[1])


def capped(step: Point) -> Point:
    return step * (LONGEST_STEP / max(np.abs(step).max(), LONGEST_STEP))
