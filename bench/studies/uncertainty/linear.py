"""Linear propagation through simulation and fit as one JAX function, to differentiate when designing a probe.

    rig, estimator = rig_of(scenario), estimator_of(scenario)

    @jax.jit
    def error_of_b3(length):
        linear = propagate(replace(rig, probe=rig.probe._replace(length=length)), estimator)
        return linear.in_units().mean_square[2]

What may be traced is `rig.probe` (wires, turns, length), `rig.places` (d_x, d_y, roll and gain of each position),
`rig.field`, and the `value` and `spread` of each of `rig.terms`. The numbers of loops, positions and quadrature nodes
come from the scenario, so state there the longest and widest probe that will be tried. `fit.analysis` chooses
between the straight and the curvature-aware fit. A term is differentiated only if the scenario gives it a spread.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bench.fields.basis import UNIT, Basis
from bench.fields.convert import convert
from bench.fields.multipoles import Multipoles
from bench.precision import jax, jnp
from bench.scenario.scenario import Scenario
from bench.sensors.flux import encoder_angles, flux
from bench.sensors.probe import Pose
from bench.sensors.quadrature import Quadrature, multipole_quadrature
from bench.sensors.response import response
from bench.sensors.sensitivity import bucked, vanishing
from bench.studies.fit.model import Unknown, layout, unknowns
from bench.studies.fit.response import signal_harmonics
from bench.studies.fit.setup import scenario_problem
from bench.studies.uncertainty.rig import Rig, misalignment
from bench.studies.uncertainty.slopes import covariances, slopes_of

_ITERATIONS = 4
"""Gauss-Newton steps from the truth, where some of the alignment is fitted."""


class Linear(NamedTuple):
    """The errors of (B_1 .. B_M, A_1 .. A_M, d_x, d_y, roll), fitted less true, in T, m and rad."""

    truth: Any
    """(2 M + 3,)."""
    bias: Any
    """(2 M + 3,): the error with every term at its mean."""
    shares: Any
    """(terms, 2 M + 3, 2 M + 3): the covariance from each of `rig.terms`. It goes as the square of the spread."""
    main: Any
    """(2 M + 3,): takes the main field out of a vector."""
    scales: Any
    """(2 M,): what `Basis.shares` gives."""

    @property
    def covariance(self) -> Any:
        return self.shares.sum(axis=0)

    @property
    def mean_square(self) -> Any:
        """Bias squared plus variance."""
        return self.bias**2 + self.covariance.diagonal()

    def units(self, vectors: Any) -> Any:
        """(b_1 .. b_M, a_1 .. a_M) of vectors (..., 2 M + 3), each in 1e-4 of its own main field."""
        return vectors[..., :-3] * self.scales / (UNIT * vectors @ self.main)[..., None]

    @property
    def units_slope(self) -> Any:
        """The derivative (2 M, 2 M + 3) of `units` at the fitted values."""
        fitted, count = self.truth + self.bias, len(self.scales)
        slope = np.eye(count, count + 3) * self.scales[:, None] / UNIT - self.units(fitted)[:, None] * self.main
        return slope / (fitted @ self.main)

    def in_units(self) -> "Linear":
        """The errors of (b_1 .. b_M, a_1 .. a_M), from which a common gain cancels."""
        truth, slope = self.units(self.truth), self.units_slope
        bias = self.units(self.truth + self.bias) - truth
        return Linear(truth, bias, slope @ self.shares @ slope.T, self.main[:-3], self.scales)


def main_selector(basis: Basis, orders: int, index: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """`main` and `scales` of a `Linear`, for the main harmonic at `index` of the coefficients (2, orders)."""
    scales = np.tile(basis.shares(orders), 2)
    return np.pad(scales * (np.arange(2 * orders) == index[0] * orders + index[1]), (0, 3)), scales


@dataclass(frozen=True)
class Estimator:
    """The joint fit, without the probe and the positions, which it takes from the `Rig`.

    Attributes:
        truth: the magnet's coefficients (2, orders) in T, in `basis`.
        free: which of (B_1 .. B_M, A_1 .. A_M) are fitted; the others are taken as zero.
        main: the index of the main harmonic in `truth`.
        home: the position whose offset and roll are reported.
    """

    basis: Basis
    truth: Any
    free: tuple[bool, ...]
    unknowns: tuple[Unknown, ...]
    main: tuple[int, int]
    home: int
    harmonics: int
    quadrature: Quadrature


jax.tree_util.register_dataclass(
    Estimator,
    data_fields=["basis", "truth"],
    meta_fields=["free", "unknowns", "main", "home", "harmonics", "quadrature"],
)


def estimator_of(scenario: Scenario) -> Estimator:
    """The fit that `[fit]` asks for. Orders to which the scenario's own probe is blind are left out of it."""
    problem, magnet = scenario_problem(scenario), scenario.magnet
    basis, orders = problem.basis, problem.orders
    free = np.tile(~vanishing(np.abs(problem.sensitivity).max(axis=0)) | (len(problem.positions) > 1), (2, 1))
    for index in problem.zero:
        free[index] = False
    return Estimator(
        basis,
        convert(scenario.coefficients, scenario.basis(), basis, orders),
        tuple(free.ravel().tolist()),
        tuple(unknowns(problem)),
        (int(magnet.skew), magnet.main_order - 1),
        problem.home,
        signal_harmonics(problem),
        multipole_quadrature(orders, scenario.sagitta if basis.curvature else 0.0, problem.coil_radius, 1e-10),
    )


