"""Reversals, fitted together. Unless a test says otherwise, the signals are made without bench's forward model."""

import tomllib

import numpy as np
import pytest
import simulated_lab as lab
from turned_bench import LOOPS, Truth, arranged_turn, reversal_turns

import bench
from bench.formats.scenarios.files import from_document
from bench.studies.reversals.separated import Separated

UNITS = {"b3": 5.0, "a3": -3.0, "b4": 2.0, "a4": 1.5, "b5": -1.0, "b6": -4.0}
BENCH = Truth(
    magnet=lab.harmonics(0.5, **UNITS),
    centre=1.2e-4 - 0.7e-4j,
    magnet_roll=2e-3,
    probe_axis=-0.6e-4 + 2e-4j,
    encoder_zero=-7e-3,
    remanent=lab.harmonics(1e-3, b1=300, a1=-200, a2=100, b3=400, b6=900),
    stray=5e-5 * np.r_[1 - 0.6j, 0.1 + 0.05j, np.zeros(13)],
    wobble=np.array([2e-4 + 1e-4j, -1e-4j, 5e-5]),
)
REPEATS = {"offset_repeatability": 3e-6, "roll_repeatability": 2e-5, "field_repeatability": 2e-5}
EVERYTHING = {
    "home": {"current": 100.0},
    "opposite": {"current": -100.0},
    "half": {"current": 100.0, "magnet_turn": np.pi},
    "quarter": {"current": 100.0, "magnet_turn": np.pi / 2},
    "flipped": {"current": 100.0, "magnet_reversed": True},
    "other end": {"current": 100.0, "probe_reversed": True},
    "empty": {"background": True},
}
ONE_CHANNEL = {"probe.channels.compensated": None, "fit.orders": 8}
FREE = {"fit.offset": "free", "fit.roll": "free", "fit.zero": ["b1", "a1", "a2"]}
FLIP = '[positions]\n"0" = { file = "*_0.dat" }\n"180" = { file = "*_180.dat", magnet_reversed = true }\n'
UNIT = 0.5e-4
CLEAN = [2, 3, 6, 7]
"""The columns of the orders that `EVERYTHING` frees of false harmonics. A false b6 stays, and feeds down."""


def scenario(positions, changes=FREE):
    keys = ONE_CHANNEL | {"positions": positions, "reversals": REPEATS} | changes
    return from_document(tomllib.loads(lab.PROBE), "s.toml", changes=keys)


def measured(truth, positions, seed=0, noise=1e-7, repeatability=None):
    repeatability = repeatability or tuple(REPEATS.values())
    turns = reversal_turns(truth, positions, ["absolute"], np.random.default_rng(seed), noise, repeatability)
    return bench.Measurement("simulated", {name: bench.Record(own, np.arange(4)) for name, own in turns.items()})


def pairs(values):
    return np.array([np.real(values), np.imag(values)])


def scores(result, truth):
    """The error of each thing that was separated, over its uncertainty."""
    parts = Separated.of(result.extras).parts
    true = {"magnet_centre": pairs(truth.centre), "probe_axis": pairs(truth.probe_axis)}
    true |= {"magnet_roll": truth.magnet_roll, "encoder_zero": truth.encoder_zero}
    true |= {"remanent": pairs(truth.remanent[:8]), "stray": pairs(truth.stray[:8])}
    found = {name: np.ravel((parts[name].value - value) / parts[name].uncertainty) for name, value in true.items()}
    errors = result.coefficients - pairs(truth.magnet[:8])
    for name, columns in (("harmonics", CLEAN), ("orders 5 and 6", [4, 5])):
        found[name] = np.ravel(errors[:, columns] / result.uncertainty[:, columns])
    return found


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.long
def test_every_part_is_found():
    truth = BENCH._replace(wobble=np.array([0, 2e-4 - 1e-4j]))
    result = bench.fit(measured(truth, EVERYTHING), scenario(EVERYTHING))
    assert (result.status, result.warnings) == ("ok", ())
    for name, score in scores(result, truth).items():
        assert np.abs(score).max() < 3.5, name
    assert result.uncertainty_in_units[:, CLEAN].max() < 0.03
    separated = Separated.of(result.extras)
    assert separated.parts["magnet_centre"].uncertainty.max() < 2e-6
    assert [name for name in separated.not_separated["false_harmonics"] if name[1].isdigit()] == ["b2", "b6"]

    # An angle error Re(e exp(2 i theta)) adds i e Psi_2 to Psi_4.
    false = 1j * truth.wobble[1] * 0.5 * lab.ABSOLUTE[1] / lab.ABSOLUTE[3] * np.exp(2j * 9e-3)
    assert abs([1, 1j] @ separated.parts["false_harmonics"].value[:, 3] - false) < 0.03 * UNIT < 0.01 * abs(false)
    alone = bench.fit(measured(truth, {"": {}}), scenario({}, FREE | {"reversals": None}))
    assert abs([1, 1j] @ alone.coefficients[:, 3] - truth.magnet[3]) > 3 * UNIT


