import shutil

import numpy as np
import pytest
import simulated_lab as lab

import bench
from bench.errors import InputError
from bench.formats.signals.calibration import read_coefficients
from bench.formats.signals.measurements import read_measurement, read_measurements

FIELD = lab.harmonics(b3=20)
HEAD = (
    "Array Position,Coil Position,Number of Turns,Coil Inner Width [m],Coil Inner Length [m],"
    "Winding Thickness [m],Magnetic Surface [m],Radius (calibrated) [m],Alpha [rad],Tilt Angle [rad]\n"
)


@pytest.fixture
def run(tmp_path):
    return lab.ffmm_run(tmp_path / "run", FIELD)


def assert_same_signal(first, second):
    first, second = first.records[""], second.records[""]
    for channel in ("absolute", "compensated"):
        np.testing.assert_allclose(first.increments[channel], second.increments[channel], rtol=1e-14)
    np.testing.assert_allclose(first.durations, second.durations, rtol=1e-9)


def test_folder_zip_text_and_binary_agree(run, tmp_path):
    folder = read_measurement(run)
    expected = lab.increments(FIELD, lab.COMPENSATED, 5)
    np.testing.assert_allclose(folder.records[""].increments["compensated"], expected, atol=1e-9)
    np.testing.assert_allclose(folder.lab.sensitivity["absolute"], lab.ABSOLUTE * np.exp(0.01j * lab.ORDERS))
    assert not folder.lab.sensitivity["compensated"][:2].any()
    shutil.make_archive(tmp_path / "run", "zip", tmp_path, "run")
    for path in (tmp_path / "run.zip", *run.glob("raw/*")):
        assert_same_signal(read_measurement(path), folder)


def test_real_text_and_binary_agree(data, tmp_path):
    archive = next((data / "cern-ffmm").glob("*.zip"))
    shutil.unpack_archive(archive, tmp_path)
    binary = read_measurement(next(tmp_path.rglob("*_fluxes")))
    assert_same_signal(binary, read_measurement(archive))
    assert binary.warnings[0].startswith("partial last turn: turn 50")


def test_the_tick_counter_wraps_round(tmp_path):
    record = read_measurement(lab.ffmm_run(tmp_path, FIELD, 2100, text=False)).records[""]
    assert record.durations.sum() > 2**32 / 20e6
    np.testing.assert_allclose(record.durations, 1e-3, rtol=1e-9)


def test_each_current_is_a_measurement_and_a_bad_one_spoils_no_other(tmp_path):
    run = lab.ffmm_run(tmp_path, FIELD, currents=(10, 20, 30))
    next(run.glob("raw/*Run_01*.txt")).write_text("1 2 3 x\n")
    first, (source, error), last = read_measurements(run)
    assert (first.metadata["current"], last.metadata["current"]) == (10, 30)
    assert "Run_01" in source and "line 1" in str(error)


def test_each_segment_of_a_shaft_has_its_own_integrators_and_coefficients(tmp_path):
    run, other = (lab.ffmm_run(tmp_path / name, k * FIELD, text=False) for name, k in (("run", 1), ("other", 3)))
    raws = [next(folder.glob("raw/*")) for folder in (run, other)]
    raws[0].write_bytes(np.hstack([np.fromfile(raw, np.uint8).reshape(5, -1) for raw in raws]).tobytes())
    parameters = run / "Q_Parameters.txt"
    parameters.write_text(parameters.read_text().replace("\\t}", "\\t\\nEnd\\t2\\t3\\t}"))
    np.savetxt(run / "Kn_values_Seg_End.txt", 2 * np.loadtxt(run / "Kn_values_Seg_Main.txt"))
    found = {result.metadata["segment"]: result.main for result in bench.fit_campaign(run)}
    assert found == pytest.approx({"Main": 0.5, "End": 0.75})


def test_a_cut_file_reports_its_partial_turn(run):
    for path in run.glob("raw/*"):
        content = path.read_bytes()
        path.write_bytes(content[: content.rindex(b"\n", 0, -900)] if path.suffix == ".txt" else content[:-900])
        found = read_measurement(path)
        assert len(found.records[""].turns) == 4
        assert found.warnings[0].startswith("partial last turn: turn 4")


@pytest.mark.parametrize("key", ["refRadius", "magnetType", "samples"])
def test_nothing_is_assumed_in_place_of_a_missing_parameter(run, key):
    path = run / "Q_Parameters.txt"
    path.write_text(path.read_text().replace(key, "other"))
    with pytest.raises(InputError, match=f"{key}.*missing"):
        read_measurement(run)


def test_a_run_needs_its_coefficients(run):
    (run / "Kn_values_Seg_Main.txt").unlink()
    with pytest.raises(InputError, match="Kn_values_Seg_Main"):
        read_measurement(run)


def test_a_thin_winding_has_the_coefficients_of_two_wires(tmp_path):
    (tmp_path / "head.csv").write_text(HEAD + "1,2,10,0.004,0.5,0,0.02,0.008,0.3,1.1\n")
    centre, half = 0.008 * np.exp(0.3j), 0.002 * np.exp(1.1j)
    expected = lab.coil(10, centre - half, centre + half, 0.5) * lab.RADIUS ** (lab.ORDERS - 1)
    np.testing.assert_allclose(read_coefficients(tmp_path / "head.csv")["1.2"], expected, rtol=1e-10)


def test_the_real_head_gives_the_table_beside_it_when_cold(data):
    table = read_coefficients(data / "cern-ffmm" / "CRMMMMH_AT-00000001_kn.csv")
    head = data / "cern-ffmm" / "CRMMMMH_AT-00000001.csv"
    cold, warm = read_coefficients(head, cold=True), read_coefficients(head)
    assert list(cold) == list(table) and len(table) == 18
    for name, values in table.items():
        seen = slice(None, None, 2 if name.endswith(".2") else 1)  # a central coil sees no even order
        np.testing.assert_allclose(cold[name][seen], values[seen], rtol=1e-13)
        assert abs(warm[name][0] / values[0]) == pytest.approx(1 / 0.995)
