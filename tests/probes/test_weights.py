"""The channels of a real probe are weighted so that no order is worse than by the labs' rule."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from bench.formats.scenarios.files import from_document
from bench.inference.evidence import causes_of
from bench.inference.whitening import whitening_matrix
from bench.sensors.channel_choice import classical_channels

FAULTS = Path(__file__).parents[1] / "faults" / "probes"
R, STEPS, ORDERS = 0.017, 64, 8
N = np.arange(1, ORDERS + 1)
FIELD = 1e-4 * np.array([1e4, 1.2 - 0.6j, 3.5 - 1.2j, 0.3, -1.8, 0, 1.1, 0])


def sensitivity(inner, outer, orders=N):
    return 36 * 0.5 * R / orders * ((outer / R) ** orders - (inner / R) ** orders)


def dipole_probe(ratio=np.inf, **more):
    half = 0.005 * (1 - 1 / ratio)
    coils = {"A": (0.01, 0.02), "C": (-half, half)}
    return coils, {
        "magnet": {"basis": "circular", "reference_radius": R, "main_order": 1},
        "probe": {
            "length": 0.5,
            "coils": {name: {"turns": 36, "inner_radius": a, "outer_radius": b} for name, (a, b) in coils.items()},
            "channels": {"absolute": "A", "compensated": "A - C"},
        },
        "fit": {"orders": ORDERS},
        **more,
    }


def coil_signals(coils, torsion=0.0):
    """One turn of each coil, from the closed form at the shaft's true angles."""
    nominal = 2 * np.pi * np.arange(STEPS + 1) / STEPS
    waves = np.exp(1j * np.outer(N, nominal + torsion * np.cos(3 * nominal + 0.4)))
    return [-np.diff((sensitivity(*radii) * FIELD @ waves).real) for radii in coils.values()]


def measured(absolute, compensated, noise, seed=0):
    random = np.random.default_rng(seed)
    pairs = zip((absolute, compensated), noise, strict=True)
    return [random.normal(turn, sigma, (6, STEPS)) for turn, sigma in pairs]


def fitted(channels, document):
    record = bench.Record(dict(zip(("absolute", "compensated"), channels, strict=True)), np.arange(6))
    return bench.fit(bench.Measurement("simulated", {"": record}), from_document(document, "scenario"))


def by_hand(channels, coils):
    of_a, of_c = (sensitivity(*radii) for radii in coils.values())
    absolute, compensated = (
        np.fft.fft(turns.mean(axis=0))[N] * 2 / STEPS / (1 - np.exp(2j * np.pi * N / STEPS)) for turns in channels
    )
    return np.r_[absolute[:1] / of_a[:1], compensated[1:] / (of_a - of_c)[1:]]


def complex_of(result):
    return result.coefficients[0] + 1j * result.coefficients[1]


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("ratio", [3, 10, 300, 900, 1100, 1e5, np.inf])
@pytest.mark.parametrize("quieter", [0.01, 1, 1000])
def test_with_nothing_stated_it_is_the_labs_rule_for_any_bucking_and_noise(ratio, quieter):
    coils, document = dipole_probe(ratio)
    a, c = coil_signals(coils, torsion=3e-4)
    channels = measured(a, a - c * 1.0001, (1e-8, 1e-8 / quieter))
    result = fitted(channels, document)
    assert result.status == "ok" and not {"poor-fit", "channels-disagree"} & set(codes(result))
    assert_allclose(complex_of(result), by_hand(channels, coils), rtol=0, atol=1e-12)


def test_the_differentiable_estimate_follows_the_same_rule():
    coils, document = dipole_probe(300)
    a, c = coil_signals(coils, torsion=3e-4)
    channels = measured(a, a - c * 1.0001, (1e-8, 1e-11))
    scenario = from_document(document, "scenario")
    found = bench.estimate(
        np.array(channels), scenario.probe, bench.Pose(), scenario.basis(), ORDERS, noise=[1e-8, 1e-11]
    )
    assert_allclose(complex_of(found), by_hand(channels, coils), rtol=0, atol=1e-12)


A, B, C, D = (sensitivity(inner, inner + 0.006) for inner in (0.011, 0.004, -0.003, -0.01))


@pytest.mark.parametrize(
    ("main", "channels", "expected"),
    [
        (2, [A, A - B, A - B - C + D], [0, 0, 2, 2, 2, 2, 2, 2]),
        (2, [A - B - C + D, A - B, A], [2, 2, 0, 0, 0, 0, 0, 0]),
        (1, [A, A - C, A - B - C + D], [0, 1, 2, 2, 2, 2, 2, 2]),
        (1, [A, A - B - C + 1.003 * D], [0, 0, 1, 1, 1, 1, 1, 1]),
        (1, [A, B, C], [0] * 8),
        (1, [A, 0.5 * B], [0] * 8),
        (2, [A + sensitivity(-0.011, -0.017), A], [1, 0, 1, 1, 1, 1, 1, 1]),
        (3, [A, A - C], [0, 0, 0, 1, 1, 1, 1, 1]),
    ],
)
def test_each_order_comes_from_the_channel_that_a_lab_would_take(main, channels, expected):
    chosen = classical_channels(np.array(channels, complex), main, np.ones((len(channels), ORDERS), bool))
    assert chosen.sum(axis=0).tolist() == [1] * ORDERS and chosen.argmax(axis=0).tolist() == expected


