"""The one number that a design minimises, and its gradient."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from bench.arrays import Array, Float, Scalar
from bench.precision import jax, jnp
from bench.sensors.probe import Places, Probe
from bench.studies.design.error_model import ErrorModel
from bench.studies.design.layout import layout
from bench.studies.design.region import Point
from bench.studies.design.space import DesignSpace
from bench.studies.design.targets import Targets, TotalErrors, log_mean
from bench.studies.uncertainty.linear import propagate

_FEW = 2
"""Up to this many parameters, central differences cost less than compiling the derivative."""
_DIFFERENCE = 1e-4

Placed = tuple[Probe, Places]


def _cost_and_errors(
    placed: Placed, model: ErrorModel, weights: Float[Array, "quantities"], power: Scalar
) -> tuple[Scalar, TotalErrors]:
    linear = propagate(model.bench_with(*placed), model.analysis).errors
    errors = TotalErrors.of(linear, model.ellipse)
    return log_mean(errors, weights, power), errors


# The layout stays outside this, so that designs whose probes have one shape share its compilation.
_with_gradient = jax.jit(jax.value_and_grad(_cost_and_errors, has_aux=True))


class Cost:
    """The logarithm of a mean of error over target.

    Attributes:
        power: of the mean. At 2 it is the root mean square, and higher up it nears the worst.
        by_differences: whether the gradient is by central differences, and not by autodiff.
        tolerance: what a descent must gain in five steps to go on.
        tick: called after each gradient.
    """

    def __init__(
        self, model: ErrorModel, space: DesignSpace, targets: Targets, tick: Callable[[], None] = lambda: None
    ) -> None:
        self.tick = tick
        self.space = space
        self.targets = targets
        self.power = 2.0
        self.by_differences = len(space) <= _FEW
        self.tolerance = 1e-9 if self.by_differences else 1e-4
        self.model = model if self.by_differences else model.coarse()
        self._weights = targets.weights(len(model.ellipse) + 1)
        self._latest: dict[tuple[bytes, float], tuple[float, Point]] = {}

    def __call__(self, point: Point) -> tuple[float, Point]:
        """The value and the gradient."""
        key = point.tobytes(), self.power
        if key not in self._latest:
            self._latest = {key: self._differences(point) if self.by_differences else self._derivative(point)}
            self.tick()
        return self._latest[key]

    def value(self, point: Point) -> float:
        """Infinite where the fit would be singular."""
        with np.errstate(all="ignore"):
            value = log_mean(self.errors(point), self._weights, self.power) if self.by_differences else self(point)[0]
        return float(value) if np.isfinite(value) else np.inf

    def errors(self, point: Point, length: float | None = None) -> TotalErrors:
        """At a point, or at that point with another length in m."""
        _, (probe, places) = self._layout(point, length or 0.0)
        if self.by_differences:
            return self.model.errors(self.model.bench_with(probe, places))
        (_, errors), _ = self._through_the_bench((probe, places))
        return jax.tree.map(np.asarray, errors)

    @cached_property
    def _layout(self) -> Callable[[Point, float], tuple[Placed, Placed]]:
        """Gives the derivative of the probe and its places, unless none is needed, and then those themselves.

        A length other than 0 takes the place of the point's own.
        """

        def placed_twice(point: Array, length: Scalar) -> tuple[Placed, Placed]:
            candidate = self.space.candidate(point)
            probe, places, _ = layout(replace(candidate, length=jnp.where(length > 0, length, candidate.length)))
            return (probe, places), (probe, places)

        return jax.jit(placed_twice if self.by_differences else jax.jacfwd(placed_twice, has_aux=True))

    def _through_the_bench(self, placed: Placed) -> tuple[tuple[Scalar, TotalErrors], Placed]:
        return _with_gradient(*jax.tree.map(np.asarray, (placed, self.model, self._weights, self.power)))

    def _differences(self, point: Point) -> tuple[float, Point]:
        steps = _DIFFERENCE * np.eye(len(point))
        slopes = [(self.value(point + step) - self.value(point - step)) / (2 * _DIFFERENCE) for step in steps]
        return self.value(point), np.array(slopes)

    def _derivative(self, point: Point) -> tuple[float, Point]:
        by_point, placed = self._layout(point, 0.0)
        (value, _), by_placed = self._through_the_bench(placed)
        pairs = zip(jax.tree.leaves(by_placed), jax.tree.leaves(by_point), strict=True)
        return float(value), np.sum([np.tensordot(outer, inner, outer.ndim) for outer, inner in pairs], axis=0)
