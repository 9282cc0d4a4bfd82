"""FFMM's rows of time, two channels and currents: streaming runs, and plateaus as text."""

import random
import zipfile

import numpy as np
import pytest
import simulated_lab as lab

import bench
from bench.errors import InputError
from bench.formats.signals import ffmm_rows
from bench.formats.signals.measurements import Unreadable, read_measurement, read_measurements

FIELD = lab.harmonics(b3=5, a4=-2)
STEPS = 64
STREAM = "RUN_corr_sigs_Ap_1_Seg3"
PLATEAU = "Q_Run_00{}_3_raw_measurement_data.txt"
PARAMETERS = f"""Parameters.Measurement.samples: {STEPS}
Parameters.Measurement.v: -60
Parameters.magnetAnalyzer.refRadius: {lab.RADIUS}
Parameters.magnetAnalyzer.magnetOrder: 2
Parameters.magnetInfo.magnetType: Dipole
Parameters.magnetInfo.magnetNormSkew: normal
Measurement.AP1.FDIs: TABLE{{3\\t0\\t1\\t0.47}}
"""
SECOND_APERTURE = "Measurement.AP2.enabled: true\nMeasurement.AP2.FDIs: TABLE{3\t0\t1\n4\t2\t3\n}\n"
STEADY = np.full(6, 100.0)
STAIRS = np.repeat([20.0, 100.0, -60.0], 3)


def rows(levels=STEADY, further=lambda current: [current]):
    """A turn at each current. The field is FIELD at 100 A."""
    current = np.repeat(levels, STEPS)
    time = np.arange(1, len(current) + 1) / STEPS
    channels = [
        -current / 100 * lab.increments(FIELD, k, len(levels), STEPS, noise=1e-11, seed=seed).ravel()
        for seed, k in enumerate((lab.ABSOLUTE, lab.COMPENSATED))
    ]
    return np.column_stack(np.broadcast_arrays(time, *channels, *further(current)))


def reference(current):
    return np.random.default_rng(0).normal(1000, 27, len(current))


def save_kn(path, gain=1):
    table = np.column_stack([np.conj(k) * lab.RADIUS ** (lab.ORDERS - 1) for k in (lab.ABSOLUTE, lab.COMPENSATED)])
    np.savetxt(path, gain * table.astype(complex).view(float))


