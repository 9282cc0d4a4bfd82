"""Sensors of a user's own, the three roles of a parameter, and the batch twin."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from small_bench import BASIS, ORDERS, POSE, PROBE, QUADRATURE, QUADRUPOLE, R, clean

import bench
from bench.inference.least_squares import factorise, factorise_batch
from bench.inference.leaves import value_of, with_value
from bench.inference.problem import Observation
from bench.inference.solver import solve
from bench.precision import jax, jnp
from bench.scenario.fit import fit_setup
from bench.sensors.coil_harmonics import CoilHarmonics, samples_for
from bench.sensors.sensitivity import weights_of
from bench.studies.fit.by_optax import one_of_batch
from bench.studies.fit.matching import spectra_of
from bench.studies.fit.model import model_of
from bench.studies.fit.observed import Observed


class Line(NamedTuple):
    """A user's sensor: B_y at points along x, with a gain and an offset."""

    x: np.ndarray
    gain: float = 1.0
    offset: float = 0.0

    def read(self, field):
        return self.gain * field(self.x, 0.0, 0.0)[1] + self.offset


class Cable(NamedTuple):
    """A user's field: that of a current along z, which is linear in none of its leaves but one."""

    place: np.ndarray
    current: float

    def __call__(self, x, y, z):
        field = 2e-7 * self.current / (x - self.place[0] + 1j * (y - self.place[1]))
        return field.imag, field.real, 0 * x


X = np.linspace(-0.02, 0.02, 9)
NO_FIELD = bench.Multipoles(bench.Basis("circular", R), np.zeros((2, 3)))
NORMAL = bench.Parameter("field.coefficients", index=(0,))


def test_a_line_of_points_gives_the_polynomial_fit_and_its_covariance():
    readings = np.random.default_rng(0).normal(1 + 3 * X, 1e-3)
    found = bench.infer(NO_FIELD, {"line": bench.Observation(Line(X, offset=0.5), readings + 0.5, 1e-3)}, [NORMAL])
    expected, covariance = np.polyfit(X / R, readings, 2, w=np.full(9, 1e3), cov="unscaled")
    assert_allclose(found.coefficients, [expected[::-1], np.zeros(3)], atol=1e-13)
    assert_allclose(found.covariance[:3, :3], covariance[::-1, ::-1], rtol=1e-10, atol=1e-20)
    assert (found.status, found.dof) == ("ok", 6)


def test_a_field_and_a_sensor_of_ones_own_agree_with_scipy():
    def model(x, y, current):
        return Line(X).read(Cable(np.array([x, y]), current))

    readings = np.random.default_rng(1).normal(model(0.03, 0.01, 100.0), 1e-6)
    parameters = [
        bench.Parameter("field.place", name="place", largest_step=0.005),
        bench.Parameter("field.current", prior=bench.Prior(0.5, mean=1.0), name="current"),
    ]
    start = Cable(np.array([0.035, 0.015]), 99.0)
    found = bench.infer(start, {"line": bench.Observation(Line(X), readings, 1e-6)}, parameters)
    tight = {"x_scale": "jac", "xtol": 1e-15, "ftol": 1e-15, "jac": "3-point"}
    theirs = least_squares(
        lambda p: np.r_[(model(*p) - readings) / 1e-6, (p[2] - 100) / 0.5], [0.03, 0.01, 100], **tight
    )
    assert_allclose(np.r_[found.values["place"], found.values["current"]], theirs.x, rtol=1e-7)
    assert_allclose(found.joint_covariance, np.linalg.inv(theirs.jac.T @ theirs.jac), rtol=1e-4)


class Magnitude(NamedTuple):
    """A user's sensor that is not linear in the field, as an NMR probe is not."""

    x: np.ndarray

    def read(self, field):
        return jnp.hypot(0.5, field(self.x, 0.0, 0.0)[1])


def test_a_sensor_that_is_not_linear_is_iterated_and_differentiated_as_such():
    start = NO_FIELD._replace(coefficients=np.array([[0.5, 0, 0], [0, 0, 0]]))
    dipole = bench.Parameter("field.coefficients", index=(0, 0))
    scatter = np.random.default_rng(0).normal(size=9) * 0.1

    def fitted(level):
        found = bench.infer(start, {"nmr": bench.Observation(Magnitude(X), level + scatter, 0.1)}, [dipole])
        return found.coefficients[0, 0]

    mean = 1.3 + scatter.mean()
    expected = np.sqrt(mean**2 - 0.25)
    assert_allclose(jax.jvp(fitted, (1.3,), (1.0,)), (expected, mean / expected), rtol=1e-7)


