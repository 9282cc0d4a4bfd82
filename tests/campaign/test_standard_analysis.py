"""The classical analysis and the joint fit on simulated turns of a known field."""

import numpy as np
import pytest
import simulated_lab as lab
from hypothesis import given
from hypothesis import strategies as st
from simulated_turns import BOTH, FIELD, STEPS, fitted, measured, scenario, turn_harmonics

import bench

ITERATED = '[analysis]\ncentring = "iterated"\n'


@given(
    st.integers(2, 4),
    st.booleans(),
    st.sampled_from([0.5, -0.5]),
    st.complex_numbers(max_magnitude=8e-4),
    st.floats(-0.3, 0.3),
)
def test_both_analyses_find_the_magnet_and_the_probe_in_it(order, skew, main, offset, roll):
    """Holds the signs of the centre and the roll, the first encoder step, and the rotation of the last order."""
    field = lab.harmonics(main, order, skew, b5=20, a6=-7, b15=30, a15=10)
    measurement = measured(lab.seen_from(field, offset, roll), order=order, skew=skew, channels={"a": lab.ABSOLUTE})
    turns, fit = bench.analyse_turns(measurement, scenario(ITERATED)), bench.fit(measurement)
    np.testing.assert_allclose(turn_harmonics(turns)[0], field, atol=1e-10)
    np.testing.assert_allclose(fitted(fit), field, atol=1e-9)
    for found in ([turns[key][0] for key in ("dx", "dy", "roll")], fit.alignment[:3]):
        np.testing.assert_allclose(found, [offset.real, offset.imag, roll], atol=1e-9)
    assert turns["b5_units"][0] == pytest.approx(20) and fit.in_units()[0, 4] == pytest.approx(20, abs=1e-4)


def test_normal_and_skew_are_b_y_and_b_x():
    """A coil that lies along +x at angle 0 links the vertical field; a quarter turn on, minus the horizontal one."""
    b_x, b_y, angles = 0.02, 0.5, 2 * np.pi * np.arange(STEPS + 1) / STEPS
    flux = 10 * 0.006 * (b_y * np.cos(angles) - b_x * np.sin(angles))
    measurement = measured(FIELD, order=1, increments={"absolute": np.tile(-np.diff(flux), (3, 1))})
    turns = bench.analyse_turns(measurement, scenario("[analysis]\nrotate = false"))
    assert (turns["B1"][0], turns["A1"][0]) == pytest.approx((b_y, b_x))
    assert bench.fit(measurement).coil_frame[:, 0] == pytest.approx([b_y, b_x])


def test_normalisation_chooses_the_main_harmonic():
    field = lab.harmonics(skew=True, b3=20)
    as_normal = measured(field, skew=False)
    assert abs(bench.analyse_turns(as_normal)["roll"][0]) == pytest.approx(np.pi / 4)
    skew = scenario('[analysis]\nnormalisation = "skew"')
    turns, fit = bench.analyse_turns(as_normal, skew), bench.fit(as_normal, skew)
    assert (turns["a2_units"][0], turns["b3_units"][0], turns["roll"][0]) == pytest.approx((1e4, 20, 0), abs=1e-6)
    assert fit.in_units()[:, 1:3].ravel() == pytest.approx([0, 20, 1e4, 0], abs=1e-5)


def test_a_skew_magnet_taken_as_normal_and_not_rotated_gives_no_absurd_units():
    turns = bench.analyse_turns(measured(lab.harmonics(skew=True, b3=20)), scenario("[analysis]\nrotate = false"))
    assert turns["A2"][0] == pytest.approx(0.5) and np.isnan(turns["b3_units"]).all()


def test_a_dipole_is_centred_on_a_forbidden_order():
    field, offset = lab.harmonics(order=1, b3=10, b9=3, b11=8), 3e-4 - 2e-4j
    measurement = measured(lab.seen_from(field, offset, 0.01), order=1)
    assert bench.analyse_turns(measurement)["dx"][0] == 0 == bench.fit(measurement).alignment.dx
    centred = scenario(ITERATED + "centre_order = 10")
    turns, fit = bench.analyse_turns(measurement, centred), bench.fit(measurement, centred)
    assert complex(turns["dx"][0], turns["dy"][0]) == pytest.approx(offset, abs=1e-9)
    assert complex(*fit.alignment[:2]) == pytest.approx(offset, abs=1e-9)
    np.testing.assert_allclose([turn_harmonics(turns)[0], fitted(fit)], [field, field], atol=1e-9)


