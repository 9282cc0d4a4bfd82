"""The report of a single measurement: its signal, its residual and its sentence. All signals are simulated."""

import re
import subprocess
import sys
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
import simulated_lab as lab
from hypothesis import given
from hypothesis import strategies as st

import bench
from bench.api.fit import measurements_at, plan_for
from bench.notices import Notice
from bench.report.fitted_signal import fitted_signals
from bench.report.wording import field_sentence, plus_or_minus, rounded_up
from bench.studies.fit.findings import Verdict

FIELD = lab.harmonics(0.5, b3=5.0, a4=-2.0)
NOISE = 1e-9


def readings(values=FIELD):
    seen = lab.seen_from(values, 2e-4 - 1e-4j, 0.003)
    return {
        name: lab.increments(seen, sensitivity, noise=NOISE, seed=seed)
        for seed, (name, sensitivity) in enumerate((("absolute", lab.ABSOLUTE), ("compensated", lab.COMPENSATED)))
    }


def fitted(folder, channels, probe=""):
    keys = 'offset = "free"\nroll = "free"\nzero = ["b1", "a1", "a2"]\n'
    (folder / "s.toml").write_text(lab.PROBE.replace("[fit]", probe + "\n[fit]") + keys)
    (folder / "m.csv").write_text(lab.signal_text(**channels))
    plan = plan_for(folder / "s.toml")
    ((_, measurement),) = measurements_at([folder / "m.csv"], plan)
    result = bench.fit(measurement, folder / "s.toml")
    return result, fitted_signals(result, measurement, plan)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return fitted(tmp_path_factory.mktemp("fit"), readings())[0]


@pytest.mark.parametrize("probe", ["", "reversed = true"])
def test_the_signal_is_the_files_mean_turn_and_the_residual_is_its_noise(tmp_path, probe):
    channels = readings()
    _, (signal,) = fitted(tmp_path, channels, probe)
    mean = np.array([turns.mean(axis=0) for turns in channels.values()])
    np.testing.assert_allclose(signal.measured, mean, rtol=0, atol=0.3 * NOISE)
    np.testing.assert_allclose(signal.residual.std(axis=1), NOISE / np.sqrt(6), rtol=0.4)
    assert np.sqrt(np.mean((signal.residual_amplitudes / signal.noise)[:, 15:] ** 2)) == pytest.approx(1, abs=0.2)


def test_the_residual_shows_what_was_added_and_which_channel_was_used(tmp_path):
    channels, angles = readings(), 2 * np.pi * np.arange(128) / 128
    channels["compensated"] = channels["compensated"] + 1e-7 * np.cos(20 * angles) + 3e-7 * np.sin(2 * angles)
    result, (signal,) = fitted(tmp_path, channels)
    np.testing.assert_allclose(signal.residual_amplitudes[1, [19, 1]], [1e-7, 3e-7], rtol=0.01)
    np.testing.assert_allclose(signal.left_to_others[1], 3e-7 * np.sin(2 * angles), rtol=0, atol=NOISE)
    assert signal.used[:, [19, 1]].tolist() == [[False, True], [True, False]]
    assert "does not describe all of the signal" in field_sentence(result)


@pytest.mark.long
@pytest.mark.parametrize("case", ["three-positions", "shifted-board"])
def test_the_residual_is_noise_in_a_bend_at_each_position_and_after_a_calibration(reference, case):
    plan = plan_for(reference / case / "scenario.toml")
    ((_, measurement),) = measurements_at([reference / case / "signal.csv"], plan)
    signals = fitted_signals(bench.fit(measurement, reference / case / "scenario.toml"), measurement, plan)
    assert {signal.position for signal in signals} == set(measurement.records)
    for signal in signals:
        assert 0.7 < np.sqrt(np.mean((signal.residual_amplitudes / signal.noise)[signal.used] ** 2)) < 1.2


def test_a_labs_file_gets_its_own_report_without_jax(tmp_path):
    (tmp_path / "lab.dat").write_text(lab.lnls_text(FIELD, name="<i>Q$1"))
    command = [sys.executable, "-X", "importtime", "-m", "bench", "fit", "lab.dat", "--report", "r.html"]
    assert " jax" not in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "<h1>Measurement: &lt;i&gt;Q$1</h1>" in page and "campaign" not in page.lower()
    sentence = unescape(re.search('class="answer">(.*?)<', page)[1])
    main, b3 = map(float, re.findall(r"(\S+)\s±", sentence))
    assert (main, b3) == pytest.approx((0.5, 5), rel=1e-3) and "b3 =" in sentence and "at 100 A" in sentence
    assert page.count("<img") == 3 and "Signal and residual" in page


def test_a_table_of_harmonics_gets_a_report_without_a_signal(tmp_path):
    (tmp_path / "s.toml").write_text(lab.PROBE)
    table = lab.csv_text(n=lab.ORDERS, B=FIELD.real, A=FIELD.imag)
    (tmp_path / "m.csv").write_text(table)
    bench.fit_campaign(tmp_path / "m.csv", tmp_path / "s.toml", report=tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert page.count("<img") == 1 and "no one signal to show" in page and "0.5 T (of unknown uncertainty)" in page


@pytest.mark.parametrize("status", ["unidentifiable", "not-converged", "error"])
def test_a_result_that_is_not_ok_gets_no_number_in_its_sentence(result, status):
    sentence = field_sentence(replace(result, status=status))
    assert status in sentence and not re.search(r"\d", sentence)


def test_the_sentence_names_a_harmonic_only_as_far_as_the_uncertainties_allow(result):
    def with_uncertainties(units):
        return field_sentence(replace(result, covariance=np.diag((0.5e-4 * np.ravel(units)) ** 2)))

    units = np.full((2, 15), 0.01)
    assert "the largest other harmonic is b3 = 5.000" in with_uncertainties(units)
    units[0, 2] = 2.95
    assert "the largest other harmonic that stands out of its uncertainty is a4 = -2.000" in with_uncertainties(units)
    units[1, 3] = 1
    assert "no other harmonic stands out of its uncertainty, which is up to 3 units" in with_uncertainties(units)
    assert "±" not in with_uncertainties(units * np.nan)


def test_the_sentence_gives_the_verdict_and_a_misfit(result):
    def sentence(*verdict):
        return field_sentence(replace(result, extras=Verdict(*verdict).as_extras()))

    assert sentence("pass", ()).endswith("It passes the limits.")
    assert sentence("fail", ("b3 is outside", "so is b4")).endswith(
        "fails the limits: b3 is outside, and 1 more below."
    )
    assert "undecided: b9 was not measured." in sentence("undecided", ("b9 was not measured",))
    assert "does not describe" in field_sentence(replace(result, warnings=(Notice("poor-fit", "text"),)))
    assert "does not describe" not in field_sentence(result)


@given(st.floats(-1e5, 1e5), st.floats(1e-12, 1e5))
def test_rounding_neither_hides_an_uncertainty_nor_moves_a_value(value, uncertainty):
    shown, _, spread, _ = plus_or_minus(value, uncertainty, "T").split()
    assert float(spread) > 0.66 * uncertainty and abs(float(shown) - value) <= 0.51 * float(spread)
    assert uncertainty * (1 - 1e-9) <= float(rounded_up(uncertainty)) <= 1.11 * uncertainty
