import json

import numpy as np
import pytest
from made_maps import PROBE, rows_of, scenario_of, text_of
from typer.testing import CliRunner

import bench
from bench.cli.app import app

UNIFORM = {"bend_radius": 1.0, "main_field": 1.5, "harmonics": {"b2": 300.0, "a2": 20.0}}
SEARCH_COIL = {"width": "5 mm", "offsets": [-0.015, -0.005, 0.005, 0.015]}


def feed_down(share_of_sagitta):
    """b2 read as b1: by the probe's mean distance from the orbit, and by the -y^3 / (6 R_c) of the potential."""
    mean_square_radius = (0.016**3 - 0.002**3) / (3 * 0.014)
    return 300 / 0.02 * (share_of_sagitta * 0.1**2 - mean_square_radius) / 8


@pytest.mark.parametrize(
    ("stations", "span", "mean_offset"),
    [
        ({"count": 3}, 6 * np.arctan(0.05), 1 / 3),
        ({"count": 3, "placement": "chord"}, 6 * np.arcsin(0.05), -2 / 3),
        ({"at": [-0.3, -0.28, 0.1]}, 0.4 + 2 * np.arctan(0.05), 1 / 3),
    ],
)
@pytest.mark.long
def test_a_uniform_magnet_is_measured_exactly_whatever_the_gaps(tmp_path, stations, span, mean_offset):
    tables = {"probe": PROBE, "stations": stations | {"search_coil": SEARCH_COIL}}
    survey = bench.stations(scenario_of(tmp_path, magnet=UNIFORM, **tables))
    expected = 1.5 * span * np.array([[1, 0.03, 0, 0], [0, 0.002, 0, 0]])
    np.testing.assert_allclose(survey.measured.coefficients, expected, atol=1e-10)
    np.testing.assert_allclose(survey.search_coil[0], expected[0], atol=1e-10)
    assert np.isnan(survey.search_coil[1]).all()
    assert survey.magnetic_length == pytest.approx(span)
    assert np.abs(list(survey.errors.values())).max() < 1e-10
    assert -survey.in_units(survey.correction)[0, 0] == pytest.approx(feed_down(mean_offset), rel=3e-3)


def test_a_straight_analysis_shows_its_error_as_curvature(tmp_path):
    tables = {"probe": PROBE, "stations": {"count": 2}, "fit": {"orders": 4, "analysis": "straight"}}
    survey = bench.stations(scenario_of(tmp_path, magnet=UNIFORM, **tables))
    np.testing.assert_allclose(survey.errors["curvature"], survey.error, atol=1e-10)
    assert survey.in_units(survey.error)[0, 0] == pytest.approx(feed_down(1 / 3), rel=3e-3)


def test_chords_may_reach_a_hair_beyond_the_range(tmp_path):
    tables = {"probe": PROBE, "stations": {"count": 2, "placement": "chord"}, "orbit": {"range": [-0.1, 0.1]}}
    survey = bench.stations(scenario_of(tmp_path, magnet=UNIFORM, **tables))
    assert survey.true[0, 0] == pytest.approx(1.5 * 4 * np.arcsin(0.05))


def test_gaps_and_missed_ends_have_their_closed_forms(tmp_path):
    """The dipole of the map is a constant less 20 z^2."""
    tables = {"probe": PROBE | {"length": 0.02}, "stations": {"count": 2, "spacing": 0.06}}
    survey = bench.stations(scenario_of(tmp_path, text_of(rows_of()), **tables))
    level = survey.truth.middle.values[0, 0]
    assert survey.errors["ends"][0, 0] == pytest.approx(-0.04 * level + 40 / 3 * (0.06**3 - 0.04**3))
    assert survey.errors["sampling"][0, 0] == pytest.approx(40 / 3 * 0.04**3 - 1.6 * (0.03**2 + 0.02**2 / 12))
    assert np.abs(survey.errors["curvature"]).max() < 1e-12
    # The 20 y^2 in B_y is no multipole. A radial coil links 20 r^2 sin^2 cos of it, whose first harmonic is 5 r^2.
    mean_square_radius = (0.016**3 - 0.002**3) / (3 * 0.014)
    read = 1 + 5 * mean_square_radius - 20 * (0.03**2 + 0.02**2 / 12)
    assert survey.measured.coefficients[0, 0] == pytest.approx(0.08 * read, rel=1e-9)
    assert survey.errors["non_uniform"][0, 0] == pytest.approx(0.08 * (1 + 5 * mean_square_radius - level), rel=1e-6)
    assert np.abs(survey.errors["instrument"]).max() < 1e-12


