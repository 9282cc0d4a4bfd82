"""The labs' real files through the command line, against the labs' own results."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
from lab_results import ORDERS, STEP, cern_units, columns_of, lnls_table

import bench


def results_of(outcome):
    return [json.loads(line, parse_constant=pytest.fail) for line in outcome.out.splitlines()]


def complex_of(record):
    return np.array(record["B"]) + 1j * np.array(record["A"])


@pytest.fixture
def lnls(data):
    return data / "lnls-rotating-coil"


def test_all_sound_lnls_files_equal_the_labs_table(coilbench, lnls):
    paths = [p for p in sorted(lnls.rglob("*.dat")) if p.parent.name != "corrupt" and not p.name.startswith("SBG")]
    outcome = coilbench("fit", *paths, "--json")
    assert outcome.code == 0 and len(paths) == 37
    for path, result in zip(paths, results_of(outcome), strict=True):
        listed, radius = lnls_table(path)
        main = abs(listed[result["main_order"] - 1])
        assert np.abs(complex_of(result["coil_frame"]) - listed).max() < 1e-6 * main, path
        assert (result["reference_radius"], result["integrated"]) == (radius, True)
        assert not any("left out" in warning for warning in result["warnings"]), path


def test_the_probe_is_where_the_lab_sees_the_magnet_from(coilbench, lnls):
    for pattern in ("Q14-002*148.0A*", "Q20-055*110.0A*", "S15-004*167.8A*"):
        path = next(lnls.glob(f"variants/{pattern}"))
        result, (listed, radius) = coilbench("fit", path, "--json").json, lnls_table(path)
        m = result["main_order"]
        magnet = -radius * listed[m - 2] / ((m - 1) * listed[m - 1].real)
        assert abs(magnet) > 10e-6 and abs(complex(result["dx"], result["dy"]) + magnet) < 0.2e-6
        assert result["roll"] == pytest.approx(np.arctan(listed[m - 1].imag / listed[m - 1].real) / m, abs=1e-6)


def test_the_uncertainties_match_the_scatter_between_real_turns(lnls):
    ratios = []
    for path in sorted(lnls.glob("excitation*/*.dat"))[1:-1]:
        fit, turns = bench.fit(path), bench.analyse_turns(path)
        scatter = [np.sqrt(np.var(turns[f"B{n}"] + 1j * turns[f"A{n}"], ddof=1) / 2 / 10) for n in ORDERS[3:]]
        ratios.append(fit.uncertainty[0, 3:] / scatter)
    assert np.min(ratios) > 0.9 and np.median(ratios) < 1.2


def test_a_dipoles_offset_is_assumed_and_is_no_cause_for_a_warning(coilbench, lnls):
    outcome = coilbench("fit", next(lnls.glob("variants/TBC*2100*")), "--json")
    assert (outcome.json["main_order"], outcome.json["dx"], outcome.json["dy"]) == (1, 0, 0)
    assert (outcome.json["u_dx"], outcome.json["warnings"]) == (0, [])


@pytest.mark.parametrize(("magnet", "bad"), [("BQF-041", 3), ("BQF-057", 12)])
def test_in_a_corrupt_file_only_the_bad_turn_is_left_out(coilbench, lnls, magnet, bad):
    """The wild sample stands for two readings, so every later turn is a step ahead. Those turns are sound."""
    path = next(lnls.glob(f"corrupt/*{magnet}*"))
    outcome = coilbench("fit", path, "--json")
    assert outcome.code == 0
    assert re.findall(r"turn (\d+) is left out", outcome.err) == [str(bad)]
    assert f"from number {bad + 1} on are +1 steps ahead" in outcome.err

    text = path.read_text("latin-1")
    stored = np.loadtxt(text.strip().splitlines()[-144:])
    quadrupole = np.fft.rfft(stored, axis=0)[2]
    ahead = np.angle(quadrupole / quadrupole[0]) / 2 * 144 / (2 * np.pi)
    np.testing.assert_allclose(np.delete(ahead, bad - 1), np.arange(15) >= bad - 1, atol=0.005)

    turns = bench.analyse_turns(path)
    before = turns["turn"] < bad
    assert outcome.json["roll"] == pytest.approx(turns["roll"][before].mean(), abs=1e-4)
    assert outcome.json["B"][1] == pytest.approx(turns["B2"][before].mean(), rel=1e-4)


def test_zero_current_gives_the_remanent_field_in_sensible_units(coilbench, lnls, tmp_path):
    paths = [*lnls.glob("excitation*/*-0000A.dat"), *lnls.glob("variants/*_000.0A_*")]
    results = results_of(coilbench("fit", *paths, "--json", "--table", "t.csv"))
    assert len(results) == 3
    for result, row in zip(results, csv.DictReader((tmp_path / "t.csv").read_text().splitlines()), strict=True):
        assert None not in result["B"] + result["A"] + result["u_B"]
        assert 1e-5 < abs(float(row["main_field"])) < 1e-3
        assert max(abs(float(row[f"{kind}{n}_units"])) for kind in "ba" for n in range(3, 16)) < 2000
    assert (row["current"], row["transfer_function"]) == ("0.00005", "")


def test_the_coil_definition_is_refused_alone_and_is_a_row_in_a_folder(coilbench, lnls):
    alone = coilbench("fit", next(lnls.glob("variants/SBG-4*")))
    assert alone.code == 2 and "is not a measurement" in alone.err and len(alone.err.splitlines()) == 1
    folder = coilbench("fit", lnls, "--json")
    assert folder.code == 1
    assert sorted(result["status"] for result in results_of(folder)) == ["error"] + ["ok"] * 39


@pytest.fixture(scope="module")
def ffmm(data, tmp_path_factory):
    """The zip, and its contents."""
    archive, folder = next((data / "cern-ffmm").glob("*.zip")), tmp_path_factory.mktemp("ffmm")
    shutil.unpack_archive(archive, folder)
    return archive, folder


def test_each_ffmm_turn_equals_the_labs(coilbench, ffmm, tmp_path):
    archive, folder = ffmm
    assert coilbench("fit", archive, "--per-turn", "turns.csv").code == 0
    ours, theirs = columns_of(tmp_path / "turns.csv", ","), columns_of(next(folder.rglob("*A_Main_results.txt")), "\t")
    units = np.array([ours[f"b{n}_units"] + 1j * ours[f"a{n}_units"] for n in ORDERS])
    assert units.shape == (15, 50)
    assert np.abs(units - cern_units(theirs)).max() < 2e-5
    assert np.hypot(ours["dx"] + theirs["dx(mm)"] / 1e3, ours["dy"] + theirs["dy(mm)"] / 1e3).max() < 1e-9
    np.testing.assert_allclose(ours["roll"] + STEP, theirs["phi(rad)"], rtol=0, atol=1e-12)
    np.testing.assert_allclose(ours["B2"], theirs["B_main(T)"], rtol=1e-12)
    np.testing.assert_allclose(ours["current"], theirs["I(A)"], rtol=1e-12)
    np.testing.assert_allclose(ours["ramp_rate"], theirs["Ramprate(A/s)"], atol=1e-4)


def test_the_joint_fit_agrees_with_the_labs_averages_in_the_same_frame(coilbench, ffmm):
    """The lab rotates and then centres, which leaves a_2 = -8 units. The fit makes it zero.

    The lab feeds the absolute channel's own b_3 down into the main field, and the fit that of the compensated one.
    """
    archive, folder = ffmm
    result = coilbench("fit", archive, "--json").json
    theirs = columns_of(next(folder.rglob("*Average_results.txt")), "\t")
    listed = cern_units(theirs)[:, 0] * 1e-4 * theirs["B_main(T)"]
    angle = np.arctan(listed[1].imag / listed[1].real) / 2
    gap = complex_of(result) - listed * np.exp(-1j * ORDERS * angle)
    assert np.all(np.abs(gap.real[2:]) < result["u_B"][2:]) and np.all(np.abs(gap.imag[2:]) < result["u_A"][2:])
    fed_down = 2 * np.hypot(result["dx"], result["dy"]) / 0.01 * result["channel_gaps"][2]
    assert abs(gap.real[1]) < fed_down
    magnet = (theirs["dx(mm)"][0] + 1j * theirs["dy(mm)"][0]) / 1e3 * np.exp(1j * angle)
    assert abs(complex(result["dx"], result["dy"]) + magnet) < result["u_dx"]
    assert abs(result["roll"] - (theirs["phi(rad)"][0] - STEP + angle)) < fed_down / abs(2 * result["B"][1])
    assert result["bucking_ratios"]["compensated"] == pytest.approx(163, abs=1)
    printed = coilbench("fit", archive).out
    assert "bucking ratio: compensated 162.7" in printed and "differ most by 1.1 units at order 3" in printed


def test_ffmm_zip_folder_text_and_binary_give_one_result(coilbench, ffmm):
    archive, folder = ffmm
    raws = [next(folder.rglob(pattern)) for pattern in ("*raw_measurement_data.txt", "*_fluxes")]
    first, *others = (coilbench("fit", path, "--json").json for path in (archive, folder, *raws))
    for other in others:
        assert np.abs(complex_of(other) - complex_of(first)).max() < 1e-12 * abs(first["B"][1])
    assert any("partial last turn" in warning for warning in others[-1]["warnings"])
