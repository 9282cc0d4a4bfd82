"""A board's own imperfections and its resistance, against closed forms, and in the fit."""

import numpy as np
import pytest

import bench
from bench.formats.scenarios.files import from_document

COIL = {"turns": 3, "pitch": 4e-4, "trace_width": 2e-4, "layers": [5e-4, -5e-4], "resistance": "200 Ohm"}
EDGES = {"A": (0.006, 0.016), "B": (-0.005, 0.005), "C": (-0.016, -0.006)}
TABLES = {
    "magnet": {"basis": "circular", "reference_radius": 0.012, "main_order": 2, "main_field": 0.5},
    "probe": {
        "length": 0.2,
        "coils": {name: COIL | {"inner_radius": a, "outer_radius": b} for name, (a, b) in EDGES.items()},
        "channels": {"absolute": "A", "other": "A - B", "mirror": "A - C"},
    },
    "acquisition": {"steps": 64, "turns": 4},
    "fit": {"orders": 6},
}


def scenario(changes=None):
    return from_document(TABLES, "board.toml", changes=changes)


def readings(changes=None):
    (record,) = bench.simulate(scenario(changes)).records.values()
    return np.array([turns[0] for turns in record.increments.values()])


def coils_with(change):
    return {"probe.coils": {name: coil | change(coil) for name, coil in TABLES["probe"]["coils"].items()}}


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize("key", ["winding_offset", "layer_registration"])
def test_a_shift_of_the_board_or_of_all_its_layers_reads_like_a_board_drawn_there(key, is_reversed):
    def shifted(coil):
        radii = {name: coil[name] + 1e-4 for name in ("inner_radius", "outer_radius")}
        return radii | {"layers": [height - 3e-5 for height in coil["layers"]]}

    way = {"probe.reversed": is_reversed}
    stated = readings(way | {f"imperfections.{key}": {"value": [1e-4, -3e-5]}})
    np.testing.assert_allclose(stated, readings(way | coils_with(shifted)), atol=1e-10 * np.abs(stated).max())


def test_the_layers_move_each_by_itself_and_a_board_grows_in_all_its_sizes():
    errors = {"layer_registration": {"sigma": ["30 um", "0 um"]}, "board_scale": {"sigma": 1e-4}}
    study = bench.uncertainty(scenario({"imperfections": errors, "probe.channels": {"absolute": "A"}}), draws=0)
    main = study.names.index("B2")
    assert study.budget["layer_registration"].uncertainty[main] == pytest.approx(0.5 * 30e-6 / 0.011 / 2**0.5, rel=1e-6)
    assert study.budget["board_scale"].uncertainty[main] == pytest.approx(0.5 * 3e-4, rel=1e-6)


def nodal_voltages(induced, coil, load):
    """Kirchhoff's current law at the pads A+, B- and C-, against A-."""
    of_a, of_b, of_c = induced[0], induced[0] - induced[1], induced[0] - induced[2]
    conductances = np.array([[3, -1, -1], [-1, 1, 0], [-1, 0, 1]]) / coil + np.eye(3) / load
    return np.linalg.solve(conductances, np.array([of_a + of_b + of_c, -of_b, -of_c]) / coil)


def test_the_integrators_load_the_coils_as_kirchhoff_says_and_the_fit_undoes_it():
    loaded = {"acquisition.input_resistance": "40 kOhm"}
    np.testing.assert_allclose(readings(loaded), nodal_voltages(readings(), 200, 4e4), atol=1e-13)
    assert bench.fit(bench.simulate(scenario(loaded)), scenario(loaded)).main == pytest.approx(0.5, rel=1e-9)


def test_etching_changes_the_load():
    loaded = {"acquisition.input_resistance": "40 k\N{OHM SIGN}"}
    change = readings(loaded | {"imperfections.etching": "1 um"}) - readings(loaded)
    expected = nodal_voltages(readings(), 200 * 200 / 201, 4e4) - readings(loaded)
    np.testing.assert_allclose(change, expected, atol=0.01 * np.abs(expected).max())


def test_thermal_noise_is_johnsons():
    warm = {"acquisition.temperature": "300 K", "imperfections.turn_time": "2 s", "acquisition.noise.other": 3e-10}
    step = 2 / 64
    volts = np.sqrt(4 * 1.380649e-23 * 300 * np.array([200, 400, 400]) / (2 * step))
    assert scenario(warm).noise == pytest.approx(np.hypot(volts * step, [0, 3e-10, 0]), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"acquisition.input_resistance": 1e6, "probe.coils.B.resistance": None}, r"coils.B.resistance: missing"),
        ({"acquisition.temperature": "293 K"}, "imperfections.turn_time: missing"),
        ({"imperfections.etching": "5 um"}, "acquisition.input_resistance: missing"),
        ({"probe.coils.A.via_pitch": "1 mm"}, "lead: missing"),
        ({"probe.coils.A": TABLES["probe"]["coils"]["A"] | {"via_pitch": 1e-3, "lead": 1e-3, "layers": [0.0]}}, "even"),
        ({"probe.coils.A.trace_width": "0.5 mm"}, "must be less than the pitch"),
    ],
)
def test_a_key_that_lacks_its_fellows_is_refused(changes, message):
    with pytest.raises(bench.InputError, match=message):
        scenario(changes)


