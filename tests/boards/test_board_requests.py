"""What a board's design assumes, and the requests that it refuses."""

import tomllib

import numpy as np
import pytest
import tomli_w
from board_cases import QUADRUPOLE, TIGHT_BEND, request, task_for

import bench
from bench.scenario.board.request import completed
from bench.scenario.board.tables import board_changes
from bench.scenario.schema.section import written
from bench.studies.board.descent import Trial
from bench.studies.board.errors import Forecast
from bench.studies.design.monte_carlo import Claims
from bench.studies.design.targets import TotalErrors

BARE = {key: QUADRUPOLE[key] for key in ("basis", "reference_radius", "bore_radius", "main_order")}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"magnet.bore_radius": None}, "magnet.bore_radius: missing"),
        ({"magnet.bore_radius": 12.5}, "magnet.bore_radius: is 12.5 m"),
        ({"design.vary": ["length"]}, 'design.vary: has no effect on the goal "board"'),
        ({"design.board.clearance": 0.15}, "design.board.clearance: is 0.15 m"),
        ({"design.board.via_drill": "0.5 mm"}, "via_diameter, via_drill and annular_ring conflict"),
        ({"design.board.dielectrics": ["0.2 mm", "0.2 mm"]}, "gives 3 layers"),
        ({"design.board.thickness": "0.1 mm"}, "thickness: conflicts with copper_thickness"),
        ({"design.board.layout": "five-coils"}, "did you mean 'five-coil'"),
        ({"design.constraints.layers": 1}, "design.constraints.layers: conflicts with .* needs 2 layers"),
        ({"design.targets": {"b14": 0.1}, "fit.orders": 10}, "design.targets.b14: is beyond fit.orders"),
        ({"fit.orders": 8}, "fit.orders: is 8, but the magnet has order 10"),
        ({"acquisition.temperature": "4 K"}, "design.board.resistivity: missing"),
        ({"fit.orders": "auto"}, "fit.orders: must be a number"),
        ({"acquisition.noise.bucked": "1 nV s"}, "acquisition.noise.bucked: a board has no such channel"),
        ({"imperfections.coil_area": {"sigma": 1e-4, "on": "A"}}, "imperfections.coil_area.on: names a coil"),
        ({"positions.left.offset": ["-1 mm", "0 mm"]}, "positions: .* one position"),
    ],
)
def test_a_bad_request_is_refused_with_its_key(changes, message):
    with pytest.raises(bench.InputError, match=f"magnet.toml: .*{message}"):
        bench.design(request(changes=changes))


@pytest.mark.parametrize(
    ("magnet", "changes", "named"),
    [
        (
            TIGHT_BEND,
            {"design.constraints.length": ["0.8 m", "1 m"], "design.board.longest": "1.2 m"},
            {"design.constraints.length", "magnet.bore_radius"},
        ),
        (
            QUADRUPOLE,
            {"design.board.pad_diameter": "2.5 mm", "design.board.layout": "five-coil"},
            {"design.board.pad_diameter", "magnet.bore_radius"},
        ),
    ],
)
def test_an_impossible_request_names_the_rules_that_conflict_and_no_others(magnet, changes, named):
    with pytest.raises(bench.InputError, match="these conflict") as refusal:
        bench.design(request(magnet, {"design.board.layout": "two-coil"} | changes))
    rules = {"magnet.bore_radius", "design.constraints.length", "design.constraints.integrator_range"}
    rules |= {f"design.board.{key}" for key in ("longest", "trace_width", "via_diameter", "clearance", "pad_diameter")}
    assert {rule for rule in rules if rule in str(refusal.value)} == named


def test_every_assumption_is_written_and_none_replaces_what_is_stated():
    stated = {"imperfections.offset": {"sigma": "7 um"}, "design.board.clearance": "0.1 mm", "acquisition.turns": 3}
    whole, assumptions = completed(request(BARE, stated), bench.load_scenario)
    document = tomllib.loads(tomli_w.dumps(whole.document))
    assert all(written(document, key) == value for key, value in stated.items())
    assert all(written(document, key) == value and key not in stated for key, value, _ in assumptions)
    assert {"magnet.main_field", "magnet.harmonics", "design.targets"} <= {each.key for each in assumptions}
    assert completed(whole, bench.load_scenario)[1] == []


