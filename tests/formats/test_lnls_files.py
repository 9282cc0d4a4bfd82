import re

import numpy as np
import pytest
import simulated_lab as lab

from bench.errors import InputError
from bench.formats.signals.lnls import parse_lnls
from bench.formats.signals.measurements import read_measurement

FIELD = lab.harmonics(b1=30, a2=5, b3=20, a4=-7, b6=4, a15=2)
TEXT = lab.lnls_text(FIELD, noise=0)


def harmonics_of(measurement):
    (sensitivity,), (increments,) = (
        measurement.lab.sensitivity.values(),
        measurement.records[""].increments.values(),
    )
    steps = increments.shape[1]
    flux = -np.cumsum(np.roll(increments.mean(axis=0), 1))
    return np.fft.rfft(flux)[1:16] * 2 / steps / np.where(sensitivity == 0, np.inf, sensitivity)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"old": True},
        {"rotation": "CounterClockwise"},
        {"rotation": "Anti-hor\u00e1rio"},
        {"kind": "Tangential", "main": (9, 15.0, 0.013)},
        {"second": (3, 0.001, 0.005)},
    ],
)
def test_each_form_gives_the_field_that_made_it(form):
    measurement = parse_lnls(lab.lnls_text(FIELD, noise=0, **form), "f")
    np.testing.assert_allclose(harmonics_of(measurement), FIELD, atol=1e-9)
    assert (measurement.lab.main_order, measurement.lab.reference_radius) == (2, 0.012)
    assert len(measurement.warnings) == (not form.keys() <= {"old"})
    assert measurement.metadata["time"] == "2020-02-03T10:00:00"


def test_a_bucked_order_has_no_sensitivity_at_all():
    text = lab.lnls_text(FIELD, main=(1, 0.0, 0.012), second=(4, 0.0, 0.006))
    assert parse_lnls(text, "f").lab.sensitivity["absolute"][1] == 0


def test_an_untested_form_is_checked_against_its_own_table():
    text = lab.lnls_text(FIELD, kind="Tangential", main=(9, 15.0, 0.013)).replace("\t15.0", "\t16.0")
    assert "disagrees with the file's own table" in parse_lnls(text, "f").warnings[1]


def test_counter_clockwise_data_that_the_lab_has_turned_round_already_are_not_turned_again():
    measurement = parse_lnls(TEXT.replace("Clockwise", "CounterClockwise"), "f")
    np.testing.assert_allclose(harmonics_of(measurement), FIELD, atol=1e-9)
    assert len(measurement.warnings) == 1


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.upper(),
        TEXT.replace("\n", "\n\n"),
        "Exported on Monday\n" + TEXT,
        re.sub(r"(?<=\d)\.(?=\d)", ",", TEXT),
        re.sub(r"(?<=\d)\.(?=\d)", ",", TEXT).replace("\t", ";"),
        TEXT.replace("\t", ","),
        re.sub(r"[^\t\n]+", r'"\g<0>"', TEXT),
    ],
    ids=["capitals", "blank rows", "title", "decimal commas", "semicolons", "commas", "quoted"],
)
def test_a_file_saved_again_reads_the_same(tmp_path, saved):
    (tmp_path / "f").write_bytes(saved.replace("\n", "\r\n").encode("utf-16"))
    found, clean = read_measurement(tmp_path / "f"), parse_lnls(TEXT, "f")
    np.testing.assert_equal(harmonics_of(found), harmonics_of(clean))
    assert (found.lab.main_order, found.metadata["current"], found.warnings) == (2, 100, ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("@12.0mm", ""), "no reference radius"),
        (TEXT.replace("\tClockwise", "\tsideways"), "rotation: expected"),
        (TEXT.replace("n_turns_main_coil", "other"), "n_turns_main_coil.*missing"),
        (TEXT.replace("0.013", "0.0"), "some width"),
        (TEXT[:2000], "cut short"),
        (TEXT[: TEXT.rindex("\n", 0, -1)], "119 rows"),
        (TEXT[:-60], "line 171"),
        (TEXT[:-8] + "x\n", "line 171.*not a finite number"),
    ],
    ids=range(8),
)
def test_a_damaged_file_is_refused(text, message):
    with pytest.raises(InputError, match=message.replace("171", str(TEXT.count("\n")))):
        parse_lnls(text, "f")


def test_real_files_tell_their_order_and_kind(data):
    folder = data / "lnls-rotating-coil" / "variants"
    expected = {"FCCV*": (1, True), "FCQS*": (2, True), "TBC*2100*": (1, False), "S15-002*": (3, False)}
    for pattern, kind in (expected | {"2016-03-10*": (2, False), "Q14-001*": (2, False)}).items():
        setup = read_measurement(next(folder.glob(pattern))).lab
        assert (setup.main_order, setup.skew) == kind
    with pytest.raises(InputError, match="not a measurement"):
        read_measurement(next(folder.glob("SBG-4*")))
