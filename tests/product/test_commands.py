"""The commands from end to end, as the README gives them."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bench
from bench.formats.scenarios.shipped import shipped_scenarios
from bench.report import blocks
from bench.report.page import html_page
from bench.report.terminal import plain_text

FIT_KEYS = {"source", "status", "warnings", "basis", "reference_radius", "main_order", "integrated", "format_version"}
FIT_KEYS |= {"B", "A", "u_B", "u_A", "dx", "dy", "roll", "u_dx", "u_dy", "u_roll", "coil_frame", "positions"}


@pytest.mark.parametrize(("name", "plots"), [("sis100", 5), ("sis100-wide", 9)])
def test_run_recovers_the_truth_and_writes_a_report(coilbench, browser, tmp_path, name, plots):
    outcome = coilbench("run", name)
    assert outcome.code == 0 and "true b" in outcome.out and "published rule" in outcome.out
    stored = json.loads((tmp_path / "results" / name / "result.json").read_text())
    assert stored.keys() >= FIT_KEYS and stored["warnings"] == []
    for key in ("B", "A", "dx", "dy", "roll"):
        assert np.all(
            np.abs(np.subtract(stored[key], stored["truth"][key])) <= 4 * np.array(stored[f"u_{key}"]) + 1e-15
        )
    seen = browser(tmp_path / "results" / name / "report.html")
    assert seen["images"] == plots and seen["opening"][0] < 768
    summary = " ".join(outcome.out.split("\n\n")[-1].split())
    assert summary.startswith("In short") and seen["answer"] in summary and "in line with its uncertainties" in summary
    assert not re.search(r"\b(not|fail\w*|error|differ)\b", summary) and "First order" not in outcome.out
    errors = np.subtract([stored["B"], stored["A"]], [stored["truth"]["B"], stored["truth"]["A"]])
    bound = float(re.search(r"within (\S+) units", summary)[1])
    assert 1e4 * np.abs(errors).max() / abs(stored["B"][0]) < bound < 0.1


@pytest.mark.parametrize("name", ["lhc", "sis300", "nica"])
@pytest.mark.long
def test_the_other_machines_come_back_and_say_that_they_are_invented(name):
    run = bench.run(name)
    assert (run.status, run.warnings) == ("ok", ())
    assert np.all(np.abs(run.fit.coefficients - run.truth.coefficients) <= 4 * run.fit.uncertainty + 1e-15)
    assert "invented" in run.scenario.settings.description


def test_from_init_to_a_lattice_file(coilbench, tmp_path):
    assert coilbench("init", "mine.toml").code == 0
    assert coilbench("simulate", "mine.toml", "-o", "signal.csv", "--seed", 3).code == 0
    fitted = coilbench("fit", "signal.csv", "--scenario", "mine.toml", "--json")
    assert fitted.code == 0 and fitted.json.keys() >= FIT_KEYS
    assert fitted.json["B"][5] / fitted.json["B"][1] == pytest.approx(-3e-4, abs=1e-6)
    (tmp_path / "result.json").write_text(fitted.out)
    exported = coilbench("export", "result.json", "--to", "xsuite", "--rigidity", 10, "--length", 0.4)
    assert exported.json["knl"][1] == pytest.approx(0.5 * 0.4 / (10 * 0.017), rel=1e-5)


def test_init_leaves_an_existing_file_alone(coilbench, tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    assert coilbench("init").code == 2
    assert (tmp_path / "scenario.toml").read_text() == "mine"


def test_every_listed_scenario_can_be_copied_and_loaded(coilbench):
    names = [json.loads(line)["name"] for line in coilbench("scenarios", "--json").out.splitlines()]
    assert names == list(shipped_scenarios()) and {"lhc", "sis100", "sis300", "nica"} <= set(names)
    for name in names:
        assert coilbench("init", f"{name}.toml", "--from", name).code == 0
        assert bench.load_scenario(f"{name}.toml").settings == bench.load_scenario(name).settings


def test_simulate_writes_the_rings_reference(coilbench, reference):
    assert coilbench("simulate", reference / "rings" / "scenario.toml", "-o", "signal.csv").code == 0
    ours, theirs = (np.genfromtxt(p, delimiter=",", names=True) for p in ("signal.csv", reference / "rings/signal.csv"))
    assert ours.dtype.names == theirs.dtype.names
    for name in theirs.dtype.names:
        assert_allclose(ours[name], theirs[name], rtol=0, atol=1e-10 * np.abs(theirs[name]).max())


def test_a_result_that_is_not_ok_exits_with_1(coilbench, reference, tmp_path):
    lines = (reference / "offset-dipole" / "scenario.toml").read_text().splitlines()
    (tmp_path / "loose.toml").write_text("\n".join(line for line in lines if not line.startswith("zero")))
    outcome = coilbench("fit", reference / "offset-dipole" / "signal.csv", "--scenario", "loose.toml", "--json")
    assert (outcome.code, outcome.json["status"], outcome.json["dx"]) == (1, "unidentifiable", None)
    assert "fit.zero" in outcome.err


def test_validate_and_design_give_their_keys(coilbench):
    matrices = coilbench("validate", "sis100", "--json").json
    simulated, analytic, published = (
        np.array(matrices[f"G_{name}"]) for name in ("simulated", "analytic", "published")
    )
    assert simulated.shape == (28, 28)
    assert 10 * np.abs(simulated - analytic).max() < np.abs(simulated - published).max()
    lengths = coilbench("design", "sis100", "--json").json
    assert [lengths[key] for key in ("length", "analytic_length", "published_length")] == pytest.approx(
        [1.1225, 1.1225, 0.7937], rel=0.005
    )


def test_no_output_replaces_the_scenario(coilbench, tmp_path):
    coilbench("init", "mine.toml")
    before = (tmp_path / "mine.toml").read_text()
    assert coilbench("simulate", "mine.toml", "-o", "./mine.toml").code == 2
    assert coilbench("run", "mine.toml", "--out", "mine.toml").code == 2
    assert (tmp_path / "mine.toml").read_text() == before


def test_a_users_text_stays_text_in_the_report(browser, tmp_path):
    odd = "<script>document.title=1</script> $\\frac{$ &amp;"
    changes = {"description": odd, "probe.channels": {odd: "A", "_c": "A - C"}, "acquisition.noise": {odd: 2e-6}}
    bench.run(bench.load_scenario("sis100", changes | {"design": None}), out=tmp_path)
    assert odd in browser(tmp_path / "report.html")["text"]


def test_the_terminal_and_the_page_each_show_their_own_blocks():
    report = [
        blocks.Heading("Title"),
        blocks.Text("one", "two"),
        blocks.Warnings(["beware"]),
        blocks.TextTable.of_columns("Sizes", {"name": ["a", "b<c"], "mm": ["1", "100"]}),
        blocks.PageOnly([blocks.Text("in full")]),
        blocks.TerminalOnly([blocks.Text("in short")]),
    ]
    assert plain_text(report) == "one\ntwo\n\nSizes\nname   mm\n----  ---\na       1\nb<c   100\n\nin short"
    page = html_page("Report", report)
    assert "<h2>Title</h2>\n<p>one</p>\n<p>two</p>" in page and '<p class="warning">beware</p>' in page
    assert "<tr><td>b&lt;c</td><td>100</td></tr>" in page
    assert "in full" in page and "in short" not in page


def test_the_reports_for_the_terminal_do_not_import_matplotlib():
    studies = ("balance", "design", "expansion", "fit", "run", "stations", "terminal", "uncertainty", "validation")
    modules = ", ".join(f"bench.report.{study}" for study in studies)
    subprocess.run([sys.executable, "-c", f"import sys, {modules}; sys.exit('matplotlib' in sys.modules)"], check=True)
