"""The same least-squares problem, solved by optax's L-BFGS or Adam on gradients from autodiff.

The parameters differ in scale by many orders of magnitude, so each round works in coordinates in which the
local curvature is 1. The coefficients are found with the other parameters held. Those are then moved with the
coefficients projected out, which takes away the narrow curved valley between the two.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
import optax

from bench.arrays import Array, Float
from bench.inference.least_squares import Factorisation, factorise
from bench.inference.problem import Changes, Problem
from bench.precision import jax, jnp

Optimiser = Literal["lbfgs", "adam"]
Loss = Callable[[jax.Array, Problem], jax.Array]

_ROUNDS = 25
_STEPS = {"lbfgs": 12, "adam": 400}


def _chi_squared(changes: jax.Array, problem: Problem) -> jax.Array:
    return jnp.sum(problem.residual(changes) ** 2)


def _projected_chi_squared(changes: jax.Array, problem: Problem) -> jax.Array:
    """With the best coefficients for the other parameters. At their minimum they add nothing to the gradient."""
    count = problem.linear_size
    jacobian, residual = problem.linearise(jax.lax.stop_gradient(changes))
    factorisation, orthogonal = jax.lax.stop_gradient(factorise(jacobian[:, :count], residual))
    best = jax.lax.stop_gradient(changes[:count] + factorisation.step)
    residual = problem.residual(changes.at[:count].set(best))
    # Projecting once more keeps the rounding of the large coefficients out of the gradient.
    return jnp.sum((residual - orthogonal @ (orthogonal.T @ residual)) ** 2)


@partial(jax.jit, static_argnames=("loss", "name"))
def _round(
    loss: Loss,
    name: Optimiser,
    problem: Problem,
    start: Changes,
    directions: Float[Array, "parts directions"],
    distance: float,
) -> jax.Array:
    """One run of the optimiser toward a minimum about `distance` standard uncertainties away."""

    def scaled(point: jax.Array) -> jax.Array:
        return loss(distance * jnp.dot(directions, point) + start, problem) / (2 * distance**2)

    if name == "lbfgs":
        optimiser = optax.lbfgs()
    else:
        schedule = optax.exponential_decay(0.3, _STEPS[name], 1e-3)
        optimiser = optax.with_extra_args_support(optax.adam(schedule, b1=0.8))

    def advance(_: int, carry: tuple[jax.Array, optax.OptState]) -> tuple[jax.Array, optax.OptState]:
        point, state = carry
        value, gradient = jax.value_and_grad(scaled)(point)
        update, state = optimiser.update(gradient, state, point, value=value, grad=gradient, value_fn=scaled)
        return jnp.where(jnp.isfinite(update).all(), point + update, point), state

    origin = jnp.zeros(directions.shape[1])
    point, _ = jax.lax.fori_loop(0, _STEPS[name], advance, (origin, optimiser.init(origin)))
    return distance * jnp.dot(directions, point) + start


_linearise = jax.jit(Problem.linearise)


def _factorised(problem: Problem, changes: Changes) -> Factorisation:
    jacobian, residual = _linearise(problem, changes)
    return factorise(np.asarray(jacobian), np.asarray(residual))[0]


def _whitening(factorisation: Factorisation, first: int, size: int) -> tuple[np.ndarray, float]:
    """Directions of unit curvature for the factorised parts from `first` on, and the distance to their minimum."""
    root = factorisation.spread().root[first:, first:]
    directions = np.zeros((size, len(root)))
    directions[first : first + len(root)] = root
    return directions, float(np.linalg.norm(factorisation.projected[first:])) if factorisation.regular else 0.0


def minimise(problem: Problem, start: Changes, name: Optimiser) -> Float[np.ndarray, "parts"]:
    """The changes to the fitted parameters at which chi squared is least."""
    count, size, changes = problem.linear_size, len(start), np.asarray(start)
    for round_number in range(1, _ROUNDS + 1):
        for _ in range(_ROUNDS):
            directions, distance = _whitening(_factorised(problem, changes).leading(count), 0, size)
            if distance < 1e-3:
                break
            changes = np.asarray(_round(_chi_squared, name, problem, changes, directions, distance))
        directions, distance = _whitening(_factorised(problem, changes), count, size)
        if distance < 2e-3 or round_number == _ROUNDS:
            break
        changes = np.asarray(_round(_projected_chi_squared, name, problem, changes, directions, distance))
    return changes