def test_unread_coefficients_and_unused_readings_spoil_neither_the_others_nor_their_slopes():
    """B_y on the midplane shows no skew harmonic."""
    unused = np.arange(9) == 4
    readings, noise = np.where(unused, np.nan, 1 + 3 * X), np.where(unused, np.inf, 1e-3)

    def dipole(gain):
        observations = {"line": bench.Observation(Line(X, gain), readings, noise)}
        found = bench.infer(NO_FIELD, observations, [bench.Parameter("field.coefficients")])
        return found.coefficients[0, 0], found

    (value, found), slope = jax.value_and_grad(dipole, has_aux=True)(2.0)
    assert_allclose([value, slope], [0.5, -0.25], rtol=1e-10)
    assert found.undetermined["field.coefficients"].tolist() == [[False] * 3, [True] * 3]


def test_what_cannot_be_told_apart_is_named():
    """An offset of the sensor looks like a dipole, but leaves the higher orders alone."""
    observations = {"line": bench.Observation(Line(X), 1 + 3 * X, 1e-3)}
    found = bench.infer(NO_FIELD, observations, [NORMAL, bench.Parameter("line.offset")])
    assert found.status == "unidentifiable"
    assert found.undetermined["line.offset"]
    assert found.undetermined["field.coefficients"].tolist() == [[True, False, False], [False] * 3]
    assert np.isnan(found.coefficients[0, 0]) and np.isnan(found.values["line.offset"])


def test_a_coil_calibrates_a_hall_probe_which_supplies_the_order_that_the_coil_lacks():
    """The readings are made from the closed form of a straight magnet, not by the sensors."""
    harmonics, w = np.array([0.1 + 0.05j, 0.5, 0.02 - 0.01j, -0.03j]), 0.8 * np.exp(0.9j * np.arange(7))
    field = np.polynomial.polynomial.polyval(w, harmonics)
    hall = bench.HallPoints(R * np.column_stack([w.real, w.imag, np.arange(7)]), np.eye(3)[:2], gain=np.ones(2))
    observation = bench.Observation(hall, np.column_stack([0.99 * field.imag, 1.02 * field.real]), 1e-5)
    bucked = PROBE._replace(turns=PROBE.turns[1:])
    phases = np.exp(2j * np.pi * np.outer(np.arange(1, 5), np.arange(17)) / 16)
    readings = -np.diff((bucked.sensitivity(4, R) * harmonics @ phases).real)
    options = {"observations": {"hall": observation}, "parameters": [bench.Parameter("hall.gain")]}
    found = bench.estimate(
        readings, bucked, bench.Pose(), NO_FIELD.basis, 4, noise=1e-8, quadrature=QUADRATURE, **options
    )
    assert found.status == "ok"
    assert_allclose(found.values["hall.gain"], [0.99, 1.02], rtol=1e-11)
    assert_allclose(found.coefficients, [harmonics.real, harmonics.imag], rtol=0, atol=1e-11)


@pytest.mark.long
def test_one_wire_is_fitted_drawn_or_designed_by_a_change_of_role_alone():
    """A second sensor fixes the field, so the coil's reading of it calibrates the coil."""
    wire = bench.Parameter("coil.probe.wires", prior=bench.Prior(1e-4), index=(0, 1, 0), name="wire")
    built = PROBE._replace(wires=PROBE.wires + 3e-5 * (np.arange(8) == 2).reshape(2, 2, 2))
    line = bench.Observation(Line(X), Line(X).read(bench.Multipoles(BASIS, QUADRUPOLE)), 1e-9)

    def estimate(role, probe=PROBE, readings=None, **others):
        readings = clean(probe=built) if readings is None else readings
        options = {"noise": 1e-9, "quadrature": QUADRATURE, "parameters": [replace(wire, role=role)]}
        return bench.estimate(readings, probe, POSE, BASIS, ORDERS, observations=others, **options)

    calibrated = estimate("fitted", line=line)
    assert calibrated.values["wire"][0, 1, 0] == pytest.approx(0.016 + 3e-5, abs=1e-10)

    budget = estimate("uncertain")
    error = budget.coefficients[0, 1] - QUADRUPOLE[0, 1]
    assert error / budget.uncertainty[0, 1] == pytest.approx(3e-5 / 1e-4, rel=0.01)

    def noise_of_b4(place):
        probe = with_value({"coil": {"probe": PROBE}}, wire, place)["coil"]["probe"]
        readings = bench.signal(bench.Multipoles(BASIS, QUADRUPOLE), probe, POSE, 16, QUADRATURE)
        return jnp.log(estimate("designed", probe, readings).uncertainty[0, 3])

    # The noise of order 4 goes as 1 / K_4, which is r_2^4 - r_1^4.
    slope = jax.jit(jax.jacfwd(noise_of_b4))(value_of({"coil": {"probe": PROBE}}, wire))
    assert slope == pytest.approx(-4 * 0.016**3 / (0.016**4 - 0.010**4), rel=0.02)


