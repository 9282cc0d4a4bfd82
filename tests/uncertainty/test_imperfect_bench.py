"""Each imperfection in the simulated signal, against theory."""

import numpy as np
import pytest
from benches import BUCKED, FIELD, LENGTH, RADII, STEPS, TURNS, R, flux_harmonics, k_n, scenario, turns_read
from numpy.testing import assert_allclose, assert_array_equal

import bench
from bench.scenario.experiment import bench_of
from bench.studies.simulation.turns import drawn

QUIET = {"acquisition.noise": {}}
ANGLES = 2 * np.pi * np.arange(STEPS + 1) / STEPS
N = np.arange(1, 6)
OUTER, CENTRAL = k_n(*RADII["A"]), k_n(*RADII["B"])


def flux_at(angles, sensitivity=OUTER):
    return (FIELD * sensitivity @ np.exp(1j * np.outer(N, angles))).real


def side_bands(main, channels, **imperfections):
    """What the imperfections add to each channel's harmonics in a pure field of 1 T; the bucking is 1 % off."""
    changes = {"magnet.main_order": main, "magnet.harmonics": {}, "magnet.main_field": 1.0, "probe.channels": channels}
    changes |= {"probe.coils.C": {"turns": 50, "inner_radius": 0.0, "outer_radius": 0.008}} | QUIET
    records = [bench.simulate(scenario(changes, **stated)).records[""].increments for stated in (imperfections, {})]
    return [flux_harmonics(records[0][name] - records[1][name]) for name in channels]


def test_torsional_vibration_gives_side_bands_that_bucking_suppresses():
    """An angle error e cos(p theta + phi) puts i m e / 2 Psi_m exp(+-i phi) at orders m +- p."""
    wave = {"value": 1e-6, "order": 1, "phase": 0.4}
    absolute, bucked = side_bands(2, {"absolute": "A", "bucked": "A - 2.97 * C"}, torsional_vibration=wave)
    expected = np.zeros_like(absolute)
    expected[[0, 2]] = 1j * 2 * 1e-6 / 2 * OUTER[1] * np.exp([-0.4j, 0.4j])
    assert_allclose(absolute, expected, atol=1e-5 * abs(expected[0]))
    ratio = OUTER[1] / (OUTER - 2.97 * k_n(0.0, 0.008))[1]
    assert ratio == pytest.approx(100)
    assert_allclose(absolute[[0, 2]] / bucked[[0, 2]], ratio, rtol=1e-5)


def test_transverse_vibration_gives_side_bands_that_bucking_the_order_below_suppresses():
    """A shift d cos(p theta + phi) feeds (m - 1) d / 2 R of C_m through K_(m-1), to orders m - 1 +- p."""
    wave = {"value": [3e-9, 4e-9], "order": 1, "phase": -0.7}
    absolute, bucked = side_bands(3, {"absolute": "A", "bucked": "A - 2.97 * C"}, transverse_vibration=wave)
    expected = np.zeros_like(absolute)
    expected[[0, 2]] = 2 * (3e-9 + 4e-9j) / (2 * R) * OUTER[1] * np.exp([0.7j, -0.7j])
    assert_allclose(absolute, expected, atol=1e-5 * abs(expected[0]))
    assert_allclose(absolute[[0, 2]] / bucked[[0, 2]], 100, rtol=1e-4)


def test_the_winding_and_the_pose_together_equal_the_line_integral_of_the_potential():
    stated = {
        "wire_position": {"value": [1e-4, -2e-4], "on": "A"},
        "coil_area": {"value": 2e-3, "on": "B"},
        "winding_section": [2e-3, 1e-3],
        "offset": [3e-4, -1e-4],
        "roll": 0.02,
        "pitch": 2e-3,
        "yaw": -3e-3,
        "axial_position": 0.1,
        "sag": 2e-4,
        "twist": 0.03,
    }
    read = turns_read(scenario(BUCKED | QUIET, **stated), channel="bucked")[0]
    nodes, weights = np.polynomial.legendre.leggauss(8)
    s, section = nodes[:, None, None] / 2, (nodes[:, None] * 1e-3 + 0.5e-3j * nodes).reshape(-1, 1)
    (cos_p, cos_y), (sin_p, sin_y) = np.cos([2e-3, -3e-3]), np.sin([2e-3, -3e-3])
    tilt = np.array([[cos_y, 0, sin_y], [0, 1, 0], [-sin_y, 0, cos_y]]) @ [
        [1, 0, 0],
        [0, cos_p, sin_p],
        [0, -sin_p, cos_p],
    ]

    def along_side(place):
        """The integral of -A_z dz over a side of the loop, given as a function of s, for each filament and angle."""

        def point(s):
            wire, z = place(s)
            wire = (wire + section) * np.exp(1j * (ANGLES + 0.02 + 0.03 * z)) - 2e-4j * (1 - 4 * z**2)
            return np.tensordot(tilt, np.broadcast_arrays(wire.real, wire.imag, LENGTH * z), 1)

        (x, y, _), rise = point(s), (point(s + 1e-4)[2] - point(s - 1e-4)[2]) / 2e-4
        potential = sum(c * ((x + 3e-4 + 1j * (y - 1e-4)) / R) ** n / n for n, c in zip(N, FIELD, strict=True)).real
        return 50 * R * np.outer(weights, weights).ravel() @ np.tensordot(weights, potential * rise, 1) / 8

    def loop(first, second):
        middle, span = (first + second) / 2, second - first
        sides = lambda s: (second, s), lambda s: (middle - s * span, 0.5 + 0 * s)
        others = lambda s: (first, -s), lambda s: (middle + s * span, -0.5 + 0 * s)
        return sum(map(along_side, sides + others))

    linked = loop(*np.add(RADII["A"], 1e-4 - 2e-4j)) - 1.002 * loop(*RADII["B"])
    assert_allclose(read, -np.diff(linked), atol=1e-9 * np.abs(read).max())