def test_a_channel_that_sees_the_main_field_best_does_not_spoil_the_weights():
    """A - C has twice the quadrupole of A, and through the load a trace of the dipole."""
    errors = {"wire_position": {"sigma": "2 um"}, "transverse_vibration": {"value": "2 um", "order": 2}}
    noise = dict.fromkeys(TABLES["probe"]["channels"], "10 nV s")
    unloaded = {"imperfections": errors, "acquisition.noise": noise}
    studies = (
        bench.uncertainty(scenario(unloaded | load), draws=0) for load in ({}, {"acquisition.input_resistance": 1e7})
    )
    without, with_load = (study.linear.uncertainty[study.names.index("b4")] for study in studies)
    assert with_load == pytest.approx(without, rel=0.01)


def test_a_fit_expects_the_marks_of_a_stated_encoder_and_still_finds_further_orders():
    noise = dict.fromkeys(TABLES["probe"]["channels"], "1 nV s")
    marked = {"imperfections.encoder_jitter": {"sigma": "20 urad", "per": "probe"}, "acquisition.noise": noise}
    richer = scenario(marked | {"magnet.harmonics": {"b9": 3.0}})
    assert bench.fit(bench.simulate(scenario(marked)), scenario(marked)).warnings == ()
    assert "signal-beyond-orders" in [each.code for each in bench.fit(bench.simulate(richer), richer).warnings]


def test_orders_beyond_those_fitted_do_not_spoil_the_low_ones_in_a_bend():
    errors = {"winding_offset": {"sigma": "50 um"}, "wire_position": {"sigma": "2 um"}}
    errors |= {"encoder_jitter": {"sigma": "20 urad", "per": "probe"}}
    dipole = {"magnet.main_order": 1, "magnet.basis": "sector", "magnet.bend_radius": "4 m", "imperfections": errors}
    dipole |= {"acquisition.noise": dict.fromkeys(TABLES["probe"]["channels"], "0.1 nV s")}
    richer = scenario(dipole | {"magnet.harmonics": {"b3": 5.0, "b5": 1.0, "b7": 0.5, "b9": 0.1}})
    for seed in range(3):
        result = bench.fit(bench.simulate(richer, seed=seed), richer)
        error = result.in_units()[0, 1:] - [0, 5, 0, 1, 0]
        assert np.abs(error).max() < 0.03 and np.all(np.abs(error) < 4 * result.uncertainty_in_units[0, 1:])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_channel_with_reversed_leads_gives_no_result(sign):
    noise = dict.fromkeys(TABLES["probe"]["channels"], "1 nV s")
    magnet = scenario({"magnet.harmonics": {"b3": 6.0, "b6": -3.0}, "acquisition.noise": noise})
    (record,) = bench.simulate(magnet).records.values()
    rewired = record.increments | {"other": sign * record.increments["other"]}
    result = bench.fit(bench.Measurement("rewired", {"": bench.Record(rewired, record.turns)}), magnet)
    is_named = any("other reads the harmonics with the opposite sign" in each for each in result.warnings)
    assert (result.status, is_named) == (("ok", False) if sign == 1 else ("unidentifiable", True))


@pytest.mark.parametrize("main_field", [0.5, 0.01])
@pytest.mark.parametrize("is_swapped", [False, True])
def test_swapped_channels_give_no_result(is_swapped, main_field):
    channels = {"absolute": "A", "bucked": "A - 2 * B + C"}
    changes = {"probe.channels": channels, "acquisition.noise": dict.fromkeys(channels, "1 nV s")}
    magnet = scenario(changes | {"magnet.main_field": main_field, "magnet.harmonics": {"b3": 6.0, "b6": -3.0}})
    (record,) = bench.simulate(magnet).records.values()
    cabled = dict(zip(reversed(channels) if is_swapped else channels, record.increments.values(), strict=True))
    result = bench.fit(bench.Measurement("cabled", {"": bench.Record(cabled, record.turns)}), magnet)
    is_named = any("bucked should buck the main field" in each for each in result.warnings)
    assert (result.status, is_named) == (("unidentifiable", True) if is_swapped else ("ok", False))
