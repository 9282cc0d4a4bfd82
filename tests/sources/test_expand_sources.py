import json

import made_maps as made
import numpy as np
import pytest
import tomli_w
from made_maps import AXES, rows_of, scenario_of, text_of
from typer.testing import CliRunner

import bench
from bench.cli.app import app
from bench.fields.basis import KINDS
from bench.formats.results.stored import fit_from_record

COEFFICIENTS = np.array([[1.2, 0.01, -0.02, 0.003, 0.002, -0.001], [0.001, -0.004, 0.002, 0.001, 0, 0.003]])
RACETRACK = [[0.05, 0.03, -0.2], [0.05, 0.03, 0.2], [-0.06, 0.03, 0.2], [-0.06, 0.03, -0.2], [0.05, 0.03, -0.2]]


def wires(points=RACETRACK):
    return {"conductors": {"polylines": [{"current": "-2 kA", "points": points}]}}


@pytest.mark.parametrize("kind", KINDS)
def test_one_plane_that_just_covers_the_ellipse_gives_its_multipoles_free_of_higher_ones(tmp_path, kind):
    field = bench.Multipoles(bench.Basis(kind, 0.02, 0.5, (0.024, 0.012)), COEFFICIENTS)
    rows = rows_of(field, (np.linspace(-0.024, 0.024, 13), np.linspace(-0.012, 0.012, 7), [0.0]))
    magnet = {"basis": kind, "bend_radius": 2, "semi_axes": [0.024, 0.012]}
    expansion = bench.expand(scenario_of(tmp_path, text_of(rows), magnet))
    np.testing.assert_allclose(expansion.result.coefficients, COEFFICIENTS[:, :4], atol=1e-12)
    assert (expansion.integral, expansion.status) == (None, "ok")
    assert expansion.middle.residual > 1e-4 > 1e-12 > expansion.middle.unexplained


@pytest.mark.long
def test_the_uncertainty_matches_the_noise_of_a_map(tmp_path):
    rows = rows_of(lambda x, y, z: (0 * x, 1 + 0 * x, 0 * x), (*AXES[:2], np.linspace(-0.1, 0.1, 101)))
    rows[:, 3:] += np.random.default_rng(4).normal(0, 1e-5, rows[:, 3:].shape)
    slices = bench.expand(scenario_of(tmp_path, text_of(rows))).slices
    pulls = (slices.values - [[1, 0, 0, 0], [0, 0, 0, 0]]) / slices.uncertainty
    assert 0.75 < pulls.std() < 1.2


def test_the_integral_of_a_racetrack_is_its_length_times_the_field_of_endless_wires(tmp_path):
    (tmp_path / "wire.csv").write_text(text_of(1e3 * np.array(RACETRACK), "x [mm],y [mm],z [mm]"))
    wire = {"conductors": {"polylines": [{"current": "-2 kA", "file": "wire.csv"}]}}
    scenario = scenario_of(tmp_path, magnet=wire)
    expansion = bench.expand(scenario, integrated=True)
    places = np.array([0.05 + 0.03j, -0.06 + 0.03j])
    expected = [0.4 * 2e-7 * 2e3 * 0.02 ** (n - 1) * (places**-n @ [1, -1]) for n in range(1, 5)]
    assert [1, 1j] @ expansion.result.coefficients == pytest.approx(expected, abs=1e-7 * abs(expected[0]))
    assert expansion.warnings == ()
    assert tmp_path / "wire.csv" in scenario.inputs


def test_a_repeated_vertex_changes_nothing(tmp_path):
    once, twice = (
        bench.expand(scenario_of(tmp_path, magnet=wires(points)), integrated=True)
        for points in (RACETRACK, [RACETRACK[0], *RACETRACK])
    )
    np.testing.assert_allclose(twice.result.coefficients, once.result.coefficients, atol=1e-15, equal_nan=False)
    assert twice.warnings == ()