@pytest.mark.long
def test_a_false_harmonic_that_is_not_separated_widens_the_order_below():
    truth = BENCH._replace(magnet=lab.harmonics(0.5, b3=5.0), wobble=np.array([0, 0, 0, 2e-4j]))
    result = bench.fit(measured(truth, EVERYTHING, noise=1e-8), scenario(EVERYTHING))
    error = np.hypot(*result.in_units(result.coefficients - pairs(truth.magnet[:8]))[:, 4])
    assert 0.03 < error < 2 * np.hypot(*result.uncertainty_in_units[:, 4]) < 5 * error


@pytest.mark.long
def test_the_intervals_cover_the_truth():
    stated, found = scenario(EVERYTHING), {}
    for seed in range(60):
        centre, axis, *wobble = np.random.default_rng([seed, 1]).normal(0, 1e-4, (5, 2)) @ [1, 1j]
        truth = BENCH._replace(centre=centre, probe_axis=axis, wobble=np.array(wobble))
        for name, score in scores(bench.fit(measured(truth, EVERYTHING, seed), stated), truth).items():
            found.setdefault(name, []).extend(score)
    geometry = [found.pop(name) for name in ("magnet_centre", "magnet_roll", "encoder_zero")]
    assert np.mean(np.abs(found.pop("orders 5 and 6")) < 1.96) > 0.95  # They allow for a false b6, and there is none.
    del found["probe_axis"]  # It contains the false dipole, and the result says so.
    for name, score in (found | {"geometry": np.concatenate(geometry)}).items():
        assert 0.92 <= np.mean(np.abs(score) < 1.96) <= 0.985, name


@pytest.mark.long
def test_a_mounting_worse_than_stated_widens_the_centre_and_spares_the_harmonics():
    result = bench.fit(measured(BENCH, EVERYTHING, repeatability=(1e-4, 2e-5, 2e-5)), scenario(EVERYTHING))
    assert codes(result) == ["repeatability-exceeded"] and "reversals.offset_repeatability" in result.warnings[0]
    assert max(np.abs(score).max() for score in scores(result, BENCH).values()) < 3.5
    assert Separated.of(result.extras).parts["magnet_centre"].uncertainty.min() > 2e-5
    assert result.uncertainty_in_units[:, CLEAN].max() < 0.05


@pytest.mark.long
def test_one_order_that_does_not_repeat_is_widened_alone():
    measurement = measured(BENCH, EVERYTHING)
    measurement.records["half"].increments["absolute"] += lab.increments(
        lab.harmonics(1.0, b7=0.5) * (lab.ORDERS == 7), lab.ABSOLUTE, turns=4, steps=64
    )
    result = bench.fit(measurement, scenario(EVERYTHING))
    assert codes(result) == ["positions-disagree"] and "at order 7" in result.warnings[0]
    assert np.abs(scores(result, BENCH)["harmonics"]).max() < 3.5
    assert (result.uncertainty_in_units[0, CLEAN] > 0.05).tolist() == [column == 6 for column in CLEAN]


def test_a_wrong_arrangement_is_refused_by_the_sign_of_the_main_field():
    flipped = measured(BENCH, {"a": {}, "b": {"magnet_reversed": True}})
    with pytest.raises(bench.InputError, match=r"position b: the main field is -1\.00 times .* should be 1\.00 times"):
        bench.fit(flipped, scenario({"a": {}, "b": {"magnet_turn": "180 deg"}}))


