"""The loosest tolerances that still meet the targets.

The product of the tolerances is made as large as it can be. Against one target, that gives each the same share.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.errors import bad_key
from bench.inference.parameters import Parameter
from bench.progress import Stage
from bench.sensors.imperfections import TRANSVERSE
from bench.sensors.probe import outer_radius
from bench.studies.design.candidate import Candidate
from bench.studies.design.constraints import EXACT, ConstraintSet
from bench.studies.design.descent import descend
from bench.studies.design.error_model import ErrorModel
from bench.studies.design.monte_carlo import allowance, simulated_errors
from bench.studies.design.region import Conflict, Constraint, Mask, Point, Rows
from bench.studies.design.space import DesignSpace
from bench.studies.design.targets import FIELD, ByTarget, Targets, TotalErrors
from bench.studies.fit.setup import FitSetup
from bench.studies.simulation.bench import Bench, Experiment

_LINEAR = 0.05
"""No tolerance is loosened beyond this share of what it changes, or this many radians, at three deviations."""
_TRACE_WIDTH = 1e-3
"""In m: of this, `_LINEAR` is a third of a narrow trace."""
_TIGHTEST = 1e-6
_ROUNDS = 12

Factors = Float[np.ndarray, "tolerances"]


class Allocation(NamedTuple):
    """What multiplies each stated tolerance, and the errors with the tolerances as they are then written."""

    factors: Factors
    capped: Mask
    """Which of them end where linear propagation does."""
    before: TotalErrors
    after: TotalErrors
    monte_carlo: ByTarget | None
    confirmed: bool
    constraints: tuple[Constraint, ...]


class _Budget(NamedTuple):
    """Shares of each squared target: what is `left` for the tolerances, and what each has `taken` as it is stated."""

    left: ByTarget
    taken: Float[np.ndarray, "targets tolerances"]


def tolerance_space(stated: Candidate, imperfections: Iterable[int]) -> DesignSpace:
    """A designed factor on each of some imperfections of the bench, by their index."""
    candidate = replace(stated, tolerance_factors=dict.fromkeys(imperfections, 1.0))
    factors = [
        Parameter(
            f"tolerance_factors.{index}", "designed", name=f"imperfections[{index}]", bounds=(_TIGHTEST, math.inf)
        )
        for index in candidate.tolerance_factors
    ]
    return DesignSpace(candidate, tuple(factors))


def _largest_factor(bench: Bench, curvature: float, imperfection: str) -> float:
    """The factor on a tolerance at which it stops being small."""
    radius, length = outer_radius(bench.probe.wires), float(bench.probe.length)
    tilt = min(2 * radius / length, 1)
    scales = dict.fromkeys(TRANSVERSE, radius) | {
        "etching": _TRACE_WIDTH,
        "pitch": tilt,
        "yaw": tilt,
        "axial_position": length,
        "bend_radius": 1 / curvature if curvature else math.inf,
        "encoder_jitter": min(20 * math.pi / bench.steps, 1),
    }
    return max(_LINEAR * scales.get(imperfection, 1.0) / float(bench.reach(imperfection)), 1.0)


def _budget(name: str, model: ErrorModel, targets: Targets, errors: TotalErrors, loose: list[int]) -> _Budget:
    variances = (np.asarray(errors.variances)[:, targets.indices] / targets.allowed**2).T
    of_bias = targets.relative(errors.bias) ** 2
    of_others = np.delete(variances, loose, axis=1)
    left = 1 - of_others.sum(axis=1) - of_bias
    if left.min() > 0:
        return _Budget(left, variances[:, loose])

    worst = int(np.argmin(np.nan_to_num(left, nan=-np.inf)))
    error = targets.allowed[worst] * np.sqrt(1 - left[worst])
    others = [each.name for index, each in enumerate(model.bench.imperfections) if index not in loose]
    largest = ["the bias", *others][np.argmax([of_bias[worst], *of_others[worst]])]
    cause = f"with no tolerance at all the error is {error:.3g} units, most of it from {largest}"
    if not np.isfinite(error):
        cause = "the probe does not see it"
    key = "design.field_target" if targets.names[worst] == FIELD else f"design.targets.{targets.names[worst]}"
    raise bad_key(name, key, f"cannot be met: {cause}")


def _loosest(constraints: ConstraintSet, targets: Targets, budget: _Budget, caps: Factors) -> Point:
    """The logarithms of the factors."""
    count = len(caps)
    kept = ~constraints.region.equal

    def rows(point: Point) -> Rows:
        stated = constraints.rows(point)
        taken = budget.taken * np.exp(2 * point) + 1e-300
        total = taken.sum(axis=1)
        slack = np.r_[stated.slack[kept], np.log(budget.left / total) / 2, np.log(caps) - point]
        slope = np.r_[stated.slope[kept], -taken / total[:, None], -np.eye(count)]
        return Rows(slack, slope)

    of_targets = [f"the target of {name}" for name in targets.names]
    of_caps = [EXACT] * count  # a name that no conflict mentions
    names = np.r_[constraints.region.names[kept], of_targets, of_caps]
    region = replace(
        constraints.region, rows=rows, names=names, equal=np.zeros(len(names), bool), margins=np.zeros(len(names))
    )
    points = [np.full(count, math.log(factor)) for factor in (1.0, 1e-3, _TIGHTEST)]
    for point in points:
        if (start := region.project(point)) is not None:
            return descend(_tightness, region, start, tolerance=1e-9, steps=1000).point
    raise Conflict(region.conflict(points, never=constraints.unstated))


def _tightness(point: Point) -> tuple[float, Point]:
    return -point.mean(), np.full(len(point), -1 / len(point))


def _standing(
    constraints: ConstraintSet, targets: Targets, budget: _Budget, point: Point, errors: TotalErrors
) -> tuple[Constraint, ...]:
    slacks = targets.allowed * (1 - targets.ratios(errors))
    used_up = budget.taken @ np.exp(2 * point) / budget.left > 0.999
    of_targets = [
        Constraint(f"targets.{name}", float(slack), "units", bool(active))
        for name, slack, active in zip(targets.names, slacks, used_up, strict=True)
    ]
    stated = [each for each in constraints.standing(point, 0, point) if each.name not in constraints.unstated]
    return (*of_targets, *stated)


def allocate_tolerances(
    *,
    name: str,
    stated: Bench,
    setup: FitSetup,
    constraints: ConstraintSet,
    targets: Targets,
    written: Callable[[Factors], Experiment],
    draws: int,
    seed: int,
    stage: Stage,
) -> Allocation:
    """Solve with the linear budget, and tighten until `draws` simulated measurements agree. Raises `Conflict`.

    The `constraints` are on a `tolerance_space`. `written` gives the experiment whose tolerances are the stated ones
    times some factors, rounded as they will be written.
    """
    model = constraints.model
    loose = list(constraints.space.stated.tolerance_factors)
    before = model.exact_errors(setup, stated)
    caps = np.array([_largest_factor(stated, model.curvature, stated.imperfections[index].name) for index in loose])
    left, taken = _budget(name, model, targets, before, loose)
    usable = np.ones(len(left))
    confirmed = False
    for attempt in range(_ROUNDS):
        point = _loosest(constraints, targets, _Budget(left * usable, taken), caps)
        capped = point > np.log(caps) - 1e-3
        experiment = written(np.exp(point))
        after = model.exact_errors(setup, experiment.bench)
        linear = targets.ratios(after) ** 2
        simulated = None
        if linear.max() > 1:
            # What changes from turn to turn also changes the fit's weights, and with them the budget.
            usable /= np.maximum(1 + 1.5 * (linear - 1) / left, 1)
            continue
        if draws:
            checking = stage.begin("checking by simulated measurements", 1 - 0.5**attempt, 1 - 0.5 ** (attempt + 1))
            simulated = simulated_errors(model, experiment, setup, draws, seed + attempt, checking)[targets.indices]
        found = linear if simulated is None else (simulated / targets.allowed) ** 2
        missed = ~(found <= allowance(draws))
        confirmed = not missed.any()
        if confirmed:
            break
        nearly_linear = (found - linear)[missed].max() < 0.3
        if capped.any() and not nearly_linear:
            caps = np.where(capped, caps / 2, caps)
        else:
            usable = np.where(missed, usable * left / (left + np.nan_to_num(found, nan=4.0) - 1), usable)
    return Allocation(
        factors=np.exp(point),
        capped=capped,
        before=before,
        after=after,
        monte_carlo=simulated,
        confirmed=confirmed,
        constraints=_standing(constraints, targets, _Budget(left * usable, taken), point, after),
    )