def test_a_pure_dipole_has_no_centre():
    measurement = measured(lab.harmonics(order=1), order=1, noise=1e-9, turns=40)
    fit = bench.fit(measurement, scenario("[analysis]\ncentre_order = 10"))
    assert fit.status == "unidentifiable" and np.isnan(fit.alignment.dx)
    turns = bench.analyse_turns(measurement, scenario("[analysis]\ncentre_order = 10"))
    assert np.isnan(turns["dx"]).all() and turns["b1_units"] == pytest.approx(1e4)


def test_a_bucked_order_comes_from_the_absolute_channel_and_gives_the_bucking_ratio():
    """The real winding leaks 1/500 of the main field into a channel whose nominal K_2 is a rounding error."""
    nominal = {"absolute": lab.ABSOLUTE, "compensated": lab.COMPENSATED + 1e-18}
    wound = lab.COMPENSATED + lab.ABSOLUTE * (lab.ORDERS <= 2) / 500
    increments = {"absolute": lab.increments(FIELD, lab.ABSOLUTE), "compensated": lab.increments(FIELD, wound)}
    measurement = measured(FIELD, channels=nominal, increments=increments)
    fit = bench.fit(measurement)
    np.testing.assert_allclose(
        [turn_harmonics(bench.analyse_turns(measurement))[0], fitted(fit)], [FIELD] * 2, atol=1e-9
    )
    assert fit.extras["bucking_ratios"] == {"compensated": pytest.approx(500)}


def test_orders_above_the_main_one_come_from_the_compensated_channel():
    shaken = FIELD + lab.harmonics(b3=1) - lab.harmonics()
    increments = {
        name: lab.increments(field, k, noise=noise)
        for (name, k), field, noise in zip(BOTH.items(), (shaken, FIELD), (1e-8, 1e-10), strict=True)
    }
    measurement = measured(FIELD, increments=increments)
    fit = bench.fit(measurement)
    assert bench.analyse_turns(measurement)["b3_units"].mean() == pytest.approx(20, abs=1e-3)
    assert fit.in_units()[0, 2] == pytest.approx(20, abs=1e-3)
    assert fit.in_units(fit.channel_gaps.sizes)[2] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("second", [0.006, 0.0060001])
def test_a_bucked_coil_alone_does_not_pretend_to_know_the_main_field(coilbench, tmp_path, second):
    text = lab.lnls_text(FIELD, main=(1, 0.0, 0.012), second=(4, 0.0, 0.00601))
    (tmp_path / "f.dat").write_text(text.replace("0.00601", str(second)))
    outcome = coilbench("fit", "f.dat", "--json", "--per-turn", "turns.csv")
    assert (outcome.code, outcome.json["status"], outcome.json["B"][1]) == (1, "unidentifiable", None)
    assert outcome.json["B"][2] == pytest.approx(FIELD[2].real, rel=0.01)


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_no_field_at_all_gives_no_units_and_no_centre(coilbench, tmp_path, noise):
    (tmp_path / "f.dat").write_text(lab.lnls_text(0 * FIELD, current=0, noise=noise))
    outcome = coilbench("fit", "f.dat", "--json")
    assert (outcome.json["status"], outcome.json["dx"], outcome.json["roll"]) == ("unidentifiable", None, None)
    assert "too weak for units" in coilbench("fit", "f.dat").out
    turns = bench.analyse_turns(tmp_path / "f.dat")
    assert np.isfinite(turns["B2"]).all() and np.isnan(turns["b3_units"]).all() and np.isnan(turns["dx"]).all()


def test_the_uncertainties_cover_the_errors():
    seen, pulls = lab.seen_from(FIELD, 1e-4j, 0.002), []
    for seed in range(60):
        fit = bench.fit(measured(seen, noise=1e-8, seed=2 * seed))
        errors = fit.coefficients - [FIELD.real, FIELD.imag]
        pulls += [*(errors[:, 2:] / fit.uncertainty[:, 2:]).ravel(), (fit.alignment.dy - 1e-4) / fit.alignment.u_dy]
        assert not fit.warnings
    assert np.std(pulls) == pytest.approx(1, abs=0.06)


