"""The search: several starts, then whole numbers, then sizes that can be written down."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.studies.design.constraints import EXACT, ConstraintSet
from bench.studies.design.cost import Cost
from bench.studies.design.descent import Descent, descend
from bench.studies.design.region import Conflict, Mask, Point, Region
from bench.studies.design.space import DesignSpace

_DRAWS_PER_START = 4
_FIRST_STEPS, _LAST_STEPS = 20, 150
_NEAREST_ROUNDINGS, _ROUNDINGS_TRIED, _ROUNDINGS_KEPT = 24, 6, 2
_POWERS_TO_THE_WORST = (8.0, 32.0, 128.0)
"""Powers of the mean that lead from the root mean square to the worst."""
_DECIMALS = range(3, 10)
_TIE = 1e-6


class SearchResult(NamedTuple):
    point: Point
    """The answer, whose sizes in mm and deg have `decimals`."""
    decimals: int
    relaxed: Descent
    """The best descent while counts could be fractions."""
    starts: list[Descent]
    rounded: Descent | None
    """The descent with whole counts."""

    @property
    def converged(self) -> bool:
        return (self.rounded or self.relaxed).converged


def _without_exact_bucking(region: Region) -> Region:
    return replace(region, dropped=frozenset({EXACT}))


def _feasible(constraints: ConstraintSet, points: list[Point]) -> tuple[Region, list[Point]]:
    """The points that can be brought within the constraints, and the region: with exact bucking, if that can be."""
    for region in (constraints.region, _without_exact_bucking(constraints.region)):
        if inside := [found for point in points if (found := region.project(point)) is not None]:
            return region, inside
    raise Conflict(region.conflict(points[:8], never=constraints.unstated))


def _starts(cost: Cost, constraints: ConstraintSet, count: int, seed: int) -> tuple[Region, list[Point]]:
    """The stated probe, and the best of random ones, all brought within the constraints."""
    random = np.random.default_rng(seed)
    drawn = [cost.space.drawn(random) for _ in range(_DRAWS_PER_START * max(count - 1, 3))]
    region, inside = _feasible(constraints, [cost.space.start, *drawn])
    first, *others = {point.round(6).tobytes(): point for point in inside}.values()
    best_first = sorted(others[: _DRAWS_PER_START * (count - 1)], key=cost.value)
    return region, [first, *best_first[: count - 1]]


def _continued(cost: Cost, region: Region, first: Descent) -> Descent:
    more = descend(cost, region, first.point, cost.tolerance, _LAST_STEPS)
    return more._replace(history=first.history + more.history[1:])


def _best(cost: Cost, region: Region, points: list[Point]) -> tuple[Descent, list[Descent]]:
    """A few steps from each point, and the rest of the way from the best."""
    steps = 10 * _FIRST_STEPS if cost.by_differences else _FIRST_STEPS
    descents = [descend(cost, region, point, cost.tolerance, steps) for point in points]
    best = min(descents, key=lambda descent: descent.cost)
    finished = best if best.converged else _continued(cost, region, best)
    return finished, [finished if descent is best else descent for descent in descents]


def _narrowest(cost: Cost, region: Region, best: Descent) -> Descent:
    """An opening of 3 pi / n sees order n as well as pi / n does. Of equals, take the one with the least wire."""
    for opening in np.eye(len(cost.space))[cost.space.named("opening")]:
        for divisor in (7, 5, 3, 7 / 3, 5 / 3):
            point = region.project(best.point - np.log(divisor) * opening)
            if point is not None and cost.value(point) < best.cost + _TIE:
                best = _continued(cost, region, best._replace(point=point))
                break
    return best


def _towards_every_target(cost: Cost, region: Region, best: Descent) -> Descent:
    """Where the least root mean square misses a target that another probe meets with all the rest, take that.

    The cost then keeps the higher power that led there.
    """
    ratios = cost.targets.ratios(cost.errors(best.point))
    if ratios.max() <= 1 or np.mean(ratios**2) > 1:
        return best
    trial = best
    for power in _POWERS_TO_THE_WORST:
        cost.power = power
        trial = descend(cost, region, trial.point, cost.tolerance, _LAST_STEPS)
        worst = cost.targets.ratios(cost.errors(trial.point)).max()
        if worst < 0.99 or trial.cost > 0:
            break
    if worst > 1:
        cost.power = 2.0
        return best
    return trial._replace(history=best.history)


def _whole_numbers(space: DesignSpace, point: Point, which: Mask) -> Iterator[Point]:
    """The point with some counts made whole: each up or down, nearest first, and then all scaled down together."""
    counts = space.values(point)[which]
    down, up = np.floor(counts + 1e-6), np.ceil(counts - 1e-6)
    choices = [{low, high} for low, high in zip(down, up, strict=True)]
    either_way = itertools.islice(itertools.product(*choices), 1024)
    nearest = sorted(either_way, key=lambda option: np.abs(np.log(np.maximum(option, 1) / counts)).sum())
    scaled_down = np.round(np.linspace(1, 0, 200)[:, None] * counts)
    options = [*nearest[:_NEAREST_ROUNDINGS], down, *scaled_down]
    for whole in dict.fromkeys(tuple(np.maximum(option, 1)) for option in options):
        rounded = point.copy()
        rounded[which] = np.log(whole)
        yield rounded


def _rounded(
    cost: Cost, constraints: ConstraintSet, region: Region, point: Point, which: Mask
) -> tuple[Region, Descent]:
    """Fix some counts at whole numbers, and let all else make up for it."""
    held = replace(region, free=region.free & ~which)
    options = list(_whole_numbers(cost.space, point, which))
    for region in (held, _without_exact_bucking(held)):
        projected = (found for option in options if (found := region.project(option, steps=25)) is not None)
        if inside := list(itertools.islice(projected, _ROUNDINGS_TRIED)):
            best, _ = _best(cost, region, sorted(inside, key=cost.value)[:_ROUNDINGS_KEPT])
            return region, best
    tried = options[:_NEAREST_ROUNDINGS] + options[-1:]
    raise Conflict(region.conflict(tried, never=constraints.unstated), whole=True)


def _points_to_round(constraints: ConstraintSet, region: Region, point: Point, decimals: int) -> Iterator[Point]:
    """The point itself, and then others nearby that may bear rounding better."""
    space = constraints.space
    yield point
    uneven = np.abs(space.snapped(point, decimals) - point) > 1e-10
    for movable in (replace(region, free=region.free & uneven), region):
        inside = constraints.with_rounding_margins(movable, point, decimals).project(point)
        if inside is not None:
            yield inside
    # A round angle can make the probe blind to an order, and the fit singular. The next one does not.
    yield point + space.steps(point, decimals) * space.written_in("deg")


def _written(cost: Cost, constraints: ConstraintSet, region: Region, best: Point) -> tuple[Point, int]:
    """The point with the fewest decimals that keep every constraint, and lose next to nothing."""
    acceptable = cost.value(best) + 1e-3
    for decimals in _DECIMALS:
        for point in _points_to_round(constraints, region, best, decimals):
            written = cost.space.snapped(point, decimals)
            if constraints.hold(written) and (decimals == _DECIMALS[-1] or cost.value(written) <= acceptable):
                return written, decimals
    slack = constraints.rows(cost.space.snapped(best, decimals)).slack
    raise Conflict(sorted(set(region.names[slack < 1e-9].tolist()) - {EXACT}))


def search(cost: Cost, constraints: ConstraintSet, starts: int | None, seed: int) -> SearchResult:
    """The best probe found. Raises `Conflict`."""
    region, points = _starts(cost, constraints, starts or (3 if cost.by_differences else 8), seed)
    best, descents = _best(cost, region, points)
    best = _narrowest(cost, region, best)
    best = relaxed = _towards_every_target(cost, region, best)
    rounded: Descent | None = None
    for counts in (cost.space.named("layers"), cost.space.named("turns")):
        if counts.any():
            region, best = _rounded(cost, constraints, region, best.point, counts)
            earlier = rounded.history if rounded else ()
            rounded = best._replace(history=earlier + best.history)
    point, decimals = _written(cost, constraints, region, best.point)
    return SearchResult(point, decimals, relaxed, descents, rounded)