def save(path, table, kind="<f8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".bin":
        table.astype(kind).tofile(path)
    else:
        np.savetxt(path, table, delimiter="," if path.suffix == ".csv" else " ")
    return path


def codes(measurement):
    return [warning.code for warning in measurement.warnings if warning.code != "untested-format"]


def assert_signal(measurement, turns, tolerance=1e-10):
    record = measurement.records[""]
    for name, k in (("absolute", lab.ABSOLUTE), ("compensated", lab.COMPENSATED)):
        np.testing.assert_allclose(record.increments[name], lab.increments(FIELD, k, turns, STEPS), 1e-7, tolerance)


@pytest.fixture
def run(tmp_path):
    folder = tmp_path / "run"
    folder.mkdir()
    (folder / "Parameters.txt").write_text(PARAMETERS)
    save_kn(folder / "RUN_Kn_values_Ap_1_Seg_3.txt")
    return folder


@pytest.mark.parametrize("currents", [0, 1, 2, 3, 5])
@pytest.mark.parametrize(("suffix", "kind"), [(".bin", "<f8"), (".bin", "<f4"), (".txt", ""), (".csv", "")])
def test_every_layout_gives_the_signal_and_leaves_out_a_cut_turn(run, monkeypatch, suffix, kind, currents):
    monkeypatch.setattr(ffmm_rows, "_PIECE_BYTES", 3000)
    path = save(run / (STREAM + suffix), rows(further=lambda current: [current] * currents), kind)
    found = read_measurement(run)
    assert_signal(found, 6)
    np.testing.assert_allclose(found.records[""].durations, 1 / STEPS)
    assert (found.metadata.get("current"), found.metadata["segment"]) == (100 if currents else None, "3")
    assert (found.lab.main_order, codes(found)) == (2, [])
    content = path.read_bytes()
    for cut in (3, 30, 301):
        path.write_bytes(content[:-cut])
        found = read_measurement(path)
        assert_signal(found, 5)
        assert codes(found) == ["partial-turn"]


@pytest.mark.parametrize(
    ("table", "kind", "cause"), [(rows(), ">f8", "rising time"), (rows()[:, :2], "<f8", "3 to 16 columns, got 2")]
)
def test_another_binary_layout_is_refused(run, table, kind, cause):
    with pytest.raises(InputError, match=cause):
        read_measurement(save(run / f"{STREAM}.bin", table, kind))


def test_float32_times_that_no_longer_resolve_a_step_still_time_the_turns(run):
    table = rows()
    table[:, 0] += 300_000
    found = read_measurement(save(run / f"{STREAM}.bin", table[:-5], "<f4"))
    assert_signal(found, 5)
    np.testing.assert_allclose(found.records[""].durations.sum(axis=1), 1, rtol=0.01)
    assert codes(found) == ["partial-turn", "time-uncertain"]


def test_a_staircase_gives_the_field_at_each_current_whatever_the_other_columns_hold(run):
    drifting = np.linspace(1000, 1010, STAIRS.size * STEPS)
    save(run / f"{STREAM}.bin", rows(STAIRS, lambda current: [reference(current), drifting, 0, current]))
    results = list(bench.fit_campaign(run))
    assert [result.metadata["current"] for result in results] == [20, 100, -60]
    assert [result.main for result in results] == pytest.approx([0.1, 0.5, -0.3])


def test_the_forms_of_one_acquisition_are_read_once_and_another_run_takes_its_own_coefficients(run):
    save(run / "data" / "raw" / f"{STREAM}.bin", rows())
    for name in (f"{STREAM}.txt", "RUN_generic_corr_sigs_Ap_1_Seg3.bin", "TWO_corr_sigs_Ap_1_Seg3.bin"):
        save(run / "data" / "raw" / name, rows(2 * STEADY))
    save_kn(run / "TWO_Kn_values_Ap_1_Seg_3.txt", gain=4)
    assert [result.main for result in bench.fit_campaign(run.parent)] == pytest.approx([0.5, 0.25])
    assert_signal(read_measurement(run / "data" / "raw" / f"{STREAM}.bin"), 6)


@pytest.mark.parametrize("name", ["RUN_corr_sigs_Ap_{}_Seg{}.bin", "aperture{}/Q_I_100A_{}_raw_measurement_data.txt"])
def test_a_segment_takes_no_coefficients_but_its_own(run, name):
    (run / "Parameters.txt").write_text(PARAMETERS + SECOND_APERTURE)
    paths = [save(run / name.format(*segment), rows()) for segment in ((1, 3), (2, 3), (2, 4))]
    for other in ("Kn_values_Seg_3.txt", "Kn_values.txt", "Kn_values_Ap_2_Seg_14.txt", "Kn_values_Ap_1_Seg_4.txt"):
        save_kn(run / other)
    for path in paths[1:]:
        with pytest.raises(InputError, match=r"expected one Kn_values_.*Seg_[34]\.txt, found 0"):
            read_measurement(path)
    save_kn(run / "RUN_Kn_values_Ap_2_Seg3.txt", gain=2)
    save_kn(run / "Kn_values_Seg_4.txt", gain=4)
    found = {result.metadata["segment"]: result.main for result in bench.fit_campaign(run)}
    assert found == pytest.approx({"3 (aperture 1)": 0.5, "3 (aperture 2)": 0.25, "4 (aperture 2)": 0.125})


def test_a_segment_that_the_parameters_do_not_list_takes_no_other_coefficients(run):
    with pytest.raises(InputError, match="Kn_values_Seg_CS"):
        read_measurement(save(run / "Q_Run_00_I_100A_CS_raw_measurement_data.txt", rows()))


def test_a_plateau_that_could_be_of_either_aperture_is_refused(run):
    (run / "Parameters.txt").write_text(PARAMETERS + SECOND_APERTURE)
    path = save(run / PLATEAU.format("_I_100A"), rows())
    with pytest.raises(InputError, match="3 of aperture 1, 3 of aperture 2"):
        read_measurement(path)
    (run / "Parameters.txt").write_text(PARAMETERS + SECOND_APERTURE.replace("true", "false"))
    assert_signal(read_measurement(path), 6)


@pytest.mark.parametrize(
    ("name", "levels", "further", "current", "warns"),
    [
        ("_I_100.00A", STEADY, lambda i: [], 100, False),
        ("_I_100.00A", STEADY, lambda i: [0, i + 0.5], 100.5, False),
        ("_I_100.00A", STEADY, lambda i: [1000, np.arange(len(i)), i + 0.5], 100.5, False),
        ("_I_100.00A", STEADY, lambda i: [0], 100, True),
        ("_I_100.00A", STEADY, lambda i: [np.nan], 100, True),
        ("_I_100.00A", STEADY, lambda i: [1000], 100, True),
        ("_I_1000.00A", STEADY, lambda i: [reference(i)], 1000, True),
        ("IH_-8.00IV_0.00", STEADY, lambda i: [reference(i)], -8, True),
        ("IH_0.00IV_5.00", STEADY, lambda i: [reference(i)], 5, True),
        ("IH_3.00IV_5.00", STEADY, lambda i: [reference(i)], None, True),
        ("_I_500.00A", STAIRS, lambda i: [i], 20, True),
        (None, STEADY, lambda i: [reference(i), i], 100, False),
        (None, STEADY, lambda i: [np.linspace(0, 500, len(i)), i], 100, False),
        (None, STEADY, lambda i: [reference(i)], None, True),
        (None, STEADY, lambda i: [1000, i], None, True),
        (None, np.linspace(50, 100, 6), lambda i: [np.linspace(1000, 1010, len(i))], None, True),
        (None, STAIRS, lambda i: [], None, True),
    ],
)
def test_no_other_reading_is_taken_for_the_current(run, name, levels, further, current, warns):
    found = read_measurement(save(run / (PLATEAU.format(name) if name else f"{STREAM}.bin"), rows(levels, further)))
    assert found.metadata.get("current") == current
    assert ("current-uncertain" in codes(found)) == warns


def test_a_scenario_chooses_between_two_columns_that_the_field_follows(run, tmp_path):
    save(run / f"{STREAM}.bin", rows(STAIRS, lambda current: [current / 10, current]))
    with pytest.raises(InputError, match=r"several columns.*input\.columns\.current"):
        read_measurement(run)
    (tmp_path / "s.toml").write_text('[input]\ncolumns = { current = "5" }\n')
    assert [result.metadata["current"] for result in bench.fit_campaign(run, tmp_path / "s.toml")] == [20, 100, -60]


@pytest.mark.parametrize("suffix", [".bin", ".txt"])
@pytest.mark.parametrize(
    ("missing", "turns"),
    [
        (np.s_[200:, :], [0, 1, 2]),
        (np.s_[256:, 2], [0, 1, 2, 3]),
        (np.s_[200:, 0], [0, 1, 2]),
        (np.s_[192:, 3], [0, 1, 2]),
        (np.s_[70, 3], [0, 2, 3, 4, 5]),
    ],
)
def test_turns_with_missing_values_are_left_out(run, suffix, missing, turns):
    table = rows()
    table[missing] = np.nan
    path = save(run / (STREAM + suffix), table)
    if suffix == ".txt":
        path.write_text(path.read_text().replace("nan", "-nan(ind)", 9).replace(" nan", " 1.#QNAN", 9))
    found = read_measurement(path)
    assert_signal(found, len(turns))
    assert found.records[""].turns.tolist() == turns
    np.testing.assert_allclose(found.records[""].durations, 1 / STEPS)
    assert found.metadata["current"] == 100 and "turn-left-out" in codes(found)


def test_a_gap_in_the_readings_is_refused_and_a_missing_clock_is_not(run):
    table = rows()
    table[:, 0] = np.nan
    found = read_measurement(save(run / f"{STREAM}.txt", table))
    assert_signal(found, 6)
    assert (found.records[""].durations, codes(found)) == (None, ["time-uncertain"])
    table[100, 1] = np.nan
    with pytest.raises(InputError, match="data row 101"):
        read_measurement(save(run / f"{STREAM}.txt", table))


def test_a_damaged_first_row_is_not_taken_for_a_title(run):
    path = save(run / f"{STREAM}.txt", rows())
    text = path.read_text()
    path.write_text("t df_abs df_cmp I\n" + text)
    assert_signal(read_measurement(path), 6)
    path.write_text("0.015625 -nan(ind) -nan(ind) 100\n" + text.partition("\n")[2])
    with pytest.raises(InputError, match="the first row"):
        read_measurement(path)


def test_swapped_channels_are_exchanged(run):
    found = read_measurement(save(run / f"{STREAM}.bin", rows()[:, [0, 2, 1, 3]]))
    assert_signal(found, 6)
    assert codes(found) == ["channels-swapped"]


@pytest.mark.parametrize(
    ("old", "new", "order", "warnings"),
    [
        ("magnetOrder: 2", "magnetOrder: 0", 1, []),
        ("magnetType", "other", 2, []),
        ("magnetNormSkew", "other", 2, ["main-harmonic-guessed"]),
        ("samples: 64", "samples: 32", 2, ["time-uncertain"]),
    ],
)
def test_what_the_parameters_leave_open_or_contradict(run, old, new, order, warnings):
    (run / "Parameters.txt").write_text(PARAMETERS.replace(old, new))
    found = read_measurement(save(run / f"{STREAM}.bin", rows()))
    assert (found.lab.main_order, found.lab.skew, codes(found)) == (order, False, warnings)


@pytest.mark.parametrize("new", ["2.5", "two", "2\nParameters.magnetAnalyzer.magnetOrder: 3"])
def test_an_unclear_order_is_refused(run, new):
    (run / "Parameters.txt").write_text(PARAMETERS.replace("Order: 2", f"Order: {new}"))
    with pytest.raises(InputError, match="magnetOrder"):
        read_measurement(save(run / f"{STREAM}.bin", rows()))


def test_a_zip_may_have_backslashes(run, tmp_path):
    save(run / "raw" / f"{STREAM}.bin", rows())
    with zipfile.ZipFile(tmp_path / "run.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("run\\raw\\", "")
        for path in run.rglob("*.*"):
            archive.writestr("\\".join(path.relative_to(tmp_path).parts), path.read_bytes())
    assert_signal(read_measurement(tmp_path / "run.zip"), 6)


def mutated(content, generator):
    pieces = content.splitlines(keepends=True) if generator.random() < 0.5 else [bytes([byte]) for byte in content]
    for _ in range(generator.choice([1, 1, 3, 20])):
        at = generator.randrange(len(pieces) + 1)
        words = [b"", b"nan", b"1e308", b"-", b"\0" * 8, b"\xff" * 8, b"\n", b",", b"{", generator.randbytes(4)]
        pieces[at : at + generator.choice([0, 1, 1, 8, 10**6])] = [generator.choice(words + pieces[:10])]
    return b"".join(pieces)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [f"{STREAM}.bin", f"{STREAM}.txt", PLATEAU.format("_I_100A"), "Parameters.txt"])
def test_damage_gives_finite_readings_or_a_refusal(run, name, trials=40, seed=0):
    raw = f"{STREAM}.bin" if name == "Parameters.txt" else name
    save(run / raw, rows(STEADY[:3], lambda current: [reference(current), current]), "<f4" if seed % 2 else "<f8")
    content = (run / name).read_bytes()
    generator = random.Random(seed)
    for _ in range(trials):
        (run / name).write_bytes(mutated(content, generator))
        (found,) = read_measurements(run)
        if isinstance(found, Unreadable):
            assert str(run) in str(found.error)
        else:
            record = found.records[""]
            arrays = [*record.increments.values(), record.durations, record.current]
            assert all(np.isfinite(values).all() for values in arrays if values is not None)
