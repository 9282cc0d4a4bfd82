"""Minimising under constraints: optax's L-BFGS along the constraints that bind, with every iterate feasible."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import optax

from bench.precision import jax
from bench.studies.design.region import LONGEST_STEP, Point, Region, RowMask, capped

Objective = Callable[[Point], tuple[float, Point]]
"""Gives the cost and its gradient."""
_LBFGS = optax.scale_by_lbfgs(memory_size=20)
_update = jax.jit(_LBFGS.update)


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


def _line_search(
    objective: Objective, region: Region, start: _Iterate, slope: Point, step: Point, binding: RowMask
) -> _Iterate | None:
    """A lower feasible point along `step`, which shrinks, or grows while the way is still steep."""
    best: _Iterate | None = None
    step = capped(step)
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
                if shrunk or flattening or np.abs(step).max() > 0.99 * LONGEST_STEP:
                    return best
                step = capped(4 * step)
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
