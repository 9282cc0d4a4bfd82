"""Reconstructions of simulated magnets whose signals and truth were made without the package."""

import json
from pathlib import Path

import numpy as np
import pytest
import simulated_lab as lab
from measured_magnets import HALL_NOISE, random_bench, short_bench, write_points, write_stations
from scipy.special import erf
from wound_magnets import Coil, rings

import bench
from bench.formats.scenarios.files import from_document

pytestmark = pytest.mark.long


def scenario_of(folder, **tables):
    return from_document(tables, "case.toml", folder / "case.toml")


def check(setting, result, units, points=np.inf):
    errors, spreads = setting.errors(result)
    assert result.status == "ok"
    assert np.abs(errors).max() < units and (np.abs(errors) < 3.5 * spreads).all()
    errors, spreads = setting.point_errors(result)
    assert np.abs(errors).max() < points and np.mean(np.abs(errors) < 3 * spreads) > 0.9


@pytest.mark.parametrize("case", ["coil-alone", "with-hall", "with-model"])
def test_the_reference_magnet(coilbench, reference, case):
    folder = reference / "end-to-end"
    truth = json.loads((folder / "truth.json").read_text())
    files = [folder / "signal.csv", *([folder / "hall.csv"] if case == "with-hall" else [])]
    done = coilbench(
        "reconstruct", *files, "--scenario", folder / f"{case}.toml", "--at", folder / "points.csv", "--json"
    )
    found = done.json
    assert (done.code, found["status"], found["warnings"], found["integrated"]) == (0, "ok", [], True)

    def off(values, true, keys):
        return np.abs(np.array([values[key] for key in keys]) - [true[key] for key in keys])

    errors, classical = (off(values, truth, "BA") for values in (found, found["classical"]))
    assert errors.max() < (classical.max() if case == "coil-alone" else 0.05e-4 * truth["B"][0])
    assert (errors < 3 * np.array([found["u_B"], found["u_A"]])).all()
    length = truth["B"][0] / truth["middle"]["B"][0]
    assert found["magnetic_length"] == pytest.approx(length, abs=3 * found["u_magnetic_length"])
    axes = "Bx", "By", "Bz"
    errors = off(found["points"], truth["points"], axes)
    assert np.mean(errors < 3 * np.array([found["points"][f"u_{axis}"] for axis in axes]), axis=1).min() > 0.9
    assert case != "with-hall" or errors.max() < 6e-4 * truth["middle"]["B"][0]


def test_a_file_for_each_station_gives_the_integral():
    folder = Path(__file__).parents[1] / "faults" / "tables"
    result = bench.reconstruct(folder / "stations", folder / "stations.toml").integrals
    assert result.status == "ok" and result.main == pytest.approx(1.99976, abs=2e-5)
    assert result.in_units()[0, [2, 4]] == pytest.approx([-1.850, 1.000], abs=0.05)


@pytest.mark.parametrize("case", ["coil", "model", "hall"])
def test_the_uncertainties_cover_random_magnets(tmp_path, case):
    """Each case has seven magnets of its own. benchmarks/reconstruction_coverage.py takes longer ones through all."""
    of_integrals, of_points = [], []
    for seed in range(["coil", "model", "hall"].index(case), 21, 3):
        setting = random_bench(seed, shortening=0.3)
        result = setting.reconstructed(tmp_path, case)
        assert all(station.used for station in result.stations)
        of_integrals.append(np.abs(np.divide(*setting.errors(result))))
        of_points.append(np.mean(np.abs(np.divide(*setting.point_errors(result))) < 3))
    assert np.mean(np.array(of_integrals) < 2) > 0.93 and np.max(of_integrals) < 4.5
    assert 0.3 < np.sqrt(np.mean(np.square(of_integrals))) < 1.2
    assert min(of_points) > 0.9


def test_a_straight_quadrupole(tmp_path):
    setting = short_bench(order=2, bend_radius=None)
    check(setting, setting.reconstructed(tmp_path, "hall"), units=0.1, points=15)