def test_an_error_of_the_winding_does_not_average_out_over_the_stations(tmp_path):
    tables = {"probe": PROBE, "stations": {"count": 3}, "imperfections": {"coil_area": {"sigma": 1e-3}}}
    survey = bench.stations(scenario_of(tmp_path, magnet=UNIFORM, **tables))
    assert np.ptp(survey.readings[:, 0, 0]) < 1e-10 < 1e-6 < abs(survey.errors["instrument"][0, 0])


def test_the_warnings_of_the_stations_are_grouped_by_code(tmp_path):
    tables = {"probe": PROBE, "stations": {"count": 3}, "imperfections": {"encoder_jitter": {"sigma": 1e-3}}}
    acquisition = {"steps": 16, "turns": 1, "noise": {"absolute": 1e-10}}
    survey = bench.stations(scenario_of(tmp_path, magnet=UNIFORM, acquisition=acquisition, **tables))
    codes = [warning.code for warning in survey.measured.warnings]
    assert codes == ["integral-truncated", "no-turn-scatter"]
    assert survey.measured.warnings[1].endswith("(and 2 more like it)")


def test_the_noise_of_the_sum_is_as_stated(tmp_path):
    acquisition = {"steps": 16, "turns": 1, "noise": {"absolute": 1e-8}}
    scenario = scenario_of(tmp_path, magnet=UNIFORM, probe=PROBE, stations={"count": 3}, acquisition=acquisition)
    surveys = [bench.stations(scenario, seed=seed) for seed in range(8)]
    assert 0.7 < np.std([survey.error / survey.measured.uncertainty for survey in surveys]) < 1.3


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, "stations: missing"),
        ({"stations": {"count": 2}}, "stations: the coil at s = -50 mm leaves the map"),
        ({"stations": {"count": 1}, "orbit": {"range": [-0.01, 0.01]}}, "cover s = -50 to 50 mm, but orbit.range"),
        ({"stations": {"count": 1, "search_coil": {"width": 0.06, "offsets": [0]}}}, "a loop leaves the map"),
        ({"stations": {"at": [0.1, 0]}}, "must increase"),
        ({"stations": {"count": 1}, "fit": {"orders": "auto"}}, "must be a number"),
    ],
)
def test_impossible_stations_are_refused(tmp_path, tables, message):
    with pytest.raises(bench.InputError, match=message):
        bench.stations(scenario_of(tmp_path, text_of(rows_of()), probe=PROBE, **tables))


def test_the_example_is_measured_to_a_tenth_of_a_unit(browser, tmp_path):
    result = CliRunner().invoke(app, ["stations", "cos-theta", "--json", "--report", str(tmp_path / "page.html")])
    record = json.loads(result.stdout)
    assert (result.exit_code, record["integrated"]) == (0, True)
    assert record["warnings"] == []
    for part in "BA":
        assert record[part] == pytest.approx(record["truth"][part], abs=1e-5 * record["B"][0])
    assert record["magnetic_length"] == pytest.approx(record["truth"]["magnetic_length"], rel=1e-3)
    worst = record["stations"]["s"][np.argmax(record["stations"]["misreading"])]
    assert 0.29 < abs(worst) < 0.45
    seen = browser(tmp_path / "page.html")
    assert "uniform along the probe fails for s = " in seen["text"]
    assert "gives orders 1 to 11 to within 0.0" in seen["answer"] and seen["opening"]
