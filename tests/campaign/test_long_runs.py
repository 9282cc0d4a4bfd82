"""Screening in chunks that run side by side, and its short cuts against the plain definitions."""

from dataclasses import replace

import numpy as np
import pytest
import simulated_lab as lab
from numpy.testing import assert_allclose, assert_array_equal
from simulated_turns import BOTH, FIELD, STEPS, fitted, measured, turn_harmonics

import bench
import bench.threads
from bench.signals import chunks, per_turn, screening, slips, turns
from bench.signals.strays import strays
from bench.signals.tally import tally

TURNS, IN_CHUNK, NOISE = 400, 20, 1e-8


@pytest.fixture
def short_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_VALUES", IN_CHUNK * STEPS)
    monkeypatch.setattr(per_turn, "_TURNS_IN_PIECE", 3 * IN_CHUNK)


def noisy_run(seed=0):
    return np.array([lab.increments(FIELD, k, TURNS, noise=NOISE, seed=seed + n) for n, k in enumerate(BOTH.values())])


def run_of(readings, **record):
    return measured(FIELD, increments=dict(zip(BOTH, readings, strict=True)), **record)


def faulty_run(**record):
    """Slips within a chunk, between two, and back again; two spikes; and a rail. Gives the faulty turns too."""
    readings = noisy_run()
    for at, steps in ((107 * STEPS + 50, 1), (10 * IN_CHUNK * STEPS, 2), (245 * STEPS + 70, -3)):
        flat = readings.reshape(2, -1)
        flat[:, at:] = np.roll(flat, -steps, axis=1)[:, at:]
    readings[0, 59, 3] += 60 * NOISE
    readings[1, 300, 127] -= 1e-3
    rail = 1.02 * readings[0].max()
    readings[0, 333] = np.minimum(readings[0, 333] + 0.1 * rail, rail)
    return run_of(readings, **record), [59, 107, 245, 300, 333]


def outcome(measurement):
    fit = bench.fit(measurement)
    return {"warnings": fit.warnings, "values": fit.coefficients, "covariance": fit.covariance} | bench.analyse_turns(
        measurement
    )


def test_every_fault_of_a_long_run_is_found_and_undone(short_chunks):
    measurement, faulty = faulty_run()
    table, fit = bench.analyse_turns(measurement), bench.fit(measurement)
    assert np.flatnonzero(table["fault"]).tolist() == faulty
    assert table["turn"].tolist() == list(range(TURNS))
    assert [warning.code for warning in fit.warnings].count("steps-slipped") == 3
    assert np.abs(np.delete(table["roll"], faulty)).max() < 1e-5
    assert np.abs(fitted(fit) - FIELD).max() < 5 * fit.uncertainty.max()


@pytest.mark.parametrize("forward", [None, np.arange(TURNS) % 2 == 0, np.arange(TURNS) < 250])
def test_any_number_of_cores_gives_the_bits_of_one_chunk_after_another(short_chunks, monkeypatch, forward):
    measurement, _ = faulty_run(forward=forward)
    with monkeypatch.context() as patch:
        patch.setattr(turns._Track, "bears_out", lambda *_: False)
        in_turn = outcome(measurement)
    for cores in (1, 2, 5):
        monkeypatch.setattr(bench.threads, "cores", lambda cores=cores: cores)
        for name, values in outcome(measurement).items():
            assert_array_equal(values, in_turn[name], name)


def test_the_sums_over_chunks_are_those_of_the_sound_turns(short_chunks):
    readings = noisy_run() + NOISE * np.arange(TURNS)[:, None]
    readings[1] += 0.5 * (readings[0] - readings[0].mean(axis=0))
    readings[0, 77, 5] = 1.0
    sums = tally([run_of(readings).records[""]], list(BOTH))
    sound = np.delete(readings, 77, axis=1)
    transforms = np.fft.rfft(sound)
    deviations = transforms - transforms.mean(axis=1, keepdims=True)
    covariance = np.einsum("ctk,dtk->cdk", deviations, deviations.conj()).real / (TURNS - 2) / STEPS
    assert_allclose(sums.covariance[0] / NOISE**2, covariance / NOISE**2, rtol=1e-7)
    assert_allclose(sums.transform[0] / NOISE, transforms.mean(axis=1) / NOISE, atol=1e-6)
    assert_allclose(sums.drift_change[0], np.array([1, 1.5]) * STEPS * NOISE, rtol=1e-4)
    assert sums.peak[0] == np.abs(sound).max()


def test_the_table_joins_positions_that_number_their_turns_differently(short_chunks):
    measurement = run_of(noisy_run())
    record = measurement.records[""]
    records = {"a": record, "b": replace(record, turns=record.turns + 0.5)}
    table = bench.analyse_turns(replace(measurement, records=records))
    assert table["turn"].tolist() == [*range(TURNS), *np.arange(TURNS) + 0.5]
    assert table["position"].tolist() == ["a"] * TURNS + ["b"] * TURNS
    assert_array_equal(*np.split(turn_harmonics(table), 2))