def test_lateral_positions_on_the_chord_in_a_flat_bore(tmp_path):
    setting = short_bench(flatness=0.6)
    coil, places = Coil(0.12, 0.018), {"left": -0.014, "right": 0.014}
    turns = np.concatenate([coil.increments(setting.magnet, setting.s, dx, chord=True) for dx in places.values()])
    header, *rows = write_stations(tmp_path / "a.csv", np.tile(setting.s, 2), setting.noisy(turns)).read_text().split()
    names = np.repeat(list(places), len(rows) // 2)
    (tmp_path / "a.csv").write_text("\n".join([f"position,{header}", *map(",".join, zip(names, rows, strict=True))]))
    keys = {"probe": coil.keys, "stations.placement": "chord", "magnet.bore_half_width": 0.045}
    keys |= {"magnet.bore_radius": 0.029, "positions": {name: {"offset": [dx, 0.0]} for name, dx in places.items()}}
    result = bench.reconstruct(tmp_path / "a.csv", setting.scenario(tmp_path, setting.magnet.design, keys))
    errors, spreads = setting.errors(result)
    assert (np.abs(errors) < 3.5 * spreads).all() and np.abs(errors[:, :5]).max() < 0.3


def test_a_hall_probe_with_one_tilted_axis(tmp_path):
    setting = short_bench()
    points = rings(setting.magnet, np.linspace(-0.39, 0.39, 66), setting.magnet.radius, 13)
    bx, by, bz = setting.magnet.field(points)
    read = 1.004 * by + 2e-3 * bx - 3e-3 * bz + 2e-4 + HALL_NOISE * np.random.default_rng(0).normal(size=by.shape)
    files = [setting.stations_file(tmp_path), write_points(tmp_path / "hall.csv", points, [read], ["By"])]
    result = bench.reconstruct(files, setting.scenario(tmp_path))
    check(setting, result, units=0.3)
    assert np.abs(setting.point_errors(result)[0][1]).max() < 10
    assert result.errors["hall_noise"] == pytest.approx(HALL_NOISE, rel=0.3)


def test_nmr_points_fix_the_scale(tmp_path):
    setting = short_bench(length=0.6)
    points = setting.magnet.points(0.0, 0.0, [-0.03, 0.0, 0.03])
    nmr = write_points(tmp_path / "nmr.csv", points, [np.linalg.norm(setting.magnet.field(points), axis=0)], ["B"])
    stations = write_stations(tmp_path / "a.csv", setting.s, 1.003 * setting.noisy(setting.increments))
    result = bench.reconstruct([stations, nmr], setting.scenario(tmp_path, changes={"sensors.nmr.noise": "1 uT"}))
    errors, spreads = setting.errors(result)
    assert abs(errors[0, 0]) < min(0.5, 3 * spreads[0, 0])


def test_many_hall_points_alone_keep_the_doubt_of_their_gain(tmp_path):
    setting = short_bench()
    points = rings(setting.magnet, np.linspace(-setting.end, setting.end, 250), setting.magnet.radius, 17)
    read = 1.002 * setting.magnet.field(points) + HALL_NOISE * np.random.default_rng(0).normal(size=points.shape)
    read[1, 2000] += 2e-3
    scenario = setting.scenario(tmp_path, changes={"sensors.hall.gain": 3e-3, "probe": None})
    result = bench.reconstruct(write_points(tmp_path / "hall.csv", points, read), scenario)
    errors, spreads = setting.errors(result)
    # The three axes have their own gains, and Maxwell's equations tie them together.
    assert errors[0, 0] == pytest.approx(20, abs=0.5) and spreads[0, 0] == pytest.approx(30 / 3**0.5, rel=0.05)
    assert np.abs(errors[:, 1:]).max() < 0.5
    assert list(result.warnings) == [
        f"{tmp_path / 'hall.csv'}: the point on line 2002 is far from what the other readings give, and left out"
    ]


@pytest.mark.parametrize("stated", [True, False])
def test_errors_of_the_stations_places_are_covered_if_stated_and_else_shown(tmp_path, stated):
    setting, random = short_bench(length=0.6), np.random.default_rng(1)
    dx, dy, ds, roll = random.normal(size=(4, len(setting.s))) * [[5e-5], [5e-5], [5e-5], [1e-4]]
    turns = setting.coil.increments(setting.magnet, setting.s + ds, dx + 1j * dy, roll)
    errors = {"offset": 5e-5, "axial_position": 5e-5, "roll": 1e-4}
    keys = {"imperfections": {name: {"sigma": size, "per": "position"} for name, size in errors.items()}}
    stations = write_stations(tmp_path / "a.csv", setting.s, setting.noisy(turns))
    result = bench.reconstruct(stations, setting.scenario(tmp_path, setting.magnet.design, keys if stated else None))
    errors, spreads = setting.errors(result)
    assert all(station.used for station in result.stations), result.warnings
    assert np.abs(errors).max() < 3
    if stated:
        assert (np.abs(errors) < 3.5 * spreads).all()
    else:
        assert result.errors["station_offset"] == pytest.approx(5e-5, rel=0.6)


def test_a_stated_gain_widens_the_main_integral_and_does_not_move_it(tmp_path):
    setting = short_bench()
    keys = {"imperfections.coil_area": {"sigma": 3e-3}}
    stations = write_stations(tmp_path / "a.csv", setting.s, 1.002 * setting.noisy(setting.increments))
    result = bench.reconstruct(stations, setting.scenario(tmp_path, setting.magnet.design, keys))
    errors, spreads = setting.errors(result)
    assert errors[0, 0] == pytest.approx(20, abs=2) and spreads[0, 0] == pytest.approx(30 / 2**0.5, rel=0.1)


def test_the_design_models_scale_and_pose_are_found(tmp_path):
    setting = short_bench(error=0.0)
    shift, roll = np.array([4e-4, -3e-4, 2e-3]), 2e-3
    unroll = np.array([[np.cos(roll), np.sin(roll), 0], [-np.sin(roll), np.cos(roll), 0], [0, 0, 1]])
    wires = [
        {"current": 0.9 * current, "points": ((at - shift) @ unroll.T).tolist()} for at, current in setting.magnet.wires
    ]
    scenario = setting.scenario(tmp_path, changes={"magnet.conductors.polylines": wires})
    result = bench.reconstruct(setting.stations_file(tmp_path), scenario)
    found = [value for value, _ in result.as_built.changes.values()]
    assert found == pytest.approx([1 / 0.9, *shift, 0, 0, roll], abs=2e-5)
    assert [warning.code for warning in result.warnings] == ["design-scaled"]
    check(setting, result, units=0.05, points=6)


def test_the_segments_of_an_ffmm_shaft(tmp_path):
    """A quadrupole whose strength is a bell curve along s. Each segment reads its mean."""
    edges = np.linspace(-0.45, 0.45, 10)
    means = 0.5 * np.diff(erf(edges / 0.15)) * 0.15 * np.pi**0.5 / 2 / 0.1
    for index, mean in enumerate(means):
        alone = lab.ffmm_run(tmp_path / str(index), lab.harmonics(mean, b6=2.0))
        run = tmp_path / "runs" / f"Q_{300 * (index // 3 - 1)}mm"
        (run / "raw").mkdir(parents=True, exist_ok=True)
        segments = "".join(rf"S{each}\t{2 * each}\t{2 * each + 1}\t\n" for each in range(3)).removesuffix(r"\n")
        parameters = (alone / "Q_Parameters.txt").read_text().replace(r"Main\t0\t1\t", segments)
        (run / "Q_Parameters.txt").write_text(parameters)
        for path in list(alone.rglob("*Main*")):
            path.rename(run / str(path.relative_to(alone)).replace("Main", f"S{index % 3}"))
    stations = {"probe_length": 0.1, "segments": {"S0": -0.1, "S1": 0.0, "S2": 0.1}}
    magnet = {"basis": "circular", "reference_radius": lab.RADIUS, "main_order": 2, "bore_radius": 0.04}
    scenario = scenario_of(tmp_path, magnet=magnet, stations=stations, fit={"orders": 6}, acquisition={})
    result = bench.reconstruct(tmp_path / "runs", scenario)
    assert [station.s for station in result.stations] == pytest.approx(edges[:-1] + 0.05)
    assert result.integrals.main == pytest.approx(0.5 * 0.15 * np.pi**0.5, rel=1e-4)
    assert result.integrals.in_units()[0, 5] == pytest.approx(2.0, abs=0.02)


def test_the_elena_map_measured_virtually(data, tmp_path):
    keys = {"file": str(data / "elena-map" / "evaluate_h_3_p_3.csv"), "origin": [0.927, 0, 0]}
    keys |= {"scale": 1 / (4e-7 * np.pi), "within": {"y": [-0.031, 0.031]}}
    magnet = {"basis": "sector", "main_order": 1, "reference_radius": 0.02, "bend_radius": 0.927}
    tables = {
        "probe": Coil(0.096, 0.022, turns=10).keys,
        "fit": {"orders": 6},
        "stations": {"count": 23, "spacing": 0.048},
    }
    tables |= {
        "orbit": {"range": [-0.576, 0.576]},
        "acquisition": {"steps": 64, "turns": 2, "noise": {"absolute": 1e-9, "compensated": 1e-9}},
    }
    mapped = scenario_of(tmp_path, magnet=magnet | {"map": keys}, **tables)
    survey = bench.stations(mapped)
    result = bench.reconstruct(survey.signals, scenario_of(tmp_path, magnet=magnet | {"bore_radius": 0.036}, **tables))
    true = bench.expand(mapped, integrated=True).midplane_integral
    errors = result.integrals.coefficients - true.values
    assert all(station.used for station in result.stations) and result.status == "ok"
    # The map's coarse grid keeps to Maxwell's equations only to about a unit.
    assert (np.abs(errors) < 3 * np.hypot(result.integrals.uncertainty, true.uncertainty))[:, :3].all()
    assert np.abs(result.integrals.in_units(errors)).max() < 1
    assert result.middle.values[0, 0, 0] == pytest.approx(0.42822, rel=1e-4)
