"""From a solution to what a user is given: values by name, their covariance, and what is undetermined."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bench.arrays import Array, Bool, Float, Real
from bench.fields.field import Field
from bench.inference import least_squares
from bench.inference.checks import check_pytree, check_shapes, checked_observations, checked_parameters
from bench.inference.goodness import excessive, explained, widening
from bench.inference.leaves import leaf_of
from bench.inference.parameters import Parameter
from bench.inference.problem import Observation, Problem
from bench.inference.propagation import covariance_from, standard_uncertainty
from bench.inference.solver import Solution, solve
from bench.precision import jax, jnp
from bench.pytrees import pytree

Covariance = Float[Array, "parts parts"]


@pytree
@dataclass(frozen=True)
class Estimate:
    """The result of `estimate` or `infer`: a pytree, so it passes through jit, vmap and grad.

    What the readings do not determine is NaN, with a derivative of 0. If the fit did not settle, or was given a
    number that is not finite, everything is NaN, and the derivatives are too.

    Attributes:
        coefficients: of the field, for `Multipoles` (2, orders) in T. It is empty if none was fitted.
        covariance: of the flattened coefficients, (B_1 .. B_M, A_1 .. A_M).
        values: by the name of each fitted parameter, its whole leaf.
        uncertainties: the standard uncertainty of each entry of those; 0 for one that was not fitted.
        undetermined: whether the readings leave each entry of those open.
        joint_covariance: of every fitted part: the coefficients first, then the other parameters as they were given.
        sensitivity: by observation, the derivative (parts, *readings) of those parts by its readings, to first order.
        converged: whether the fit settled.
    """

    coefficients: Float[jax.Array, "2 orders"]
    covariance: Float[jax.Array, "2*orders 2*orders"]
    values: dict[str, jax.Array]
    uncertainties: dict[str, jax.Array]
    undetermined: dict[str, jax.Array]
    joint_covariance: Float[jax.Array, "parts parts"]
    sensitivity: dict[str, jax.Array]
    chi_squared: Float[jax.Array, ""]
    dof: Float[jax.Array, ""]
    converged: Bool[jax.Array, ""]

    @property
    def uncertainty(self) -> Float[jax.Array, "2 orders"]:
        """The standard uncertainties of the coefficients."""
        variance = self.covariance.diagonal(axis1=-2, axis2=-1)
        return jnp.asarray(standard_uncertainty(variance)).reshape(self.coefficients.shape)

    @property
    def status(self) -> Literal["ok", "unidentifiable", "not-converged"]:
        """As in a `FitResult`; of a batch, the worst. Under jit, look at `converged` and `undetermined` instead."""
        if any(np.any(entries) for entries in self.undetermined.values()):
            return "unidentifiable"
        return "ok" if np.all(self.converged) else "not-converged"


def infer(field: Field, observations: Mapping[str, Observation], parameters: Iterable[Parameter]) -> Estimate:
    """Fit any parameters of any field and sensors to what the sensors read. It works under jit, vmap and grad.

    Args:
        field: with the values to start from.
        observations: by a name of your choice, each sensor with its readings and their noise.
        parameters: the leaves that are fitted, and those that are uncertain.

    Returns:
        An `Estimate`. Its covariance covers the noise and the uncertain parameters, and is widened where
        the residual is too large for both.
    """
    check_pytree(field, "field:")
    return _solved(Problem(field, checked_observations(observations), checked_parameters(parameters)))


@jax.jit
def _solved(problem: Problem) -> Estimate:
    check_shapes(problem)
    solution = solve(problem)
    return estimate_of(problem, solution, total_covariance(problem, solution))


def degrees_of_freedom(problem: Problem, solution: Solution) -> jax.Array:
    """Readings that are used, and priors, less the fitted parts."""
    fitted = problem.with_role("fitted")
    has_prior = problem.per_part([each.prior is not None and jnp.isfinite(each.prior.sigma) for each in fitted])
    used = sum(jnp.sum(each.weights > 0) for each in problem.observations.values())
    return used + has_prior.sum() - len(solution.changes)


def uncertain_share(problem: Problem, solution: Solution) -> tuple[Covariance, Float[Array, ""]]:
    """What the uncertain parameters add to the covariance of the fitted ones, and on average to chi squared."""
    uncertain = problem.with_role("uncertain")
    if not uncertain:
        return np.zeros((len(solution.changes),) * 2), np.zeros(())

    def residual(errors: jax.Array) -> jax.Array:
        return problem.residual(solution.changes, problem.changed(problem.expected, errors, "uncertain"))

    variance = problem.per_part([each.prior.variance for each in uncertain if each.prior], "uncertain")
    slopes = jax.jacfwd(residual)(jnp.zeros_like(variance))
    unabsorbed = slopes - solution.orthogonal @ (solution.orthogonal.T @ slopes)
    return covariance_from(solution.sensitivity @ slopes, variance), jnp.sum(unabsorbed**2 * variance)


def noise_factor(problem: Problem, solution: Solution, expected: Real, noise_dof: Real = np.inf) -> Float[Array, ""]:
    """What the noise's share of each uncertainty is multiplied by. It is 1 unless the fit is poor or `noise_dof` is 0.

    `expected` is what the uncertain parameters add to chi squared on average.
    """
    chi_squared, dof = jnp.sum(solution.residual**2), degrees_of_freedom(problem, solution)
    poor = excessive(chi_squared, dof, noise_dof) & ~explained(chi_squared, dof, expected)
    return widening(chi_squared, dof, poor | (noise_dof == 0))


def total_covariance(problem: Problem, solution: Solution) -> Covariance:
    """From the stated noise, widened if the fit is poor, and from the uncertain parameters."""
    systematic, expected = uncertain_share(problem, solution)
    return noise_factor(problem, solution, expected) ** 2 * solution.spread.covariance + systematic


def undetermined_parts(problem: Problem, solution: Solution, covariance: Covariance) -> Bool[Array, "parts"]:
    limits = problem.per_part([each.largest_uncertainty for each in problem.with_role("fitted")])
    return least_squares.undetermined(solution.spread.inflation, standard_uncertainty(covariance.diagonal()), limits)


def estimate_of(problem: Problem, solution: Solution, covariance: Covariance, unseen: Array | bool = False) -> Estimate:
    """`unseen` marks fitted parts that are known beforehand to be undetermined."""
    has_numbers = jnp.isfinite(solution.residual).all()
    lost = (undetermined_parts(problem, solution, covariance) | unseen) & has_numbers
    # A factor of NaN, unlike a choice of NaN, makes the derivatives NaN too.
    validity = jnp.where(solution.converged, 1.0, np.nan)
    covariance = jnp.where(lost[:, None] | lost, np.nan, covariance * validity)
    tree = problem.changed(problem.expected, solution.changes * validity)

    values, uncertainties, undetermined = {}, {}, {}
    for parameter, entries, place in problem.layout():
        leaf, name = leaf_of(tree, parameter), parameter.name
        undetermined[name] = _in_leaf(lost[place], entries, leaf)
        values[name] = jnp.where(undetermined[name], np.nan, leaf)
        uncertainties[name] = _in_leaf(standard_uncertainty(covariance.diagonal()[place]), entries, leaf)
    coefficients, their_covariance = _coefficients(problem, tree, covariance, lost)
    return Estimate(
        coefficients=coefficients,
        covariance=their_covariance,
        values=values,
        uncertainties=uncertainties,
        undetermined=undetermined,
        joint_covariance=covariance,
        sensitivity=sensitivity_by_observation(problem, solution),
        chi_squared=jnp.sum(solution.residual**2),
        dof=degrees_of_freedom(problem, solution),
        converged=jnp.asarray(solution.converged),
    )


def sensitivity_by_observation(problem: Problem, solution: Solution) -> dict[str, jax.Array]:
    """The derivative (parts, *readings) of the fitted parts by each observation's readings."""
    found, first = {}, 0
    for name, observation in problem.observations.items():
        weights = observation.weights
        own = solution.sensitivity[:, first : first + len(weights)]
        found[name] = (weights * own).reshape(-1, *np.shape(observation.readings))
        first += len(weights)
    return found


def _in_leaf(parts: Array, entries: np.ndarray, leaf: jax.Array) -> jax.Array:
    """Something of each part, at its entry of an array of the leaf's shape. The rest is zero."""
    return jnp.zeros(leaf.size, parts.dtype).at[entries.ravel()].set(parts).reshape(leaf.shape)


def _coefficients(problem: Problem, tree: object, covariance: jax.Array, lost: Array) -> tuple[jax.Array, jax.Array]:
    linear = [(parameter, entries.ravel()) for parameter, entries, _ in problem.layout() if parameter.linear]
    if not linear:
        return jnp.zeros(0), jnp.zeros((0, 0))
    leaf = leaf_of(tree, linear[0][0])
    entries = np.concatenate([own for _, own in linear])
    count = len(entries)
    whole = jnp.zeros((leaf.size, leaf.size)).at[np.ix_(entries, entries)].set(covariance[:count, :count])
    return jnp.where(_in_leaf(lost[:count], entries, leaf), np.nan, leaf), whole
