"""Drift, direction, ramps, plateaus and faulty readings, on simulated turns of a known field."""

import re

import numpy as np
import pytest
import simulated_lab as lab
from simulated_turns import BOTH, FIELD, STEPS, fitted, measured, scenario, turn_harmonics

import bench

ANGLES = 2 * np.pi * np.arange(STEPS + 1) / STEPS


def clock(turns, ripple=0.05):
    """The time at the edges of the steps, (turns, steps + 1), of a shaft that turns unevenly once a second."""
    return np.arange(turns)[:, None] + (ANGLES + ripple * np.sin(3 * ANGLES)) / (2 * np.pi)


def powered(current_at, turns, drift=0.0, noise=0.0, current_noise=0.0):
    """A magnet that gives FIELD at 100 A, under a current that is a function of time."""
    time, random = clock(turns), np.random.default_rng(0)
    increments = {
        name: -np.diff(lab.flux(FIELD, k, ANGLES) * current_at(time) / 100)
        + drift * np.diff(time)
        + random.normal(0, noise, (turns, STEPS))
        for name, k in BOTH.items()
    }
    current = current_at((time[:, 1:] + time[:, :-1]) / 2) + random.normal(0, current_noise, (turns, STEPS))
    return measured(FIELD, increments=increments, durations=np.diff(time), current=current)


def error_in_units(values, field=FIELD):
    return np.abs(values - field).max() / (1e-4 * np.abs(field).max())


def left_out(result):
    return [int(turn) for turn in re.findall(r"turn (\d+) is left out", " ".join(result.warnings))]


def test_an_even_drift_is_taken_from_every_step_the_first_included():
    measurement = measured(FIELD, increments={name: lab.increments(FIELD, k) + 1e-3 for name, k in BOTH.items()})
    assert error_in_units(turn_harmonics(bench.analyse_turns(measurement))) < 1e-6
    assert error_in_units(fitted(bench.fit(measurement))) < 1e-6


def test_drift_at_uneven_speed_is_shared_by_time():
    measurement = powered(lambda time: 100 + 0 * time, 4, drift=1e-3)
    assert error_in_units(turn_harmonics(bench.analyse_turns(measurement))) < 1e-6
    assert error_in_units(fitted(bench.fit(measurement))) < 1e-6
    assert error_in_units(fitted(bench.fit(measurement, scenario('[analysis]\ndrift = "even"')))) > 1


@pytest.mark.parametrize("backward", [3, 1])
def test_forward_and_backward_turns_cancel_a_lag(coilbench, tmp_path, backward):
    """The shaft twists against the motion, by 5 mrad. Both directions count alike, however many turns each has."""
    senses = [1] * 3 + [-1] * backward
    columns = {
        name: np.vstack([lab.increments(lab.seen_from(FIELD, 0, -5e-3 * way), k, 1, sense=way) for way in senses])
        for name, k in BOTH.items()
    }
    (tmp_path / "m.csv").write_text(lab.signal_text(**columns, direction=np.array(senses)[:, None]))
    (tmp_path / "s.toml").write_text(lab.PROBE)
    result = coilbench("fit", "m.csv", "--scenario", "s.toml", "--json").json
    assert error_in_units(np.array(result["B"]) + 1j * np.array(result["A"])) < 1e-5
    turns = bench.analyse_turns(tmp_path / "m.csv", tmp_path / "s.toml")
    assert turns["direction"].tolist() == senses
    np.testing.assert_allclose(turns["roll"], -5e-3 * np.array(senses))


