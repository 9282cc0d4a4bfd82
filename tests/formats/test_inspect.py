"""`inspect` gives lines that read a file, and tables as people save them give the clean file's numbers."""

import datetime
import gzip
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import simulated_lab as lab

import bench

STEPS, TURNS = 64, 4
SCENARIO = """
[magnet]
basis = "circular"
reference_radius = 0.02
main_order = 2
[probe]
length = 1.0
coils.A = { turns = 1, inner_radius = 0, outer_radius = 0.02 }
coils.B = { turns = 2, inner_radius = 0, outer_radius = 0.01 }
channels = { abs = "A", bucked = "A - 2 * B" }
[fit]
orders = 4
"""
TRUE = np.array([0, 0.8, 2e-4, 1e-4])
ORDERS = np.arange(1, 5)
ANGLES = 2 * np.pi * np.arange(STEPS * TURNS + 1) / STEPS
FLUX = [(TRUE * 0.02 / ORDERS * share) @ np.cos(np.outer(ORDERS, ANGLES)) for share in (1, 1 - 4 * 0.5**ORDERS)]
SIGNALS = -np.diff(FLUX).T + np.random.default_rng(0).normal(0, 1e-13, (STEPS * TURNS, 2))
STAMPS = [
    datetime.datetime(2024, 3, 3, 23, 59, 58) + datetime.timedelta(seconds=k / STEPS) for k in range(len(SIGNALS))
]


def text(head, factor=1.0, separator=",", form=".14e", beside=()):
    rows = [separator.join(format(value, form) for value in row) for row in factor * SIGNALS]
    rows[: len(beside)] = [row + cells for row, cells in zip(rows, beside, strict=False)]
    return "\n".join([head, *rows]) + "\n"


def workbook(path, beside, head=("abs", "bucked")):
    book = openpyxl.Workbook()
    book.active.append(head)
    for number, row in enumerate(SIGNALS.tolist()):
        book.active.append([*row, *(beside[number] if number < len(beside) else ())])
    book.save(path)


def with_backslashes(path):
    workbook(path, [])
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name.replace("/", "\\"), content)


FILES = {
    "slash": text("abs / mV s,bucked / mV s", 1e3),
    "underscore": text("abs_uVs,bucked_uVs", 1e6),
    "one unit after both": text("abs bucked [mVs]", 1e3, " "),
    "touching": text("abs bucked", separator="", form=" .14E"),
    "notes": text("abs,bucked", beside=[",,gain,10", ",# by JB"]),
    "seconds of a clock": text("abs,bucked,time", beside=[f",{stamp:%Y-%m-%dT%H:%M:%S}" for stamp in STAMPS]),
    "gzip": lambda path: path.write_bytes(gzip.compress(text("abs,bucked").encode())),
    "notes in a workbook": lambda path: workbook(path, [(None, None, "gain", 10), (None, None, "operator", "JB")]),
    "dates in a workbook": lambda path: workbook(path, [(stamp,) for stamp in STAMPS], ("abs", "bucked", "Time")),
    "backslashes": with_backslashes,
}


@pytest.mark.parametrize("name", FILES)
def test_the_lines_that_inspect_gives_read_the_signals(coilbench, name):
    path = Path("signal.dat")
    FILES[name](path) if callable(FILES[name]) else path.write_text(FILES[name])
    found = coilbench("inspect", path, "--json").json
    assert (found["kind"], found["facts"]["steps"], found["facts"]["turns"]) == ("signals", STEPS, TURNS)
    assert any("unit of the signals" in each for each in found["unknown"]) != (name in list(FILES)[:3])
    Path("case.toml").write_text(SCENARIO + found["scenario"])
    result = bench.fit(path, "case.toml")
    assert result.status == "ok" and np.abs(result.coefficients - [TRUE, 0 * TRUE]).max() < 1e-9


@pytest.mark.parametrize("row", [5, 100, 130, 170, 250])
@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize("size", [0.3, 30])
def test_a_spike_does_not_change_the_steps_that_inspect_finds(coilbench, row, channel, size):
    factor = np.ones_like(SIGNALS)
    factor[row, channel] += size * np.abs(SIGNALS[:, channel]).max() / SIGNALS[row, channel]
    Path("signal.csv").write_text(text("abs,bucked", factor))
    assert coilbench("inspect", "signal.csv", "--json").json["facts"]["steps"] == STEPS


def test_one_channel_without_a_unit_beside_one_in_mvs_is_refused(coilbench):
    Path("signal.csv").write_text(text("abs (mVs),bucked", 1e3))
    Path("case.toml").write_text(SCENARIO + f"[acquisition]\nsteps = {STEPS}\n")
    done = coilbench("fit", "signal.csv", "--scenario", "case.toml")
    assert done.code == 2 and "'bucked' has no unit" in done.err and "input.units.signal" in done.err


def test_a_labs_file_needs_no_lines_and_a_letter_is_refused(coilbench):
    Path("lab.dat").write_text(lab.lnls_text(lab.harmonics(0.05, b3=1.0), noise=1e-7))
    done = coilbench("inspect", "lab.dat")
    assert done.code == 0 and "an LNLS rotating-coil file" in done.out and "without a scenario" in done.out
    Path("letter.txt").write_text("Dear colleague,\nthe magnet has come.\n")
    done = coilbench("inspect", "letter.txt")
    assert done.code == 2 and done.err.startswith("error: letter.txt: ")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
@pytest.mark.parametrize("arguments", [["scenarios"], ["keys"], ["--help"]])
def test_a_full_disk_on_standard_output_gives_one_line(arguments):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "bench", *arguments], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert (done.returncode, done.stderr) == (2, "error: the output cannot be written: No space left on device\n")


def test_channels_keep_the_order_of_their_columns(tmp_path):
    names = ["outer", "bucked", "inner", "spare", "centre", "far"]
    path = tmp_path / "six.txt"
    np.savetxt(path, np.tile(SIGNALS, 3), delimiter="\t", header="\t".join(names), comments="")
    assert bench.inspect(path).facts["channels"] == names