def test_a_harmonic_that_the_magnet_has_is_not_assumed_to_vanish():
    whole, _ = completed(request(changes={"magnet.harmonics.b1": 40.0}), bench.load_scenario)
    assert (whole.settings.fit.offset, whole.settings.fit.zero) == ("known", ["a2"])


@pytest.mark.parametrize(
    ("stated", "offset", "roll", "zero"),
    [
        ({"roll": "known"}, "free", "known", ["b1", "a1"]),
        ({"offset": "free"}, "free", "free", ["b1", "a1", "a2"]),
        ({"zero": ["a2"]}, "known", "free", ["a2"]),
    ],
)
def test_one_stated_key_of_the_alignment_leaves_the_others_assumed(stated, offset, roll, zero):
    fit = completed(request(changes={"fit": stated}), bench.load_scenario)[0].settings.fit
    assert (fit.offset, fit.roll, fit.zero) == (offset, roll, zero)


def test_a_written_scenario_takes_a_makers_stack_up_and_the_other_goals():
    whole, _ = completed(request(), bench.load_scenario)
    assert task_for(bench.load_scenario(whole, {"design.board.dielectrics": [2e-4] * 3}))[1].layer_counts == (4,)
    _, task = task_for(whole)
    with_probe = board_changes(whole, Trial.of(task, task.layouts[0], 2).space.first) | {"design.goal": "tolerances"}
    assert bench.load_scenario(whole, with_probe).need("design.constraints.bore") == (0.0125, 0.0125)
    eight, _ = completed(request(changes={"design.board.dielectrics": [2e-4] * 7}), bench.load_scenario)
    assert task_for(eight)[1].layer_counts == (8,)


def test_a_magnet_of_conductors_is_designed_for_by_its_middle():
    winding = bench.load_scenario("cos-theta")
    magnet = winding.document["magnet"] | {"bore_radius": "35 mm"}
    whole, _ = completed(request(magnet), bench.load_scenario)
    slice_there = bench.load_scenario(winding, {"probe.length": "1 mm"}).coefficients
    assert whole.source is None
    np.testing.assert_allclose(whole.coefficients[:, :5], slice_there[:, :5], atol=2e-6 * abs(slice_there[0, 0]))


@pytest.mark.parametrize("changes", [{}, {"magnet.bend_radius": "2 m", "magnet.basis": "toroidal"}])
def test_the_search_sees_the_errors_that_an_uncertainty_study_gives(changes):
    steady = {"value": "0 um", "order": 2}
    still = {"imperfections.transverse_vibration": steady, "design.board.layout": "five-coil", "fit.orders": 6}
    whole, task = task_for(request(BARE, still | changes))
    trial = Trial.of(task, task.layouts[0], 4)
    board = trial.space.on_grid(trial.space.point(trial.with_whole_traces(trial.space.first).board))
    study = bench.uncertainty(bench.load_scenario(whole, board_changes(whole, board)), draws=0)
    exact = Forecast(task, task.station_of(board)).fitted()
    first_order = exact.of(*exact.sources[:-1]).uncertainty
    for name, index in (("b3", 2), ("b6", 5), ("a4", 9)):
        assert first_order[index] == pytest.approx(study.linear.uncertainty[study.names.index(name)], rel=1e-3)
    in_search = task.targets.ratios(trial.budget(board).errors)
    assert in_search == pytest.approx(task.targets.ratios(exact.errors), rel=0.02)


def test_a_claim_that_the_monte_carlo_contradicts_is_corrected_either_way():
    linear = TotalErrors(bias=np.array([0.0, 0.3, 0, 0, 0]), variances=np.array([[1.0, 0.16, 1, 1, 0]]))
    claims = Claims.checked(linear, np.array([1.03, 0.25, 1.7, np.nan, 0]), draws=2000)
    assert claims.errors.total == pytest.approx([1, 0.25, 1.7, 1, 0])
    assert "b2 from 0.5 to 0.25, a1 from 1 to 1.7" in claims.warnings[0]
    assert Claims.checked(linear, np.array([1.2, 0.5, 1, 1, 0]), draws=100).errors is linear


def test_an_exception_in_the_progress_cancels_the_design_and_nothing_is_written(tmp_path):
    def cancel(share, stage):
        if share > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bench.design(request(), out=tmp_path, progress=cancel)
    assert list(tmp_path.iterdir()) == []