@pytest.mark.parametrize("start", [100, -100])
@pytest.mark.parametrize("rate", [4, -4])
def test_a_ramp_is_corrected_in_all_four_quadrants(start, rate):
    measurement = powered(lambda time: start + rate * time, 5, drift=1e-4)
    turns = bench.analyse_turns(measurement)
    np.testing.assert_allclose(turns["current"], start + rate * (np.arange(5) + 0.5))
    np.testing.assert_allclose(turns["ramp_rate"], rate, rtol=1e-9)
    assert error_in_units(turn_harmonics(turns) * 100 / turns["current"][:, None]) < 1e-6
    plain = bench.analyse_turns(measurement, scenario("[analysis]\nramp = false"))
    assert error_in_units(turn_harmonics(plain) * 100 / plain["current"][:, None]) > 1

    fit = bench.fit(measurement)
    assert fit.metadata["current"] == pytest.approx(start + 2.5 * rate)
    assert error_in_units(fitted(fit) * 100 / fit.metadata["current"]) < 1e-5
    assert any("the current is not steady" in text for text in fit.warnings)


def test_a_ramp_is_corrected_in_backward_turns_too(tmp_path):
    time = clock(4)
    columns = {name: -np.diff(lab.flux(FIELD, k, -ANGLES) * (1 + 0.04 * time)) for name, k in BOTH.items()}
    current = 100 + 2 * (time[:, 1:] + time[:, :-1])
    (tmp_path / "m.csv").write_text(lab.signal_text(**columns, time=time[:, 1:], current=current))
    turns = bench.analyse_turns(tmp_path / "m.csv", scenario(lab.PROBE + '[input]\ndirection = "backward"'))
    np.testing.assert_allclose(turns["ramp_rate"], 4)
    assert error_in_units(turn_harmonics(turns) * 100 / turns["current"][:, None]) < 1e-6


def test_a_ramp_through_zero_leaves_out_the_turn_that_crosses():
    fit = bench.fit(powered(lambda time: 10 * (time - 3.4), 9))
    assert left_out(fit) == [3] and "too near zero" in " ".join(fit.warnings)
    assert error_in_units(fitted(fit) * 100 / fit.metadata["current"]) < 1e-4


def test_noise_on_a_steady_current_is_no_ramp():
    fit = bench.fit(powered(lambda time: 100 + 0 * time, 30, current_noise=0.05))
    assert error_in_units(fitted(fit)) < 1e-6 and not any("current" in text for text in fit.warnings)


def staircase(time):
    return np.interp(time, [0, 4.2, 6.7, 11, 12.5, 17.1, 20.3, 25], [20, 20, 60, 60, 100, 100, -60, -60])


def test_each_plateau_is_a_result(coilbench, tmp_path):
    from bench.formats.signals.signal_csv import write_measurement

    write_measurement(powered(staircase, 25, noise=1e-10, current_noise=1e-3), tmp_path / "m.csv")
    (tmp_path / "s.toml").write_text(lab.PROBE)
    results = bench.fit_campaign(tmp_path / "m.csv", tmp_path / "s.toml")
    spans = [re.search(r"turns (\d+) to (\d+)", " ".join(result.warnings)).groups() for result in results]
    assert spans == [("0", "3"), ("7", "10"), ("13", "16"), ("21", "24")]
    for result, current in zip(results, (20, 60, 100, -60), strict=True):
        assert result.metadata["current"] == pytest.approx(current, abs=1e-3)
        assert error_in_units(fitted(result) * 100 / current) < 0.01
        assert "9 of the run's 25 turns are on no plateau" in " ".join(result.warnings)
    with pytest.raises(bench.InputError, match="4 plateaus"):
        bench.fit(tmp_path / "m.csv", tmp_path / "s.toml")


def noisy(turns, steps=STEPS):
    return {name: lab.increments(FIELD, k, turns, steps, noise=1e-9, seed=len(name)) for name, k in BOTH.items()}


@pytest.mark.parametrize(("turns", "bad"), [(2, 1), (3, 0), (10, 9), (5000, 4321)])
@pytest.mark.parametrize("size", [1e-5, 1e8])
def test_a_spike_is_named_and_its_turn_left_out(turns, bad, size):
    increments = noisy(turns)
    increments["compensated"][bad, 17] += size
    measurement = measured(FIELD, increments=increments)
    fit = bench.fit(measurement)
    assert left_out(fit) == [bad] and re.search("spike.* compensated.* step 17", " ".join(fit.warnings))
    assert fit.status == "ok" and error_in_units(fitted(fit)) < 0.02
    assert np.flatnonzero(bench.analyse_turns(measurement)["fault"]).tolist() == [bad]


