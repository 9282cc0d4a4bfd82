"""`fit.calibrate`, on signals that were made without bench's forward model."""

import json

import numpy as np
import pytest
from built_probe import ONE_BY_ONE, Built, magnet

import bench
from bench.formats.results.calibration import write_calibration

SHIFT = 7e-5 - 5e-5j
AREAS = (1.003, 0.998, 1.001, 0.995)
RADII = (4e-5, -3e-5, 2e-5, 6e-5)
REFERENCE = {"main_field": 0.7, "u_main_field": 1e-5}
STAGE = {"centre": 0j, "left": -3e-3 + 0j, "right": 3e-3 + 0j, "up": 3e-3j}
UNIT = 0.7e-4


def codes(result):
    return [warning.code for warning in result.warnings]


def assert_found(built, result):
    assert result.status == "ok", result.warnings
    assert max(map(abs, built.pulls(result).values())) < 4
    assert np.abs(built.field_pulls(result)).max() < 4


def test_the_shifted_board_is_found_and_its_calibration_mends_a_later_fit(coilbench, reference, tmp_path):
    case = reference / "shifted-board"
    truth, text = json.loads((case / "truth.json").read_text()), (case / "scenario.toml").read_text()

    def fitted(scenario, *flags):
        (tmp_path / "s.toml").write_text(scenario)
        found = coilbench("fit", case / "signal.csv", "--scenario", "s.toml", "--json", *flags).json
        return found, np.abs(np.subtract([found["B"], found["A"]], [truth["B"], truth["A"]])).max() / UNIT

    found, error = fitted(text, "--save-calibration", "probe.json")
    assert found["status"] == "ok" and error < 0.1
    np.testing.assert_allclose(found["calibration"]["winding_offset"], truth["winding_offset"], atol=1e-6)
    assert max(found["calibration"]["u_winding_offset"]) < 1e-6

    as_drawn = text.replace('calibrate = ["winding_offset"]', "")
    assert fitted(as_drawn)[1] > 10
    later, error = fitted(as_drawn + '[calibration]\ncorrections = "probe.json"\n')
    assert error < 0.1 and later["u_covers"] == "noise and the calibration"
    assert later["dx"] == pytest.approx(truth["dx"], abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("changes", [{}, {"coefficients": magnet(3)}, {"bend_radius": 20.0}], ids=["2", "3", "bent"])
def test_the_windings_place_is_found(changes):
    built = Built(shift=SHIFT, offset=2e-4 + 1e-4j, roll=3e-3, **changes)
    result = built.fit("winding_offset")
    assert_found(built, result)
    assert max(result.calibration.uncertainties.values()) < 1e-6


@pytest.mark.long
def test_the_intervals_cover_the_truth_on_a_shaft_that_shakes():
    pulls, field_pulls = [], []
    for seed in range(40):
        random = np.random.default_rng([seed, 3])
        shift, offset, *waves = random.standard_normal((8, 2)) @ [1, 1j]
        shaking = tuple((order, 2e-7 * waves[order - 2], 2e-7 * waves[order]) for order in (2, 3))
        torsion = ((2, 2e-5 * waves[4]), (3, 2e-5 * waves[5]))
        built = Built(magnet(2, seed), shift=6e-5 * shift, offset=2e-4 * offset, shaking=shaking, torsion=torsion)
        result = built.fit("winding_offset", seed=seed)
        assert result.status == "ok" and max(result.calibration.uncertainties.values()) < 3e-6
        pulls += built.pulls(result).values()
        field_pulls += list(built.field_pulls(result))
    print(np.mean(np.abs(pulls) < 1.96), np.mean(np.abs(field_pulls) < 1.96))
    assert np.mean(np.abs(pulls) < 1.96) > 0.9 and np.mean(np.abs(field_pulls) < 1.96) > 0.92


@pytest.mark.long
def test_gains_are_relative_to_the_absolute_channel_unless_the_magnet_is_a_reference():
    built = Built(magnet(2, units=30), gains=(1.004, 0.997, 1.01))
    relative = built.fit("channel_gain")
    assert codes(relative) == ["calibration-relative"] and "channel absolute" in relative.warnings[0]
    assert relative.calibration.values["channel_gain.compensated"] == pytest.approx(1.01 / 1.004, abs=5e-4)
    assert relative.main == pytest.approx(0.7 * 1.004, rel=1e-5)

    absolute = built.fit("channel_gain", magnet=REFERENCE)
    assert_found(built, absolute)
    assert absolute.warnings == ()
    assert absolute.calibration.uncertainties["channel_gain.absolute"] == pytest.approx(1e-5, rel=0.05)


@pytest.mark.long
def test_areas_come_from_a_reference_dipole():
    built = Built(magnet(1), channels=ONE_BY_ONE, areas=AREAS)
    result = built.fit("coil_area", magnet=REFERENCE)
    assert_found(built, result)
    assert max(result.calibration.uncertainties.values()) < 1.1e-5


@pytest.mark.long
def test_areas_and_radii_come_from_known_displacements_in_a_quadrupole():
    built = Built(channels=ONE_BY_ONE, areas=AREAS, radii=RADII, positions=STAGE, offset=1e-4j)
    result = built.fit("coil_area", "coil_radius", magnet=REFERENCE)
    assert_found(built, result)
    assert max(result.calibration.uncertainties[f"coil_radius.{coil}"] for coil in "ABCD") < 1e-6


@pytest.mark.long
def test_radii_come_from_a_reference_quadrupole_once_a_dipole_has_given_the_areas(tmp_path):
    in_dipole = Built(magnet(1), channels=ONE_BY_ONE, areas=AREAS, radii=RADII)
    write_calibration(tmp_path / "areas.json", in_dipole.fit("coil_area", magnet=REFERENCE))
    built = in_dipole.but(coefficients=magnet(2))
    result = built.fit("coil_radius", magnet=REFERENCE, calibration={"corrections": str(tmp_path / "areas.json")})
    assert_found(built, result)
    assert len(result.calibration.values) == 8
    assert max(result.calibration.uncertainties[f"coil_radius.{coil}"] for coil in "ABCD") < 1e-6


@pytest.mark.long
@pytest.mark.parametrize(
    "built,names,words",
    [
        (Built(channels={"absolute": (1, 0, 0, 0)}), ["winding_offset"], "offset in x from the main field"),
        (Built(magnet(1), channels=ONE_BY_ONE), ["coil_area", "channel_gain"], "Keep only one of channel_gain and"),
    ],
)
def test_what_the_data_cannot_separate_is_named_and_gets_no_number(built, names, words):
    result = built.fit(*names)
    assert result.status == "unidentifiable"
    assert any(words in text for text in result.warnings if text.code == "calibration-undetermined"), result.warnings
    undetermined = result.extras["calibration"]["undetermined"]
    assert undetermined and all(np.isnan(result.calibration.values[name]) for name in undetermined)


@pytest.mark.long
def test_an_error_that_is_not_calibrated_widens_what_is():
    built = Built(shift=SHIFT, areas=AREAS)
    result = built.fit("winding_offset")
    assert "calibration-incomplete" in codes(result)
    assert max(map(abs, built.pulls(result).values())) < 3


@pytest.mark.long
def test_a_budget_counts_the_calibration(tmp_path):
    """In a dipole the main field is inversely proportional to the area, so both have one relative uncertainty."""
    built = Built(magnet(1), channels=ONE_BY_ONE, areas=AREAS)
    write_calibration(tmp_path / "areas.json", built.fit("coil_area", magnet=REFERENCE | {"u_main_field": 3e-4}))
    corrected = {"calibration": {"corrections": str(tmp_path / "areas.json")}, "magnet": {"main_field": 0.7}}
    later = built.fit(seed=1, **corrected)
    assert later.main == pytest.approx(0.7, rel=1e-5) and later.uncertainty[0, 0] == pytest.approx(3 * UNIT, rel=0.01)

    budget = bench.uncertainty(built.scenario(**corrected, acquisition={"turns": 2}), draws=2000)
    assert budget.limiting(0) == "calibration"
    assert budget.linear.uncertainty[0] == pytest.approx(3 * UNIT, rel=0.01)
    assert budget.monte_carlo.uncertainty[0] == pytest.approx(3 * UNIT, rel=0.05)


def test_a_reference_magnet_that_the_probe_cannot_have_measured_is_refused():
    with pytest.raises(bench.InputError, match=r"main_field: is -0\.7 T, but the probe as drawn reads 0\.7"):
        Built().fit("channel_gain", magnet=REFERENCE | {"main_field": -0.7})


@pytest.mark.parametrize(
    "names,message", [(["coil_area.E"], "coil_area: there is no 'E'"), (["winding_ofset"], "winding_offset")]
)
def test_a_wrong_name_is_refused(names, message):
    with pytest.raises(bench.InputError, match=f"fit.calibrate.*{message}"):
        Built().fit(*names)


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    path = tmp_path_factory.mktemp("calibration") / "probe.json"
    write_calibration(path, Built(shift=SHIFT).fit("winding_offset"))
    return json.loads(path.read_text())


@pytest.mark.parametrize(
    "changes,message",
    [
        ({"format_version": 2}, "format_version: 2 is not one that this coilbench reads"),
        ({"values": [1e-5]}, "values: expected a list of finite numbers, one for each of the 2 parts"),
        ({"parts": ["winding_offset.x", "shaft"]}, "parts: 'shaft' is no part of a calibration"),
        ({"measured_errors": [[1e-9], ["a"]]}, "measured_errors: expected equal rows"),
        ({"probe": {"length": [0.4]}}, "is the calibration of another probe: its length is different"),
    ],
)
def test_a_damaged_or_foreign_calibration_is_refused(record, tmp_path, changes, message):
    (tmp_path / "probe.json").write_text(json.dumps(record | changes))
    with pytest.raises(bench.InputError, match=f"probe.json.*{message}"):
        Built().fit(calibration={"corrections": str(tmp_path / "probe.json")})


def test_the_report_of_one_measurement_shows_the_calibration(reference, tmp_path):
    folder = reference / "shifted-board"
    bench.fit_campaign(folder / "signal.csv", folder / "scenario.toml", report=tmp_path / "fit.html")
    assert "winding_offset.x / um" in (tmp_path / "fit.html").read_text()
