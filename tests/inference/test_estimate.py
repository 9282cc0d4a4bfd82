"""`estimate` against known truths, closed forms, the batch fit and finite differences."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_bench import BASIS, CENTRING, ORDERS, POSE, PROBE, QUADRATURE, QUADRUPOLE, STEPS, R, clean, noisy

import bench
from bench.precision import jax, jnp

NOISE = np.array([3e-7, 1e-7])
STRAIGHT = bench.Basis("circular", R)


def centred(readings, noise=NOISE):
    return bench.estimate(readings, PROBE, bench.Pose(), BASIS, ORDERS, noise=noise, **CENTRING)


def straight(readings, probe=PROBE, pose=bench.Pose(), **options):  # noqa: B008
    return bench.estimate(readings, probe, pose, STRAIGHT, ORDERS, quadrature=QUADRATURE, **options)


def test_the_rings_come_back_to_1e_9_units(reference):
    scenario = bench.load_scenario(reference / "rings/scenario.toml")
    truth = json.loads((reference / "rings/truth.json").read_text())
    readings = np.loadtxt(reference / "rings/signal.csv", delimiter=",", skiprows=1)[None, :, 2]
    found = bench.estimate(readings, scenario.probe, scenario.pose(), scenario.basis(), scenario.settings.fit.orders)
    errors = found.coefficients[:, :10] - np.array([truth["B"], truth["A"]])[:, :10]
    assert found.status == "ok"
    assert 1e4 * np.abs(errors / truth["B"][0]).max() < 2e-9


def test_it_inverts_the_signal_of_a_tilted_and_shaking_probe_with_drift_and_aliasing():
    """Nine steps resolve four orders, and the bend's fifth harmonic falls on the fourth."""
    shake = 1e-4 * np.cos(4 * np.pi * np.arange(9) / 9)
    pose = bench.Pose(1e-3 + shake, -2e-3, 0.3, 0.01, 2e-3, -3e-3, 1e-4, 0.02)
    coefficients = np.random.default_rng(1).normal(size=(2, ORDERS))
    readings = bench.signal(bench.Multipoles(BASIS, coefficients), PROBE, pose, 9, QUADRATURE)
    found = bench.estimate(readings + 1e-3, PROBE, pose, BASIS, ORDERS, quadrature=QUADRATURE)
    assert_allclose(found.coefficients, coefficients, rtol=0, atol=1e-12)


def test_it_finds_the_offset_and_the_roll():
    found = centred(clean())
    assert found.status == "ok"
    assert_allclose(found.coefficients, QUADRUPOLE, rtol=0, atol=1e-12)
    assert_allclose([found.values[name] for name in ("dx", "dy", "roll")], POSE[:3], rtol=1e-9)


def test_the_covariance_of_white_noise_is_the_textbook_one():
    readings = np.stack([clean(pose=bench.Pose(), basis=STRAIGHT)] * 3, axis=1)
    n = np.arange(1, ORDERS + 1)
    per_channel = NOISE[:, None] * np.sqrt(2 / (3 * STEPS)) / (2 * np.sin(np.pi * n / STEPS))
    of_absolute, of_compensated = per_channel**2 / (np.abs(PROBE.sensitivity(ORDERS, R)) ** 2 + 1e-300)
    variance = np.where(n <= 2, of_absolute, of_compensated)
    covariance = straight(readings, noise=NOISE).covariance
    assert_allclose(covariance / np.tile(variance, 2), np.eye(2 * ORDERS), atol=1e-9)


@pytest.mark.parametrize("stated", [NOISE, None])
@pytest.mark.long
def test_under_vmap_the_uncertainties_match_the_scatter(stated):
    found = jax.vmap(lambda readings: centred(readings, stated))(noisy(NOISE, 600))
    assert found.status == "ok" and found.covariance.shape == (600, 2 * ORDERS, 2 * ORDERS)
    fitted = QUADRUPOLE != 0
    scatter = np.sqrt(np.mean((found.coefficients - QUADRUPOLE) ** 2, axis=0))
    assert_allclose(scatter[fitted], np.sqrt(np.mean(found.uncertainty**2, axis=0))[fitted], rtol=0.1)
    assert_allclose(found.values["dx"].std(), np.sqrt(np.mean(found.uncertainties["dx"] ** 2)), rtol=0.1)
    assert not found.uncertainty[:, ~fitted].any()