def test_turns_that_differ_by_the_ripple_of_the_current_are_kept_and_an_odd_one_is_not():
    def fit(*gains):
        scale = 1 + np.array(gains)[:, None]
        return bench.fit(measured(FIELD, increments={name: x * scale for name, x in noisy(len(gains)).items()}))

    assert left_out(fit(0, 2e-6, 5e-5)) == []
    assert left_out(fit(0, 2e-6, 5e-3)) == [2]


def test_a_ramp_that_the_field_does_not_follow_is_not_ok():
    current = 100 + np.arange(4 * STEPS).reshape(4, STEPS) / STEPS
    fit = bench.fit(measured(FIELD, increments=noisy(4), current=current))
    assert fit.status != "ok" and "taking the field as proportional" in " ".join(fit.warnings)


def test_a_spike_in_every_turn_is_not_ok():
    increments = noisy(6)
    increments["absolute"][:, 40] += 1e-4
    fit = bench.fit(measured(FIELD, increments=increments))
    assert fit.status != "ok" and "step 40 of every turn" in " ".join(fit.warnings)


def test_saturation_is_reported():
    increments = noisy(6)
    rail = 1.02 * increments["absolute"].max()
    increments["absolute"][4] = np.minimum(increments["absolute"][4] + 0.1 * rail, rail)
    fit = bench.fit(measured(FIELD, increments=increments))
    assert left_out(fit) == [4] and "saturation in channel absolute" in " ".join(fit.warnings)
    assert fit.status == "ok" and error_in_units(fitted(fit)) < 0.01
    increments["absolute"] = np.minimum(increments["absolute"], 0.95 * rail)
    fit = bench.fit(measured(FIELD, increments=increments))
    assert fit.status != "ok" and "saturation" in " ".join(fit.warnings)


def with_reading_lost(turns, at):
    """One wild reading stands for two, and all later ones come a step early."""
    increments = {name: np.delete(values, at)[: turns * STEPS] for name, values in noisy(turns + 1).items()}
    increments["absolute"][at] = 1e8
    return measured(FIELD, increments={name: values.reshape(turns, STEPS) for name, values in increments.items()})


@pytest.mark.parametrize("step", [20, 110])
@pytest.mark.parametrize(
    ("turns", "bad"), [(10, 2), (10, 8), (10, 9), *((4096, bad) for bad in (900, 2047, 2048, 2049))]
)
def test_a_lost_reading_does_not_turn_the_result_by_a_step(turns, bad, step):
    """A long run is screened in chunks, here of 2048 turns."""
    fit = bench.fit(with_reading_lost(turns, bad * STEPS + step))
    assert left_out(fit) == [bad]
    assert abs(fit.alignment.roll) < 1e-6 and error_in_units(fitted(fit)) < 0.01


@pytest.mark.parametrize("step", [20, 110])
@pytest.mark.parametrize("bad", [0, 1])
def test_a_reading_lost_in_the_first_two_turns_casts_doubt_on_the_roll(bad, step):
    fit = bench.fit(with_reading_lost(10, bad * STEPS + step))
    assert error_in_units(fitted(fit)) < 0.01
    assert abs(fit.alignment.roll) < 1e-6 or "the roll is 49.1 mrad off" in " ".join(fit.warnings)


def test_a_partial_last_turn_is_reported_and_does_not_count(coilbench, tmp_path):
    lines = lab.signal_text(**noisy(4)).splitlines()
    (tmp_path / "m.csv").write_text("\n".join(lines[:-30]))
    (tmp_path / "s.toml").write_text(lab.PROBE)
    outcome = coilbench("fit", "m.csv", "--scenario", "s.toml", "--json")
    assert "partial last turn: turn 3 has 98 of 128 steps" in outcome.err
    assert error_in_units(np.array(outcome.json["B"]) + 1j * np.array(outcome.json["A"])) < 0.01
