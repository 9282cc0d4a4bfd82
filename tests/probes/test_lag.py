"""A field that lags its ramping current, and what imitates that. The signals are simulated."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import simulated_lab as lab
from simulated_turns import BOTH, FIELD, STEPS, measured, scenario

import bench

CASE = Path(__file__).parents[1] / "faults" / "probes" / "ramp-eddy"
ANGLES = 2 * np.pi * np.arange(STEPS + 1) / STEPS


def steady(time):
    return 900 + 20 * time


def quickening(time):
    return 800 + 5 * time + 0.5 * time**2


def wavering(time):
    return 800 + 20 * time + 30 * np.sin(0.45 * time)


def up_and_down(time):
    return 1000 - 200 * np.cos(0.2 * (time + 1))


def ramped(current_at, lag=0.0, magnet=lambda current, rate: current, turns=28, backward=False, current_noise=1e-3):
    """FIELD at a steady 1000 A, with turns of 1 s. `magnet` gives the current that an ideal magnet would need."""
    time, random = np.arange(turns)[:, None] + ANGLES / (2 * np.pi), np.random.default_rng(0)
    if backward:
        time = time[:, ::-1]
    excitation = magnet(current_at(time - lag), current_at(time + 1e-3) - current_at(time)) / 1000
    increments = {
        name: -np.diff(lab.flux(FIELD, k, ANGLES) * excitation) + random.normal(1e-7, 1e-10, (turns, STEPS))
        for name, k in BOTH.items()
    }
    current = current_at((time[:, 1:] + time[:, :-1]) / 2) + random.normal(0, current_noise, (turns, STEPS))
    forward = np.zeros(turns, bool) if backward else None
    return measured(FIELD, increments=increments, durations=abs(np.diff(time)), current=current, forward=forward)


def error_in_units(fit):
    return 1e4 * (fit.main / FIELD[1].real * 1000 / fit.metadata["current"] - 1)


def of_lag(fit):
    return {warning.code: str(warning) for warning in fit.warnings if warning.code.startswith("lag-")}


def milliseconds_found(fit):
    return float(re.search(r"by (\S+) \+-", of_lag(fit)["lag-corrected"])[1])


def with_record(measurement, **changes):
    return replace(measurement, records={"": replace(measurement.records[""], **changes)})


def test_the_lag_on_a_steady_ramp_is_warned_of_and_the_key_gives_the_truth(coilbench, tmp_path):
    warned = coilbench("fit", CASE / "signal.csv", "--scenario", CASE / "scenario.toml").err
    assert "4 units below" in warned and 'analysis.current_lag = "20 ms"' in warned
    (tmp_path / "s.toml").write_text((CASE / "scenario.toml").read_text() + '[analysis]\ncurrent_lag = "20 ms"\n')
    fit = bench.fit(CASE / "signal.csv", tmp_path / "s.toml")
    truth = json.loads((CASE / "truth.json").read_text())
    np.testing.assert_allclose(fit.coefficients, np.array([truth["B"], truth["A"]])[:, :15], rtol=0, atol=1e-6)
    assert not of_lag(fit)
    turns = bench.analyse_turns(CASE / "signal.csv", tmp_path / "s.toml")
    np.testing.assert_allclose(turns["B1"] * 1000 / turns["current"], 1, atol=1e-5)


MAGNETS = {
    "ideal": lambda current, rate: current,
    "remanent": lambda current, rate: current + 0.5,
    "saturating": lambda current, rate: current * (1 - 1e-3 * (current / 1000) ** 6),
    "knee": lambda current, rate: current - 0.02 * np.logaddexp(0, (current - 1000) / 30) * 30,
    "hysteretic": lambda current, rate: current - 0.3 * np.sign(rate),
}


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("lag", [0.02, -0.005])
@pytest.mark.parametrize("current_at", [wavering, up_and_down, lambda time: -wavering(time)])
def test_the_lag_is_found_where_the_rate_varies(current_at, lag, backward):
    measurement = ramped(current_at, lag, backward=backward)
    fit = bench.fit(measurement)
    assert milliseconds_found(fit) == pytest.approx(1e3 * lag, abs=0.1)
    assert abs(error_in_units(fit)) < 0.02
    uncorrected = bench.fit(measurement, scenario("[analysis]\ncurrent_lag = 0"))
    assert not of_lag(uncorrected) and uncorrected.uncertainty[0, 1] > 5 * fit.uncertainty[0, 1]


@pytest.mark.parametrize("name", ["remanent", "saturating"])
def test_the_lag_is_told_from_remanence_and_saturation(name):
    fit = bench.fit(ramped(wavering, 0.02, MAGNETS[name]))
    assert milliseconds_found(fit) == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("name", MAGNETS)
@pytest.mark.parametrize("current_at", [steady, quickening, wavering, up_and_down])
@pytest.mark.parametrize("current_noise", [0.0, 0.3])
def test_nothing_else_is_corrected_as_a_lag(name, current_at, current_noise):
    found = of_lag(bench.fit(ramped(current_at, 0.0, MAGNETS[name], current_noise=current_noise)))
    assert "lag-corrected" not in found
    assert name != "ideal" or current_noise or not found


def test_two_turns_cannot_show_a_lag_and_say_what_one_would_do():
    assert (
        "each ms would move the main field by 0.22 units" in of_lag(bench.fit(ramped(steady, turns=2)))["lag-suspected"]
    )


def test_a_field_that_ignores_the_current_is_not_put_down_to_a_lag():
    fit = bench.fit(ramped(steady, magnet=lambda current, rate: 1000 + 0 * current))
    assert fit.status == "unidentifiable" and not of_lag(fit)
    saturated = bench.fit(ramped(steady, magnet=lambda current, rate: 600 + 0.4 * current))
    assert saturated.status == "ok"
    assert all("not-proportional" in [warning.code for warning in each.warnings] for each in (fit, saturated))


def test_plateaus_draw_no_warning_and_a_stated_lag_leaves_them_alone():
    measurement = ramped(lambda time: np.interp(time, [0, 5.5, 9.5, 16], [500, 500, 1000, 1000]), 0.02, turns=16)
    plain = bench.fit_batch([measurement])
    stated = bench.fit_batch([measurement], scenario('[analysis]\ncurrent_lag = "20 ms"'))
    assert len(plain) == 2 and not any(map(of_lag, plain))
    for first, second in zip(plain, stated, strict=True):
        np.testing.assert_array_equal(first.coefficients, second.coefficients)


def test_without_a_clock_the_lag_is_in_turns_and_cannot_be_stated():
    measurement = with_record(ramped(steady, 0.02), durations=None)
    assert "0.02 turns" in of_lag(bench.fit(measurement))["lag-suspected"]
    with pytest.raises(bench.InputError, match=r"simulated: analysis\.current_lag: needs the time"):
        bench.fit(measurement, scenario('[analysis]\ncurrent_lag = "20 ms"'))


def test_the_real_ffmm_run_is_steady(data):
    (run,) = (data / "cern-ffmm").glob("*.zip")
    plain, stated = bench.fit(run), bench.fit(run, scenario('[analysis]\ncurrent_lag = "20 ms"'))
    assert not of_lag(plain)
    np.testing.assert_allclose(stated.coefficients, plain.coefficients, rtol=0, atol=1e-7 * abs(plain.main))
