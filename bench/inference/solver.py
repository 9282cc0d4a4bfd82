"""Solving a problem under jit, vmap and grad. The solution is differentiated implicitly, not through its iterations."""

from collections.abc import Callable
from typing import NamedTuple

from bench.arrays import Array, Bool, Float
from bench.inference.least_squares import CONVERGED, MOST_ITERATIONS, SETTLED, Factorisation, Spread, factorise, limited
from bench.inference.problem import Changes, Problem
from bench.precision import jax, jnp, require_float64

_SETTLED_STEPS = 1
"""Steps to take once they are small. A derivative is only as exact as the minimum at which it is taken."""


class Solution(NamedTuple):
    """The least squares. Rows are those of `Problem.residual`."""

    changes: Changes
    spread: Spread
    orthogonal: Float[Array, "rows parts"]
    """An orthonormal basis of the changes to the weighted model that the parameters can make."""
    residual: Float[Array, "rows"]
    converged: Bool[Array, ""]

    @property
    def sensitivity(self) -> Float[Array, "parts rows"]:
        """The derivative of `changes` by the weighted readings, for a model that fits them."""
        return self.spread.root @ self.orthogonal.T


class _Linearised(NamedTuple):
    factorisation: Factorisation
    orthogonal: Float[Array, "rows parts"]
    residual: Float[Array, "rows"]
    unread: Bool[Array, "parts"]


class _Iteration(NamedTuple):
    number: Array
    changes: Changes
    root: Float[Array, "parts parts"]
    unread: Bool[Array, "parts"]
    settled_steps: Array
    regular: Array


def solve(problem: Problem) -> Solution:
    require_float64()
    linear = problem.linear_in_coefficients and problem.linear_size == problem.size()
    start = jnp.zeros(problem.size()) if linear else _minimum(problem)
    factorisation, orthogonal, residual, unread = _linearised(problem, start)
    left = residual - orthogonal @ factorisation.projected
    converged: Array
    if linear:
        step, converged = factorisation.step, jnp.isfinite(factorisation.chi_squared)
    else:
        # At the minimum this step is zero whatever the inputs, so it has no derivative to add.
        converged = factorisation.regular & factorisation.settled(CONVERGED)
        step = jax.lax.stop_gradient(jnp.where(converged, factorisation.step, 0.0))
    root, inflation = factorisation.spread()
    return Solution(start + step, Spread(root, jnp.where(unread, jnp.inf, inflation)), orthogonal, left, converged)


def _linearised(problem: Problem, changes: Changes) -> _Linearised:
    """A part that no reading depends on is held where it is. Its column of zeros would spoil every derivative."""
    jacobian, residual = problem.linearise(changes)
    unread = jnp.all(jacobian == 0, axis=0)
    holding = jnp.diag(unread.astype(float))
    factorisation, orthogonal = factorise(jnp.concatenate([jacobian, holding]), jnp.pad(residual, (0, len(unread))))
    return _Linearised(factorisation, orthogonal[: len(residual)], residual, unread)


def _minimum(problem: Problem) -> Changes:
    """The point at which the gradient of chi squared vanishes, and which moves so that it goes on vanishing.

    That takes the full Hessian. Gauss-Newton's J^T J leaves out a term in the residual, and so is wrong on noisy data.
    In coordinates that make J^T J the identity, the Hessian is well conditioned.
    """
    found = _gauss_newton(jax.lax.stop_gradient(problem))
    size = problem.size()
    count = problem.linear_size if problem.linear_in_coefficients else 0

    def half_chi_squared(whitened: jax.Array) -> jax.Array:
        residual = problem.residual(found.changes + found.root @ whitened)
        return (jnp.sum(residual**2) + jnp.sum(found.unread * whitened**2)) / 2

    def divide_by_hessian(hessian_times: Callable[[jax.Array], jax.Array], vector: jax.Array) -> jax.Array:
        # Among linear coefficients J^T J is exact, so only the rows of the other parts are differentiated.
        rows = jax.vmap(hessian_times)(jnp.eye(size)[count:])
        hessian = jnp.eye(size).at[count:].set(rows).at[:, count:].set(rows.T)
        return jnp.linalg.solve(hessian, vector)

    gradient = jax.grad(half_chi_squared)
    whitened = jax.lax.custom_root(gradient, jnp.zeros(size), lambda _, start: start, divide_by_hessian)
    return found.changes + found.root @ whitened


def _gauss_newton(problem: Problem) -> _Iteration:
    size, count = problem.size(), problem.linear_size
    largest_step = problem.per_part([parameter.largest_step for parameter in problem.with_role("fitted")])

    def advance(state: _Iteration) -> _Iteration:
        factorisation, _, _, unread = _linearised(problem, state.changes)
        step = limited(factorisation.step, largest_step, state.number)
        regular = factorisation.regular & jnp.isfinite(step).all()
        settled = factorisation.settled(SETTLED)
        if count:
            # Until there is a field, nothing else has an effect. So the first step is in the coefficients alone.
            first = state.number == 0
            step = jnp.where(first, jnp.pad(factorisation.leading(count).step, (0, size - count)), step)
            regular, settled = regular | first, settled & ~first
        # The last step is left for `solve` to take, so that the root belongs to the point that is returned.
        last = settled & (state.settled_steps == _SETTLED_STEPS)
        changes = state.changes + jnp.where(regular & ~last, step, 0.0)
        return _Iteration(
            number=state.number + 1,
            changes=changes,
            root=factorisation.spread().root,
            unread=unread,
            settled_steps=state.settled_steps + settled,
            regular=regular,
        )

    def unfinished(state: _Iteration) -> Array:
        return state.regular & (state.settled_steps <= _SETTLED_STEPS) & (state.number <= MOST_ITERATIONS)

    start = _Iteration(
        jnp.array(0), jnp.zeros(size), jnp.eye(size), jnp.zeros(size, bool), jnp.array(0), jnp.array(True)
    )
    return jax.lax.while_loop(unfinished, advance, start)