def test_a_dead_channel_leaves_its_orders_to_the_other():
    coils, document = dipole_probe()
    a, _ = coil_signals(coils)
    result = fitted(measured(a, 0 * a, (1e-9, 0)), document)
    assert codes(result) == ["dead-channel"]
    assert_allclose(complex_of(result), FIELD, rtol=0, atol=1e-6)


def test_side_bands_widen_their_own_orders_alone_and_are_reported():
    coils, document = dipole_probe(30)
    clean, shaken = (
        fitted(measured(a, a - c, (1e-9, 1e-10)), document) for a, c in (coil_signals(coils), coil_signals(coils, 3e-4))
    )
    assert str(clean.uncertainty_scope) == "noise only"
    assert shaken.uncertainty_scope == ("noise only", ("gaps between channels",))
    units = shaken.uncertainty_in_units.max(axis=0)
    assert (units[[1, 3]] > 0.05).all() and np.delete(units, [1, 3]).max() < 0.003
    assert (np.abs(complex_of(shaken) - FIELD)[[1, 3]] < 2 * shaken.uncertainty[0, [1, 3]]).all()
    of_a = sensitivity(*coils["A"])
    assert shaken.channel_gaps.sizes[3] == pytest.approx(1.5e-4 * of_a[0] / of_a[3] * (1 - 1 / 30), rel=0.01)


@pytest.mark.parametrize("gain", [-1, 1.05, 10])
def test_a_wrong_gain_of_the_bucked_channel_is_covered(gain):
    coils, document = dipole_probe()
    a, c = coil_signals(coils)
    result = fitted(measured(a, gain * (a - c), (1e-9, 1e-10)), document)
    assert (np.abs(complex_of(result) - FIELD)[1:] < 3 * result.uncertainty[0, 1:]).all()
    assert ("channels-disagree" in codes(result)) == (gain != 1.05)


def test_faults_that_were_not_stated_fall_back_on_the_labs_rule():
    coils, document = dipole_probe(300, imperfections={"coil_area": {"sigma": 1e-4}})
    a, c = coil_signals(coils, torsion=3e-4)
    channels = measured(a, a - c * 1.0001, (1e-9, 1e-9))
    result = fitted(channels, document)
    assert "imperfections-exceeded" in codes(result)
    assert_allclose(complex_of(result), by_hand(channels, coils), rtol=0, atol=1e-12)


def test_intervals_cover_when_the_channels_share_their_noise():
    """A lab that bucks digitally reads A once. Taken as independent, the two channels would seem to average it."""
    coils, document = dipole_probe(imperfections={"coil_area": {"sigma": 1e-7}})
    a, c = coil_signals(coils)
    scenario, records = from_document(document, "scenario"), []
    for seed in range(40):
        of_a, of_c = measured(a, c, (1e-8, 2e-9), seed)
        records.append(bench.Record({"absolute": of_a, "compensated": of_a - of_c}, np.arange(6)))
    results = bench.fit_batch([bench.Measurement("simulated", {"": record}) for record in records], scenario)
    pulls = [(each.coefficients - [FIELD.real, FIELD.imag]) / each.uncertainty for each in results]
    assert np.std(pulls) == pytest.approx(1, abs=0.1)


def test_whitening_inverts_the_covariance():
    random = np.random.default_rng(1)
    sigma, shared = random.uniform(1, 2, 6), random.normal(size=(6, 3)) * 100
    correlation = np.corrcoef(random.normal(size=(6, 9)))
    weights = np.where(np.arange(6) == 2, 0, 1 / sigma)
    used = np.ix_(weights > 0, weights > 0)
    matrix = whitening_matrix(weights, shared, correlation)
    covariance = correlation * np.outer(sigma, sigma) + shared @ shared.T
    assert_allclose((matrix.T @ matrix)[used], np.linalg.inv(covariance[used]), rtol=1e-8)
    assert not matrix[2].any() and not matrix[:, 2].any()


def test_only_the_true_cause_of_a_residual_is_borne_out():
    random = np.random.default_rng(2)
    suspects = {name: random.normal(size=(200, 4)) / 200**0.5 for name in ("true", "false")}
    noise, parts = random.normal(size=200), np.array([50.0, -80, 20, 0])
    causes, chi_squared = causes_of(noise + suspects["true"] @ parts, suspects)
    assert list(causes) == ["true"] and chi_squared == pytest.approx(noise @ noise, rel=0.05)
    assert_allclose(causes["true"].mean, parts, atol=3)
    assert_allclose(np.linalg.norm(causes["true"].root, axis=1), 1, rtol=0.15)
    assert causes_of(noise, suspects)[0] == {}