def test_the_uncertainties_follow_noise_that_is_not_white():
    """Noise on the flux, as a jittering encoder gives, is weak in the low harmonics of the increments."""
    random, pulls = np.random.default_rng(0), []
    for _ in range(30):
        jitter = np.diff(random.normal(0, 1e-8, 10 * STEPS + 1)).reshape(10, STEPS)
        fit = bench.fit(measured(FIELD, increments={"absolute": lab.increments(FIELD, lab.ABSOLUTE, 10) + jitter}))
        pulls.append((fit.coefficients - [FIELD.real, FIELD.imag])[:, 2:8] / fit.uncertainty[:, 2:8])
    assert 0.8 < np.std(pulls) < 1.1


def test_a_probe_given_by_its_head_geometry_or_its_k_n_table(coilbench, tmp_path):
    (tmp_path / "head.csv").write_text(
        "Array Position;Coil Position;Number of Turns;Coil Inner Width [mm];Coil Inner Length [mm];"
        "Winding Thickness [mm];Magnetic Surface [m];Radius (design) [m];Alpha [deg];Tilt Angle [deg]\n"
        "1;1;10;6;1000;0;0,06;0,009;0;0\n1;2;10;6;1000;0;0,06;0,003;0;0\n1;3;10;6;1000;0;0,06;0,003;180;0\n"
    )
    table = np.column_stack([np.conj(k) * lab.RADIUS ** (lab.ORDERS - 1) for k in BOTH.values()])
    np.savetxt(tmp_path / "kn.txt", table.astype(complex).view(float))
    (tmp_path / "m.csv").write_text(lab.signal_text(**measured(FIELD).records[""].increments))
    magnet = lab.PROBE.partition("[probe]")[0] + "[calibration]\n"
    head = 'file = "head.csv"\nchannels = { absolute = "1.1", compensated = "1.1 - 2 * 1.2 + 1.3" }'
    for keys in (head, 'file = "kn.txt"'):
        (tmp_path / "s.toml").write_bytes((magnet + keys).replace("\n", "\r\n").encode("utf-16"))
        result = coilbench("fit", "m.csv", "--scenario", "s.toml", "--json").json
        np.testing.assert_allclose([result["B"], result["A"]], [FIELD.real, FIELD.imag], atol=1e-10)


def test_neither_radius_nor_order_is_ever_assumed(coilbench, tmp_path):
    (tmp_path / "m.csv").write_text(lab.signal_text(**measured(FIELD).records[""].increments))
    outcome = coilbench("fit", "m.csv")
    assert outcome.code == 2 and "give a scenario" in outcome.err
    for key in ("reference_radius", "main_order"):
        (tmp_path / "s.toml").write_text(lab.PROBE.replace(key, "#"))
        outcome = coilbench("fit", "m.csv", "--scenario", "s.toml")
        assert outcome.code == 2 and f"magnet.{key}" in outcome.err


def test_a_scenario_restates_a_labs_file_at_another_radius():
    other = scenario('[magnet]\nreference_radius = "6 mm"\nbasis = "circular"\nmain_order = 2')
    np.testing.assert_allclose(fitted(bench.fit(measured(FIELD), other)), FIELD * 0.5 ** (lab.ORDERS - 1), atol=1e-10)


@pytest.mark.parametrize("shape", [(0,), (), (2, 45), (9001,)])
def test_flux_harmonics_of_any_number_of_drifting_turns(shape):
    random, angles = np.random.default_rng(0), 2 * np.pi * np.arange(17) / 16
    wanted = random.normal(size=(*shape, 5)) + 1j * random.normal(size=(*shape, 5))
    increments = 0.3 - np.diff((wanted @ np.exp(1j * np.outer(np.arange(1, 6), angles))).real)
    np.testing.assert_allclose(bench.flux_harmonics(increments, 5), wanted, rtol=0, atol=1e-13)
    with pytest.raises(bench.InputError, match="16 steps a turn resolve from 1 to 7, got 8"):
        bench.flux_harmonics(increments, 8)
