"""Linear propagation through the simulation and the fit as one JAX function, differentiable in all their numbers."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Bool, Float
from bench.fields.basis import Basis
from bench.inference.estimate import sensitivity_by_observation, undetermined_parts
from bench.inference.parameters import Parameter
from bench.inference.problem import Observation, Problem
from bench.inference.propagation import covariance_from
from bench.inference.solver import solve
from bench.precision import jax, jnp
from bench.pytrees import STATIC, pytree
from bench.sensors.channel_choice import classical_channels
from bench.sensors.coil_harmonics import CoilHarmonics, samples_for
from bench.sensors.probe import GAIN, Place, Pose
from bench.sensors.quadrature import Quadrature, multipole_quadrature
from bench.sensors.sensitivity import vanishing
from bench.studies.fit.alignment import COIL
from bench.studies.fit.coil_problem import coil_problem, free_coefficients, whitened
from bench.studies.fit.setup import FitSetup
from bench.studies.simulation.bench import Bench
from bench.studies.uncertainty.effects import covariances, signal_errors
from bench.studies.uncertainty.outputs import LinearErrors, output_matrix, true_outputs
from bench.studies.uncertainty.slopes import Slopes, slopes_of


@pytree
@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The joint fit of a `Bench`, from which it takes the probe and the positions.

    Attributes:
        truth: the magnet's coefficients in T, in `basis`.
        alignment: what is fitted beside the coefficients.
        free: which of (B_1 .. B_M, A_1 .. A_M) are fitted; the others are taken as zero.
        main: the index of the main harmonic in `truth`.
        home: the position whose offset and roll are reported.
        harmonics: how many harmonics of the signal are fitted.
    """

    basis: Basis
    truth: Float[Array, "2 orders"]
    alignment: tuple[Parameter, ...]
    free: tuple[bool, ...] = field(metadata=STATIC)
    main: tuple[int, int] = field(metadata=STATIC)
    home: int = field(metadata=STATIC)
    harmonics: int = field(metadata=STATIC)
    quadrature: Quadrature = field(metadata=STATIC)

    @classmethod
    def of(cls, setup: FitSetup, truth: Float[Array, "2 orders"], skew: bool) -> "Analysis":
        """Orders to which the setup's own probe is blind are left out, unless several positions show them."""
        seen = ~vanishing(np.abs(setup.sensitivity).max(axis=0)) | (len(setup.positions) > 1)
        return cls(
            basis=setup.basis,
            truth=truth,
            alignment=setup.parameters,
            free=tuple((seen & ~setup.assumed).ravel().tolist()),
            main=(int(skew), setup.main_order - 1),
            home=setup.home,
            harmonics=setup.harmonics,
            quadrature=multipole_quadrature(setup.orders, setup.sagitta, setup.coil_radius, 1e-10),
        )

    @property
    def orders(self) -> int:
        return self.truth.shape[1]


class Propagation(NamedTuple):
    errors: LinearErrors
    undetermined: Bool[Array, "outputs"]
    """Of what is fitted; everything, if the fit does not settle."""


@jax.jit
def propagate(bench: Bench, analysis: Analysis) -> Propagation:
    """The bias and the covariance of the fit's result."""
    slopes = slopes_of(bench, analysis.harmonics)
    sigma = slopes.sigma if bench.states_imperfections else _by_classical_rule(bench, analysis, slopes.sigma)
    whitening = None
    if bench.states_imperfections or bench.calibration:
        whitening = signal_errors(bench, slopes, analysis.home).whitening(sigma)
    problem = _problem(bench, analysis, slopes._replace(sigma=sigma), whitening)
    solution = solve(problem)

    outputs = output_matrix(np.array(analysis.free), analysis.alignment, len(bench.places), analysis.home)
    stated = bench.places[analysis.home, :GAIN]
    # A part that is not read at all stays at the truth, and must not pass for one without error.
    changes = jnp.where(jnp.isinf(solution.spread.inflation), np.nan, solution.changes)
    fitted = jnp.dot(outputs, changes) + jnp.concatenate([_start(analysis).ravel(), stated])
    by_readings = sensitivity_by_observation(problem, solution)[COIL]
    by_rows = by_readings.reshape(len(changes), -1) if whitening is None else by_readings @ whitening
    sensitivity = jnp.dot(outputs, by_rows).reshape(len(outputs), *slopes.rows.shape)
    shares = covariances(bench, slopes.by_imperfection, sensitivity, analysis.home)
    truth = true_outputs(analysis.truth, stated, bench, analysis.home)

    noise = jnp.where(jnp.isfinite(slopes.sigma), slopes.sigma, 0.0).repeat(2)
    lost = undetermined_parts(problem, solution, covariance_from(by_rows, noise**2))
    undetermined = (jnp.dot(outputs, lost) > 0) | ~solution.converged
    return Propagation(LinearErrors.of(truth, fitted, shares, analysis.basis, analysis.main), undetermined)


def _start(analysis: Analysis) -> Float[Array, "2 orders"]:
    return analysis.truth * np.reshape(analysis.free, (2, -1))


def _by_classical_rule(bench: Bench, analysis: Analysis, sigma: Array) -> Array:
    sensitivity = jax.lax.stop_gradient(bench.probe.sensitivity(analysis.orders, analysis.basis.reference_radius))
    return jnp.where(classical_channels(sensitivity, analysis.main[1] + 1, jnp.isfinite(sigma)), sigma, np.inf)


def _problem(bench: Bench, analysis: Analysis, slopes: Slopes, whitening: Array | None) -> Problem:
    """The fit of the bench's mean signal, which knows only the nominal probe."""
    coil = CoilHarmonics(
        probe=bench.probe,
        pose=Pose(),
        positions=Place(*bench.places.T),
        harmonics=analysis.harmonics,
        samples=samples_for(analysis.harmonics),
        quadrature=analysis.quadrature,
    )
    observation = Observation(coil, slopes.rows.reshape(*slopes.sigma.shape, 2), slopes.sigma[..., None])
    parameters = free_coefficients(np.array(analysis.free)), *analysis.alignment
    return whitened(coil_problem(analysis.basis, _start(analysis), observation, parameters), whitening)
