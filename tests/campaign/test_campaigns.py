"""Folders of simulated files into tables, reports and verdicts."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import simulated_lab as lab
from pyarrow import parquet

import bench
from bench.api import campaign as campaign_api
from bench.api import fit as fit_api
from bench.studies.campaign.excitation import curves, families, hysteresis
from bench.studies.campaign.summary import Summary

CYCLE = (0, 20, 60, 100, 60, 20, 0)
B3 = {"Q-001": 1.0, "Q-002": 7.0}
REMANENCE = 4e-4
LIMITS = '[limits]\nharmonics = { b3 = 5, b6 = [-9, -7] }\noffset = "0.1 mm"\ncurrent = ["50 A", "120 A"]\n'


def measurement_text(name="Q-001", current=100, minute=0, remanence=0.0, **options):
    field = lab.harmonics(5e-3 * current + remanence + 1e-4, b3=B3.get(name, 0), b6=-8)
    seen = lab.seen_from(field, 3e-5 - 2e-5j, 1e-3)
    return lab.lnls_text(seen, name=name, current=current, minute=minute, seed=minute, **options)


@pytest.fixture
def folder(tmp_path):
    """Two magnets up and down their excitation curves. The names of the files do not follow the time."""
    for name in B3:
        (tmp_path / "lab" / name).mkdir(parents=True)
        for minute, current in enumerate(CYCLE):
            text = measurement_text(name, current, minute, REMANENCE * (minute > 3))
            (tmp_path / "lab" / name / f"{current:03d}A_{minute}.dat").write_text(text)
    return tmp_path / "lab"


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def read(monkeypatch):
    """The names of the files that have been read."""
    names, original = [], fit_api.read_measurements
    monkeypatch.setattr(fit_api, "read_measurements", lambda path, s: names.append(path.name) or original(path, s))
    return names


def test_a_bad_file_is_a_row_with_its_reason_and_the_rest_go_on(coilbench, folder, tmp_path):
    (folder / "cut.dat").write_text(measurement_text()[:-2000])
    (folder / "empty.dat").touch()
    (folder / "noise.bin").write_bytes(np.random.default_rng(0).bytes(999))
    (folder / "link.dat").symlink_to("nowhere")
    (folder / "loop").symlink_to(folder)
    (folder / "notes.md").write_text("a document")
    os.mkfifo(folder / "pipe")
    outcome = coilbench("fit", "lab", "--table", "t.csv")
    rows = rows_of(tmp_path / "t.csv")
    reasons = {row["source"].removeprefix("lab/"): row["warnings"] for row in rows if row["status"] == "error"}
    causes = {"cut.dat": "line", "empty.dat": "empty", "link.dat": "no such", "noise.bin": "binary", "pipe": "regular"}
    assert reasons.keys() == causes.keys() and all(causes[name] in reasons[name] for name in causes)
    assert outcome.code == 1 and "19 results: 14 ok, 5 error" in outcome.err and "passed over 1 " in outcome.err


def test_a_fault_of_our_own_in_one_file_does_not_end_the_campaign(folder, monkeypatch):
    from bench.formats.signals import lnls

    original = lnls.parse_lnls
    monkeypatch.setattr(lnls, "parse_lnls", lambda text, name: [][0] if "100A" in name else original(text, name))
    failures = [result for result in bench.fit_campaign(folder) if result.status == "error"]
    assert len(failures) == 2 and "IndexError" in failures[0].reason


def test_csv_parquet_json_and_single_fits_hold_the_same_numbers(coilbench, folder, tmp_path):
    (folder / "sextupole.dat").write_text(lab.lnls_text(lab.harmonics(order=3), order=3, steps=24, name="S"))
    lines = coilbench("fit", "lab", "--table", "t.csv", "--json").out.splitlines()
    assert coilbench("fit", "lab", "--table", "t.parquet").code == 0
    stored = parquet.read_table(tmp_path / "t.parquet").to_pylist()
    for line, row, typed in zip(lines, rows_of(tmp_path / "t.csv"), stored, strict=True):
        record, alone = json.loads(line), bench.fit(tmp_path / row["source"])
        assert list(row) == list(typed) and record["source"] == row["source"] == typed["source"]
        assert float(row["B3"]) == typed["B3"] == record["B"][2]
        assert typed["B3"] == pytest.approx(alone.coefficients[0, 2], abs=1e-3 * typed["u_B3"])
        assert typed["u_dx"] == record["u_dx"] == pytest.approx(alone.alignment.u_dx, rel=1e-6, abs=0)
    top = next(row for row in stored if (row["magnet"], row["current"]) == ("Q-002", 100))
    found = [top[name] for name in ("b3_units", "b6_units", "transfer_function", "dx", "dy", "roll")]
    assert found == pytest.approx([7, -8, 5.001e-3, 3e-5, -2e-5, 1e-3], rel=1e-3)
    assert stored[-1]["B11"] is not None and stored[-1]["B12"] is None


def test_an_interrupted_campaign_resumes_to_the_same_table(coilbench, folder, tmp_path, monkeypatch, read):
    monkeypatch.setattr(campaign_api, "_TASK_FILES", 4)
    whole = coilbench("fit", "lab", "--table", "whole.csv", "--json")

    def interrupted(plan, paths):
        if len(read) == 14 + 8:
            raise KeyboardInterrupt
        return fit_api.fit_paths(plan, paths)

    with monkeypatch.context() as patch:
        patch.setattr(campaign_api, "fit_paths", interrupted)
        assert coilbench("fit", "lab", "--table", "t.csv").code != 0
    assert not (tmp_path / "t.csv").exists()
    with (tmp_path / ".t.csv.resume").open("ab") as journal:
        journal.write(b"half a line")
    read.clear()
    again = coilbench("fit", "lab", "--table", "t.csv", "--json")
    assert len(read) == 6 and "resumed: 8 of 14" in again.err
    assert again.out == whole.out and (tmp_path / "t.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_only_what_changed_is_fitted_again(folder, tmp_path, read):
    table, scenario = folder / "t.csv", tmp_path / "s.toml"
    scenario.write_text(LIMITS)
    bench.fit_campaign(folder, scenario, table=table)
    (folder / "Q-001" / "100A_3.dat").write_text(measurement_text("Q-002"))
    (folder / "Q-001" / "000A_0.dat").unlink()
    (folder / "new.dat").write_text(measurement_text())
    read.clear()
    bench.fit_campaign(folder, scenario, table=table)
    assert read == ["100A_3.dat", "new.dat"] and len(rows_of(table)) == 14

    journal, before = folder / ".t.csv.resume", rows_of(table)
    damaged = bytearray(journal.read_bytes())
    damaged[-200] ^= 1
    journal.write_bytes(damaged)
    read.clear()
    bench.fit_campaign(folder, scenario, table=table)
    assert len(read) == 1 and [row["main_order"] for row in rows_of(table)] == [row["main_order"] for row in before]
    assert journal.stat().st_size < table.stat().st_size

    scenario.write_text(LIMITS.replace("b3 = 5", "b3 = 9"))
    read.clear()
    bench.fit_campaign(folder, scenario, table=table)
    assert len(read) == 14 and "fail" not in {row["verdict"] for row in rows_of(table)}


def test_limits_give_each_measurement_in_their_range_a_verdict(coilbench, folder, tmp_path):
    (tmp_path / "s.toml").write_text(LIMITS)
    outcome = coilbench("fit", "lab", "--scenario", "s.toml", "--table", "t.csv")
    assert "3 pass, 3 fail" in outcome.err and outcome.out.count("verdict: fail") == 3
    for row in rows_of(tmp_path / "t.csv"):
        expected = "" if float(row["current"]) < 50 else "pass" if row["magnet"] == "Q-001" else "fail"
        assert row["verdict"] == expected
        assert bool(re.fullmatch(r"b3 = [67].* units is outside -5 to 5", row["reasons"])) == (expected == "fail")


@pytest.mark.parametrize(
    ("limit", "verdict"),
    [
        ('offset = "35 um"', "fail"),
        ('offset = "37 um"', "pass"),
        ('roll = "0.9 mrad"', "fail"),
        ('roll = "1.1 mrad"', "pass"),
        ("main_field = [0.51, 0.52]", "fail"),
        ("transfer_function = [0.005, 0.0051]", "pass"),
        ("harmonics = { b6 = [0, 9] }", "fail"),
        ("harmonics = { b1 = 1 }", "undecided"),
        ("harmonics = { b20 = 1 }", "undecided"),
    ],
)
def test_each_kind_of_limit(tmp_path, limit, verdict):
    (tmp_path / "f.dat").write_text(measurement_text())
    (tmp_path / "s.toml").write_text(f"[limits]\n{limit}")
    assert bench.fit(tmp_path / "f.dat", tmp_path / "s.toml").extras["verdict"] == verdict


def test_hysteresis_is_the_falling_branch_less_the_rising_one(folder):
    summary = Summary()
    for result in bench.fit_campaign(folder):
        summary.add(result)
    (family,) = families(summary.columns())
    found = curves(family)
    assert list(found) == list(B3) and tuple(found["Q-001"]["current"]) == CYCLE
    current, width = hysteresis(found["Q-001"])
    assert current.tolist() == [100, 60, 20, 0]
    np.testing.assert_allclose(width, np.array([0, 1, 1, 1]) * 1e4 * REMANENCE / 0.5001, atol=0.01)


def test_the_report_draws_curves_and_spread_with_labelled_axes(coilbench, browser, folder, tmp_path, monkeypatch):
    from bench.report.page import Page

    axes, original = [], Page.figure
    monkeypatch.setattr(Page, "figure", lambda page, f, text: axes.extend(f.axes) or original(page, f, text))
    (tmp_path / "s.toml").write_text(LIMITS)
    (folder / "bad<b>.dat").write_text("nothing")
    (folder / "odd.dat").write_text(measurement_text("=1+1<script>$x^$"))
    coilbench("fit", "lab", "--scenario", "s.toml", "--report", "r.html", "--table", "t.csv")
    page = (tmp_path / "r.html").read_text()
    seen = browser(tmp_path / "r.html")
    assert seen["images"] == 3 and "=1+1<script>$x^$" in seen["text"] and "bad<b>.dat" in seen["text"]
    assert "bad<b>.dat" in seen["warnings"] and seen["zooms"] == 3 and len(seen["opening"]) == 1
    assert "<td>Q-002</td><td>fail</td>" in page and "<td>Q-001</td><td>pass</td>" in page
    assert {"Excitation curve", "Transfer function", "Hysteresis"} <= {each.get_title() for each in axes}
    assert all(each.get_xlabel() and " / " in each.get_ylabel() for each in axes)
    assert rows_of(tmp_path / "t.csv")[-1]["magnet"] == "'=1+1<script>$x^$"


@pytest.mark.parametrize("text", ["nothing", lab.lnls_text(0 * lab.harmonics()), measurement_text()], ids=range(3))
def test_all_outputs_are_written_when_there_is_little_to_show(coilbench, tmp_path, text):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "f.dat").write_text(text)
    (tmp_path / "s.toml").write_text(LIMITS)
    options = ["--scenario", "s.toml", "--report", "r.html", "--table", "t.parquet", "--per-turn", "turns.csv"]
    assert coilbench("fit", "lab", *options).code < 2
    assert "f.dat" in (tmp_path / "r.html").read_text() and len(parquet.read_table(tmp_path / "t.parquet")) == 1
    assert len(rows_of(tmp_path / "turns.csv")) == (0 if text == "nothing" else 10)


def test_formats_mix_in_one_folder(folder, tmp_path):
    run = lab.ffmm_run(folder / "run", lab.harmonics(b3=3), currents=(50, 100))
    shutil.make_archive(folder / "zipped", "zip", run)
    results = bench.fit_campaign(folder, per_turn=tmp_path / "turns.parquet")
    assert [result.integrated for result in results] == [True] * 14 + [False] * 4
    assert [result.main for result in results[14:]] == pytest.approx([0.25, 0.5] * 2)
    assert len(parquet.read_table(tmp_path / "turns.parquet")) == 14 * 10 + 4 * 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--table", "lab/m.csv"], "is an input"),
        (["--report", "lab/Q-001/100A_3.dat"], "is an input"),
        (["--table", "t.xlsx"], ".csv or .parquet"),
        (["--table", "t.csv", "--per-turn", "t.csv"], "two outputs"),
        (["--report", "lab"], "is a folder"),
        (["--report", "lab/m.csv/r.html"], "cannot be written"),
    ],
)
def test_a_bad_output_is_refused_before_anything_is_read(coilbench, folder, read, options, message):
    (folder / "m.csv").write_text("turn,step,absolute\n")
    outcome = coilbench("fit", "lab", *options)
    assert outcome.code == 2 and message in outcome.err and not read


@pytest.mark.long
def test_a_local_dask_cluster_gives_the_same_table(coilbench, folder, tmp_path, monkeypatch, peer):
    monkeypatch.setattr(campaign_api, "_TASK_FILES", 4)
    (folder / "cut.dat").write_text("nothing")
    (tmp_path / "s.toml").write_text(LIMITS)
    coilbench("fit", "lab", "--scenario", "s.toml", "--table", "here.csv")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with peer("distributed").LocalCluster(**options, scheduler_kwargs={"dashboard": False}) as cluster:
        monkeypatch.setattr(fit_api, "read_measurements", None)  # so that nothing can be fitted in this process
        address = cluster.scheduler_address
        outcome = coilbench("fit", "lab", "--scenario", "s.toml", "--table", "there.csv", "--scheduler", address)
    assert outcome.code == 1 and "14 ok, 1 error" in outcome.err
    assert (tmp_path / "there.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()


def test_fitting_a_lab_file_imports_nothing_heavy(folder):
    command = [sys.executable, "-X", "importtime", "-m", "bench", "fit", folder / "Q-001" / "100A_3.dat"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"jax", "matplotlib", "scipy", "pyarrow"}
