"""The joint fit as a traced `Problem`, which takes any further parameter, observation or wrapper of the coil."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float, Int, Real
from bench.inference.batch import Values
from bench.inference.checks import check_shapes
from bench.inference.estimate import Estimate, estimate_of, noise_factor, uncertain_share
from bench.inference.least_squares import SINGULAR
from bench.inference.leaves import shifted, value_of
from bench.inference.parameters import Parameter, Prior
from bench.inference.problem import Observation, Problem
from bench.inference.solver import Solution, solve
from bench.notices import Notice, code_of
from bench.precision import jax
from bench.sensors.coil_harmonics import CoilHarmonics, KnownSensitivity, StraightCoil, samples_for
from bench.sensors.probe import Place, Pose
from bench.sensors.quadrature import multipole_quadrature
from bench.sensors.sensitivity import as_pairs
from bench.studies.fit import diagnose
from bench.studies.fit.alignment import COIL
from bench.studies.fit.coil_problem import coil_problem, free_coefficients
from bench.studies.fit.diagnose import Undetermined
from bench.studies.fit.findings import NOISE_ONLY, UncertaintyScope
from bench.studies.fit.goodness import poor_fit
from bench.studies.fit.joint import Covariances, fit_jointly, fitted_alignments, fitted_harmonics, trouble
from bench.studies.fit.misfit import Suspect
from bench.studies.fit.model import model_of
from bench.studies.fit.observed import Observed
from bench.studies.fit.result import FitResult, Status
from bench.studies.fit.setup import FitSetup
from bench.studies.fit.widening import MISFIT, Assessment
from bench.studies.uncertainty.outputs import output_matrix

_SLACK = 1e6
"""A part that the data leave open is held to this many times the uncertainty that it would have by itself."""
_STILL_TRUE = ("signal-beyond-orders", "no-stated-uncertainty")
"""The warnings of the ordinary fit that no further parameter can answer."""
_FURTHER_ORDERS: Suspect = "further orders"

Extension = Callable[[Problem], Problem]
"""Adds to the ordinary fit's problem. It must keep that problem's parameters under their names."""


class Solved(NamedTuple):
    """A problem at its least squares. Parts are in the order of `problem.layout()`."""

    problem: Problem
    solution: Solution
    estimate: Estimate
    root: Float[np.ndarray, "parts causes"]
    """The whole covariance is root @ root.T. Unlike the estimate's, it has no NaN for what is undetermined."""
    lost: Bool[np.ndarray, "parts"]
    """What the data leave undetermined."""
    widening: float
    """The factor on the noise, if the residual called for one."""

    def parts(self, name: str) -> slice:
        """Where a fitted parameter is among the parts."""
        return next(place for parameter, _, place in self.problem.layout() if parameter.name == name)


class GeneralFit(NamedTuple):
    result: FitResult
    """As yet without a source. What is undetermined of the further parameters is for the caller to report."""
    solved: Solved
    setup: FitSetup
    """Without any offset or roll that had to be held."""

    @property
    def outputs(self) -> Float[np.ndarray, "2*orders+3 parts"]:
        """What takes changes of the parts to those of B_1 .. B_M, A_1 .. A_M, d_x, d_y and the roll."""
        setup = self.setup
        matrix = output_matrix(model_of(setup).problem.free, setup.parameters, len(setup.positions), setup.home)
        return np.asarray(matrix @ np.eye(len(self.solved.lost))[_ordinary_parts(setup, self.solved)])

    @property
    def estimate(self) -> Estimate:
        return self.solved.estimate


def coil_of(setup: FitSetup) -> StraightCoil | CoilHarmonics:
    """The setup's probe as a sensor, at the stated alignment."""
    pose = Pose(*setup.alignment)
    positions = Place(*np.array([place for _, place in setup.positions], float).T)
    gains = np.ones(len(setup.channels))
    if setup.probe is None or not setup.basis.curvature:
        known = KnownSensitivity(setup.sensitivity.real, setup.sensitivity.imag)
        return StraightCoil(probe=setup.probe or known, pose=pose, positions=positions, channel_gain=gains)
    quadrature = multipole_quadrature(setup.orders, setup.sagitta, setup.coil_radius)
    return CoilHarmonics(
        probe=setup.probe,
        pose=pose,
        positions=positions,
        channel_gain=gains,
        harmonics=setup.harmonics,
        samples=samples_for(setup.harmonics),
        quadrature=quadrature._replace(axial=1) if setup.follows_orbit else quadrature,
    )


