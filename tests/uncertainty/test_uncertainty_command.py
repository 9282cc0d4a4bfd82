"""The command on every kind of scenario, its sweeps and reports, and resuming."""

import json
import logging

import numpy as np
import pytest
from benches import BUCKED, saved, scenario
from numpy.testing import assert_allclose, assert_array_equal

import bench
from bench.api.uncertainty import Sweep


def test_json_has_the_promised_keys_and_follows_the_seed(coilbench, tmp_path):
    runs = [coilbench("uncertainty", saved(tmp_path), "--draws", 500, "--seed", seed, "--json") for seed in (1, 1, 2)]
    first, again, other = (run.json for run in runs)
    assert (runs[0].code, first["status"], first["format_version"]) == (0, "ok", 1)
    assert first == again
    assert first["linear"] == other["linear"]
    assert first["monte_carlo"]["u_B"] != other["monte_carlo"]["u_B"]
    assert_allclose(first["monte_carlo"]["u_A"], first["linear"]["u_A"], rtol=0.15)
    assert first["budget"]["noise"]["u_B"] == pytest.approx(first["linear"]["u_B"])
    assert (first["monte_carlo"]["draws"], first["monte_carlo"]["failed"], first["linear"]["trusted"]) == (500, 0, True)
    assert np.shape(first["linear"]["interval_b_units"]) == (5, 2)
    assert np.shape(first["monte_carlo"]["correlation"]) == (13, 13)


def test_the_table_and_the_report_show_the_budget(coilbench, browser, tmp_path):
    path = saved(tmp_path, {"description": "<script>$x$"})
    run = coilbench("uncertainty", path, "--draws", 300, "--report", "study.html")
    (line,) = [line for line in run.out.splitlines() if line.startswith("b3 ")]
    assert (run.code, line.split()[1], line.split()[-1]) == (0, "50.000", "noise")
    seen = browser(tmp_path / "study.html")
    assert seen["images"] == 5 and seen["answer"].startswith("The largest error to expect") and seen["opening"]


def test_a_sweep_is_one_call_with_common_random_numbers(coilbench, browser, tmp_path):
    options = "--sweep", "probe.length=250mm,0.5", "--sweep", 'acquisition.noise.absolute="1 uV s",3e-6', "--draws", 200
    run = coilbench("uncertainty", saved(tmp_path), *options, "--json")
    points = [json.loads(line) for line in run.out.splitlines()]
    assert points[1]["changes"] == {"probe.length": "250mm", "acquisition.noise.absolute": 3e-6}
    spreads = np.array([point["monte_carlo"]["u_B"][2] for point in points])
    assert_allclose(spreads / spreads[2], [2, 6, 1, 3], rtol=1e-6)
    run = coilbench("uncertainty", saved(tmp_path), *options, "--report", "sweep.html")
    assert run.out.count("250mm") == 4
    seen = browser(tmp_path / "sweep.html")
    assert seen["images"] == len(seen["opening"]) == 1 and "runs from" in seen["answer"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--draws", 1], "draws: must be from 2"),
        (["--draws", -5], "draws: expected a whole number"),
        (["--sweep", "probe.length"], "expected KEY=A,B"),
        (["--sweep", "probe.lenght=1,2"], "did you mean 'length'"),
        (["--sweep", "probe.length=1,-1"], "probe.length: must be greater than 0"),
        (["--sweep", "probe.length=1", "--sweep", "probe.length=2"], "is given twice"),
        (["--sweep", "magnet.main_field=0"], "magnet"),
        (["--report", "small.toml"], "would be overwritten"),
        (["--scheduler", " "], "scheduler"),
    ],
)
def test_bad_options_are_refused(coilbench, tmp_path, options, message):
    run = coilbench("uncertainty", saved(tmp_path), *options)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_an_interrupted_study_resumes_to_the_same_result(tmp_path, caplog):
    def interrupt(count):
        raise KeyboardInterrupt

    def stopped(seed):
        with pytest.raises(KeyboardInterrupt):
            Sweep(scenario(), {}, 3000, seed, None).run(None, tmp_path, interrupt)

    whole = bench.uncertainty(scenario(), draws=3000, seed=1)
    for seed in (2, 1):
        stopped(seed)
    done = []
    with caplog.at_level(logging.WARNING):
        (resumed,) = Sweep(scenario(), {}, 3000, 1, None).run(None, tmp_path, done.append)
    assert "resumed: 1024 of 3000" in caplog.text
    assert sum(done) == 3000
    for ours, theirs in zip(resumed.monte_carlo, whole.monte_carlo, strict=True):
        assert_array_equal(ours, theirs)
    (other,) = tmp_path.iterdir()
    other.write_bytes(other.read_bytes()[:5000])
    assert bench.uncertainty(scenario(), draws=3000, seed=2, resume=tmp_path).statistics.used == 3000


