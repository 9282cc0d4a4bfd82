"""The command, its stored result as the magnet of other commands, and planning."""

import json

import numpy as np
import pytest
from measured_magnets import short_bench, write_table

import bench
from bench.formats.results.fit import plain
from bench.formats.results.reconstruction import reconstruction_record
from bench.formats.results.sources import survey_record

SETTING = short_bench()
ACQUISITION = {"steps": 64, "turns": 4, "noise": {"absolute": 1e-8, "compensated": 1e-9}}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    scenario = SETTING.scenario(folder, SETTING.magnet.design)
    outputs = {"save": folder / "magnet.npz", "report": folder / "report.html"}
    return bench.reconstruct(SETTING.stations_file(folder), scenario, **outputs), folder


def in_stored_magnet(folder, **changes):
    keys = {"magnet.reconstruction": "magnet.npz", "magnet.bore_radius": None, "acquisition": ACQUISITION}
    return SETTING.scenario(folder, changes=keys | changes)


def test_the_command_prints_the_integrals_and_the_points(coilbench, tmp_path):
    SETTING.stations_file(tmp_path)
    write_table(tmp_path / "points.csv", x=[0.0, 0.0], y=[0.01, 0.2], z=[0.0, 0.0])
    done = coilbench(
        "reconstruct", ".", "--scenario", SETTING.scenario(tmp_path), "--at", "points.csv", "--save", "m.npz"
    )
    assert done.code == 0 and "b, classical sum" in done.out and "15 of 15 stations used" in done.out
    assert "points.csv: no field is given outside the measured bore, where these points lie: 2" in done.err
    inside, outside = (line.split() for line in done.out.splitlines()[-2:])
    true = SETTING.magnet.field(np.array([[0.0], [0.01], [0.0]]))[1, 0]
    assert float(inside[5]) == pytest.approx(true, abs=3 * float(inside[6])) and outside[3:] == ["-"] * 6
    assert bench.load_reconstruction(tmp_path / "m.npz").status == "ok"


@pytest.mark.parametrize(
    ("arguments", "changes", "message"),
    [
        (["--save", "stations.csv", "--force"], "", "stations.csv: is an input"),
        (["--save", "out", "--report", "out"], "", "is named for two outputs"),
        (["nowhere.csv"], "", "nowhere.csv"),
        (
            [],
            ("bore_radius = 0.05", "bore_radius = 0.031\n#"),
            "magnet.bore_radius: is 31 mm, but the probe's wires reach",
        ),
        ([], ("orders = 11", 'orders = "auto"'), "fit.orders: must be a number"),
    ],
)
def test_bad_requests_are_refused(coilbench, tmp_path, arguments, changes, message):
    scenario = SETTING.scenario(tmp_path)
    scenario.write_text(scenario.read_text().replace(*changes or ("", "")))
    done = coilbench("reconstruct", SETTING.stations_file(tmp_path).name, "--scenario", scenario, *arguments)
    assert done.code == 2 and message in done.err


@pytest.mark.long
def test_a_stored_reconstruction_opens_whole(stored):
    result, folder = stored
    loaded = bench.load_reconstruction(folder / "magnet.npz")
    assert plain(reconstruction_record(loaded)) == plain(reconstruction_record(result))
    points = SETTING.check_points[0][:, ::20]
    assert np.array_equal(loaded.field_at(*points), result.field_at(*points))
    assert np.array(loaded.field(*points)) == pytest.approx(result.field_at(*points).values, abs=1e-10)
    assert np.isnan(loaded.field(0.0, 0.07, 0.0)).all()


