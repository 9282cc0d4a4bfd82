"""Minimising under constraints: optax's L-BFGS along the constraints that bind, with every iterate feasible.

Parameters and constraints are both scaled to order 1.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import optax
from scipy.optimize import nnls

from bench.arrays import Bool, Float, Int
from bench.precision import jax
from bench.studies.design.space import Mask, Point

Objective = Callable[[Point], tuple[float, Point]]
"""Gives the cost and its gradient."""
RowMask = Bool[np.ndarray, "rows"]

TOUCHING = 1e-6
"""A constraint with less slack than this is active."""
_HELD = 1e-12
_LONGEST_STEP = 0.4
_LBFGS = optax.scale_by_lbfgs(memory_size=20)
_update = jax.jit(_LBFGS.update)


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
            point = point + _capped(step)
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


class Conflict(Exception):
    """No point was found that keeps these constraints together; with `whole`, none whose counts are whole."""

    def __init__(self, names: list[str], whole: bool = False) -> None:
        super().__init__(names)
        self.names = names
        self.whole = whole


class Descent(NamedTuple):
    point: Point
    history: tuple[float, ...]
    """The cost at the start and after each step."""
    converged: bool

    @property
    def cost(self) -> float:
        return self.history[-1]


class _Iterate(NamedTuple):
    point: Point
    cost: float
    gradient: Point


def _evaluated(objective: Objective, point: Point) -> _Iterate:
    cost, gradient = objective(point)
    return _Iterate(point, float(cost), np.asarray(gradient))


def _non_negative(
    matrix: Float[np.ndarray, "rows columns"], wanted: Float[np.ndarray, "rows"]
) -> Float[np.ndarray, "columns"]:
    return nnls(matrix, wanted, maxiter=100 * matrix.shape[1])[0] if matrix.size else np.zeros(matrix.shape[1])


def _capped(step: Point) -> Point:
    return step * (_LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP))


def _line_search(
    objective: Objective, region: Region, start: _Iterate, slope: Point, step: Point, binding: RowMask
) -> _Iterate | None:
    """A lower feasible point along `step`, which shrinks, or grows while the way is still steep."""
    best: _Iterate | None = None
    step = _capped(step)
    shrunk = False
    while np.abs(step).max() > 1e-7 and slope @ step < -1e-13:
        factor = 0.3
        point = region.project(start.point + step, binding, steps=12)
        if point is not None:
            trial = _evaluated(objective, point)
            promised = slope @ (point - start.point)
            to_beat = best.cost if best else start.cost + 1e-4 * min(promised, 0)
            if trial.cost < to_beat and np.isfinite(trial.gradient).all():
                best = trial
                flattening = trial.cost - start.cost > 0.9 * promised
                if shrunk or flattening or np.abs(step).max() > 0.99 * _LONGEST_STEP:
                    return best
                step = _capped(4 * step)
                continue
            if promised < 0 and np.isfinite(trial.cost):
                # To the lowest point of the parabola with this slope and these two costs.
                factor = np.clip(promised / (2 * (promised + start.cost - trial.cost) - 1e-300), 0.05, 0.5)
        if best:
            return best
        step = factor * step
        shrunk = True
    return None


def descend(objective: Objective, region: Region, point: Point, tolerance: float, steps: int = 250) -> Descent:
    """From a feasible point, until the gradient is flat or five steps gain less than `tolerance`."""
    here = _evaluated(objective, point)
    if not (np.isfinite(here.cost) and np.isfinite(here.gradient).all()):
        return Descent(point, (np.inf,), converged=False)
    history = [here.cost]
    last_projector = memory = None
    for _ in range(steps):
        binding, projector = region.tangent(here.point, here.gradient)
        slope = projector @ here.gradient
        stalled = len(history) > 5 and history[-6] - history[-1] < tolerance
        if stalled or np.abs(slope).max(initial=0) < tolerance:
            return Descent(here.point, tuple(history), converged=True)
        # Curvature learnt along one set of constraints says nothing about another.
        fresh = last_projector is None or np.linalg.norm(projector - last_projector) > 0.9
        last_projector = projector
        direction, memory = _update(slope, _LBFGS.init(here.point) if fresh else memory, here.point)
        step = -projector @ np.asarray(direction)
        lower = _line_search(objective, region, here, slope, step, binding) if step @ slope < 0 else None
        if lower is not None:
            here = lower
            history.append(here.cost)
        elif fresh:
            return Descent(here.point, tuple(history), converged=True)
        else:
            last_projector = None
    return Descent(here.point, tuple(history), converged=False)
