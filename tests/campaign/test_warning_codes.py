"""Warnings keep their codes through JSON, the campaign's table and its journal."""

import csv
import json
from pathlib import Path

import pytest
import simulated_lab as lab
from simulated_turns import BOTH, FIELD, measured

import bench
from bench.formats.results import journal

FIRST_RELEASE = json.loads((Path(__file__).parents[1] / "stored" / "1" / "fit-curved.json").read_text())


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "backward.dat").write_text(lab.lnls_text(FIELD, rotation="CounterClockwise"))
    (tmp_path / "lab" / "empty.dat").touch()
    return tmp_path / "lab"


def codes(warnings):
    return [warning.code for warning in warnings]


def stored(folder, **keys):
    (folder / "result.json").write_text(json.dumps(FIRST_RELEASE | keys))
    return folder / "result.json"


def test_json_and_table_have_the_codes_also_when_resumed(coilbench, folder, tmp_path):
    for resumed in (False, True):
        outcome = coilbench("fit", "lab", "--json", "--table", "t.csv")
        assert ("resumed: 1 of 2" in outcome.err) == resumed
        fitted, failed = map(json.loads, outcome.out.splitlines())
        assert fitted["warning_codes"][0] == "untested-format" and "uncoded" not in fitted["warning_codes"]
        assert len(fitted["warning_codes"]) == len(fitted["warnings"])
        assert failed["warning_codes"] == ["error"]
        header, *rows = csv.reader((tmp_path / "t.csv").read_text().splitlines())
        assert header.index("warning_codes") > header.index("u_a15_units")
        assert [row[header.index("warning_codes")] for row in rows] == [" | ".join(fitted["warning_codes"]), "error"]


def test_a_journal_of_the_first_release_is_started_afresh(coilbench, folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(journal, "JOURNAL_VERSION", 1)
        coilbench("fit", "lab", "--table", "t.csv")
    assert "resumed" not in coilbench("fit", "lab", "--table", "t.csv").err


def test_an_export_goes_by_the_code_and_an_unknown_code_is_kept(tmp_path):
    texts = ["reworded", "poor fit: the residual is quoted here"]
    path = stored(tmp_path, warnings=texts, warning_codes=["poor-fit", "from-a-later-release"])
    (result,) = bench.load_results(path)
    assert codes(result.warnings) == ["poor-fit", "from-a-later-release"]
    repeated = bench.export(path, "xsuite", 10.0, 1.0).warnings
    assert codes(repeated) == ["thin-in-bend", "poor-fit", "from-a-later-release"] and repeated[1] == "s.csv: reworded"
    harmless = stored(tmp_path, warnings=texts, warning_codes=["poor-fit", "partial-turn"])
    assert codes(bench.export(harmless, "xsuite", 10.0, 1.0).warnings) == ["thin-in-bend", "poor-fit"]


@pytest.mark.parametrize("keys", [{}, {"warning_codes": ["plateau"]}], ids=["no codes", "too few codes"])
def test_a_poor_fit_of_the_first_release_is_still_repeated(tmp_path, keys):
    texts = [
        "turn 3 is left out: saturation in channel absolute",
        "poor fit: the residual is 33 times the noise, and the uncertainties are widened as much",
        "station at s = 5 mm: poor fit beyond the 6 orders fitted: harmonic 7 of the signal is 9 times its noise",
    ]
    path = stored(tmp_path, warnings=texts, **keys)
    assert codes(bench.load_results(path)[0].warnings) == ["uncoded", "poor-fit", "signal-beyond-orders"]
    assert bench.export(path, "xsuite", 10.0, 1.0).warnings[1:] == tuple(f"s.csv: {text}" for text in texts)


def test_faults_of_the_turns_have_their_codes():
    increments = {name: lab.increments(FIELD, k, noise=1e-10) for name, k in BOTH.items()}
    increments["absolute"][2, 40] += 1e-5
    increments["compensated"][:] = 0
    assert {"turn-left-out", "dead-channel"} <= set(codes(bench.fit(measured(FIELD, increments=increments)).warnings))
