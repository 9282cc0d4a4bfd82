import numpy as np
import openpyxl
import pytest
import simulated_lab as lab

from bench.errors import InputError
from bench.formats.signals import spool, turns
from bench.formats.signals.measurements import read_measurement
from bench.formats.signals.signal_csv import write_measurement
from bench.scenario.schema.settings import Settings
from bench.signals.measurement import Measurement, Record

FIELD = lab.harmonics(b1=30, a2=5, b3=20, a4=-7, b6=4, a15=2)
STEPS, TURNS = 128, 4
CLEAN = lab.increments(FIELD, lab.ABSOLUTE, TURNS, STEPS)
TURN, STEP = np.indices(CLEAN.shape)
ANGLE = 2 * np.pi * (TURN + STEP / STEPS)
LINES = lab.signal_text(absolute=CLEAN).splitlines(keepends=True)


def read(path, content=None, steps=None, **mapping):
    if content is not None:
        path.write_text(content)
    settings = Settings.model_validate({"input": mapping, "acquisition": {"steps": steps}})
    return read_measurement(path, settings)


def assert_clean(measurement, tolerance=1e-12, turns=TURNS):
    found = measurement.records[""].increments["absolute"]
    found = found - found.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(found, CLEAN[:turns], rtol=0, atol=tolerance * CLEAN.max())


def voltage(angle, speed):
    return -lab.flux(1j * lab.ORDERS * FIELD, lab.ABSOLUTE, angle) * speed


def test_writing_and_reading_loses_nothing(tmp_path):
    random = np.random.default_rng(1)
    records = {
        name: Record(
            {"a": random.normal(size=(3, 8)), "b, c": random.normal(size=(3, 8))},
            np.array([0, 1, 5]),
            random.uniform(0.9, 1.1, (3, 8)),
            random.normal(size=(3, 8)),
            np.array([True, False, True]),
        )
        for name in ('"left", far', "right")
    }
    write_measurement(Measurement("", records), tmp_path / "m.csv")
    back = read_measurement(tmp_path / "m.csv").records
    for name, record in records.items():
        np.testing.assert_equal(back[name].increments, record.increments)
        np.testing.assert_equal([back[name].turns, back[name].forward], [record.turns, record.forward])
        np.testing.assert_equal(back[name].current, record.current)
        np.testing.assert_allclose(back[name].durations, record.durations, rtol=1e-12)


def test_a_spreadsheets_file_with_shuffled_rows_reads_like_the_clean_one(tmp_path, reference):
    clean = reference / "three-positions" / "signal.csv"
    header, *rows = clean.read_text().splitlines()
    np.random.default_rng(0).shuffle(rows)
    saved = "\r\n".join(["Medi\u00e7\u00e3o 3", "", header.title(), *rows[:9], "", *rows[9:]])
    (tmp_path / "m.csv").write_bytes(saved.replace(",", ";").replace(".", ",").encode("utf-16"))
    found, expected = read_measurement(tmp_path / "m.csv").records, read_measurement(clean).records
    assert list(found) == list(expected)
    for name in expected:
        np.testing.assert_equal(found[name].increments["Absolute"], expected[name].increments["absolute"])


def test_partial_first_and_last_turns_are_reported_and_left_out(tmp_path):
    measurement = read(tmp_path / "m.csv", "".join(LINES[:1] + LINES[11:-30]))
    assert_clean(measurement, turns=2)
    assert measurement.warnings == (
        "partial first turn: turn 0 has 118 of 128 steps and is left out",
        "partial last turn: turn 3 has 98 of 128 steps and is left out",
    )


