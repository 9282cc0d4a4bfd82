"""An output replaces only an earlier output of its own kind."""

import shutil
from pathlib import Path

import pytest
import simulated_lab as lab

from bench.formats import output_kinds

STORED = Path(__file__).parents[1] / "stored" / "1"
RAW = (STORED / "two-positions.csv").read_bytes()
SCENARIO = STORED / "two-positions.toml"
EXPORT = ("export", STORED / "fit-curved.json", "--rigidity", 10, "--length", 1, "--to")
QUICK = {
    "kept.csv": ("fit", "lab.dat", "--table"),
    "kept.parquet": ("fit", "lab.dat", "--table"),
    "turns.csv": ("fit", "lab.dat", "--per-turn"),
    "turns.parquet": ("fit", "lab.dat", "--per-turn"),
    "kept.html": ("fit", "lab.dat", "--report"),
    "signal.csv": ("simulate", "starter", "-o"),
    **{f"errors.{target}": (*EXPORT, target, "-o") for target in ("madx", "madx-table", "xsuite", "pyat")},
}
SLOW = [
    *((name, ("run", "sis100", "--out", ".")) for name in ("result.json", "report.html")),
    *(
        (name, ("design", "sis100-design", "--out", "."))
        for name in ("scenario.toml", "kn.csv", "wires.csv", "cross-section.svg", "report.html", "result.json")
    ),
    ("page.html", ("uncertainty", "sis100-budget", "--report", "page.html")),
    ("page.html", ("expand", "cos-theta", "--report", "page.html")),
    ("page.html", ("stations", "cos-theta", "--report", "page.html")),
    ("scenario.toml", ("init",)),
]


@pytest.fixture(autouse=True)
def _lab_file(tmp_path):
    (tmp_path / "lab.dat").write_text(lab.lnls_text(lab.harmonics(0.05, b3=1.0), noise=1e-7))


def test_a_table_whose_name_was_forgotten_does_not_replace_the_first_raw_file(coilbench):
    for name in ("a.csv", "b.csv"):
        Path(name).write_bytes(RAW)
    outcome = coilbench("fit", "--scenario", SCENARIO, "--table", "a.csv", "b.csv")
    assert outcome.code == 2
    assert "a.csv: exists and is not an earlier table of results" in outcome.err
    assert Path("a.csv").read_bytes() == RAW


@pytest.mark.parametrize("name", QUICK)
def test_a_raw_file_is_replaced_only_by_force_and_an_earlier_output_always(coilbench, name):
    Path(name).write_bytes(RAW)
    outcome = coilbench(*QUICK[name], name)
    assert (outcome.code, Path(name).read_bytes()) == (2, RAW)
    assert "--force" in outcome.err
    assert coilbench(*QUICK[name], name, "--force").code == 0
    assert Path(name).read_bytes() != RAW
    assert coilbench(*QUICK[name], name).code == 0


@pytest.mark.parametrize(("name", "command"), SLOW)
def test_every_other_command_refuses_before_it_starts(coilbench, name, command):
    Path(name).write_bytes(RAW)
    outcome = coilbench(*command)
    assert (outcome.code, Path(name).read_bytes()) == (2, RAW)
    assert name in outcome.err and "--force" in outcome.err


def test_one_kind_of_output_does_not_replace_another(coilbench):
    assert coilbench("fit", "lab.dat", "--table", "all.csv").code == 0
    assert coilbench("fit", "lab.dat", "--per-turn", "all.csv").code == 2
    shutil.copy(STORED / "fit-curved.json", "result.json")
    assert coilbench("run", "sis100", "--out", ".").code == 2
    assert output_kinds.RUN_RESULT.recognise(STORED / "run.json")


def test_a_real_measurement_saved_over_a_simulated_one_is_kept(coilbench):
    assert coilbench("simulate", "starter", "-o", "signal.csv").code == 0
    Path("signal.csv").write_bytes(RAW)
    assert coilbench("simulate", "starter", "-o", "signal.csv").code == 2


def test_an_empty_file_is_replaced_and_an_input_never_is(coilbench):
    Path("empty.csv").touch()
    assert coilbench("fit", "lab.dat", "--table", "empty.csv").code == 0
    Path("raw.csv").write_bytes(RAW)
    outcome = coilbench("fit", "raw.csv", "--scenario", SCENARIO, "--table", "raw.csv", "--force")
    assert (outcome.code, Path("raw.csv").read_bytes()) == (2, RAW)
    assert "is an input" in outcome.err
