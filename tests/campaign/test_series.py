"""`series` on simulated magnets with known faults, and on a real production series."""

import csv
import re
import shutil
import tarfile
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import simulated_lab as lab

import bench
from bench.formats.results.fit import fit_record, json_line
from bench.studies.series.families import sorted_into

SWEEP = (0, 10, 50, 100, 50, 10, 0)
GAINS = 1 + 1e-3 * np.random.default_rng(0).normal(size=8)
B3 = np.linspace(-1, 2.5, 8)


def measured(folder, number, day=3, gain=1.0, b3=0.0, faults=None, currents=SWEEP, name=None, trim=None):
    """A sweep of one magnet, whose field is 0.5 mT m for each ampere, with remanence and hysteresis."""
    folder.mkdir(parents=True, exist_ok=True)
    for step, current in enumerate(currents):
        is_falling = step and current < currents[step - 1]
        field = GAINS[number] * gain * 5e-4 * (current + 0.1 + 0.4 * is_falling + (trim[step] if trim else 0))
        fault = (faults or {}).get(step, {})
        values = lab.harmonics(field * fault.get("gain", 1), b3=B3[number] + b3 + fault.get("b3", 0))
        seen = lab.seen_from(values, 1e-5 * number + fault.get("offset", 0), fault.get("roll", 0))
        options = {"name": name or f"Q-{number:03d}", "minute": step, "seed": 100 * number + step + day, "turns": 4}
        text = lab.lnls_text(seen, current=current, noise=1e-10, **options).replace("03/02/", f"{day:02d}/02/")
        if trim:
            text = re.sub(r"(trim_coil_current_avg\S*\s+)\S+", rf"\g<1>{trim[step]}", text)
        (folder / f"{day}-{step}.dat").write_text(text)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    for number in range(8):
        measured(folder / f"Q-{number:03d}", number)
    (folder / "notes.txt").write_text("Measured by the night shift.\nAll went well.\n")
    return folder


@pytest.fixture
def folder(sound, tmp_path):
    return Path(shutil.copytree(sound, tmp_path / "lab"))


def named(series):
    return {"/".join(Path(each.source).parts[-2:]): each.kind for each in series.outliers}


def test_a_sound_series_gives_its_statistics_and_no_outlier(coilbench, folder):
    done = coilbench("series", folder, "--json", "--nominal", 0.04, "--table", "m.csv", "--excitation", "e.csv")
    found = done.json
    assert (done.code, found["type"], found["outliers"], found["warnings"], found["not_measurements"]) == (
        0,
        "Q",
        [],
        [],
        1,
    )
    rising, falling = found["curves"]
    assert (rising["current"], falling["current"], rising["magnets"]) == ([0, 10, 50, 100], [0, 10, 50], [8] * 4)
    true = GAINS * 5e-4 * 100.1
    top = {key: rising[key]["strength"][-1] for key in ("mean", "spread", "lowest", "highest")}
    assert list(top.values()) == pytest.approx([true.mean(), true.std(ddof=1), true.min(), true.max()], abs=2e-8)
    assert falling["B"][-1][1] == pytest.approx(GAINS.mean() * 5e-4 * 50.5, rel=1e-6)
    for key, expected in (("b3_units", B3), ("nominal_current", 80 / GAINS - 0.1)):
        assert [magnet[key] for magnet in found["magnets"]] == pytest.approx(expected, abs=0.01)
    assert [magnet["centre_x"] for magnet in found["magnets"]] == pytest.approx(-1e-5 * np.arange(8), abs=1e-7)
    rows = [list(csv.DictReader(Path(name).read_text().splitlines())) for name in ("m.csv", "e.csv")]
    assert [float(row["strength"]) for row in rows[0]] == pytest.approx(true, rel=1e-6) and len(rows[1]) == 7


def test_bad_measurements_are_told_from_odd_magnets_and_left_out(folder):
    faults = {1: {"roll": 0.0436}, 2: {"gain": 0.77}, 3: {"offset": 2e-4}, 4: {"b3": 9}}
    measured(folder / "Q-001", 1, faults=faults)
    for day in (3, 5):
        measured(folder / "Q-002", 2, day=day, gain=1.02)
    measured(folder / "Q-003", 3, day=5, gain=1.02, currents=(100,))
    measured(folder / "Q-004", 4, gain=1.02)
    (folder / "Q-005" / "3-1.dat").write_text((folder / "Q-005" / "3-1.dat").read_text()[:5000])
    (series,) = bench.series(folder)
    expected = {f"Q-001/3-{step}.dat": "measurement" for step in faults}
    expected |= {"Q-002/3-3.dat": "magnet", "Q-002/5-3.dat": "magnet", "Q-003/5-0.dat": "measurement"}
    assert named(series) == expected | {"Q-004/3-3.dat": "undecided", "Q-005/3-1.dat": "measurement"}
    assert (series.status, series.unusable, series.outliers[0].magnet) == ("unidentifiable", 1, "Q-005")
    assert "roll is +43.6 mrad" in series.outliers[1].reason
    assert series.magnets[3].values[0] == pytest.approx(GAINS[3] * 5e-4 * 100.1, rel=1e-6)