@pytest.mark.parametrize(
    "positions,changes,message",
    [
        ({"a": {"magnet_reversed": True}}, {}, "positions: a reversal needs at least two"),
        ({"a": {"current": 0}, "b": {"magnet_turn": 1, "current": 1}}, {}, "positions: one must have the magnet"),
        ({"a": {"current": 5}, "b": {}}, {}, "positions.b.current: missing"),
        ({"a": {}, "b": {"file": "b.csv"}}, {}, "positions.a.file: missing"),
        ({"a": {}, "b": {"background": True, "magnet_turn": 1}}, {}, "positions.b.background: has no magnet"),
        ({"a": {}, "b": {"roll": 1}}, {"fit.reference_position": "a"}, "fit.reference_position: does not apply"),
        ({"a": {}, "b": {"roll": 1}}, {"reversals.separate": ["strays"]}, "reversals.separate"),
        ({"a": {}, "b": {"roll": 1}}, {"reversals.roll_repeatability": 0}, "reversals.roll_repeatability"),
    ],
)
def test_a_scenario_that_is_no_reversal_is_refused(positions, changes, message):
    with pytest.raises(bench.InputError, match=message):
        scenario(positions, changes)


SIMULATED = {
    "magnet.main_field": 0.5,
    "magnet.harmonics": UNITS,
    "probe.offset": [-6e-5, 2e-4],
    "probe.roll": -7e-3,
    "acquisition": {"steps": 64, "turns": 2},
}


@pytest.mark.parametrize("command", ["run", "uncertainty", "predict", "stations", "design"])
def test_other_commands_refuse_a_reversal(command):
    more = {"stations.count": 3, "design": {"goal": "balance", "offset_tolerance": 1e-3}, "magnet.bend_radius": 50}
    with pytest.raises(bench.InputError, match="positions: describe a reversal"):
        getattr(bench, command)(scenario(EVERYTHING, SIMULATED | more))


def test_so_does_the_analysis_of_single_turns(tmp_path):
    with pytest.raises(bench.InputError, match="positions: describe a reversal"):
        bench.analyse_turns(measured(BENCH, EVERYTHING), scenario(EVERYTHING))
    (tmp_path / "m.csv").touch()
    with pytest.raises(bench.InputError, match="positions: describe a reversal"):
        bench.fit_campaign(tmp_path / "m.csv", scenario(EVERYTHING), per_turn=tmp_path / "turns.csv")


def test_simulate_makes_every_arrangement():
    both = {"current": 50.0, "magnet_reversed": True, "magnet_turn": 0.7, "probe_reversed": True, "roll": 0.3}
    positions = EVERYTHING | {"both": both}
    wobble = {"imperfections.encoder_eccentricity": {"value": 3e-4, "phase": 0.7}}
    records = bench.simulate(scenario(positions, SIMULATED | wobble)).records
    truth = Truth(BENCH.magnet, probe_axis=BENCH.probe_axis, encoder_zero=-7e-3, wobble=3e-4 * np.exp([0.7j]))
    for name, keys in positions.items():
        expected = arranged_turn(truth, keys, LOOPS["absolute"], home_current=100.0)
        np.testing.assert_allclose(records[name].increments["absolute"][0], expected, atol=1e-13, rtol=0, err_msg=name)