@pytest.mark.parametrize(
    ("lines", "steps", "message"),
    [
        (LINES[:200] + LINES[201:], None, "turn 1: step 71 is missing"),
        (LINES[:256] + LINES[257:], None, "turn 1: has 127 steps"),
        (LINES[:129] + LINES[130:], None, "turn 1: has 127 steps from step 1"),
        (LINES + LINES[5:6], None, "turn 0: step 4 appears twice"),
        (LINES[:100], 128, "a turn has 99 steps, but 128"),
        (LINES, 64, "a turn has 128 steps, but 64"),
        (LINES[:1], None, "no rows"),
        ([*LINES[:7], "0,6,1e300\n"], None, "line 8.*not a possible reading"),
        ([*LINES[:7], "0,6.5,1\n"], None, "line 8.*not a whole number"),
        (["a,b\n1,2\n"], None, "not a measurement"),
    ],
)
def test_broken_turns_are_refused(tmp_path, lines, steps, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "m.csv", "".join(lines), steps)


def test_increments_of_the_other_sign_and_direction_in_other_units(tmp_path):
    stored = -1e6 * lab.increments(FIELD, lab.ABSOLUTE, TURNS, STEPS, sense=-1)
    mapping = {"channels": {"absolute": "V1"}, "sign": -1, "direction": "backward"}
    text = lab.csv_text(rev=TURN + 1, step=STEP + 1, V1=stored)
    assert_clean(read(tmp_path / "m.csv", text, columns={"turn": "rev"}, units={"signal": "uV s"}, **mapping))
    assert_clean(read(tmp_path / "m.csv", lab.csv_text(**{"V1 [\u00b5Vs]": stored}), STEPS, **mapping))
    with pytest.raises(InputError, match=r"input\.units\.signal is mVs"):
        read(tmp_path / "m.csv", steps=STEPS, units={"signal": "mVs"}, **mapping)
    with pytest.raises(InputError, match=r"acquisition\.steps"):
        read(tmp_path / "m.csv", **mapping)


