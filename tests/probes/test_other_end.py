"""`probe.reversed`: a probe that was put in from the other end gives results in the magnet's frame."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import simulated_lab as lab
from turned_bench import LOOPS, Body, body, turn

import bench
from bench.formats.scenarios.files import from_document

CASE = Path(__file__).parents[1] / "faults" / "probes" / "probe-from-other-end"
UNITS = {"b3": 5.0, "a3": -3.0, "b4": 2.0, "a4": 1.5, "b6": -4.0}
TRUTH = lab.harmonics(0.5, **UNITS)
OFFSET, ROLL = 2e-4 - 1e-4j, 0.02
PROBE = body(OFFSET, ROLL, reversed=True)
FREE = {"fit.offset": "free", "fit.roll": "free", "fit.zero": ["b1", "a1", "a2"]}
PLACED = {"probe.offset": [OFFSET.real, OFFSET.imag], "probe.roll": ROLL}
MAGNET = {"magnet.main_field": 0.5, "magnet.harmonics": UNITS, "acquisition.steps": 64, "acquisition.turns": 2}


def scenario(changes):
    return from_document(tomllib.loads(lab.PROBE), "reversed", changes={"probe.reversed": True} | changes)


def measured(loops=LOOPS):
    random = np.random.default_rng(1)
    turns = {name: random.normal(turn([(TRUTH, Body())], PROBE, own), 1e-12, (4, 64)) for name, own in loops.items()}
    return bench.Measurement("simulated", {"": bench.Record(turns, np.arange(4))})


def assert_truth(result):
    assert result.status == "ok"
    np.testing.assert_allclose([1, 1j] @ result.coefficients, TRUTH, atol=1e-7, rtol=0)
    np.testing.assert_allclose(result.alignment[:3], [OFFSET.real, OFFSET.imag, ROLL], rtol=1e-5)


def test_a_curved_magnet_gives_its_truth():
    truth = json.loads((CASE / "truth.json").read_text())
    result = bench.fit(CASE / "signal.csv", bench.load_scenario(CASE / "scenario.toml", {"probe.reversed": True}))
    assert result.status == "ok"
    assert (np.abs(result.coefficients - [truth["B"], truth["A"]]) < 3 * result.uncertainty).all()
    assert result.uncertainty_in_units.max() < 0.05


@pytest.mark.parametrize("keys", [FREE, PLACED], ids=["fitted", "stated"])
def test_offset_and_roll_are_in_the_magnets_frame(keys):
    assert_truth(bench.fit(measured(), scenario(keys)))


def test_a_winding_off_its_x_axis_is_mirrored_and_not_just_turned():
    wires = [[0.004, -0.007], [0.011, 0.003]]
    keys = FREE | {"probe.coils": {"A": {"turns": 10, "wires": wires}}, "probe.channels": {"absolute": "A"}}
    assert_truth(bench.fit(measured({"absolute": [(10, *np.dot(wires, [1, 1j]))]}), scenario(keys)))


def test_the_coil_frame_is_what_the_probe_saw_and_can_be_read_as_a_table(tmp_path):
    result = bench.fit(measured(), scenario(FREE))
    unaware = bench.fit(measured(), scenario(FREE | {"probe.reversed": False}))
    np.testing.assert_allclose(result.coil_frame, unaware.coil_frame, atol=1e-12)
    normal, skew = result.coil_frame
    (tmp_path / "table.csv").write_text(lab.csv_text(n=lab.ORDERS, B=normal, A=skew))
    assert_truth(bench.fit(tmp_path / "table.csv", scenario(FREE)))


def test_each_turn_is_in_the_magnets_frame():
    table = bench.analyse_turns(measured(), scenario({"analysis.centring": "iterated"}))
    for name, value in {"B2": 0.5, "dx": OFFSET.real, "dy": OFFSET.imag, "roll": ROLL, "direction": -1}.items():
        np.testing.assert_allclose(table[name], value, rtol=1e-5)
    for name, value in UNITS.items():
        np.testing.assert_allclose(table[f"{name}_units"], value, atol=1e-3)


def test_a_labs_file_needs_only_the_one_key(tmp_path, coilbench):
    seen = (-1.0) ** (lab.ORDERS - 1) * lab.seen_from(TRUTH, OFFSET, ROLL).conj()
    (tmp_path / "lab.dat").write_text(lab.lnls_text(seen, noise=1e-13))
    (tmp_path / "s.toml").write_text("[probe]\nreversed = true\n")
    assert_truth(bench.fit(tmp_path / "lab.dat", tmp_path / "s.toml"))
    assert coilbench("fit", "lab.dat", "--scenario", "s.toml", "--per-turn", "turns.csv").code == 0
    turns = np.genfromtxt(tmp_path / "turns.csv", delimiter=",", names=True)
    np.testing.assert_allclose(turns["a4_units"], UNITS["a4"], atol=1e-3)


def test_so_does_a_probe_that_is_known_by_its_sensitivities(tmp_path):
    tilt = np.exp(0.3j)
    loops = {name: [(turns, a * tilt, b * tilt) for turns, a, b in own] for name, own in LOOPS.items()}
    sensitivities = [np.conj(k * tilt**lab.ORDERS) for k in (lab.ABSOLUTE, lab.COMPENSATED)]
    np.savetxt(tmp_path / "Kn_values.txt", np.column_stack(sensitivities * lab.RADIUS ** (lab.ORDERS - 1)).view(float))
    keys = FREE | {"probe": {"reversed": True}, "calibration.file": str(tmp_path / "Kn_values.txt")}
    assert_truth(bench.fit(measured(loops), scenario(keys)))


def test_the_key_alone_is_checked_and_describes_no_probe():
    with pytest.raises(bench.InputError, match=r"probe\.reversed: must be true or false"):
        from_document({"probe": {"reversed": "yes"}}, "s")
    with pytest.raises(bench.InputError, match=r"probe.*missing"):
        bench.simulate(scenario(MAGNET | {"probe": {"reversed": True}}))


def test_signal_and_estimate_take_the_scenarios_pose():
    stated = scenario(MAGNET | PLACED)
    readings = np.array([turn([(TRUTH, Body())], PROBE, loops) for loops in LOOPS.values()])
    np.testing.assert_allclose(bench.signal(stated.field, stated.probe, stated.pose(), 64), readings, atol=1e-14)
    found = bench.estimate(readings, stated.probe, stated.pose(), stated.basis(), 6, noise=1e-12)
    np.testing.assert_allclose([1, 1j] @ np.asarray(found.coefficients), TRUTH[:6], atol=1e-10)


FLAWS = {
    "imperfections.wire_position": {"value": [3e-5, -2e-5]},
    "imperfections.encoder_eccentricity": {"value": 3e-4, "phase": 0.7},
    "imperfections.torsional_vibration": {"value": 2e-4, "order": 3, "phase": -0.4},
    "imperfections.integrator_offset": 1e-6,
    "imperfections.turn_time": 1.0,
}


def test_simulated_imperfections_stay_in_the_probes_own_frame():
    def angle_error(angles):
        return 3e-4 * np.cos(angles + 0.7) + 2e-4 * np.cos(3 * angles - 0.4)

    (record,) = bench.simulate(scenario(MAGNET | PLACED | FLAWS)).records.values()
    assert record.forward is None
    for name, loops in LOOPS.items():
        built = [(turns, a + 3e-5 - 2e-5j, b + 3e-5 - 2e-5j) for turns, a, b in loops]
        expected = turn([(TRUTH, Body())], PROBE, built, angle_error=angle_error) + 1e-6 / 64
        np.testing.assert_allclose(record.increments[name][0], expected, atol=1e-13, rtol=0)


@pytest.mark.long
def test_run_and_predict_give_what_fit_finds():
    one_channel = {"probe.channels.compensated": None, "acquisition.noise.absolute": 1e-10}
    stated = scenario(MAGNET | PLACED | FLAWS | one_channel | {"fit.orders": 6})
    run = bench.run(stated)
    fit = bench.fit(run.measurement, stated)
    np.testing.assert_allclose(run.fit.coefficients, fit.coefficients, atol=1e-12)
    np.testing.assert_allclose(run.fit.coil_frame, fit.coil_frame, atol=1e-12)
    readings = run.measurement.records[""].increments["absolute"][0]
    assert np.abs(run.fitted_turn("")[0] - readings).max() < 0.01 * np.abs(readings).max()
    assert np.abs(fit.in_units(fit.coefficients - run.truth.coefficients)).max() > 10
    assert np.abs(fit.in_units(np.asarray(bench.predict(stated).coefficients) - fit.coefficients)).max() < 0.05


def test_a_design_lays_out_the_winding_that_is_simulated():
    from bench.scenario.design.freedoms import candidate_of
    from bench.scenario.design.inputs import written_bench
    from bench.studies.design.layout import layout

    stated = scenario(
        MAGNET
        | PLACED
        | {
            "design": {
                "goal": "error",
                "vary": ["length"],
                "constraints": {"length": [0.5, 1.5]},
                "targets": {"b3": 0.1},
            }
        }
    )
    laid_out, simulated = layout(candidate_of(stated)), written_bench(stated)
    np.testing.assert_allclose(laid_out.probe.wires, simulated.probe.wires, atol=1e-15)
    np.testing.assert_allclose(laid_out.places, simulated.places)