@pytest.mark.long
def test_a_curved_dipole_is_separated_from_stated_imperfections():
    """Simulated by bench itself, whose simulation of each arrangement the test above checks."""
    positions = {"home": {}, "half": {"roll": np.pi}, "other end": {"probe_reversed": True}}
    stated = scenario(
        positions,
        SIMULATED
        | {"magnet.main_order": 1, "magnet.basis": "sector", "magnet.bend_radius": 30, "fit.orders": 6}
        | {"imperfections.encoder_eccentricity": [{"sigma": 3e-4}, {"sigma": 2e-4, "order": 2}]}
        | {"acquisition.noise.absolute": 1e-8, "probe.offset": [0, 0], "reversals.offset_repeatability": 1e-6},
    )
    result = bench.fit(bench.simulate(stated, seed=3), stated)
    error, uncertainty = np.abs(result.in_units(result.coefficients - stated.coefficients)), result.uncertainty_in_units
    assert result.status == "ok" and "imperfections" in result.uncertainty_scope.covers
    assert (error <= 3 * uncertainty).all()
    assert "b3" in result.extras["not_separated"]["false_harmonics"] and uncertainty[0, 2] > 0.5
    assert uncertainty[1, 1:3].max() < 0.05
    mean_sagitta = 1 / (24 * 30)
    assert uncertainty[0, 1] == pytest.approx(2 * mean_sagitta / 0.012 * uncertainty[0, 2], rel=0.02)
    assert np.hypot(*Separated.of(result.extras).parts["false_harmonics"].value[:, 1]) > 0.5 * UNIT


@pytest.fixture
def flip_files(tmp_path):
    """A lab's files of a magnet that is 40 um off the axis of turning, with a false b3 of 2 units."""
    for name, sense in (("0", 1), ("180", -1)):
        seen = lab.seen_from(lab.harmonics(0.05, **UNITS), sense * 1e-5 - 4e-5, 0.0)
        seen = seen if sense == 1 else (-1.0) ** (lab.ORDERS - 1) * seen.conj()
        seen[2] += 2e-4 * seen[1]
        (tmp_path / f"Q_{name}.dat").write_text(lab.lnls_text(seen, noise=1e-10, seed=int(name)))
    (tmp_path / "flip.toml").write_text(FLIP)


@pytest.mark.long
@pytest.mark.usefixtures("flip_files")
def test_a_labs_separate_files_give_one_result(coilbench, tmp_path):
    command = "fit", "Q_180.dat", "Q_0.dat", "--scenario", "flip.toml"
    done = coilbench(*command, "--json", "--table", "all.csv", "--report", "all.html")
    found, separated = done.json, done.json["separated"]
    assert (done.code, found["source"], found["warning_codes"]) == (0, "Q_0.dat + Q_180.dat", ["repeatability-assumed"])
    assert found["B"][2] / 5e-6 == pytest.approx(5, abs=0.01)
    assert separated["false_harmonics"]["B"][2] / 5e-6 == pytest.approx(2, abs=0.01)
    assert separated["false_harmonics"]["A"][2] is None and "a3" in found["not_separated"]["false_harmonics"]
    assert separated["magnet_centre"] == [pytest.approx(4e-5, abs=1e-8), None]
    assert separated["probe_axis"] == [pytest.approx(1e-5, abs=1e-8), None]
    assert len((tmp_path / "all.csv").read_text().splitlines()) == 2

    (tmp_path / "result.json").write_text(done.out)
    (stored,) = bench.load_results(tmp_path / "result.json")
    assert Separated.of(stored.extras).parts["magnet_centre"].value[0] == separated["magnet_centre"][0]
    printed = " ".join(coilbench("fit", ".", "--scenario", "flip.toml").out.split())
    assert "magnet's centre x / um 40.0" in printed and "the false harmonics: b2, a3, b4" in printed


@pytest.mark.usefixtures("flip_files")
@pytest.mark.parametrize(
    "files,edit,message",
    [
        (["Q_0.dat"], {}, "positions.180.file: '*_180.dat' fits none of the measurements given: Q_0.dat"),
        (["."], {"*_0.dat": "*0.dat"}, "positions.0.file: '*0.dat' fits 2 measurements"),
        (["."], {"*_180": "*_0"}, "positions.180.file: Q_0.dat is already that of 0"),
        ([".", "more.txt"], {}, "more.txt: is the file of no position"),
        ([".", "lost.dat"], {}, "lost.dat"),
        (["."], {" }": ", current = 50 }"}, "positions.0.current: is 50 A, but Q_0.dat was taken at 100 A"),
        (["Q_0.dat", "coil.txt"], {"*_180.dat": "coil.txt"}, "their probes or their reference radii differ"),
        (["Q_0.dat", "weak.txt"], {"*_180.dat": "weak.txt"}, "positions.180.current: missing, but weak.txt"),
    ],
)
def test_files_that_do_not_fit_the_positions_are_refused(coilbench, tmp_path, files, edit, message):
    others = {"more.txt": {}, "coil.txt": {"main": (8, 0.0, 0.013)}, "weak.txt": {"current": 90.0}}
    for name in others.keys() & set(files):
        (tmp_path / name).write_text(lab.lnls_text(lab.harmonics(0.05), **others[name]))
    for old, new in edit.items():
        (tmp_path / "flip.toml").write_text(FLIP.replace(old, new))
    done = coilbench("fit", *files, "--scenario", "flip.toml")
    assert done.code == 2 and message in " ".join(done.err.split())