def test_alternating_turns_by_key_or_by_column(tmp_path):
    stored = np.where(TURN % 2, lab.increments(FIELD, lab.ABSOLUTE, TURNS, STEPS, sense=-1), CLEAN)
    assert_clean(read(tmp_path / "m.csv", lab.signal_text(absolute=stored), direction="alternating"))
    words = np.where(TURN % 2, "Backward", "Forward")
    assert_clean(
        read(
            tmp_path / "m.csv",
            lab.csv_text(turn=TURN // 2, step=STEP, direction=words[:, :1], absolute=stored),
        )
    )


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("form", ["running", "restarting", "closed", "one turn"])
def test_flux_with_a_drifting_integrator(tmp_path, form, sense):
    turn, step = np.indices((1 if form == "one turn" else TURNS, STEPS + (form == "closed")))
    progress = turn + step / STEPS
    flux = lab.flux(FIELD, lab.ABSOLUTE, sense * 2 * np.pi * progress) + 1e-3 * progress
    flux = flux - flux[:, :1] * (form == "restarting")
    direction = "forward" if sense > 0 else "backward"
    found = read(tmp_path / "m.csv", lab.signal_text(absolute=flux), STEPS, signal="flux", direction=direction)
    assert_clean(found, turns=len(turn))
    assert bool(found.warnings) == (form in ("restarting", "one turn"))


def test_voltage_at_constant_speed_needs_the_period(tmp_path):
    text = lab.signal_text(absolute=voltage(ANGLE, 2 * np.pi / 0.5))
    assert_clean(read(tmp_path / "m.csv", text, signal="voltage", period="500 ms"))
    with pytest.raises(InputError, match=r"input\.period"):
        read(tmp_path / "m.csv", signal="voltage")


def test_voltage_at_uneven_speed(tmp_path):
    time, speed = ANGLE + 0.05 * np.sin(3 * ANGLE), 1 / (1 + 0.15 * np.cos(3 * ANGLE))
    text = lab.signal_text(absolute=voltage(ANGLE, speed), time=time)
    found = read(tmp_path / "m.csv", text + f"{TURNS},0,0,{2 * np.pi * TURNS}\n", signal="voltage")
    assert_clean(found, 1e-11)
    assert_clean(read(tmp_path / "m.csv", text, signal="voltage"), 1e-6)


@pytest.mark.parametrize("sense", [1, -1])
def test_voltage_sampled_in_time_beside_the_angle(tmp_path, sense):
    time = np.arange(2300) / 500.3
    angle, speed = sense * (6.3 * time + 0.1 * np.sin(5 * time) - 0.4), sense * (6.3 + 0.5 * np.cos(5 * time))
    text = lab.csv_text(time=time, phi=np.degrees(angle) % 360, u=voltage(angle, speed))
    mapping = {"signal": "voltage", "channels": {"absolute": "u"}, "columns": {"angle": "phi"}}
    found = read(tmp_path / "m.csv", text, STEPS, units={"angle": "deg"}, **mapping)
    assert_clean(found, 1e-8)
    assert len(found.warnings) == 2
    with pytest.raises(InputError, match="angle"):
        read(tmp_path / "m.csv", steps=STEPS, **mapping)


@pytest.mark.parametrize("stored", [CLEAN, CLEAN.ravel(), np.asfortranarray(CLEAN), CLEAN.astype(">f8")])
def test_npz(tmp_path, stored):
    np.savez_compressed(tmp_path / "m.npz", coil=stored, current=np.float32(7), unrelated=np.zeros(3))
    found = read(tmp_path / "m.npz", steps=STEPS, channels={"absolute": "Coil"})
    assert_clean(found)
    assert found.metadata["current"] == 7


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"absolute": np.array([{}])}, "expected real numbers"),
        ({"absolute": CLEAN.T}, r"expected \(turns, 128\)"),
        ({"absolute": CLEAN, "time": np.zeros(3)}, "has shape"),
        ({"absolute": np.where(STEP == 5, np.nan, CLEAN)}, "element 5"),
    ],
)
def test_bad_npz(tmp_path, arrays, message):
    np.savez(tmp_path / "m.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "m.npz", steps=STEPS)


def test_xlsx(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Bench 2"],
        [],
        ["Turn", "Step", "absolute"],
        *zip(TURN.flat, STEP.flat, CLEAN.flat, strict=True),
    ]:
        book.active.append(row)
    book.save(tmp_path / "m.xlsx")
    assert_clean(read(tmp_path / "m.xlsx"))


def test_a_long_file_goes_through_the_disk_and_must_be_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 100)
    monkeypatch.setattr(turns, "MAX_SORTED_ROWS", 100)
    found = read(tmp_path / "m.csv", "".join(LINES))
    assert not found.records[""].increments["absolute"].flags.writeable
    assert_clean(found)
    with pytest.raises(InputError, match="out of order"):
        read(tmp_path / "m.csv", "".join(LINES[:1] + LINES[:0:-1]))


def test_a_row_lost_from_a_file_without_steps_shows_in_the_time(tmp_path):
    lines = lab.csv_text(time=ANGLE, u=CLEAN).splitlines(keepends=True)
    with pytest.raises(InputError, match="turn 1: the time shows that a row is missing"):
        read(tmp_path / "m.csv", "".join(lines[:200] + lines[201:]), STEPS, channels={"absolute": "u"})


def test_tables_of_harmonics(tmp_path):
    text = "Position;n;B (mT);A (mT);u_B;u_A\nb;2;1;2;3;3\na;1;1,5;0;1;1\nb;1;5;6;4;4\n"
    tables = read(tmp_path / "m.csv", text).tables
    np.testing.assert_allclose(tables["b"].values, [5e-3 + 6e-3j, 1e-3 + 2e-3j])
    np.testing.assert_allclose(tables["b"].uncertainty, [4, 3])
    np.testing.assert_allclose(tables["a"].values, [1.5e-3])
    for rows, cause in {
        "0,1,1": "the dipole",
        "2,1,1": "order 1 is missing",
        "1,1,1\n1,2,2": "twice",
    }.items():
        with pytest.raises(InputError, match=cause):
            read(tmp_path / "m.csv", "order,B,A\n" + rows)