@jax.jit
def propagate(rig: Rig, estimator: Estimator) -> Linear:
    """The bias and the covariance of the fit's result, to first order in the terms' spreads."""
    rows, by_term, sigma = slopes_of(rig, estimator.harmonics)
    fitted, gain = _fit(rig, estimator, rows, _used(rig, estimator) / sigma)
    truth = jnp.concatenate([estimator.truth.ravel(), rig.places[estimator.home, :3]])
    truth = truth.at[-3:].add(misalignment(rig, rig.means, estimator.home)[0])
    selector = main_selector(estimator.basis, estimator.truth.shape[1], estimator.main)
    return Linear(truth, fitted - truth, covariances(rig, by_term, gain, estimator.home), *selector)


def _used(rig: Rig, estimator: Estimator) -> jax.Array:
    """Which rows take part: not those that a channel bucks."""
    orders = estimator.truth.shape[1]
    left_out = bucked(jax.lax.stop_gradient(rig.probe.sensitivity(orders, estimator.basis.reference_radius)))
    return jnp.repeat(~jnp.pad(left_out, ((0, 0), (0, estimator.harmonics - orders))).ravel(), 2)


def _model(rig: Rig, estimator: Estimator, coefficients: Any, place: Any) -> tuple[jax.Array, jax.Array]:
    """The derivatives of one position's rows by the coefficients, and by d_x, d_y, roll and gain."""
    basis, orders, harmonics = estimator.basis, estimator.truth.shape[1], estimator.harmonics
    matrix = place[3] * response(basis, rig.probe, Pose(*place[:3]), orders, harmonics, estimator.quadrature)
    value = matrix @ coefficients
    moved = jnp.zeros((*value.shape, 2))
    if any(unknown.kind < 2 for unknown in estimator.unknowns):
        field, angles = Multipoles(basis, coefficients.reshape(2, -1)), encoder_angles(2 * harmonics + 8)
        linked = jax.jacfwd(
            lambda at: flux(field, rig.probe, Pose(at[0], at[1], place[2]), angles, estimator.quadrature)
        )
        moved = 2 * place[3] / len(angles) * jnp.fft.rfft(linked(place[:2]), axis=1)[:, 1 : harmonics + 1]
    turned = jnp.stack([1j * np.arange(1, harmonics + 1) * value, value / place[3]], axis=-1)
    columns = jnp.concatenate([matrix, moved, turned], axis=-1)
    real = jnp.stack([columns.real, columns.imag], axis=2).reshape(-1, columns.shape[-1])
    return real[:, :-4], real[:, -4:]


def _fit(rig: Rig, estimator: Estimator, rows: Any, weights: Any) -> tuple[jax.Array, jax.Array]:
    """The fitted (B, A, d_x, d_y, roll), and its derivative (2 M + 3, positions, rows) by the rows."""
    mixing, priors = layout(estimator.unknowns, len(rig.places))
    spread = np.eye(len(estimator.free))[:, np.array(estimator.free)]
    count = spread.shape[1]
    priors = np.pad(priors, ((0, 0), (count, 0)))
    report = np.zeros((len(spread) + 3, priors.shape[1]))
    report[:-3, :count], report[-3:, count:] = spread, mixing[estimator.home, :3]

    def step(parameters: Any, _: None) -> tuple[Any, Any]:
        coefficients, places = spread @ parameters[:count], rig.places + mixing @ parameters[count:]
        matrix, moved = jax.vmap(lambda place: _model(rig, estimator, coefficients, place))(places)
        jacobian = jnp.concatenate([matrix @ spread, moved @ mixing], axis=-1) * weights[..., None]
        jacobian = jnp.concatenate([jacobian.reshape(rows.size, -1), priors])
        residual = jnp.concatenate([((rows - matrix @ coefficients) * weights).ravel(), -priors @ parameters])
        orthogonal, triangle = jnp.linalg.qr(jacobian)
        inverse = jax.scipy.linalg.solve_triangular(triangle, orthogonal.T)
        return parameters + inverse @ residual, inverse[:, : rows.size]

    start = jnp.pad(estimator.truth.ravel() @ spread, (0, len(estimator.unknowns)))
    parameters, inverses = jax.lax.scan(step, start, length=_ITERATIONS if estimator.unknowns else 1)
    fitted = jnp.dot(report, parameters).at[-3:].add(rig.places[estimator.home, :3])
    return fitted, (report @ inverses[-1]).reshape(-1, *rows.shape) * weights
