"""The one number that a design minimises, and its gradient."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bench.fields.names import harmonic_index
from bench.precision import jax, jnp
from bench.scenario.scenario import Scenario
from bench.sensors.probe import Probe
from bench.studies.design.layout import layout
from bench.studies.design.model import ErrorModel, Errors, errors_of
from bench.studies.design.variables import Variables
from bench.studies.uncertainty.linear import propagate

FIELD = "field"
_FEW = 2
"""Up to this many variables, central differences cost less than compiling the derivative."""
_DIFFERENCE = 1e-4


class Targets(NamedTuple):
    """What is asked: names such as `b3` or `field`, their places in `Errors`, and the errors allowed in units."""

    names: tuple[str, ...]
    indices: np.ndarray
    allowed: np.ndarray

    @classmethod
    def of(cls, scenario: Scenario) -> "Targets":
        design, orders = scenario.need("design"), scenario.need("fit.orders")
        found = [
            (name.lower(), np.dot(harmonic_index(name), (orders, 1)), most) for name, most in design.targets.items()
        ]
        names, indices, allowed = zip(
            *found, *[(FIELD, 2 * orders, design.field_target)] * bool(design.field_target), strict=True
        )
        return cls(names, np.array(indices), np.array(allowed))

    def ratios(self, errors: Errors) -> np.ndarray:
        """Each total error over its target."""
        return errors.total[self.indices] / self.allowed

    def merit(self, errors: Errors) -> float:
        """The root mean square of the `ratios`."""
        return float(np.sqrt(np.mean(self.ratios(errors) ** 2)))


def _log_mean(errors: Errors, weights: Any, power: Any, numbers: Any) -> Any:
    """The logarithm of the power mean of error over target. `weights` is 1 / target^2, or 0 where there is none."""
    squares = numbers.where(weights > 0, errors.mean_square, 0.0) * weights
    largest = squares.max() + 1e-60
    mean = numbers.sum((squares / largest + 1e-60) ** (power / 2)) / numbers.sum(weights > 0)
    return numbers.log(largest) / 2 + numbers.log(mean) / power


def _through_the_bench(
    candidate: tuple[Probe, Any], bench: tuple[Any, ...], weights: Any, power: Any
) -> tuple[Any, Errors]:
    (probe, places), (rig, estimator, digest, ellipse) = candidate, bench
    rig = replace(rig, probe=probe, places=places, magnet=digest.along(probe.length) if digest else rig.magnet)
    errors = errors_of(propagate(rig, estimator).errors, ellipse, jnp)
    return _log_mean(errors, weights, power, jnp), errors


_with_gradient = jax.jit(jax.value_and_grad(_through_the_bench, has_aux=True))


class Cost:
    """The logarithm of a mean of error over target: at `power` 2 the root mean square, and higher up the worst."""

    def __init__(self, model: ErrorModel, variables: Variables, targets: Targets) -> None:
        self.few = len(variables) <= _FEW
        self.model, self.variables, self.targets = model if self.few else model.coarse(), variables, targets
        self.power, self.weights = 2.0, np.zeros(len(model.ellipse) + 1)
        self.weights[targets.indices] = targets.allowed**-2.0
        self.tolerance = 1e-9 if self.few else 1e-4
        """What a descent must gain in five steps to go on."""
        self._last: tuple[Any, Any] = (None, None)

    @cached_property
    def _layout(self) -> Any:
        def candidate(point: Any) -> tuple[Any, Any]:
            built = layout(self.model.scenario, self.variables.values(point, traced=True))
            return ((built.probe, built.places),) * 2

        return jax.jit(candidate if self.few else jax.jacfwd(candidate, has_aux=True))

    def _bench(self, candidate: tuple[Probe, Any]) -> Any:
        model = self.model
        bench = model.rig, model.estimator, model.digest, model.ellipse
        return _with_gradient(*jax.tree.map(np.asarray, (candidate, bench, self.weights, self.power)))

    def errors(self, point: np.ndarray, length: float | None = None) -> Errors:
        """At a point, or at that point with another length in m."""
        probe, places = self._layout(point)[1]
        probe = probe._replace(length=np.asarray(length or probe.length))
        if self.few:
            return self.model.errors(self.model.rig_at(probe, places, {}))
        return jax.tree.map(np.asarray, self._bench((probe, places))[0][1])

    def value(self, point: np.ndarray) -> float:
        """Infinite where the fit would be singular."""
        with np.errstate(all="ignore"):
            value = _log_mean(self.errors(point), self.weights, self.power, np) if self.few else self(point)[0]
        return float(value) if np.isfinite(value) else np.inf

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        if self._last[0] != (key := (point.tobytes(), self.power)):
            self._last = key, self._differences(point) if self.few else self._derivative(point)
        return self._last[1]

    def _differences(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        steps = _DIFFERENCE * np.eye(len(point))
        slopes = [(self.value(point + step) - self.value(point - step)) / (2 * _DIFFERENCE) for step in steps]
        return self.value(point), np.array(slopes)

    def _derivative(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        inner, candidate = self._layout(point)
        (value, _), outer = self._bench(candidate)
        pairs = zip(jax.tree.leaves(outer), jax.tree.leaves(inner), strict=True)
        return float(value), np.sum([np.tensordot(slope, by_point, slope.ndim) for slope, by_point in pairs], axis=0)