@pytest.mark.parametrize(
    ("observation", "parameters", "message"),
    [
        (bench.Observation(Line(X), X[1:], 1.0), [NORMAL], r"its sensor reads \(9,\), but the readings are \(8,\)"),
        (bench.Observation(Line(X), X, np.ones(2)), [NORMAL], r"noise: \(2,\) does not fit"),
        (bench.Observation(Line(X), X, 0.0), [NORMAL], "noise: must be"),
        (bench.Observation(Line, X, 1.0), [NORMAL], "its sensor is not a JAX pytree"),
        (bench.Observation(Line(X, "high"), X, 1.0), [NORMAL], "must be numbers or arrays"),
        (bench.Observation(X, X, 1.0), [NORMAL], "has no method read"),
        (bench.Observation(Line(X), X, 1.0), [replace(NORMAL, prior=bench.Prior([0.0]))], "its prior: must be"),
        (bench.Observation(Line(X), X, 1.0), [], "none is fitted"),
        (bench.Observation(Line(X), X, 1.0), [NORMAL, NORMAL], "is given twice"),
        (bench.Observation(Line(X), X, 1.0), [bench.Parameter("line.x", index=(9,))], "index 9 is out of bounds"),
        (
            bench.Observation(Line(X), X, 1.0),
            [bench.Parameter("line.gain", prior=bench.Prior([1.0, 1.0]))],
            "does not fit",
        ),
    ],
)
def test_a_problem_that_is_put_together_wrongly_is_refused(observation, parameters, message):
    with pytest.raises(bench.InputError, match=message):
        bench.infer(NO_FIELD, {"line": observation}, parameters)


@pytest.mark.parametrize("shape", [(12, 5), (5, 5), (30, 1)])
def test_both_factorisations_give_numpys_least_squares(shape):
    random = np.random.default_rng(shape)
    jacobian = random.normal(size=shape) * 10.0 ** random.integers(-3, 4, shape[1])
    residual = random.normal(size=shape[0])
    step = np.linalg.lstsq(jacobian, residual)[0]
    for found in (factorise(jacobian, residual)[0], factorise_batch(np.column_stack([jacobian, residual])[None])):
        assert_allclose(np.ravel(found.step), step, rtol=1e-7)
        assert_allclose(found.chi_squared, np.sum((residual - jacobian @ step) ** 2), rtol=1e-9, atol=1e-15)
        assert_allclose(
            np.reshape(found.spread().covariance, (shape[1], -1)), np.linalg.inv(jacobian.T @ jacobian), 1e-7
        )
        assert_allclose(np.ravel(found.leading(1).step), np.linalg.lstsq(jacobian[:, :1], residual)[0], rtol=1e-9)


def test_the_batch_and_the_traced_solver_agree_with_every_kind_of_parameter():
    """One has a table and a Jacobian by hand; the other integrates the flux, and differentiates that."""
    positions = {"here": {}, "there": {"offset": [0.004, 0.001], "gain": 1.01, "roll": 0.02}}
    fit = {"orders": 4, "offset": "free", "offset_prior": 1e-5, "roll": "free", "zero": ["b1", "a2"]}
    fit |= {"reference_position": "here", "position_prior": 2e-5}
    changes = {"magnet.basis": "toroidal", "magnet.harmonics": {"b3": 300.0, "a4": -200.0}}
    scenario = bench.load_scenario("starter", changes | {"positions": positions, "fit": fit, "acquisition.steps": 32})
    setup = fit_setup(scenario).blinded()
    model = model_of(setup)
    observed = Observed.of([spectra_of(bench.simulate(scenario), setup)], setup.harmonics).first(setup.harmonics)
    batch = model.solve(observed)

    problem = one_of_batch(model.problem, model.problem.table, observed.flux[0], weights_of(observed.sigma[0]))
    tabulated, readings, noise = problem.observations["coil"]
    sampling = {
        "harmonics": setup.harmonics,
        "samples": samples_for(setup.harmonics),
        "quadrature": scenario.quadrature,
    }
    coil = CoilHarmonics(probe=scenario.probe, pose=tabulated.pose, positions=tabulated.positions, **sampling)
    traced = jax.jit(solve)(replace(problem, observations={"coil": Observation(coil, readings, noise)}))

    assert len(setup.parameters) == 7 and batch.converged[0] and traced.converged
    uncertainty = batch.spread.uncertainty[0]
    assert_allclose((traced.changes - batch.values[0]) / uncertainty, 0, atol=2e-3)
    assert_allclose(
        (traced.spread.covariance - batch.spread.covariance[0]) / np.outer(*[uncertainty] * 2), 0, atol=1e-5
    )
    assert np.sum(traced.residual**2) == pytest.approx(batch.chi_squared[0], rel=1e-5)
