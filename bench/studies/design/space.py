"""The designed parameters of a candidate, scaled to order 1 for the search, and rounded for the drawing."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bench.arrays import Array, Float, Same, namespace
from bench.inference.distributions import Distribution
from bench.inference.leaves import value_of, with_value
from bench.inference.parameters import Parameter
from bench.studies.design.candidate import Candidate
from bench.studies.design.region import Mask, Point

Unit = Literal["mm", "deg", "count", "factor"]

_UNITS: dict[str, Unit] = {"angle": "deg", "opening": "deg", "turns": "count", "layers": "count"}


def uniform_prior(low: float, high: float, stated: float) -> Distribution:
    """The range of a parameter's random starts. Like every prior, it is of the difference from the stated value."""
    sigma = (high - low) / math.sqrt(12)
    return Distribution(np.array(sigma), np.array((low + high) / 2 - stated), uniform=True)


def _range_of_starts(parameter: Parameter, stated: float) -> tuple[float, float]:
    if parameter.prior is None:
        return stated, stated
    middle = stated + float(parameter.prior.mean)
    half_width = math.sqrt(3) * float(parameter.prior.sigma)
    return middle - half_width, middle + half_width


def scaled(parameter: Parameter, value: float) -> float:
    """A value in SI as the search sees it: over the parameter's `scale`, or without one as its logarithm."""
    if parameter.scale is not None:
        return value / parameter.scale
    return math.log(value) if value > 0 else -math.inf


def drawing_unit(parameter: Parameter) -> Unit:
    return "factor" if parameter.path[0] == "tolerance_factors" else _UNITS.get(parameter.path[-1], "mm")


def _resolution(parameter: Parameter, decimals: int) -> float:
    """The step in SI in which it is written, given the decimals of a winding's sizes. The length has two fewer."""
    match drawing_unit(parameter):
        case "mm":
            return (1e-1 if parameter.path == ("length",) else 1e-3) * 10.0**-decimals
        case "deg":
            return math.pi / 180 * 10.0**-decimals
        case "count":
            return 1.0
        case "factor":
            return 0.0


@dataclass(frozen=True, eq=False)
class DesignSpace:
    """The candidates that differ from the `stated` one in its designed `parameters`, each of which is one number."""

    stated: Candidate
    parameters: tuple[Parameter, ...]

    def __len__(self) -> int:
        return len(self.parameters)

    @cached_property
    def _stated_values(self) -> list[float]:
        return [float(value_of(self.stated, each)) for each in self.parameters]

    @property
    def start(self) -> Point:
        return self._point(self._stated_values)

    def named(self, leaf: str) -> Mask:
        """The parameters whose leaf has this name, such as "opening"."""
        return np.array([each.path[-1] == leaf for each in self.parameters])

    def written_in(self, unit: Unit) -> Mask:
        return np.array([drawing_unit(each) == unit for each in self.parameters])

    @property
    def whole(self) -> Mask:
        return self.written_in("count")

    def _point(self, values: Iterable[float]) -> Point:
        return np.array([scaled(each, value) for each, value in zip(self.parameters, values, strict=True)])

    def values(self, point: Same) -> Same:
        """The parameters in SI."""
        xp = namespace(point)
        scales = np.array([each.scale or 0.0 for each in self.parameters])
        return xp.where(scales > 0, scales * point, xp.exp(point * (scales == 0)))

    def candidate(self, point: Float[Array, "parameters"]) -> Candidate:
        candidate = self.stated
        for parameter, value in zip(self.parameters, self.values(point), strict=True):
            candidate = with_value(candidate, parameter, value)
        return candidate

    def steps(self, point: Point, decimals: int) -> Point:
        """The resolution of each parameter, scaled as the point is."""
        sizes = [each.scale or value for each, value in zip(self.parameters, self.values(point), strict=True)]
        return np.array([_resolution(each, decimals) for each in self.parameters]) / sizes

    def snapped(self, point: Point, decimals: int) -> Point:
        """The nearest point that can be written exactly."""
        values = []
        for parameter, value in zip(self.parameters, self.values(point), strict=True):
            step = _resolution(parameter, decimals)
            values.append(step * round(value / step) if step else value)
        return self._point(values)

    def drawn(self, random: np.random.Generator) -> Point:
        """A point that is uniform between the scaled ends of each prior, with each inner radius below its outer one."""
        point = np.empty(len(self))
        for index, parameter in enumerate(self.parameters):
            low, high = _range_of_starts(parameter, self._stated_values[index])
            point[index] = random.uniform(scaled(parameter, low), scaled(parameter, high))
        inner, outer = self.named("inner_radius"), self.named("outer_radius")
        point[inner], point[outer] = np.sort([point[inner], point[outer]], axis=0)
        return point