@pytest.mark.long
def test_a_particle_in_a_uniform_field_runs_on_a_circle(tmp_path):
    rows = rows_of(lambda x, y, z: (0 * x, 0 * x - 0.5, 0 * x), (np.linspace(-0.1, 0.05, 16), [0.0], AXES[2]))
    orbit = {"rigidity": "-0.1 T m", "start": "5 mm"}
    expansion = bench.expand(scenario_of(tmp_path, made.hall(rows), orbit=orbit), integrated=True)
    x, z, _ = expansion.path.orbit.at(expansion.path.slices)
    np.testing.assert_allclose(np.hypot(x + 0.195, z), 0.2, atol=1e-10)
    assert expansion.result.coefficients[0] == pytest.approx([-0.2 * np.arcsin(0.06 / 0.22), 0, 0, 0], abs=2e-6)
    with pytest.raises(bench.InputError, match=r"orbit.range: the particle leaves"):
        bench.expand(scenario_of(tmp_path, made.hall(rows), orbit=orbit | {"range": [0, 0.1]}))


@pytest.mark.parametrize(
    ("magnet", "keys", "message"),
    [
        ({"main_field": "2 T"}, None, "where magnet.main_field says 2 T"),
        ({"main_order": 4}, None, "the main harmonic is weak: the strongest is B1"),
        ({}, {"columns": [2, 1, 3, 4, 5, 6]}, "no sum of sector multipoles"),
        (wires(RACETRACK[:-1]), None, r"the circuit is open: 2000 A"),
        (wires((np.array(RACETRACK) + np.array([0, 0, 0.3])).tolist()), None, "may not be in the magnet's middle"),
    ],
)
def test_doubtful_sources_are_warned_of(tmp_path, magnet, keys, message):
    text = None if "conductors" in magnet else text_of(rows_of())
    assert message in " ".join(bench.expand(scenario_of(tmp_path, text, magnet, keys)).warnings)


def test_a_map_in_millimetres_read_as_metres_is_not_ok(tmp_path):
    expansion = bench.expand(scenario_of(tmp_path, text_of(rows_of() * np.repeat([1e3, 1], 3))))
    assert expansion.status == "unidentifiable"


def test_an_aperture_without_room_is_an_error_unless_a_smaller_one_will_do(tmp_path):
    with pytest.raises(bench.InputError, match=r"half axes 50 and 50 mm\) leaves the map"):
        bench.expand(scenario_of(tmp_path, text_of(rows_of()), {"reference_radius": 0.05}))
    with pytest.raises(bench.InputError, match=r"a conductor passes 30\.?\d? mm from the orbit"):
        bench.expand(scenario_of(tmp_path, magnet=wires() | {"reference_radius": 0.04}))
    scenario = scenario_of(tmp_path, text_of(rows_of()), {"semi_axes": [0.03, 0.01]})
    assert bench.expand(scenario).path.semi_axes == (0.02, 0.02)
    narrow = bench.expand(scenario_of(tmp_path, text_of(rows_of()), {"reference_radius": 0.03}))
    assert narrow.result.coefficients[0, 1] == pytest.approx(3 * 0.03)
    assert "the fit is inside the aperture (half axes 24 and 24 mm)" in " ".join(narrow.warnings)


def test_the_command_prints_tables_json_and_a_page(browser, tmp_path):
    scenario = scenario_of(tmp_path, text_of(rows_of()))
    scenario.path.write_text(tomli_w.dumps(scenario.document))

    def run(*options):
        return CliRunner().invoke(app, ["expand", str(scenario.path), *options], catch_exceptions=False).stdout

    middle, whole = json.loads(run("--json")), json.loads(run("--json", "--integrated", "--basis", "circular"))
    assert (middle["integrated"], whole["integrated"], whole["basis"]) == (False, True, "circular")
    assert middle["B"][1] == pytest.approx(3 * 0.02)
    assert whole["B"] == pytest.approx(middle["integral"]["B"])
    assert whole["B"][1] == pytest.approx(3 * 0.02 * 0.12)
    assert middle["map"]["interpolation_error"] < 1e-12
    assert fit_from_record(whole, "result").integrated
    assert "magnetic length" in run("--report", str(tmp_path / "page.html"))
    seen = browser(tmp_path / "page.html")
    assert seen["images"] == 2 and "field in the middle is" in seen["answer"] and seen["opening"]
