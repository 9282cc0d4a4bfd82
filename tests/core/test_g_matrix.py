import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from bench import Basis, Probe, Quadrature
from bench.analytic.g_matrix import classical_analysis, first_order_inverse, g_matrix
from bench.analytic.terms import terms
from bench.precision import jax
from bench.signals.fourier import flux_harmonics
from bench.studies.validation import simulated_g

R = 0.04
COIL = Probe(np.array([[[0.02, 0], [0.034, 0]]]), np.ones((1, 1)), 0.6)
K = COIL.sensitivity(10, R)[0].real


@pytest.mark.parametrize("machine", ["LHC", "SIS100", "SIS300", "NICA"])
def test_simulated_g_equals_the_reference(reference, machine):
    case = json.loads((reference / "g-matrix.json").read_text())[machine]
    changes = {f"magnet.{key}": case[key] for key in ("bend_radius", "reference_radius")}
    changes |= {f"probe.coils.A.{key}": case[key] for key in ("inner_radius", "outer_radius")}
    changes |= {"probe.length": case["length"], "probe.offset": [case["dx"], case["dy"]], "fit": {"orders": 8}}
    assert_allclose(bench.validate(bench.load_scenario("sis100", changes)).simulated, case["G"], atol=1e-9, rtol=0)


@jax.jit
def slope_in_eps(dx, dy):
    return jax.jacfwd(lambda eps: simulated_g(Basis("toroidal", R, eps / R), COIL, dx, dy, 8, Quadrature(6, 4)))(0.0)


@pytest.mark.parametrize("seed", range(5))
def test_the_derivative_in_eps_is_the_corrected_formula_and_not_the_published(seed):
    dx, dy = np.random.default_rng(seed).uniform(-0.004, 0.004, 2)
    corrected, published = (terms(8, complex(dx, dy) / R, 0.6 / R, K, published=form) for form in (False, True))
    assert_allclose(slope_in_eps(dx, dy), g_matrix(1, corrected) - g_matrix(0, corrected), atol=1e-9, rtol=0)
    assert np.abs(slope_in_eps(dx, dy) - g_matrix(1, published) + g_matrix(0, published)).max() > 9


@pytest.mark.parametrize("machine", ["SIS100", "SIS300", "NICA"])
def test_the_published_form_gives_the_printed_matrices(reference, machine):
    case = json.loads((reference / "printed-matrices.json").read_text())["machines"][machine]
    t = terms(8, 1e-3 / case["length_radius"], 0.6 / case["length_radius"], K, published=True)
    inverse = np.linalg.inv(np.eye(8) + case["eps_radius"] / case["bend_radius"] * (t.U + t.L.real))
    assert_allclose(1e4 * (np.eye(8) - inverse)[:, :5], case["printed"], atol=1, rtol=0)


def test_the_first_order_inverse_errs_at_second_order():
    def error(size):
        g = g_matrix(size / 10, terms(8, size * (1 - 1j), 0.6 / R, K))
        return np.abs(first_order_inverse(g) @ g - np.eye(16)).max()

    assert error(1e-4) / error(1e-5) == pytest.approx(100, rel=0.01)


def test_the_classical_analysis_recovers_a_simulated_magnet():
    scenario = bench.load_scenario("sis100", {"acquisition.noise": None, "probe.roll": None})
    flux = flux_harmonics(bench.simulate(scenario).records[""].increments["absolute"][0])[:14]
    sensitivity, truth = scenario.probe.sensitivity(14, R)[0], np.pad(scenario.coefficients, ((0, 0), (0, 1)))
    validation = bench.validate(scenario)
    error = np.abs(classical_analysis(flux, sensitivity, np.linalg.inv(validation.analytic)) - truth).max() / 1.9e-4
    assert error < 0.1
    assert error == pytest.approx(validation.classical_errors["corrected"], rel=1e-5)
    assert validation.classical_errors["none"] > 3


def test_validate_finds_the_bend_radius_at_which_first_order_is_enough():
    scenario = bench.load_scenario("sis100", {"fit": {"orders": 8}})
    limit = bench.validate(scenario).first_order_bend_radius
    wider, tighter = (
        bench.validate(bench.load_scenario(scenario, {"magnet.bend_radius": f * limit})) for f in (1.05, 0.95)
    )
    assert (wider.first_order_orders, tighter.first_order_orders) == (8, 7)


def test_the_formula_holds_for_a_turned_radial_coil_and_is_withheld_for_a_tangential_one():
    turned = bench.validate(bench.load_scenario("lhc", {"probe.coils.A.angle": "40 deg", "fit": {"orders": 8}}))
    assert turned.difference_by_order(turned.analytic).max() < 1e-5
    coil = {"turns": 9, "radius": "15 mm", "opening": "90 deg"}
    other = bench.validate(bench.load_scenario("lhc", {"probe.coils.A": coil, "fit": {"orders": 8}}))
    assert other.analytic is None
    assert "K_n = 0 at orders 4, 8" in other.warnings[0]


@pytest.mark.parametrize("start", ["20 mm", "600 mm", "5 m"])
def test_balanced_length_of_sis100(start):
    result = bench.design(bench.load_scenario("sis100", {"probe.length": start}))
    assert result.length == pytest.approx(1.1225, rel=0.005)
    assert (result.analytic_length, result.published_length) == pytest.approx((1.1225, 0.7937), abs=1e-4)
    # The simulation also holds the coil's radial extent, which the rule leaves out.
    assert result.length == pytest.approx(np.sqrt(24 * 52.5e-3 + 3 * R**2 * K[2] / K[0]), rel=1e-4)