def test_the_readout_equals_a_flux_read_at_the_true_angles_and_times():
    stated = {
        "encoder_eccentricity": {"value": 2e-3, "phase": 0.3},
        "speed_ripple": {"value": 0.05, "order": 2, "phase": 1.0},
        "current_ripple": {"value": 1e-3, "order": 3, "phase": 2.0},
        "integrator_offset": 1e-3,
        "integrator_gain": 0.01,
        "turn_time": 2.0,
    }
    steps = 2.0 / STEPS / (1 + 0.05 * np.cos(2 * (ANGLES[1:] - np.pi / STEPS) + 1.0))
    current = 1 + 1e-3 * np.cos(3 * np.pi * np.r_[0, np.cumsum(steps)] + 2.0)
    expected = 1.01 * (1e-3 * steps - np.diff(current * flux_at(ANGLES + 2e-3 * np.cos(ANGLES + 0.3))))
    assert_allclose(turns_read(scenario(QUIET, **stated)), np.tile(expected, (TURNS, 1)), atol=1e-14)


def test_jitter_is_new_at_each_trigger_and_turns_join():
    noisy = scenario(QUIET, encoder_jitter={"sigma": 1e-6})
    angles = np.tile(ANGLES[1:], TURNS)
    slope = (flux_at(angles + 1e-6) - flux_at(angles - 1e-6)) / 2e-6
    # The first trigger is at the flux's crest, where its own jitter does next to nothing.
    error = -np.cumsum(turns_read(noisy) + np.diff(flux_at(ANGLES)))
    steep = np.abs(slope) > 0.5 * slope.max()
    assert np.std(error[steep] / slope[steep]) == pytest.approx(1e-6, rel=0.2)
    rig = bench_of(noisy)
    values = drawn(rig, rig.imperfections[0], 0, 0, 1)[0, 0]
    assert_array_equal(values[:-1, -1], values[1:, 0])


def test_readings_are_rounded_to_the_nearest_quantum():
    rounded, exact = turns_read(scenario(quantisation={"absolute": 1e-5})), turns_read(scenario())
    assert_allclose(rounded, np.round(exact / 1e-5) * 1e-5, rtol=1e-15)


def test_an_error_in_the_bend_radius_is_the_other_radius():
    bend = {"magnet.basis": "toroidal", "magnet.bend_radius": 5.0} | QUIET
    expected = turns_read(scenario(bend | {"magnet.bend_radius": 5.5}))
    assert_allclose(turns_read(scenario(bend, bend_radius=0.5)), expected, atol=1e-12)
    assert np.abs(turns_read(scenario(bend)) - expected).max() > 1e-7


@pytest.mark.parametrize(("per", "shape"), [("probe", (1, 1)), ("position", (2, 1)), ("turn", (2, TURNS))])
@pytest.mark.parametrize(("key", "deviation"), [("sigma", 1e-4), ("half_width", 1e-4 / np.sqrt(3))])
def test_draws_have_the_stated_distribution_whatever_the_chunks(per, shape, key, deviation):
    places = {"positions": {"left": {"offset": [-0.002, 0]}, "right": {"offset": [0.002, 0]}}}
    rig = bench_of(scenario(places, roll={"value": 2e-3, key: 1e-4, "per": per}))
    values = drawn(rig, rig.imperfections[0], 5, 0, 20_000)
    assert values.shape == (20_000, *shape)
    assert (values.mean(), values.std()) == pytest.approx((2e-3, deviation), rel=0.02)
    assert (np.abs(values - 2e-3).max() <= 1e-4) == (key == "half_width")
    assert_array_equal(drawn(rig, rig.imperfections[0], 5, 1237, 7), values[1237:1244])
    assert not np.any(drawn(rig, rig.imperfections[0], 6, 0, 7) == values[:7])


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"wire_positon": 1e-5}, "imperfections.wire_positon: unknown key; did you mean 'wire_position'"),
        ({"wire_position": {"sigma": 10}}, "imperfections.wire_position: reaches 30 .* check its unit"),
        ({"roll": {"sigma": "1 mm"}}, "imperfections.roll.sigma: 'mm' is not a unit of angle"),
        ({"roll": {"sigma": -1e-3}}, "imperfections.roll.sigma: must not be negative"),
        ({"roll": {"sigma": 1e-3, "half_width": 1e-3}}, "not both"),
        ({"roll": {}}, "imperfections.roll: give a value"),
        ({"roll": {"sigma": 1e-3, "on": "A"}}, "imperfections.roll.on: applies only to"),
        ({"coil_area": {"sigma": 1e-3, "on": "a"}}, "no coil 'a'; did you mean 'A'"),
        ({"quantisation": {"absolut": 1e-9}}, "no channel 'absolut'"),
        ({"torsional_vibration": 1e-4}, "torsional_vibration.order: missing"),
        ({"current_ripple": {"value": 1e-4, "order": 2.5}}, "is not whole"),
        ({"encoder_jitter": 1e-5}, "has no fixed value"),
        ({"integrator_offset": 1e-6}, "imperfections.turn_time: missing"),
        ({"bend_radius": {"sigma": 0.1}}, "needs a curved magnet"),
    ],
)
def test_bad_imperfections_are_refused_by_name(stated, message):
    with pytest.raises(bench.InputError, match=message):
        scenario(**stated)