def ordinary_problem(setup: FitSetup, observed: Observed) -> Problem:
    """The joint fit of one measurement, started at what the NumPy fit finds.

    The observation `COIL` reads (positions, channels, harmonics, 2). It holds every reading, but those that the
    labs' rule leaves out have an infinite noise.
    """
    model = model_of(replace(setup, optimiser="gauss-newton"))
    classical = observed.by_classical_rule(setup)
    batch, found = model.problem, np.nan_to_num(model.solve(classical).values[0])
    coefficients = np.zeros(len(batch.free))
    coefficients[batch.free] = found[: batch.count]
    coil = {COIL: coil_of(setup)}
    for parameter, change in zip(batch.alignment, found[batch.count :], strict=True):
        if parameter.prior is None:  # A prior is centred on the stated value, which must therefore stay.
            coil = shifted(coil, parameter, change)
    modelled = classical.first(setup.harmonics)
    noise = modelled.sigma[0]
    readings = as_pairs(modelled.flux[0])
    observation = Observation(coil[COIL], readings, np.stack([noise, noise], axis=-1))
    parameters = free_coefficients(batch.free), *batch.alignment
    return coil_problem(setup.basis, coefficients.reshape(2, -1), observation, parameters)


def with_parameters(problem: Problem, *parameters: Parameter) -> Problem:
    return replace(problem, parameters=(*problem.parameters, *parameters))


@jax.jit
def _solve(
    problem: Problem, noise_dof: Real, lost: Bool[np.ndarray, "parts"]
) -> tuple[Solution, Estimate, Float[jax.Array, "parts parts"], Float[jax.Array, ""]]:
    check_shapes(problem)
    solution = solve(problem)
    systematic, expected = uncertain_share(problem, solution)
    factor = noise_factor(problem, solution, expected, noise_dof)
    estimate = estimate_of(problem, solution, factor**2 * solution.spread.covariance + systematic, lost)
    return solution, estimate, systematic, factor  # type: ignore[return-value]


def solved(problem: Problem, noise_dof: float = np.inf) -> Solved:
    """Solve a problem. If some parts cannot be told apart, the others are still found."""
    lost = np.zeros(problem.size(), bool)
    solution, estimate, systematic, factor = jax.device_get(_solve(problem, float(noise_dof), lost))
    inflation = solution.spread.inflation
    if (singular := np.isfinite(inflation) & (inflation > SINGULAR)).any():
        problem = _held(problem, np.where(singular, _SLACK * solution.spread.uncertainty / inflation, np.inf))
        solution, estimate, systematic, factor = jax.device_get(_solve(problem, float(noise_dof), singular))
    of_parameters = [estimate.undetermined[each.name].ravel()[entries.ravel()] for each, entries, _ in problem.layout()]
    root = np.hstack([factor * solution.spread.root, covariance_root(systematic)])
    return Solved(problem, solution, estimate, root, np.concatenate(of_parameters), float(factor))


def _held(problem: Problem, slack: Float[np.ndarray, "parts"]) -> Problem:
    """With a prior of that size for each part whose `slack` is finite."""
    held = {}
    for parameter, entries, place in problem.layout():
        if np.isfinite(own := slack[place].reshape(entries.shape)).any():
            prior = parameter.prior or Prior(np.inf)
            held[parameter.name] = replace(parameter, prior=Prior(np.minimum(prior.sigma, own), prior.mean))
    return replace(problem, parameters=tuple(held.get(each.name, each) for each in problem.parameters))


def covariance_root(covariance: Float[np.ndarray, "parts parts"]) -> Float[np.ndarray, "parts causes"]:
    """A matrix that gives the covariance when multiplied by its transpose. The parts may differ widely in size."""
    scale = np.sqrt(np.maximum(np.nan_to_num(covariance.diagonal()), 1e-300))
    variances, directions = np.linalg.eigh(np.nan_to_num(covariance) / scale / scale[:, None])
    return scale[:, None] * directions[:, variances > 0] * np.sqrt(variances[variances > 0])


