"""The flux integral, against K_n, an independent simulation and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from bench import Basis, Multipoles, Pose, Probe, Quadrature, flux
from bench.fields.field import to_bend
from bench.precision import jax
from bench.scenario.schema.probe import Coil

R = 0.04
ANGLES = np.linspace(0, 6, 7)
COEFFICIENTS = np.random.default_rng(3).normal(size=(2, 6))
WIRES = np.array([[[0.004, 0.001], [0.028, -0.003]], [[0.02, -0.01], [0.02, 0.01]]])
PROBE = Probe(WIRES, np.array([[30.0, 0], [30, -12]]), 0.5)


def test_simulation_equals_the_rings_reference(reference):
    expected = np.loadtxt(reference / "rings/signal.csv", delimiter=",", skiprows=1)[:, 2]
    (record,) = bench.simulate(reference / "rings/scenario.toml").records.values()
    assert np.abs(record.increments["absolute"][0] - expected).max() < 1e-12 * np.abs(expected).max()


def test_straight_flux_is_the_sum_over_k_n():
    n, places = np.arange(1, 7), WIRES @ [1, 1j] / R
    sensitivity = PROBE.turns @ (0.5 * R / n * (places[:, 1:] ** n - places[:, :1] ** n))
    assert_allclose(PROBE.sensitivity(6, R), sensitivity, rtol=1e-13)
    expected = (sensitivity * ([1, 1j] @ COEFFICIENTS) @ np.exp(1j * n[:, None] * (ANGLES + 0.3))).real
    assert_allclose(
        flux(Multipoles(Basis("circular", R), COEFFICIENTS), PROBE, Pose(roll=0.3), ANGLES), expected, atol=1e-14
    )


def test_a_uniform_field_links_the_area_of_the_wires_outline_however_the_shaft_is_bent():
    """By Stokes: the flux is B dotted with half the sum of r x dr round the loop."""
    field, pose = np.array([0.3, -1.1, 0.7]), Pose(0.001, 0.002, 0.1, 0.05, 0.2, -0.3, 0.004, 0.5)
    s = np.linspace(-0.5, 0.5, 20001)
    first, second = (
        np.stack([p.real, p.imag - pose.sag * (1 - 4 * s**2), 0.5 * s], axis=1)
        for p in (WIRES[0] @ [1, 1j])[:, None] * np.exp(1j * (1.0 + pose.roll + pose.twist * s))
    )
    outline = np.concatenate([first, second[::-1]])
    area = np.cross(outline, np.roll(outline, -1, axis=0)).sum(axis=0) / 2
    (cp, cy), (sp, sy) = np.cos([pose.pitch, pose.yaw]), np.sin([pose.pitch, pose.yaw])
    area = np.array([[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]]) @ np.array([[1, 0, 0], [0, cp, sp], [0, -sp, cp]]) @ area
    uniform = jax.tree_util.Partial(lambda x, y, z: tuple(part + 0 * (x + y + z) for part in field))
    assert flux(uniform, PROBE, pose, np.ones(1))[0, 0] == pytest.approx(30 * field @ area, rel=1e-8)


@pytest.mark.parametrize("curvature", [0.0, 0.4])
@pytest.mark.long
def test_gradients_equal_finite_differences_also_at_zero_offset_and_tilt(curvature):
    def value(p):
        field = Multipoles(Basis("toroidal", R, curvature + p[0]), COEFFICIENTS * (1 + p[1]))
        probe = Probe(WIRES + R * p[2] * np.array([1, 0.5]), PROBE.turns, 0.5 + p[3])
        pose = Pose(R * p[4], R * p[5], p[6], p[7], p[8], p[9], R * p[10], p[11])
        return flux(field, probe, pose, ANGLES, Quadrature(4, 6))[1, 2]

    values = jax.jit(jax.vmap(value))(1e-6 * np.concatenate([np.eye(12), -np.eye(12)]))
    assert_allclose(jax.jit(jax.grad(value))(np.zeros(12)), (values[:12] - values[12:]) / 2e-6, atol=1e-7)


def test_the_distance_from_the_orbit_has_no_cancellation():
    assert to_bend(1e-3, 0.3, 1e-12)[0] == pytest.approx(1e-3 + 0.3**2 * 1e-12 / 2, rel=1e-15, abs=0)
    assert to_bend(0.01, 0.3, 0.5)[0] == pytest.approx(np.hypot(2.01, 0.3) - 2, rel=1e-13, abs=0)


def test_a_tangential_coil_has_the_textbook_sensitivity():
    wires, turns = Coil(turns=10, radius="30 mm", opening="30 deg").loops()
    n = np.arange(1, 14)
    expected = 2j * 10 * 0.5 * R / n * (0.03 / R) ** n * np.sin(n * np.pi / 12)
    assert_allclose(Probe(wires, np.array([[turns]]), 0.5).sensitivity(13, R)[0], expected, atol=1e-16)


def test_a_printed_coil_is_its_nested_traces_on_each_layer():
    coil = Coil(turns=3, inner_radius="10 mm", outer_radius="20 mm", pitch="1 mm", layers=["-1 mm", "1 mm"])
    wires, turns = coil.loops()
    assert turns == 1
    assert_allclose(1e3 * wires, [[[10 + k, y], [20 - k, y]] for y in (-1, 1) for k in range(3)])


def test_noise_is_white_seeded_and_of_the_stated_size():
    scenario = bench.load_scenario("sis100", {"acquisition.turns": 200})
    first, again, other = (bench.simulate(scenario, seed=seed).records[""].increments["absolute"] for seed in (1, 1, 2))
    assert (first == again).all()
    difference = (first - other).ravel() / np.sqrt(2)
    assert difference.std() == pytest.approx(2e-6, rel=0.02)
    assert abs(np.corrcoef(difference[1:], difference[:-1])[0, 1]) < 0.03