@pytest.mark.long
def test_the_derivatives_on_noisy_data_are_those_of_the_minimum():
    """With much noise and spare zeros, the residual's term in the Hessian matters: Gauss-Newton's slope is wrong."""
    options = CENTRING | {"noise": 1e-4, "zero": ("b1", "a1", "a2", "b3", "a3")}
    error, direction = np.random.default_rng(2).normal(size=(2, 2, STEPS)) * 1e-4
    readings = clean(np.array([[0, 0.5, 0, -0.2], [0, 0, 0, 0.1]])) + error

    def outputs(change):
        probe = bench.Probe(PROBE.wires * (1 + 0.01 * change[1]), PROBE.turns, PROBE.length * (1 + change[2]))
        basis = replace(BASIS, curvature=0.2 * (1 + change[3]), reference_radius=R * (1 + 0.01 * change[4]))
        pose = bench.Pose(yaw=0.01 * change[5])
        found = bench.estimate(readings + change[0] * direction, probe, pose, basis, ORDERS, **options)
        scaled = found.coefficients[0, 3] / 1e-2, found.values["dx"] / 1e-4, found.uncertainty[1, 3] / 1e-2
        return jnp.array(scaled), found

    slopes, found = jax.jit(jax.jacrev(outputs, has_aux=True))(np.zeros(6))
    differences = np.array([outputs(step)[0] - outputs(-step)[0] for step in 1e-4 * np.eye(6)]).T / 2e-4
    assert found.status == "ok"
    assert_allclose(slopes, differences, rtol=1e-5, atol=1e-7)
    first_order = np.sum(found.sensitivity["coil"][-3] * direction) / 1e-4
    assert 1e-4 < abs(first_order / differences[1, 0] - 1) < 0.05


def test_a_channels_gain_is_found_from_the_orders_that_two_channels_see():
    readings = clean(pose=bench.Pose(), basis=STRAIGHT) * np.array([[1.0], [1.02]])
    found = straight(readings, noise=NOISE, free="channel_gain")
    assert_allclose(found.values["channel_gain"], [1, 1.02], rtol=1e-12)
    assert_allclose(found.coefficients, QUADRUPOLE, rtol=0, atol=1e-13)
    # Nearly all that is known of it comes from the quadrupole, which both channels see equally well.
    signal = 0.5 * np.abs(PROBE.sensitivity(2, R)[0, 1]) * 2 * np.sin(2 * np.pi / STEPS) * np.sqrt(STEPS / 2)
    assert_allclose(found.uncertainties["channel_gain"], [0, np.hypot(*NOISE * [1.02, 1]) / signal], rtol=0.01)


def test_a_bucked_order_takes_no_part():
    leaking = PROBE._replace(turns=np.array([[40.0, 0.0], [40.0, -39.9]]))
    dipole = np.array([[1.0, 0, 0, 0], [0, 0, 0, 0]])
    found = straight(clean(dipole, leaking, bench.Pose(), STRAIGHT), noise=[1e-6, 1e-12])
    assert found.coefficients[0, 0] == pytest.approx(1, abs=1e-12)


def test_a_poor_fit_widens_the_uncertainty():
    honest, understated = (centred(noisy(NOISE), noise) for noise in (NOISE, NOISE / 100))
    assert_allclose(understated.uncertainty, honest.uncertainty * np.sqrt(honest.chi_squared / honest.dof), rtol=1e-3)


def test_an_order_that_the_probe_cannot_see_is_named_and_has_no_value():
    only_bucked = PROBE._replace(turns=np.array([[40.0, -40.0], [20.0, -20.0]]))
    found = straight(clean(QUADRUPOLE + 1, only_bucked, bench.Pose(), STRAIGHT), only_bucked, noise=NOISE)
    assert found.status == "unidentifiable"
    assert found.undetermined["coefficients"].tolist() == [[True, False, False, False]] * 2
    assert np.isnan(found.coefficients[:, 0]).all() and np.isnan(found.covariance[0]).all()
    assert_allclose(found.coefficients[:, 1:], QUADRUPOLE[:, 1:] + 1, rtol=1e-12)


@pytest.mark.parametrize("readings", [np.zeros((2, STEPS)), noisy(NOISE) - clean()])
def test_without_a_field_no_offset_is_claimed(readings):
    found = centred(readings)
    assert found.status != "ok"
    assert np.isnan(found.values["dx"])