def fit_generally(
    setup: FitSetup,
    observed: Observed,
    extend: Extension,
    count_zeros: bool = True,
    as_found: Callable[[FitSetup, Solved], FitSetup] | None = None,
) -> GeneralFit:
    """Fit one measurement, given as a batch of one, with whatever `extend` adds to its `ordinary_problem`.

    Args:
        count_zeros: hold a free offset or roll that lacks vanishing harmonics, as the ordinary fit does. Turn it
            off if what is added determines them in another way.
        as_found: gives the setup with what was found of the probe, for the coil frame and the gaps between channels.
    """
    held = diagnose.too_few_assumptions(setup) if count_zeros else Undetermined(False, False)
    if not held:
        ordinary = ordinary_problem(setup, observed)
        found = solved(extend(ordinary), observed.noise_dof[0])
        lost = [each for each in setup.parameters if found.lost[found.parts(each.name)].any()]
        if not (held := Undetermined.among(lost)):
            corrected = as_found(setup, found) if as_found and found.solution.converged else setup
            return GeneralFit(_result(corrected, observed, found), found, setup)
    simpler = fit_generally(diagnose.without_freedoms(setup, held), observed, extend, count_zeros, as_found)
    return simpler._replace(result=diagnose.marked_as_held(simpler.result, held))


def _ordinary_parts(setup: FitSetup, found: Solved) -> Int[np.ndarray, "ordinary"]:
    return np.r_[found.parts("coefficients"), *(found.parts(each.name) for each in setup.parameters)]


def _as_batch(setup: FitSetup, found: Solved) -> tuple[Values, Covariances, Bool[np.ndarray, "1 parts"]]:
    """The ordinary fit's parts as the NumPy solver gives them, their covariance, and which of them are undetermined."""
    names = ["coefficients", *(each.name for each in setup.parameters)]
    own = _ordinary_parts(setup, found)
    problem = found.problem
    tree = problem.changed(problem.expected, found.solution.changes)
    by_name = {each.name: each for each in problem.parameters}
    values = [np.ravel(value_of(tree, by_name[name])) for name in names]
    stated = {COIL: coil_of(setup)}
    values[1:] = [value - value_of(stated, each) for value, each in zip(values[1:], setup.parameters, strict=True)]
    root = found.root[own]
    return np.concatenate(values)[None], (root @ root.T)[None], found.lost[own][None]


def _result(setup: FitSetup, observed: Observed, found: Solved) -> FitResult:
    setup = replace(setup, optimiser="gauss-newton")
    model, ordinary = model_of(setup), fit_jointly(setup, observed)[0]
    values, of_parts, lost = _as_batch(setup, found)
    used = observed.by_classical_rule(setup)
    (widened,) = Assessment(model, observed, used, model.solve(used)).each()
    causes: list[str] = [_FURTHER_ORDERS] * (_FURTHER_ORDERS in widened.added)
    of_parts = of_parts + widened.added.get(_FURTHER_ORDERS, 0.0)
    lost_harmonics = model.unseen[None].copy()
    lost_harmonics[:, model.problem.free] |= lost[:, : model.problem.count]
    lost_alignment = lost[:, model.problem.count :]
    coefficients, covariance = fitted_harmonics(model, values, of_parts, lost_harmonics)
    alignments, positions = fitted_alignments(model, values, of_parts, lost_alignment)

    status: Status = "ok"
    warnings: list[Notice] = []
    if lost_harmonics.any() or lost_alignment.any() or not found.solution.converged:
        status, warnings = trouble(setup, list(compress(setup.parameters, lost_alignment[0])), lost_harmonics[0])
    if found.widening > 1 and observed.noise_dof[0]:
        warnings.append(poor_fit(found.widening))
        causes.append(MISFIT)
    return replace(
        ordinary,
        status="unidentifiable" if found.lost.any() else status,
        warnings=(*warnings, *(each for each in ordinary.warnings if code_of(each) in _STILL_TRUE)),
        coefficients=coefficients[0],
        covariance=covariance[0],
        alignment=alignments[0],
        positions=positions[0],
        chi_squared=float(found.estimate.chi_squared),
        dof=int(found.estimate.dof),
        extras=ordinary.extras | UncertaintyScope(NOISE_ONLY, tuple(causes)).as_extras(),
    )