@pytest.mark.parametrize("call", [bench.fit, bench.analyse_turns])
@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_reading_that_is_no_number_is_named_wherever_it_is(short_chunks, call, value):
    readings = noisy_run()
    readings[1, TURNS - 1, 9] = value
    with pytest.raises(bench.InputError, match=f"channel compensated: turn {TURNS - 1}, step 9 is {value}"):
        call(run_of(readings))


@pytest.mark.parametrize("call", [bench.fit, bench.analyse_turns])
def test_so_is_one_that_the_analysis_would_not_use(call):
    readings = noisy_run()
    spare = readings[0].copy()
    spare[100, 3] = np.nan
    sound = run_of(readings)
    record = replace(sound.records[""], increments=sound.records[""].increments | {"spare": spare})
    with pytest.raises(bench.InputError, match="channel spare: turn 100, step 3 is nan"):
        call(replace(sound, records={"": record}))
    current = np.full(spare.shape, 100.0)
    current[100] = np.linspace(100, 150, STEPS)
    with pytest.raises(bench.InputError, match="channel absolute: turn 100, step 3 is nan"):
        call(run_of([spare, readings[1]], current=current))


def test_a_spike_too_large_to_square_is_left_out_like_any_other():
    readings = noisy_run()
    readings[0, 7, 9] = 1e200
    fit = bench.fit(run_of(readings))
    assert fit.status == "ok" and [warning[:18] for warning in fit.warnings] == ["turn 7 is left out"]


@pytest.mark.parametrize("count", [*range(3, 18), 64, 150])
def test_strays_near_the_thresholds_are_those_of_the_definition(count):
    """Forty records with drifts up to far above their noise, and with spikes in one turn or in most."""
    random = np.random.default_rng(count)
    readings = random.normal(size=(40, count, STEPS)) + 1e3 * np.sin(np.arange(STEPS))
    readings += random.normal(size=(40, 1, 1)) * 10.0 ** random.integers(0, 7, (40, 1, 1))
    readings[:20, 1, 5] += np.geomspace(8, 40, 20)
    readings[20:, np.arange(count), np.arange(count) % STEPS] += np.geomspace(4, 30, 20)[:, None]

    centred = readings - readings.mean(axis=-1, keepdims=True)
    distance = np.abs(centred - np.median(centred[:, :: -(-count // 64)], axis=1, keepdims=True))
    worst, mean = distance.max(axis=-1), distance.mean(axis=-1)
    usual = np.median(worst, axis=-1)
    outliers = worst > 8 * usual[:, None] * np.where(worst < 3 * mean, 1 + (10 / count) ** 2, 1)
    spiky = usual > 15 * np.median(mean, axis=-1)

    found = strays(readings, screening.Levels.of(readings).mean)
    assert_allclose(found.worst, worst, rtol=1e-8)
    assert (found.mean_square <= np.mean(distance**2, axis=-1) * (1 + 1e-9)).all()
    assert_array_equal(found.outliers(), outliers)
    assert_array_equal(found.spiky(), spiky)
    assert 0 < outliers[:20, 1].sum() < 20 and 0 < spiky[20:].sum() < 20


def test_a_landmark_never_hides_a_shift():
    random = np.random.default_rng(0)
    turn = noisy_run()[:, 0]
    landmark = slips.Landmark.of(turn)
    answers = []
    for noise in np.abs(turn).max() * np.geomspace(1e-4, 0.1, 150):
        shifts = random.integers(-1, 2, 2) * random.integers(0, 2, 2)
        pair = [np.roll(turn, shift, axis=1) + noise * random.normal(size=turn.shape) for shift in shifts]
        answers.append(slips.is_shifted(*pair))
        assert landmark.is_shifted(*pair) == answers[-1]
    assert 20 < sum(answers) < 130


@pytest.mark.parametrize(("touches", "is_rail"), [(3, False), (16, False), (17, True), (30, True)])
def test_a_coarse_converter_is_at_a_rail_only_where_its_readings_pile_up(touches, is_rail):
    """The next levels occur four times each, so it takes 3 * 4 + 5 readings."""
    readings = np.tile(np.rint(50 * np.sin(2 * np.pi * (np.arange(32) + 0.3) / 32)), (50, 1))
    readings[:, 0] = -100 - np.arange(50)
    readings[: 12 + touches, 8] = np.r_[np.repeat([51, 52, 53], 4), np.full(touches, 54)]
    assert np.flatnonzero(screening.saturated(readings)).tolist() == list(range(12, 12 + touches)) * is_rail