def test_a_traced_reading_that_is_not_finite_gives_no_number_and_blames_no_parameter():
    found = jax.jit(straight)(np.full((2, STEPS), np.nan))
    assert found.status == "not-converged" and np.isnan(found.coefficients).all()


@pytest.mark.long
def test_it_agrees_with_the_fit_of_the_same_turns(reference):
    """`fit` is the NumPy twin, with a tabulated response. Both are given the noise that it found."""
    scenario = bench.load_scenario(reference / "offset-dipole/scenario.toml")
    fit, keys = bench.fit(reference / "offset-dipole/signal.csv", scenario), scenario.settings.fit
    table = np.loadtxt(reference / "offset-dipole/signal.csv", delimiter=",", skiprows=1)
    readings = table[:, 2:].T.reshape(2, -1, scenario.settings.acquisition.steps)
    options = {"noise": list(fit.noise.values()), "free": ["offset"], "zero": keys.zero}
    found = bench.estimate(readings, scenario.probe, scenario.pose(), fit.basis, keys.orders, **options)
    assert np.all(np.abs(found.coefficients - fit.coefficients) <= 1e-3 * fit.uncertainty)
    assert_allclose(found.uncertainty, fit.uncertainty, rtol=1e-5)
    assert found.values["dy"] == pytest.approx(fit.alignment.dy, abs=1e-3 * fit.alignment.u_dy)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"readings": np.zeros(STEPS)}, r"readings: expected \(2, steps\)"),
        ({"readings": np.zeros((STEPS, 2))}, r"got an array of \(16, 2\)"),
        ({"readings": np.where(np.arange(STEPS) == 3, np.nan, np.zeros((2, STEPS)))}, r"the entry \(0, 3\) is nan"),
        ({"readings": {"absolute": np.zeros(STEPS)}}, "readings: expected a number or an array"),
        ({"noise": {"absolute": 1e-7}}, "noise: expected a number or an array"),
        ({"offset_prior": "0.1 mm"}, "offset_prior: expected a number"),
        ({"offset_prior": 0.0}, "offset_prior: must be greater than 0"),
        ({"observations": [1]}, "observations: expected a name for each"),
        ({"parameters": bench.Parameter("coil.pose.yaw", "uncertain", 1e-5)}, "expected Prior"),
        ({"parameters": [bench.Parameter("field.coefficients", index=(0, 2))]}, "is fitted already"),
        ({"orders": 8}, "16 steps a turn cannot resolve 8"),
        ({"orders": 2.0}, "orders: expected a whole number"),
        ({"free": "ofset"}, "did you mean 'offset'"),
        ({"free": "offset"}, "a free offset needs two harmonics that vanish"),
        ({"free": ["offset", "roll"], "zero": ["b1", "a1"]}, "a free roll needs"),
        ({"zero": ["b5"]}, "'b5' is not a harmonic up to order 4"),
        ({"noise": [1e-7] * 3}, "noise: expected one number or 2"),
        ({"noise": -1e-7}, "noise: must be"),
        ({"free": "offset", "offset_prior": 1e-4}, "noise: missing"),
        ({"pose": bench.Pose(dx=np.zeros(3))}, "pose: each entry"),
        ({"probe": PROBE._replace(wires=PROBE.wires[0])}, "probe: expected wires"),
        ({"parameters": [bench.Parameter("coil.probe.lenght")]}, "did you mean 'length'"),
        ({"parameters": [bench.Parameter("coil.probe")]}, "name one of: wires, turns, length"),
        ({"parameters": [bench.Parameter("coil.pose.yaw", "uncertain")]}, "needs a prior"),
    ],
)
def test_bad_input_is_named(changes, message):
    arguments = {"readings": np.zeros((2, STEPS)), "probe": PROBE, "pose": POSE, "basis": BASIS, "orders": ORDERS}
    with pytest.raises(bench.InputError, match=message):
        bench.estimate(**arguments | changes)


def test_it_refuses_to_compute_in_float32():
    readings = clean()
    jax.config.update("jax_enable_x64", False)
    try:
        with pytest.raises(bench.InputError, match="needs float64"):
            centred(readings)
    finally:
        jax.config.update("jax_enable_x64", True)