@pytest.mark.long
@pytest.mark.parametrize("damage", ["cut", "text", "array", "version"])
def test_a_damaged_reconstruction_is_refused(stored, tmp_path, damage):
    whole, path = (stored[1] / "magnet.npz").read_bytes(), tmp_path / "bad.npz"
    arrays = dict(np.load(stored[1] / "magnet.npz"))
    if damage in ("cut", "text"):
        path.write_bytes(whole[: len(whole) // 2] if damage == "cut" else b"x,y,z\n")
    elif damage == "array":
        np.savez(path, **arrays | {"charge_strengths": arrays["charge_strengths"][1:]})
    else:
        record = json.loads(arrays["record"].tobytes()) | {"format_version": 99}
        np.savez(path, **arrays | {"record": np.frombuffer(json.dumps(record).encode(), np.uint8)})
    with pytest.raises(bench.InputError, match=r"bad\.npz: "):
        bench.load_reconstruction(path)


def test_the_report_shows_profiles_residuals_and_the_classical_sum(stored, browser):
    seen = browser(stored[1] / "report.html")
    assert seen["answer"].startswith("The integrated dipole field is") and seen["opening"]
    assert seen["images"] == 4 and "classical sum" in seen["text"] and "largest residual" in seen["text"]


@pytest.mark.long
def test_other_commands_take_a_stored_reconstruction(stored, coilbench):
    result, folder = stored
    expansion = bench.expand(in_stored_magnet(folder, **{"orbit.range": None}), integrated=True)
    assert expansion.midplane_integral.values == pytest.approx(result.integrals.coefficients, abs=0.02 * SETTING.unit)
    turns = bench.simulate(in_stored_magnet(folder)).records[""].increments["absolute"]
    assert turns.mean(axis=0) == pytest.approx(SETTING.increments[7, 0], abs=1e-4 * np.abs(turns).max())
    assert bench.run(in_stored_magnet(folder), out=folder / "run").fit.main == pytest.approx(result.peak, rel=0.02)
    with pytest.raises(bench.InputError, match=r"the coil leaves the bore of magnet\.reconstruction"):
        bench.simulate(in_stored_magnet(folder, **{"probe.offset": [0.0, 0.025]}))
    exported = [bench.export(source, "xsuite", 3.0).text for source in (folder / "magnet.npz", result.integrals)]
    assert exported[0] == exported[1]


def test_expand_gives_the_midplane_integrals_beside_the_fitted_ones(tmp_path):
    expansion = bench.expand(SETTING.scenario(tmp_path, SETTING.magnet), integrated=True)
    midplane, fitted = (
        np.abs(each.values - SETTING.integrals) / SETTING.unit
        for each in (expansion.midplane_integral, expansion.integral)
    )
    assert midplane.max() < 0.01 and fitted.max() > 0.3


@pytest.mark.long
def test_the_forecast_is_what_a_reconstruction_then_finds(stored, tmp_path):
    keys = {"acquisition": ACQUISITION, "stations": {"at": SETTING.s.tolist(), "build_error": SETTING.magnet.error}}
    survey = bench.stations(SETTING.scenario(tmp_path, SETTING.magnet.design, keys), report=tmp_path / "plan.html")
    forecast = survey.outlook.stated
    assert "The plan stated has 15 stations of 120 mm" in (tmp_path / "plan.html").read_text()
    assert plain(survey_record(survey))["forecast"]["stated"]["u_a_units"] == forecast.integrals[1].tolist()
    _, spreads = SETTING.errors(stored[0])
    local = stored[0].profile.uncertainty[:, 0, 0].max() / stored[0].peak * 1e4
    assert 1 / 3 < forecast.worst / spreads.max() < 3 and 1 / 3 < forecast.local / local < 3


@pytest.mark.long
def test_a_chosen_plan_meets_its_target_in_the_magnet_as_built(tmp_path):
    setting = short_bench(bend_radius=6.0)
    keys = {"acquisition": ACQUISITION, "stations": {"target": "0.1 units"}}
    survey = bench.stations(setting.scenario(tmp_path, setting.magnet.design, keys))
    chosen = survey.outlook.chosen
    assert chosen.worst <= 0.1 and survey.places.s == pytest.approx(chosen.s)
    assert [warning.code for warning in survey.outlook._replace(target=1e-3).warnings] == ["target-missed"]
    keys = {"acquisition": ACQUISITION, "probe.length": chosen.probe_length, "stations": {"at": list(chosen.s)}}
    as_built = setting.scenario(tmp_path, setting.magnet, keys | {"magnet.bore_radius": None})
    bench.stations(as_built, signals=tmp_path / "signals.csv")
    result = bench.reconstruct(tmp_path / "signals.csv", setting.scenario(tmp_path, setting.magnet.design, keys))
    assert np.abs(setting.errors(result)[0]).max() < 3 * 0.1