def test_repeats_widen_the_uncertainty_and_hold_back_a_verdict(folder, tmp_path):
    limits = tmp_path / "limits.toml"
    limits.write_text("[limits]\nharmonics = { b3 = 1.6 }\n")
    (before,) = bench.series(folder, limits)
    assert [magnet.verdict.outcome for magnet in before.magnets] == ["pass"] * 6 + ["fail"] * 2
    assert [warning.code for warning in before.warnings] == ["repeatability-assumed"]
    measured(folder / "Q-003", 3, day=5, b3=0.3, gain=1.0002)
    (series,) = bench.series(folder, limits, families=(2, 3))
    between, b3 = series.repeatability.between_mountings, series.quantities.index("b3")
    assert between.deviations[[0, b3]] == pytest.approx(np.array([2e-4, 0.3]) / 2**0.5, rel=0.03)
    assert series.magnets[0].uncertainties[b3] == pytest.approx(0.3 / 2**0.5, rel=0.03)
    assert [magnet.verdict.outcome for magnet in series.magnets] == ["pass"] * 5 + ["undecided"] * 2 + ["fail"]
    assert sorted(magnet.family or 0 for magnet in series.magnets[:7]) == [0, 0, 1, 1, 2, 2, 2] and not series.warnings


def test_a_trim_sweep_is_kept_apart(coilbench, folder, tmp_path):
    measured(folder / "Q-000" / "trim", 0, day=4, currents=(100,) * 5, trim=(0, 5, 0, -5, 0))
    (tmp_path / "limits.toml").write_text("[limits]\ntransfer_function = [4.98e-4, 5.03e-4]\ncurrent = [90, 110]\n")
    (series,) = bench.series(folder, tmp_path / "limits.toml")
    assert series.outliers == [] and {magnet.verdict.outcome for magnet in series.magnets} == {"pass"}
    assert [(each.winding, each.main_current) for each in series.curves[2:]] == [("trim", 100)] * 2
    assert len(series.magnets[0].sources) == 1
    coilbench("fit", folder, "--report", "fit.html")
    assert "5 measurements are sweeps of further windings" in Path("fit.html").read_text()


def test_the_user_says_whether_the_name_or_the_folder_counts(folder):
    measured(folder / "Q-007", 7, name="Q-006")
    (series,) = bench.series(folder)
    assert len(series.magnets) == 8 and "7 files in the folder Q-007 name the magnet Q-006" in series.warnings[0]
    for names, magnets in (("folder", 8), ("file", 7)):
        (series,) = bench.series(folder, names=names)
        assert (len(series.magnets), series.warnings) == (magnets, [])


@pytest.mark.parametrize("stored", ["r.jsonl", "r.csv", "r.parquet"])
def test_stored_results_give_the_same(coilbench, folder, stored):
    measured(folder / "Q-001", 1, faults={2: {"gain": 0.77}})
    done = coilbench("fit", folder, "--json", *(["--table", stored] if stored != "r.jsonl" else []))
    Path("r.jsonl").write_text(done.out)
    direct, again = (coilbench("series", path, "--json").json for path in (folder, stored))
    assert again | {"source": ""} == direct | {"source": ""} and len(again["outliers"]) == 1
    assert "is an input" in coilbench("series", stored, "--report", stored, "--force").err


@pytest.mark.parametrize(
    ("stored", "pattern", "resaved", "cause"),
    [
        ("r.csv", r"(\d{4})-(\d\d)-(\d\d)T", r"\3/\2/\1 ", "result 1: time: '03/02/"),
        ("r.jsonl", r"(\d{4})-(\d\d)-(\d\d)T", r"\3.\2.\1 ", "result 1: time: '03.02."),
        ("r.csv", r"T\d\d:\d\d:\d\d", "", "result 1: time:"),
        ("r.csv", ",", ";", "the header is not as"),
        ("r.csv", '"ok"', "OK", "result 1: status: 'OK'"),
        ("r.csv", ",100,", ",inf,", "result 4: current: is infinite"),
    ],
)
def test_stored_results_that_a_spreadsheet_changed_are_refused(coilbench, folder, stored, pattern, resaved, cause):
    Path("r.jsonl").write_text(coilbench("fit", folder / "Q-001", "--json", "--table", "r.csv").out)
    Path(stored).write_text(re.sub(pattern, resaved, Path(stored).read_text()))
    assert f"error: {stored}: {cause}" in coilbench("series", stored).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--families", "2,x"], "--families"), (["--nominal", "nan"], "finite"), (["--table", "t.txt"], ".csv")],
)
def test_bad_options_are_refused(coilbench, sound, arguments, message):
    done = coilbench("series", sound, *arguments)
    assert done.code == 2 and message in done.err


def test_a_folder_without_measurements_is_refused(coilbench, sound):
    done = coilbench("series", sound / "notes.txt")
    assert done.code == 2 and "is not a measurement" in done.err


