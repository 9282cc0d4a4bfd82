"""The error of the designed probe against its length."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float
from bench.studies.design.constraints import ConstraintSet
from bench.studies.design.cost import Cost
from bench.studies.design.region import Point

_POINTS = 21


class LengthScan(NamedTuple):
    """The designed probe at other `lengths` in m: root mean squares over the targets of error over target."""

    lengths: Float[np.ndarray, "lengths"]
    bias: Float[np.ndarray, "lengths"]
    uncertainty: Float[np.ndarray, "lengths"]
    allowed: Bool[np.ndarray, "lengths"]
    """Whether every constraint holds at each length."""

    @property
    def total(self) -> Float[np.ndarray, "lengths"]:
        return np.hypot(self.bias, self.uncertainty)


def length_scan(cost: Cost, constraints: ConstraintSet, point: Point) -> LengthScan:
    """Where the length was not free, the constraints are those at the point itself."""
    candidate = cost.space.candidate(point)
    designed = float(candidate.length)
    around = np.geomspace(designed / 5, min(5 * designed, cost.model.longest), _POINTS)
    lengths = np.unique(np.append(around[around > candidate.least_length], designed))
    errors = [cost.errors(point, length) for length in lengths.tolist()]
    is_length = cost.space.named("length")
    return LengthScan(
        lengths=lengths,
        bias=np.array([cost.targets.root_mean_square(each.bias) for each in errors]),
        uncertainty=np.array([cost.targets.root_mean_square(each.uncertainty) for each in errors]),
        allowed=np.array([constraints.hold(np.where(is_length, np.log(length), point)) for length in lengths]),
    )
