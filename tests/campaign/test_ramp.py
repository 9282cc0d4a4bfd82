"""The fit of each turn of a ramp, its lag and its decay. All signals are simulated."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import simulated_lab as lab
from ramping_magnet import ABSOLUTE, BOTH, NOISE, STEPS, cycle, dipole, measured
from simulated_turns import scenario

import bench
from bench.report.plots import campaign as plots
from bench.report.ramp_answer import ramp_answer
from bench.studies.campaign.summary import Summary

EDDY = Path(__file__).parents[1] / "faults" / "probes" / "ramp-eddy"
CYCLE = cycle((0, 500), (10.3, 500), (40.6, 5000), (55.2, 5000), (85, 500), (100, 500))
TRIANGLE = cycle((-1, 425), (60, 5000), (121, 425))
THROUGH_ZERO = cycle((-2, -2200), (40.4, 2000), (80, -2000), (101, 100))
TWO_RATES = cycle((-2, 500), (3, 500), (23, 5000), (43, 500), (53, 5000), (63, 500), (70, 500))
TO_PLATEAU = cycle((-2, 100), (6, 900), (99, 900))


def snap(time):
    return 4e-4 * np.tanh((time - 63) / 2)


def errors(ramp, truth):
    return ramp.turns.coefficients - np.stack([truth.real, truth.imag], axis=1)


def b3_errors(ramp, truth):
    return np.abs(1e4 * errors(ramp, truth)[:, 0, 2] / truth[:, 0].real)


def pulls(ramp, truth):
    fitted = ramp.turns.uncertainty > 0
    return np.abs(errors(ramp, truth)[fitted] / ramp.turns.uncertainty[fitted])


def codes(result):
    return {warning.code for warning in result.warnings} - {"no-centre"}


def with_record(measurement, **changes):
    return replace(measurement, records={"": replace(measurement.records[""], **changes)})


@pytest.mark.parametrize(
    ("current_at", "magnet", "bench_has"),
    [
        (TRIANGLE, {"b3": snap}, {}),
        (TRIANGLE, {"b3": snap}, {"channels": ABSOLUTE}),
        (CYCLE, {"b3": snap}, {"channels": ABSOLUTE}),
        (CYCLE, {"saturation": 0.03}, {"channels": ABSOLUTE}),
        (CYCLE, {"b3": snap, "saturation": 0.03, "lag": 0.02}, {}),
        (CYCLE, {"lag": 0.3}, {}),
        (CYCLE, {}, {"current_noise": 0.3}),
        (CYCLE, {}, {"pause": 0.3, "channels": ABSOLUTE}),
        (CYCLE, {}, {"forward": np.arange(100) % 2 == 0, "channels": ABSOLUTE}),
        (THROUGH_ZERO, {"lag": 0.02}, {}),
        (lambda time: 2500 - 2000 * np.cos(time / 8), {"lag": 0.02, "saturation": 0.03}, {}),
    ],
)
def test_every_turn_gives_b3_within_its_uncertainty(current_at, magnet, bench_has):
    measurement, truth = measured(current_at, dipole(current_at, **magnet), 100, **bench_has)
    ramp = bench.ramp(measurement)
    assert ramp.status == "ok" and ramp.turns.sound.all()
    assert b3_errors(ramp, truth).max() < 0.05
    assert np.mean(pulls(ramp, truth) < 1.96) > 0.93
    middles = 0.5 + (1 + bench_has.get("pause", 0)) * np.arange(100)
    np.testing.assert_allclose(ramp.turns.time, middles, atol=1e-3)
    np.testing.assert_allclose(ramp.turns.current, current_at(middles), atol=0.5)


def test_the_ramp_is_not_counted_as_noise():
    measurement, truth = measured(TRIANGLE, dipole(TRIANGLE, b3=snap), 120)
    ramp = bench.ramp(measurement)
    np.testing.assert_allclose(list(ramp.noise.values()), NOISE, rtol=0.1)
    assert 0.5 < np.median(pulls(ramp, truth)) / 0.6745 < 1.1


def test_a_long_run_has_no_seams():
    def current_at(time):
        return 2500 - 2000 * np.cos(time / 30)

    measurement, truth = measured(current_at, dipole(current_at), 1100, ABSOLUTE)
    ramp = bench.ramp(measurement)
    assert ramp.turns.sound.all() and b3_errors(ramp, truth).max() < 0.05


@pytest.mark.parametrize(
    ("spikes", "size"), [([(0, 0), (119, 64)], 3e-6), ([(30, 127), (31, 5)], 3e-6), ([(62, 40)], 2e-5)]
)
def test_spikes_are_marked_and_leave_the_other_turns_right(spikes, size):
    """Beside the corner, where b3 also snaps back, it takes a larger spike: one that moves b3 by 0.04 units."""
    measurement, truth = measured(TRIANGLE, dipole(TRIANGLE, b3=snap), 120)
    for turn, step in spikes:
        measurement.records[""].increments["bucked"][turn, step] += size
    ramp = bench.ramp(measurement)
    assert np.flatnonzero(~ramp.turns.sound).tolist() == [turn for turn, _ in spikes]
    assert all(f"bucked at step {step}" in ramp.turns.fault[turn] for turn, step in spikes)
    assert np.isnan(ramp.main[~ramp.turns.sound]).all() and np.nanmax(b3_errors(ramp, truth)) < 0.05
    assert ramp.status == "ok" and codes(ramp) == {"turn-left-out"}


def test_a_spike_too_small_to_mark_is_in_the_uncertainty():
    measurement, truth = measured(TRIANGLE, dipole(TRIANGLE, b3=snap), 120)
    measurement.records[""].increments["bucked"][62, 40] += 3e-6
    ramp = bench.ramp(measurement)
    assert np.nanmax(b3_errors(ramp, truth)) < 0.05 and pulls(ramp, truth).max() < 4


@pytest.mark.long
def test_the_bend_and_the_offset_are_fitted_in_each_turn():
    """The steady signal of a curved magnet is scaled with the current, and its harmonics must come back."""
    case = Path(__file__).parents[1] / "reference" / "offset-dipole"
    truth = json.loads((case / "truth.json").read_text())
    signal = np.genfromtxt(case / "signal.csv", delimiter=",", names=True)
    steps = int(signal["step"].max()) + 1
    excitation = 1 + 0.02 * (np.arange(12)[:, None] + np.linspace(0, 1, steps + 1))
    random, increments = np.random.default_rng(0), {}
    for name in signal.dtype.names[2:]:
        turn = signal[name].reshape(-1, steps).mean(axis=0)
        flux = np.append(0, np.cumsum(turn - turn.mean()))
        increments[name] = np.diff((flux - flux[:-1].mean()) * excitation) + random.normal(0, 1e-8, (12, steps))
    current = 500 * (excitation[:, 1:] + excitation[:, :-1])
    record = bench.Record(increments, np.arange(12), current=current)
    ramp = bench.ramp(bench.Measurement("curved", {"": record}), case / "scenario.toml")
    found = ramp.turns.coefficients * 1000 / ramp.turns.current[:, None, None]
    expected = np.array([truth["B"], truth["A"]])[:, : found.shape[-1]]
    assert ramp.status == "ok" and ramp.basis.curvature
    assert np.abs(found - expected).max() < 0.05e-4 * abs(expected[0, 0])


def test_a_lost_reading_is_not_ok():
    measurement, _ = measured(TRIANGLE, dipole(TRIANGLE), 40)
    increments = {
        name: np.append(np.delete(values, 20 * STEPS + 7), values[-1, 0]).reshape(values.shape)
        for name, values in measurement.records[""].increments.items()
    }
    ramp = bench.ramp(with_record(measurement, increments=increments))
    assert ramp.status == "unidentifiable" and "steps-slipped" in codes(ramp)


def test_the_stated_uncertainty_covers_the_lag():
    field = dipole(TWO_RATES, lag=0.02, saturation=0.01, hysteresis=2.0)
    lags = [
        bench.ramp(measured(TWO_RATES, field, 66, ABSOLUTE, seed, current_noise=0.05, noise=2e-7)[0]).lag
        for seed in range(20)
    ]
    seconds, uncertainty = np.transpose([lag[:2] for lag in lags])
    print("lag", seconds.mean(), uncertainty.mean(), np.mean(np.abs(seconds - 0.02) < 1.96 * uncertainty))
    assert np.mean(np.abs(seconds - 0.02) < 1.96 * uncertainty) >= 0.85
    assert uncertainty.mean() < 5e-4


@pytest.mark.parametrize("magnet", [{"lag": 0.02}, {"hysteresis": 3.0}])
@pytest.mark.parametrize("current_at", [CYCLE, TRIANGLE, lambda time: 2750 - 2250 * np.cos(time / 8)])
def test_one_rate_at_each_current_determines_no_lag(current_at, magnet):
    ramp = bench.ramp(measured(current_at, dipole(current_at, **magnet), 100)[0])
    assert np.isnan(ramp.lag.seconds) and "different rates" in ramp.lag.reason
    assert "lag-suspected" in codes(ramp)


def test_hysteresis_is_no_lag_where_the_rates_differ():
    lag = bench.ramp(measured(TWO_RATES, dipole(TWO_RATES, hysteresis=3.0), 66)[0]).lag
    assert abs(lag.seconds) < 3 * lag.u_seconds < 1e-4


def decays_of(b3, seed):
    field = dipole(TO_PLATEAU, b3=lambda time: b3(np.maximum(time - 6, 0)))
    (plateau,) = bench.ramp(measured(TO_PLATEAU, field, 66, seed=seed, noise=1e-6)[0]).plateaus
    assert (plateau.first_turn, plateau.start) == (6, pytest.approx(6))
    return plateau.decays


@pytest.mark.parametrize(
    ("law", "shape"), [("exponential", lambda scaled: 1 - np.exp(-scaled)), ("logarithmic", np.log1p)]
)
def test_the_law_of_a_decay_is_named_and_its_uncertainty_covers(law, shape):
    found = [decays_of(lambda time: 3e-4 * shape(time / 12), seed) for seed in range(20)]
    assert {(decay.harmonic, decay.law) for own in found for decay in own} == {("B3", law)}
    truth = {"amplitude": 3e-4, "time_constant": 12, "change": 3e-4 * (shape(59.5 / 12) - shape(0.5 / 12))}
    for name, value in truth.items():
        covered = [abs(getattr(decay, name) - value) < 1.96 * getattr(decay, f"u_{name}") for (decay,) in found]
        print(law, name, np.mean(covered))
        assert np.mean(covered) >= 0.85


def test_a_decay_that_the_plateau_cannot_tell_is_not_given_a_time_constant():
    assert decays_of(lambda time: 0 * time, 0) == ()
    (slow,) = decays_of(lambda time: 1e-2 * (1 - np.exp(-time / 5000)), 0)
    assert slow.law == "either" and np.isnan(slow.time_constant)
    assert abs(slow.change - 1.173e-4) < 3 * slow.u_change < 1.5e-5
    (odd,) = decays_of(lambda time: 3e-4 * np.tanh((time - 30) / 5), 0)
    assert odd.law == "neither" and np.isnan(odd.time_constant)


def test_an_error_that_all_turns_share_hides_no_decay():
    field = dipole(TO_PLATEAU, b3=lambda time: 1e-5 * (1 - np.exp(-np.maximum(time - 6, 0) / 12)) + 1e-2)
    measurement, _ = measured(TO_PLATEAU, field, 66)
    measurement.records[""].increments["bucked"] *= 1.01
    ramp = bench.ramp(measurement)
    (decay,) = ramp.plateaus[0].decays
    assert np.median(ramp.turns.uncertainty[:, 0, 2]) > decay.amplitude
    assert decay.law == "exponential" and decay.time_constant == pytest.approx(12, rel=0.01)


def test_each_segment_of_a_run_gives_a_result(coilbench, tmp_path):
    run = lab.ffmm_run(tmp_path / "run", lab.harmonics(0.5))
    next(run.glob("raw/*_fluxes")).unlink()
    (main,) = run.glob("raw/*")
    main.with_name(main.name.replace("Main", "End")).write_bytes(main.read_bytes())
    parameters = run / "Q_Parameters.txt"
    parameters.write_text(parameters.read_text().replace("\\t}", "\\t\\nEnd\\t2\\t3\\t}"))
    np.savetxt(run / "Kn_values_Seg_End.txt", 2 * np.loadtxt(run / "Kn_values_Seg_Main.txt"))
    records = map(json.loads, coilbench("ramp", run, "--json", "--table", tmp_path / "t.csv").out.splitlines())
    found = {record["metadata"]["segment"]: record["turns"]["B"][2][1] for record in records}
    assert found == pytest.approx({"Main": 0.5, "End": 0.25})
    np.testing.assert_allclose(bench.ramp(run, segment="End").main, 0.25, rtol=1e-6)
    with pytest.raises(bench.InputError, match="segment: name one of"):
        bench.ramp(run)


def test_fit_calls_a_smooth_ramp_no_spike_and_says_that_its_harmonics_move():
    moving = measured(TRIANGLE, dipole(TRIANGLE, b3=snap), 120)[0]
    fit = bench.fit(moving)
    assert fit.status == "ok" and not codes(fit) & {"spikes-not-removed", "turn-left-out"}
    (warning,) = (each for each in fit.warnings if each.code == "harmonics-move")
    assert "order 3" in warning and "coilbench ramp" in warning
    assert "harmonics-move" not in codes(bench.fit(measured(TRIANGLE, dipole(TRIANGLE), 120)[0]))
    moving.records[""].increments["bucked"][30, 9] += 1e-3
    assert any("turn 30 is left out: spike" in warning for warning in bench.fit(moving).warnings)


def test_fit_keeps_the_turns_whose_noise_a_low_current_scales_up():
    current_at = cycle((-2, 350), (200, 15500))
    assert "turn-left-out" not in codes(bench.fit(measured(current_at, dipole(current_at, lag=0.02), 60)[0]))


def test_the_report_of_fit_joins_no_plateaus_across_turns_left_out():
    def lines(current_at):
        summary = Summary()
        for result in bench.fit_batch([measured(current_at, dipole(current_at), 100)[0]]):
            summary.add(result)
        figure = plots.against_current({"magnet": summary.columns()}, ["b3"], None)
        return {line.get_linestyle() for line in figure.axes[0].lines}, summary.columns()["warnings"][0]

    styles, warnings = lines(CYCLE)
    assert styles == {"None"} and "coilbench ramp" in warnings
    assert lines(lambda time: 500.0 * (1 + np.floor(time / 25)))[0] == {"-"}


def test_the_command_writes_json_a_table_and_a_page(coilbench, tmp_path):
    given = ("ramp", EDDY / "signal.csv", "--scenario", EDDY / "scenario.toml")
    done = coilbench(*given, "--json", "--table", tmp_path / "t.csv", "--report", tmp_path / "r.html")
    record = json.loads(done.out)
    turns = {name: np.array(values) for name, values in record["turns"].items()}
    np.testing.assert_allclose(turns["B"][:, 0], 1e-3 * (900 + 20 * (turns["time"] - 0.02)), rtol=2e-6)
    np.testing.assert_allclose(1e4 * turns["B"][:, 2] / turns["B"][:, 0], 3.5, atol=0.05)
    assert record["warning_codes"] == ["lag-suspected"] and record["lag"]["seconds"] is None
    assert record["lag"]["apparent"] == pytest.approx(0.02, rel=0.01)
    with (tmp_path / "t.csv").open() as stream:
        assert [float(row["B3"]) for row in csv.DictReader(stream)] == turns["B"][:, 2].tolist()
    assert (tmp_path / "r.html").read_text().count("<img") == 4
    assert "is not determined" in coilbench(*given, "--table", tmp_path / "t.csv").out


def test_bad_input_is_named(tmp_path):
    measurement, _ = measured(TRIANGLE, dipole(TRIANGLE), 12)
    with pytest.raises(bench.InputError, match="simulated: current: a ramp needs"):
        bench.ramp(with_record(measurement, current=None))
    with pytest.raises(bench.InputError, match="simulated: turns: a ramp needs 5"):
        bench.ramp(measured(TRIANGLE, dipole(TRIANGLE), 4)[0])
    with pytest.raises(bench.InputError, match="simulated: segment: there is no 'Main'"):
        bench.ramp(measurement, segment="Main")
    (tmp_path / "run.csv").write_bytes((EDDY / "signal.csv").read_bytes())
    with pytest.raises(bench.InputError, match="is an input"):
        bench.ramp(tmp_path / "run.csv", EDDY / "scenario.toml", table=tmp_path / "run.csv", force=True)


def test_a_stated_lag_gives_the_steady_transfer_function():
    measurement, _ = measured(TRIANGLE, dipole(TRIANGLE, lag=0.02), 20, BOTH)
    ramp = bench.ramp(measurement, scenario('[analysis]\ncurrent_lag = "20 ms"'))
    np.testing.assert_allclose(ramp.transfer_function, 1e-3, rtol=2e-6)
    assert not codes(ramp)
    untimed = bench.ramp(with_record(measurement, durations=None))
    assert not untimed.timed and "no time" in untimed.lag.reason


@pytest.mark.parametrize("swing", [0.0, 1.5])
def test_the_report_claims_no_more_change_than_there_is(swing):
    field = dipole(TRIANGLE, b3=lambda time: 1e-7 * swing * TRIANGLE(time) * np.tanh((time - 30) / 2))
    ramp = bench.ramp(measured(TRIANGLE, field, 60)[0])
    sentence = ramp_answer(ramp).sentence
    if swing:
        assert 2.5 < float(re.search(r"b3 changes most clearly, by at least (\S+) units", sentence)[1]) <= 3
    else:
        assert "no harmonic is seen to change" in sentence
    assert not re.search(r"\d", ramp_answer(replace(ramp, status="unidentifiable")).sentence)
