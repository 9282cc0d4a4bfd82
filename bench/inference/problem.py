"""A field, what sensors read of it, and the parameters: one weighted residual."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bench.arrays import Array, Float, Real
from bench.fields.field import Field
from bench.fields.multipoles import Multipoles
from bench.inference.leaves import entries_of, shifted, value_of
from bench.inference.parameters import Parameter, Role
from bench.precision import jax, jnp
from bench.pytrees import pytree
from bench.sensors.sensor import LinearSensor, Sensor

Tree = dict[str, Any]
"""The field and the sensors, by name."""
Changes = Float[Array, "parts"]
"""What is added to each part of each parameter of one role, in the order of `Problem.with_role`."""


class Observation(NamedTuple):
    """What one sensor read.

    Attributes:
        readings: of the shape that the sensor's `read` gives.
        noise: the standard uncertainty of each reading, or one for all. A reading with an infinite one is not used.
    """

    sensor: Sensor
    readings: Float[Array, "*readings"]
    noise: Real

    @property
    def weights(self) -> Float[jax.Array, "rows"]:
        return jnp.broadcast_to(1 / jnp.asarray(self.noise), np.shape(self.readings)).ravel()


@pytree
@dataclass(frozen=True)
class Problem:
    """Parameters name their leaves from "field", or from the name of an observation."""

    field: Field
    observations: dict[str, Observation]
    parameters: tuple[Parameter, ...]

    def with_role(self, role: Role) -> list[Parameter]:
        """The field's coefficients come first."""
        return sorted((each for each in self.parameters if each.role == role), key=lambda each: not each.linear)

    @property
    def stated(self) -> Tree:
        return {"field": self.field} | {name: each.sensor for name, each in self.observations.items()}

    @property
    def expected(self) -> Tree:
        """The same with the mean of each prior added. That of a designed parameter only says where searches start."""
        tree = self.stated
        for parameter in self.parameters:
            if parameter.prior is not None and parameter.role != "designed":
                tree = shifted(tree, parameter, parameter.prior.expectation)
        return tree

    def layout(self, role: Role = "fitted") -> Iterator[tuple[Parameter, np.ndarray, slice]]:
        """Each parameter of a role, the entries of its flattened leaf that it covers, and its place in `Changes`."""
        tree, first = self.stated, 0
        for parameter in self.with_role(role):
            entries = entries_of(tree, parameter)
            yield parameter, entries, slice(first, first + entries.size)
            first += entries.size

    def size(self, role: Role = "fitted") -> int:
        return sum(entries.size for _, entries, _ in self.layout(role))

    @property
    def linear_size(self) -> int:
        """How many of the fitted parts are coefficients of the field."""
        return sum(entries.size for parameter, entries, _ in self.layout() if parameter.linear)

    @property
    def linear_in_coefficients(self) -> bool:
        """Whether that is known. A user's own field or sensor may not be, so it is never assumed of them."""
        sensors = (observation.sensor for observation in self.observations.values())
        return isinstance(self.field, Multipoles) and all(isinstance(sensor, LinearSensor) for sensor in sensors)

    def per_part(self, values: Sequence[Real], role: Role = "fitted") -> Float[jax.Array, "parts"]:
        """Something that each parameter of a role has, for each of its parts."""
        shapes = [entries.shape for _, entries, _ in self.layout(role)]
        parts = [jnp.broadcast_to(value, shape).ravel() for value, shape in zip(values, shapes, strict=True)]
        return jnp.concatenate([jnp.zeros(0), *parts])

    def changed(self, tree: Tree, changes: Changes, role: Role = "fitted") -> Tree:
        for parameter, entries, place in self.layout(role):
            tree = shifted(tree, parameter, changes[place].reshape(entries.shape))
        return tree

    def residual(self, changes: Changes, tree: Tree | None = None) -> Float[jax.Array, "rows"]:
        """The weighted readings less the model, observation by observation, and then a row for each prior's part.

        `changes` are those of the fitted parameters, and are added to `tree`, by default the `expected` one.
        """
        tree = self.changed(self.expected if tree is None else tree, changes)
        return self._residual_of({name: tree[name].read(tree["field"]) for name in self.observations}, changes)

    def _residual_of(self, models: dict[str, Array], changes: Changes) -> Float[jax.Array, "rows"]:
        rows = []
        for name, observation in self.observations.items():
            readings = jnp.where(observation.weights > 0, jnp.ravel(observation.readings), 0.0)
            rows.append((readings - jnp.ravel(models[name])) * observation.weights)
        for parameter, entries, place in self.layout():
            if parameter.prior is not None:
                rows.append(jnp.ravel(-changes[place].reshape(entries.shape) / parameter.prior.sigma))
        return jnp.concatenate(rows)

    def linearise(self, changes: Changes) -> tuple[Float[jax.Array, "rows parts"], Float[jax.Array, "rows"]]:
        """The Jacobian of the weighted model by the fitted parameters, and the `residual`."""
        count = self.linear_size
        linear, others = changes[:count], changes[count:]
        tree = self.changed(self.expected, changes)
        responses = {name: _response(tree[name], tree["field"]) for name in self.observations} if count else {}
        if not len(others):
            models = {name: _readings(tree[name], tree["field"], responses[name]) for name in self.observations}
            return self._coefficient_columns(responses), self._residual_of(models, changes)

        def residual_twice(others: jax.Array) -> tuple[jax.Array, jax.Array]:
            residual = self.residual(jnp.concatenate([linear, others]))
            return residual, residual

        slopes, residual = jax.jacfwd(residual_twice, has_aux=True)(others)
        columns = [self._coefficient_columns(responses), -slopes] if count else [-slopes]
        return jnp.concatenate(columns, axis=1), residual

    def _coefficient_columns(self, responses: dict[str, Array]) -> Float[jax.Array, "rows coefficients"]:
        count = self.linear_size
        fitted = np.concatenate([entries.ravel() for parameter, entries, _ in self.layout() if parameter.linear])
        blocks = []
        for name, observation in self.observations.items():
            weights = observation.weights
            blocks.append(responses[name].reshape(len(weights), -1)[:, fitted] * weights[:, None])
        for parameter, entries, place in self.layout():
            if parameter.prior is not None:
                weights = jnp.broadcast_to(1 / jnp.asarray(parameter.prior.sigma), entries.shape).ravel()
                blocks.append(weights[:, None] * np.eye(entries.size, count, k=place.start))
        return jnp.concatenate(blocks)


@jax.jit
def linearised_at_start(problem: Problem) -> tuple[Float[jax.Array, "rows parts"], Float[jax.Array, "rows"]]:
    """`Problem.linearise` with nothing changed, for a study that factorises in NumPy."""
    return problem.linearise(np.zeros(problem.size()))


def _response(sensor: Sensor, field: Field) -> Array:
    """The derivative of a sensor's readings by the field's coefficients."""
    if isinstance(sensor, LinearSensor):
        return sensor.read_each_coefficient(field)
    coefficients = Parameter("coefficients")
    zero = jnp.zeros_like(value_of(field, coefficients))
    return jax.jacfwd(lambda change: sensor.read(shifted(field, coefficients, change)))(zero)


def _readings(sensor: Sensor, field: Field, response: Array) -> Array:
    """What a sensor reads. That of a linear one follows from its `response`, at almost no cost."""
    if isinstance(sensor, LinearSensor):
        return response @ value_of(field, Parameter("coefficients")).ravel()
    return sensor.read(field)
