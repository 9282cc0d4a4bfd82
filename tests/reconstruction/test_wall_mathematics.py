"""The pieces of a reconstruction, each against another route to the same numbers."""

import jax
import numpy as np
import pytest
from scipy import sparse
from scipy.stats import multivariate_normal
from wound_magnets import Magnet

import bench
from bench.fields.bore import Bore, Section
from bench.fields.charges import Charges, unit_harmonics, with_gradients
from bench.fields.orbit import Arc
from bench.inference.chains import Chains, by_lift
from bench.inference.gaussian import Linear, OfFewReadings, OfManyReadings
from bench.inference.variances import Hierarchy
from bench.sensors.charge_flux import ChargeFlux
from bench.signals.screening import lone_spikes
from bench.studies.reconstruction.point_rows import FieldPoints, PointReadings
from bench.studies.reconstruction.wall import Wall


def charges_round_the_axis(seed, count=30):
    random = np.random.default_rng(seed)
    across = random.uniform(0.05, 0.09, count) * np.exp(2j * np.pi * random.random(count))
    places = np.array([across.real, across.imag, random.uniform(-0.3, 0.3, count)])
    return Charges(places, random.normal(size=count) * 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_field_of_charges_has_no_divergence_and_no_curl(seed):
    charges, point = charges_round_the_axis(seed), np.array([0.01, -0.02, 0.05])
    slopes = np.array(jax.jacfwd(lambda at: charges(*at))(point))
    size = np.abs(slopes).max()
    assert abs(np.trace(slopes)) < 1e-13 * size and np.abs(slopes - slopes.T).max() < 1e-13 * size
    assert with_gradients(charges, point[:, None])[1][:, 0] == pytest.approx(slopes, abs=1e-4 * size)


def test_the_harmonics_of_a_charge_are_those_of_cauchys_formula():
    places = charges_round_the_axis(0).places
    circle = 0.02 * np.exp(2j * np.pi * np.arange(64) / 64)[:, None]
    x, y, z = circle - places[0], -places[1] + 0 * circle, -places[2]
    expected = np.fft.fft(np.array([y, x]) / (x**2 + y**2 + z**2) ** 1.5, axis=1)[:, :9].real / 64
    assert unit_harmonics(places, 0.02, 9) == pytest.approx(expected, abs=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize("loops", [2, 20])
def test_the_tabulated_flux_is_that_of_the_flux_integral(loops):
    random = np.random.default_rng(loops)
    probe = bench.Probe(random.uniform(-0.02, 0.02, (loops, 2, 2)), random.normal(size=(2, loops)), 0.2)
    charges = charges_round_the_axis(1)
    angles = 2 * np.pi * np.arange(64) / 64
    flux = np.asarray(bench.flux(charges, probe, bench.Pose(), angles, quadrature=bench.Quadrature(16, 96)))
    expected = np.fft.rfft(flux)[:, 1:9] / 32
    found = np.tensordot(charges.strengths, ChargeFlux(probe, 8, 0.02, 0.5)(charges.places), 1)
    assert found == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


def test_a_bore_knows_where_a_point_is_in_the_bend_and_past_it():
    magnet, random = Magnet(), np.random.default_rng(0)
    x, y, s = random.uniform(-1, 1, (3, 400)) * [[0.07], [0.04], [1.0]]
    bore, points = Bore.along(Arc(1 / 1.65, 0.65), (-1.1, 1.1), Section(0.03, 0.02)), magnet.points(x, y, s)
    assert np.array(bore.locate(points[0], points[2])) == pytest.approx(np.array([x, s]), abs=2e-4)
    depth = np.hypot(np.maximum(np.abs(x) - 0.02, 0), y)
    clear = np.abs(depth - 0.03) > 2e-4
    assert (bore.covers(*points) == (depth < 0.03))[clear].all()


def small_model(seed, unknowns=12, readings=20):
    random = np.random.default_rng(seed)
    return Linear(
        random.normal(size=(unknowns, readings)), random.normal(size=readings), random.uniform(1, 2, readings)
    )


@pytest.mark.parametrize("seed", range(3))
def test_both_posteriors_are_the_textbooks(seed):
    slopes, values, variances = model = small_model(seed)
    covariance = np.linalg.inv(np.eye(12) + slopes / variances @ slopes.T)
    halves = [Linear(*(each[..., half] for each in model)) for half in (slice(7), slice(7, None))]
    for posterior in (OfFewReadings(model), OfManyReadings(halves, np.ones(12))):
        assert posterior.mean == pytest.approx(covariance @ slopes @ (values / variances))
        root = posterior.error_root(np.eye(12))
        assert root.T @ root == pytest.approx(covariance)
        assert np.cov(posterior.deviations(40_000)) == pytest.approx(covariance, abs=0.03 * covariance.max())


def test_the_evidence_of_some_readings_is_what_it_loses_without_them():
    slopes, values, variances = model = small_model(0)
    whole, rest = OfFewReadings(model), OfFewReadings(Linear(*(each[..., 3:] for each in model)))
    density = multivariate_normal(cov=slopes.T @ slopes + np.diag(variances)).logpdf(values)
    assert whole.log_evidence == pytest.approx(density + 10 * np.log(2 * np.pi))
    surprise = whole.left_out(slice(3))
    assert surprise.log_density == pytest.approx(whole.log_evidence - rest.log_evidence)
    assert surprise.differences == pytest.approx(values[:3] - rest.mean @ slopes[:, :3])
    assert whole.deviations_of_readings[0] ** 2 == pytest.approx(whole.left_out(slice(1)).chi_squared)


def test_a_chain_of_equal_steps_is_a_brownian_bridge():
    chains = Chains(np.full((1, 8), 4.0))
    links, at = chains.links(np.eye(8)), np.arange(1, 8)
    assert links @ links.T == pytest.approx(4 * (np.minimum.outer(at, at) - np.outer(at, at) / 8))
    uneven, by_link, by_step = Chains(np.arange(1.0, 9).reshape(2, 4)), small_model(0, 6, 5).slopes, np.empty((8, 5))
    uneven.by_step(by_lift([by_link[:, :2], by_link[:, 2:]], 2), out=by_step)
    assert by_step == pytest.approx(uneven.links(np.eye(8)).T @ by_link)


def test_the_evidence_finds_the_variances_that_made_the_readings():
    random, true = np.random.default_rng(0), np.array([100.0, 0.01])
    slopes = random.normal(size=(600, 700))
    values = (np.sqrt(true.repeat(300)) * random.normal(size=600)) @ slopes + random.normal(size=700)
    hierarchy = Hierarchy(sparse.csr_array(np.eye(2).repeat(300, axis=0)), np.zeros(2), 1e-4 * np.eye(2))
    sizes = hierarchy.centre
    for _ in range(8):
        posterior = OfFewReadings(Linear(np.sqrt(hierarchy.variances(sizes))[:, None] * slopes, values, np.ones(700)))
        sizes = hierarchy.improved(sizes, posterior.support_of_unknowns)
    assert np.exp(sizes) == pytest.approx(true, rel=0.3)
    assert hierarchy.doubts(posterior.support_of_unknowns.expected)[0] == pytest.approx(2 / 300, rel=0.1)


def test_a_few_rows_stand_for_many_neighbouring_points():
    wall = Wall.around(Arc(0.5), (-0.2, 0.2), Section(0.056), 0.03, 11)
    points = np.random.default_rng(0).uniform(-1, 1, (3, 600)) * [[0.02], [0.02], [0.05]]
    near = PointReadings(FieldPoints("", points, np.ones((3, 600)), np.arange(600)), wall, 1.0, None)
    chosen, shares = near.skeleton()
    slopes = near.slopes()
    assert len(chosen) < 450
    assert np.abs(near.slopes(chosen) @ shares.T - slopes).max() < 1e-3 * np.abs(slopes).max()


def test_the_high_orders_of_an_end_are_no_spike():
    """Conductors on one side of a coil make a series that falls slowly, and that peaks at one angle."""
    angles = np.exp(2j * np.pi * np.arange(64) / 64)
    turn = np.real(0.55 * angles / (1 - 0.55 * angles))
    assert lone_spikes(turn)[1] == 0
    turn[40] += 0.01
    assert lone_spikes(turn) == (40, pytest.approx(0.01, rel=0.05))