def fault(name, changes=None):
    """The result, and its errors and uncertainties in units."""
    result = bench.fit(FAULTS / name / "signal.csv", bench.load_scenario(FAULTS / name / "scenario.toml", changes))
    truth = json.loads((FAULTS / name / "truth.json").read_text())
    errors = result.coefficients - np.array([truth["B"], truth["A"]])[:, : result.orders]
    assert result.status == "ok"
    return result, np.abs(result.in_units(errors)), result.uncertainty_in_units


def covered(errors, uncertainty):
    return (errors <= 3.5 * uncertainty + 1e-9).all()


def test_a_quiet_bucked_channel_does_not_set_the_main_field():
    _, errors, uncertainty = fault("bucked-channel-sets-main-field")
    assert errors.max() < 0.1 and covered(errors, uncertainty)


def test_vibration_does_not_pass_a_magnet_that_is_out_of_limits():
    result, errors, uncertainty = fault("vibration-wrong-pass")
    assert errors[1, 2] < 0.01 and result.verdict.outcome == "fail"
    assert covered(errors[:, :3], uncertainty[:, :3]) and uncertainty[:, 3:].max() < 0.002


@pytest.mark.parametrize(
    ("name", "code", "key"),
    [
        ("kn-file-truncation", "signal-beyond-orders", "K_n of more orders"),
        ("stage-error-combined-function", "positions-misplaced", "fit.position_prior"),
        pytest.param("long-coil-tight-bend", "signal-beyond-orders", "fit.orders", marks=pytest.mark.long),
    ],
)
def test_what_the_model_leaves_out_is_covered_and_named(name, code, key):
    result, errors, uncertainty = fault(name)
    assert covered(errors, uncertainty) and uncertainty.max() < 2 * errors.max()
    assert codes(result) == [code] and key in result.warnings[0]
    assert uncertainty[:, result.main_order - 1].max() < 0.02


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "stated"),
    [
        ("radius-30um", {"wire_position": {"sigma": "30 um"}}),
        ("encoder-one-channel", {"encoder_eccentricity": {"sigma": "0.1 mrad"}}),
    ],
)
def test_an_error_that_no_data_show_is_covered_once_it_is_stated(name, stated):
    result, errors, uncertainty = fault(name)
    assert result.uncertainty_scope.covers == "noise only" and not covered(errors, uncertainty)
    result, errors, uncertainty = fault(name, {"imperfections": stated})
    assert result.uncertainty_scope.covers == "noise and the stated imperfections"
    assert covered(errors, uncertainty) and not result.warnings


def test_print_table_and_json_say_what_the_uncertainty_covers(coilbench, tmp_path):
    arguments = "fit", FAULTS / "radius-30um" / "signal.csv", "--scenario", FAULTS / "radius-30um" / "scenario.toml"
    assert "The uncertainties u cover noise only." in coilbench(*arguments).out
    assert coilbench(*arguments, "--json", "--table", "all.csv").json["u_covers"] == "noise only"
    header, row = (tmp_path / "all.csv").read_text().splitlines()
    assert '"u_covers"' in header and '"noise only"' in row


def test_the_real_ffmm_run_is_good_and_gives_the_gap_between_its_channels(data):
    result = bench.fit(next((data / "cern-ffmm").glob("*.zip")))
    assert result.status == "ok" and not {"poor-fit", "channels-disagree"} & set(codes(result))
    assert_allclose(np.abs(result.in_units(result.channel_gaps.sizes))[2:5], [1.13, 0.35, 0.067], rtol=0.03)
    assert result.uncertainty_in_units[:, 5:].max() < 0.001


@pytest.mark.long
def test_stated_imperfections_leave_the_offset_free_in_a_budget_and_for_optax():
    magnet = {"basis": "circular", "reference_radius": R, "main_order": 1, "main_field": 1.0, "harmonics": {"b3": 50.0}}
    _, document = dipole_probe(magnet=magnet, imperfections={"coil_area": {"sigma": 1e-7}})
    document["probe"]["offset"] = [2e-4, -1e-4]
    document["acquisition"] = {"steps": 16, "turns": 4, "noise": {"absolute": 1e-8, "compensated": 1e-9}}
    document["fit"] = {"orders": 3, "offset": "free", "zero": ["b2", "a2"], "optimiser": "lbfgs"}
    stated = from_document(document, "stated")
    result = bench.fit(bench.simulate(stated, seed=1), stated)
    assert abs(result.alignment.dx - 2e-4) < 3 * result.alignment.u_dx < 1e-5
    assert bench.predict(stated).alignment_uncertainty[0] == pytest.approx(result.alignment.u_dx, rel=0.2)