@pytest.mark.parametrize("seed", range(5))
def test_no_other_families_have_less_spread(seed):
    strengths = np.random.default_rng(seed).normal(size=8) ** 3

    def cost(*families):
        return sum(len(each) * np.var(strengths[list(each)]) for each in families)

    every = ((a, b) for a in combinations(range(8), 4) for b in combinations(set(range(8)) - set(a), 2))
    found = np.array(sorted_into(strengths, (4, 2)))
    assert cost(*(np.flatnonzero(found == number) for number in (1, 2))) == pytest.approx(
        min(cost(*each) for each in every)
    )
    assert [np.sum(found == number) for number in (1, 2)] == [4, 2]


def test_the_page_opens_with_the_outliers_and_every_mark_leads_somewhere(browser, folder, tmp_path):
    measured(folder / "Q-001", 1, faults={2: {"gain": 0.77}})
    measured(folder / "other", 2, name="<b>x&-1")
    bench.series(folder, report=tmp_path / "series.html")
    seen, page = browser(tmp_path / "series.html"), (tmp_path / "series.html").read_text()
    text = seen["text"]
    assert seen["answer"].startswith("Q: screening 56 measurements of 8 magnets finds 1 measurement to repeat.")
    assert text.index("the strength is -2") < text.index("Q: the series") and "<b>x&-1" in text and "<b>" not in page
    links = set(re.findall(r'[\[,#]"?([mf]\d-\d+)"', page))
    assert links <= set(re.findall(r'<span id="([^"]+)"', page)) and len(links) == 9 * (1 + 5)


def test_real_cases(data):
    def series_of(name):
        (series,) = bench.series(data / "lnls-series" / name)
        return series

    (low,) = series_of("low-point").outliers
    assert "090.0A" in low.source and "strength is -23" in low.reason
    (rolled,) = series_of("one-step-roll").outliers
    assert "03-30" in rolled.source and "43.6 mrad" in rolled.reason
    sextupole = series_of("wrong-main-order")
    assert (sextupole.main_order, len(sextupole.outliers)) == (3, 2)
    assert sextupole.magnets[0].values[0] == pytest.approx(-0.04766, abs=1e-5)
    named_twice = series_of("magnet-names")
    assert len(named_twice.magnets) == 2 and named_twice.warnings[0].code == "names-disagree"
    (skew,) = bench.fit_campaign(data / "lnls-series" / "skew-quad-erased")
    assert skew.in_units()[1, 1] == pytest.approx(333, abs=1) and skew.alignment.u_dy == 0
    (idle,) = bench.fit_campaign(data / "lnls-series" / "zero-current-centre")
    assert (idle.status, idle.warnings, idle.alignment.u_dx) == ("ok", (), 0)
    assert np.isnan(series_of("zero-current-centre").magnets[0].values[1])


@pytest.fixture(scope="module")
def q14(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("q14")
    with tarfile.open(data / "lnls-series" / "q14.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return bench.fit_campaign(folder)


def stored(results, path):
    path.write_text(
        "\n".join(
            json_line({**fit_record(each), "covariance": None}).replace(', "covariance": null', "") for each in results
        )
    )
    return path


@pytest.mark.long
def test_q14_gives_the_labs_summary_and_finds_planted_faults(coilbench, data, q14, tmp_path):
    done = coilbench("series", stored(q14, tmp_path / "q14.jsonl"), "--json")
    found = done.json
    powered = [at for at, each in enumerate(q14) if each.status == "ok" and each.labels.current > 1]
    assert (done.code, found["not_measurements"]) == (0, 3) and len(found["outliers"]) < 0.01 * len(powered)
    magnets = {magnet["magnet"]: magnet for magnet in found["magnets"]}
    summary = re.findall(r"(Q14-\d+) \|(.*)\|", (data / "lnls-series" / "q14-summary-148A.txt").read_text())
    assert len(summary) == 78
    for name, cells in summary:
        own = magnets[name]
        ours = np.array([1e6 * own["centre_x"], 1e6 * own["centre_y"], -1e3 * own["gradient_per_ampere"]])
        # Rounding is half of the last digit. The lab does not turn its frame by the roll, which adds a little.
        assert (np.abs(ours - np.array(cells.split(), float)) < 0.7 * np.array([0.1, 0.1, 1e-4])).all(), name

    planted, faults = list(q14), np.random.default_rng(1).choice(powered, 60, replace=False).tolist()
    for number, at in enumerate(faults):
        result, alignment = q14[at], q14[at].alignment
        planted[at] = [
            replace(result, coefficients=0.77 * result.coefficients),
            replace(result, alignment=alignment._replace(roll=alignment.roll + 0.0436)),
            replace(result, coefficients=-result.coefficients),
        ][number % 3]
    (series,) = bench.series(stored(planted, tmp_path / "planted.jsonl"))
    flagged, sources = {each.source for each in series.outliers}, {q14[at].source for at in faults}
    assert sources - flagged == set() and len(flagged - sources) < 0.01 * len(powered)
