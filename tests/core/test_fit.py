"""One position: known truths, uncertainties, and fits that must not claim success."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from bench.formats.results.fit import fit_record, json_line
from bench.formats.results.stored import fit_from_record
from bench.scenario.fit import fit_setup
from bench.studies.fit.matching import spectra_of
from bench.studies.fit.measurements import fit_spectra

STRAIGHT = {"magnet.bend_radius": None, "magnet.basis": "circular"}
QUADRUPOLE = STRAIGHT | {
    "magnet.main_order": 2,
    "magnet.harmonics": {"b3": 2.0, "a4": -1.0, "b6": 5.0},
    "fit": {"orders": 10, "offset": "free", "roll": "free", "zero": ["b1", "a1", "a2"]},
}


def fit_reference(reference, case, **changes):
    scenario = bench.load_scenario(reference / case / "scenario.toml", {f"fit.{k}": v for k, v in changes.items()})
    return bench.fit(reference / case / "signal.csv", scenario), json.loads(
        (reference / case / "truth.json").read_text()
    )


def blind_fit(changes, alter=lambda increments: increments, **fit_changes):
    """Simulate, alter the readings, and fit without being told the alignment."""
    scenario = bench.load_scenario("sis100", changes)
    measurement = bench.simulate(scenario)
    record = measurement.records[""]
    record = replace(record, increments={name: alter(values) for name, values in record.increments.items()})
    told = {"probe.offset": None, "probe.roll": None} | {f"fit.{key}": value for key, value in fit_changes.items()}
    return bench.fit(replace(measurement, records={"": record}), bench.load_scenario(scenario, told))


def test_rings_come_back_and_a_straight_analysis_does_not(reference):
    curved, truth = fit_reference(reference, "rings")
    expected = np.array([truth["B"], truth["A"]])[:, :10]
    assert curved.status == "ok"
    assert np.abs(curved.in_units(curved.coefficients[:, :10] - expected)).max() < 1e-9
    straight, _ = fit_reference(reference, "rings", analysis="straight")
    assert np.abs(straight.in_units(straight.coefficients[:, :10] - expected)).max() == pytest.approx(12, abs=0.5)


def test_the_offset_of_a_dipole(reference):
    result, truth = fit_reference(reference, "offset-dipole")
    assert (result.status, result.warnings) == ("ok", ())
    for key in ("dx", "dy"):
        error = abs(getattr(result.alignment, key) - truth[key])
        assert error < min(2e-6, 4 * getattr(result.alignment, f"u_{key}"))
        assert getattr(result.alignment, f"u_{key}") == pytest.approx(0.24e-6, rel=0.1)


def test_without_an_assumption_the_offset_is_unidentifiable(reference):
    result, _ = fit_reference(reference, "offset-dipole", zero=None)
    assert result.status == "unidentifiable"
    assert np.isnan([result.alignment.dx, result.alignment.u_dy]).all()
    assert "dx and dy" in result.warnings[0] and "fit.zero" in result.warnings[0]


def test_a_prior_stands_in_for_the_assumption(reference):
    result, _ = fit_reference(reference, "offset-dipole", zero=None, offset_prior="1 mm")
    assert result.status == "ok"
    assert result.alignment.u_dx == pytest.approx(1e-3, rel=0.05)
    assert result.uncertainty_in_units[0, 1] > 0.1


@pytest.mark.parametrize("optimiser", ["lbfgs", "adam"])
@pytest.mark.long
def test_optax_reaches_the_same_answer(reference, optimiser):
    expected, result = (fit_reference(reference, "offset-dipole", optimiser=o)[0] for o in ("gauss-newton", optimiser))
    assert result.status == "ok"
    assert (np.abs(result.coefficients - expected.coefficients) <= 0.01 * expected.uncertainty).all()
    assert result.alignment.dx == pytest.approx(expected.alignment.dx, abs=0.01 * expected.alignment.u_dx)


@pytest.mark.parametrize("harmonics", [{"b3": 3.0}, {}])
def test_an_assumption_that_carries_no_information_does_not_count(harmonics):
    """Order 8 may vanish, but with no order 9 nothing feeds down into it."""
    result = blind_fit(STRAIGHT | {"magnet.harmonics": harmonics}, zero=["a1", "b8", "a8"])
    assert result.status == "unidentifiable"
    assert result.alignment.roll == pytest.approx(2e-3, abs=1e-4)


def test_a_free_roll_needs_a_vanishing_skew_term():
    result = blind_fit(QUADRUPOLE, zero=["b1", "a1"])
    assert result.status == "unidentifiable"
    assert "roll is not determined" in result.warnings[0] and '"a2"' in result.warnings[0]
    assert result.alignment.dx**2 + result.alignment.dy**2 == pytest.approx(0.8e-3**2 + 0.5e-3**2, rel=1e-4)


@pytest.mark.parametrize(("skew", "field"), [(False, 1.0), (False, -1.0), (True, 1.0), (True, -1.0)])
def test_centre_and_roll_of_a_quadrupole_have_the_right_sign(skew, field):
    changes = {"magnet.skew": skew, "magnet.main_field": field, "probe.offset": [0.004, -0.002], "probe.roll": -0.6}
    result = blind_fit(QUADRUPOLE | changes | {"fit.zero": ["b1", "a1", "b2" if skew else "a2"]})
    assert result.status == "ok"
    assert result.alignment[:3] == pytest.approx((0.004, -0.002, -0.6), abs=1e-5)
    assert result.main == pytest.approx(field, rel=1e-4)
    assert result.in_units()[0, 5] == pytest.approx(5, abs=0.02)


def test_a_straight_analysis_misplaces_the_centre_by_the_mean_sagitta():
    curved = QUADRUPOLE | {"magnet.bend_radius": 52.5, "magnet.basis": "sector"}
    result = blind_fit(curved, analysis="straight")
    assert result.alignment.dx - 0.8e-3 == pytest.approx(0.6**2 / (24 * 52.5), rel=0.02)


def test_drift_is_removed_whatever_it_is_in_each_turn():
    drift = np.linspace(1e-5, 2e-5, 10)[:, None]
    assert_allclose(
        blind_fit(QUADRUPOLE, lambda v: v + drift).coefficients, blind_fit(QUADRUPOLE).coefficients, atol=1e-12
    )


def test_a_single_turn_uses_the_stated_noise():
    changes = STRAIGHT | {"acquisition.turns": 1, "probe.offset": None, "probe.channels": {"absolute": "A"}}
    scenario = bench.load_scenario("sis100", changes | {"acquisition.noise": {"absolute": 2e-6}, "fit": {"orders": 14}})
    n = np.arange(1, 15)
    expected = 2e-6 * np.sqrt(2 / 128) / (2 * np.abs(scenario.probe.sensitivity(14, 0.04)[0]) * np.sin(np.pi * n / 128))
    assert_allclose(bench.fit(bench.simulate(scenario), scenario).uncertainty, [expected, expected], rtol=1e-9)


@pytest.mark.long
def test_stated_uncertainties_match_the_scatter_of_many_fits():
    scenario = bench.load_scenario("sis100")
    problem = fit_setup(scenario).blinded()
    measurements = [bench.simulate(scenario, seed=seed) for seed in range(300)]
    results = fit_spectra(problem, [(m, spectra_of(m, problem)) for m in measurements])
    pulls = [
        [
            (r.alignment.dx - 0.8e-3) / r.alignment.u_dx,
            (r.alignment.roll - 2e-3) / r.alignment.u_roll,
            (r.coefficients[0, 2] - 3.5 * 1.9e-4) / r.uncertainty[0, 2],
        ]
        for r in results
    ]
    assert_allclose(np.std(pulls, axis=0), 1, atol=0.13)
    assert_allclose(np.mean(pulls, axis=0), 0, atol=0.2)
    assert not any(r.warnings for r in results)


@pytest.mark.parametrize("fault", [{"orders": 4}, {"zero": ["b1", "a1", "a2", "b6"]}])
def test_a_poor_fit_warns(fault):
    assert any("poor fit" in warning for warning in blind_fit(QUADRUPOLE, **fault).warnings)


def test_a_bucked_channel_alone_cannot_give_the_dipole():
    changes = {"probe.channels": {"compensated": "A - C"}, "acquisition.noise": {"compensated": 1e-7}}
    for magnet in (STRAIGHT, {"magnet.basis": "sector"}, {}):
        result = blind_fit(magnet | changes | {"fit": {"orders": 14}})
        assert result.status == "unidentifiable"
        assert "b1" in result.warnings[0]
        assert np.isnan(result.coefficients[0, 0]) and np.isnan(result.coil_frame[0, 0])


def test_imperfect_bucking_does_not_leak_into_the_fit():
    """The bucked dipole reads a winding error, which in a bend would pass for a quadrupole."""
    nominal = bench.load_scenario("sis100", {"fit": {"orders": 14}})
    measurement = bench.simulate(bench.load_scenario(nominal, {"probe.channels.compensated": "A - 0.999 * C"}))
    assert bench.fit(measurement, nominal).in_units()[0, 1] == pytest.approx(1.2, abs=0.01)


@pytest.mark.parametrize("noise", [None, {"absolute": 2e-6, "compensated": 1e-7}])
def test_no_field_gives_no_units_and_valid_json(noise):
    result = blind_fit(QUADRUPOLE | {"magnet.main_field": 0.0, "acquisition.noise": noise})
    assert result.status == "unidentifiable"
    assert np.isnan(result.in_units()).all() and np.abs(result.coefficients).max() < 1e-5
    assert json.loads(json_line(fit_record(result)))["dx"] is None


def test_orders_can_be_chosen_from_the_data():
    result = blind_fit(QUADRUPOLE, orders="auto")
    assert result.orders == 6
    assert "chose 6 orders" in result.warnings[-1]


def test_a_result_survives_json_whole(reference):
    result, _ = fit_reference(reference, "three-positions")
    line = json_line(fit_record(result))
    assert json_line(fit_record(fit_from_record(json.loads(line), "stored"))) == line


def test_a_users_own_warning_reaches_the_result_with_a_code():
    scenario = bench.load_scenario("sis100", QUADRUPOLE)
    (warning,) = bench.fit(replace(bench.simulate(scenario), warnings=("door open",)), scenario).warnings
    assert (warning, warning.code) == ("door open", "uncoded")


def test_a_roll_that_could_be_the_other_polarity_warns():
    result = blind_fit(QUADRUPOLE | {"probe.roll": 1.0})
    assert (result.alignment.roll, np.sign(result.main)) == (pytest.approx(1 - np.pi / 2, abs=1e-5), -1)
    assert "90 deg with the main field reversed" in result.warnings[0]


def test_a_toroidal_fit_in_a_tight_bend_says_how_much_it_leaves_out(reference):
    result, truth = fit_reference(reference, "rings", basis="toroidal")
    error = np.abs(
        result.in_units(result.converted("sector").coefficients[:, :10] - np.array([truth["B"], truth["A"]])[:, :10])
    )
    (stated,) = [float(text.split("up to ")[1].split()[0]) for text in result.warnings if "first order" in text]
    assert 0.1 < error.max() < stated < 1


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda v: np.where(np.arange(1280).reshape(10, 128) == 133, np.nan, v), "absolute: turn 1, step 5 is nan"),
        (lambda v: v[0], r"expected \(turns, steps\) = \(10, 128\), got an array of \(128,\)"),
        (lambda v: v[:, :0], "expected"),
    ],
)
def test_bad_arrays_are_named(alter, message):
    with pytest.raises(bench.InputError, match=message):
        blind_fit(QUADRUPOLE, alter)


def test_a_batch_takes_lists_and_goes_on_after_a_failure():
    scenario = bench.load_scenario("sis100", QUADRUPOLE)
    good = bench.simulate(scenario)
    lists = bench.Record({name: v.tolist() for name, v in good.records[""].increments.items()}, range(10))
    first, empty, last = bench.fit_batch(
        [good, bench.Measurement("empty"), replace(good, records={"": lists})], scenario
    )
    assert empty.reason == "empty: has no records"
    assert_allclose([first.coefficients, last.coefficients], [bench.fit(good, scenario).coefficients] * 2, atol=1e-14)