def test_separate_files_serve_lateral_positions_too(tmp_path):
    truth = lab.harmonics(0.05, **UNITS)
    for name, x in (("left", -2e-3), ("right", 2e-3)):
        (tmp_path / f"{name}.dat").write_text(lab.lnls_text(lab.seen_from(truth, x + 1e-4), noise=1e-11))
    positions = {name: {"file": f"{name}.dat", "offset": [x, 0]} for name, x in (("left", -2e-3), ("right", 2e-3))}
    (result,) = bench.fit_campaign(tmp_path, from_document({"positions": positions}, "s"))
    assert "separated" not in result.extras and result.alignment.dx == pytest.approx(1e-4, rel=1e-4)
    np.testing.assert_allclose(result.coefficients, pairs(truth), atol=5e-8)


@pytest.mark.long
def test_the_real_flip_test_gives_the_labs_half_sums_and_differences(data):
    folder = data / "lnls-rotating-coil" / "flip-test-BQF-002"
    flipped, home = sorted(folder.glob("*.dat"))
    positions = {"0": {"file": home.name}, "180": {"file": flipped.name, "magnet_reversed": True}}
    (result,) = bench.fit_campaign(folder, from_document({"positions": positions}, "flip"))
    parts = Separated.of(result.extras).parts

    def own_table(path):
        """The lab's b_n and a_n in units, as (2, orders)."""
        rows = [line.split() for line in path.read_text("latin-1").splitlines()]
        return 1e4 * np.array([row for row in rows if len(row) == 13 and row[0].isdigit()], float)[:, [9, 11]].T

    half_sum = (own_table(home) + own_table(flipped)) / 2
    half_difference = (own_table(home) - own_table(flipped)) / 2
    changes_sign = np.array([lab.ORDERS % 2 == 1, lab.ORDERS % 2 == 0]) & (lab.ORDERS > 2)
    false = result.in_units(parts["false_harmonics"].value)
    assert (np.isfinite(false) == changes_sign).all()
    repeats = changes_sign & (lab.ORDERS != 6)  # Order 6 is so uncertain that its feed-down into order 5 pulls it.
    np.testing.assert_allclose(result.in_units()[repeats], half_difference[repeats], atol=0.01)
    assert abs(result.in_units()[1, 5] - half_difference[1, 5]) < 0.05 * result.uncertainty_in_units[1, 5]
    np.testing.assert_allclose(false[changes_sign], half_sum[changes_sign], atol=0.01)
    stays = ~changes_sign & (lab.ORDERS > 2)
    assert (np.abs(result.in_units() - half_sum) < 0.5 * result.uncertainty_in_units + 0.01)[stays].all()

    radius = 0.012
    assert parts["magnet_centre"].value[0] == pytest.approx(-1e-4 * half_difference[0, 0] * radius, abs=2e-8)
    assert parts["probe_axis"].value[0] == pytest.approx(1e-4 * half_sum[0, 0] * radius, abs=2e-8)
    assert parts["magnet_roll"].value == pytest.approx(-1e-4 * half_difference[1, 1] / 2, abs=1e-6)
    assert parts["encoder_zero"].value == pytest.approx(1e-4 * half_sum[1, 1] / 2, abs=1e-6)
    assert codes(result) == ["positions-disagree", "repeatability-assumed"] and "at order 6" in result.warnings[0]
    assert result.uncertainty_in_units[0, 5] == pytest.approx(abs(half_difference[0, 5]), rel=0.05)