def test_an_offset_that_cannot_be_found_gives_no_numbers(coilbench, tmp_path):
    run = coilbench("uncertainty", saved(tmp_path, {"fit.offset": "free"}), "--json", "--report", "none.html")
    assert (run.code, run.json["status"], run.json["linear"]["trusted"]) == (1, "unidentifiable", False)
    assert run.json["linear"]["u_B"] == run.json["monte_carlo"]["u_B"] == [None] * 5
    assert "fit.zero" in run.err


def test_orders_that_the_probe_cannot_see_leave_the_others_their_budget():
    result = bench.uncertainty(scenario({"probe.channels.absolute": "B"}), draws=200)
    assert result.status == "unidentifiable"
    assert_array_equal(np.isnan(result.monte_carlo.uncertainty[:5]), np.arange(1, 6) % 2 == 0)


def test_the_bias_of_a_straight_analysis_is_that_of_the_fit():
    bent = scenario({"magnet.basis": "toroidal", "magnet.bend_radius": 5.0, "fit.analysis": "straight"})
    result = bench.uncertainty(bent, draws=0)
    fit = bench.fit(bench.simulate(bench.load_scenario(bent, {"acquisition.noise": {}})), bent)
    assert_allclose(result.budget["model"].bias[:10], fit.coefficients.ravel() - result.truth[:10], atol=1e-11)
    assert result.limiting(result.names.index("b2")) == "model"


WIDE = {
    "magnet.semi_axes": [0.024, 0.012],
    "fit.basis": "elliptic",
    "positions": {"left": {"offset": [-0.012, 0], "gain": 1.001}, "centre": {}, "right": {"offset": [0.012, 0]}},
    "fit.reference_position": "centre",
}
RACETRACK = {
    "magnet": {"basis": "circular", "reference_radius": 0.02, "main_order": 1},
    "magnet.conductors.polylines": [
        {"points": [[0.06, 0, -1], [0.06, 0, 1], [-0.06, 0, 1], [-0.06, 0, -1], [0.06, 0, -1]], "current": 1e4}
    ],
}


@pytest.mark.parametrize(
    "changes",
    [WIDE, WIDE | {"fit.method": "blending"}, {"fit.orders": "auto"}, RACETRACK],
    ids=["wide", "blend", "auto", "wires"],
)
@pytest.mark.long
def test_noise_is_propagated_as_the_fit_itself_propagates_it(changes):
    stated = scenario(changes | {"acquisition.turns": 1})
    result, fit = bench.uncertainty(stated, draws=100), bench.fit(bench.simulate(stated), stated)
    count = 2 * fit.orders
    assert (result.status, result.failed) == ("ok", 0)
    widened = np.sqrt(fit.chi_squared / fit.dof) if any("widened" in text for text in fit.warnings) else 1.0
    assert_allclose(result.linear.uncertainty[:count] * widened, fit.uncertainty.ravel(), rtol=2e-3)
    assert_allclose(result.monte_carlo.uncertainty[:count], result.linear.uncertainty[:count], rtol=0.3)


@pytest.mark.long
def test_run_and_fit_show_noise_and_systematics_apart(coilbench, tmp_path):
    path = saved(tmp_path, BUCKED, roll={"sigma": 1e-3})
    run = coilbench("run", path, "--json").json
    assert run["u_systematic"]["roll"] == run["u_roll"] == pytest.approx(1e-3)
    assert run["A"][0] / run["B"][0] == pytest.approx(run["truth"]["roll"], rel=0.01)
    assert coilbench("simulate", path, "-o", "signal.csv").code == 0
    assert coilbench("fit", "signal.csv", "--scenario", path, "--json").json["u_B"] == pytest.approx(
        run["u_B"], rel=1e-6, abs=0
    )
    assert "u(a) systematic" in coilbench("fit", "signal.csv", "--scenario", path).out
