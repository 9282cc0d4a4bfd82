"""Three boards, each designed once from its magnet alone, and then judged by its files."""

import csv
import json
import tomllib

import made_boards as made
import numpy as np
import pytest
import tomli_w
from board_cases import QUADRUPOLE, named_request, request
from simulated_boards import Bench, si

import bench
from bench.api.design import BOARD_FILES
from bench.formats.boards.folder import write_board_files
from bench.formats.results.board import wiring_columns
from bench.formats.tables.writer import write_table
from bench.report.board import board_blocks
from bench.report.terminal import plain_text
from bench.scenario.experiment import study_of
from bench.sensors.sensitivity import real_rows
from bench.studies.board.copper import copper_of

pytestmark = pytest.mark.long
DRAWS = 2000


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def bench_in(folder, tables):
    drawn, pads = made.from_kicad(folder / "probe.kicad_pcb")
    return Bench(tables, drawn, made.coils_of(drawn, pads), made.channels_of(folder / "wiring.csv"))


def check_copper(folder, record, simulated):
    """K_n and the bucking."""
    with (folder / "kn.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["array"] == "2"]
    orders = np.arange(1, simulated.orders + 1)
    stated = np.array([[complex(float(row[f"real_{n}"]), -float(row[f"imag_{n}"])) for n in orders] for row in rows])
    of_copper = simulated.signs @ simulated.drawn
    assert np.abs((stated / simulated.radius ** (orders - 1) - of_copper) / of_copper[0]).max() < 1e-9

    pieces, wiring = simulated.built(np.random.default_rng(0), DRAWS)
    built = wiring @ simulated.sensitivities(pieces)
    assert record["expected_bucking"]
    for order, claimed in record["expected_bucking"].items():
        column = int(order) - 1
        assert abs(of_copper[1, column]) < 1e-9 * abs(of_copper[0, column])
        assert 1 / rms(np.abs(built[:, 1, column] / built[:, 0, column])) == pytest.approx(claimed, rel=0.1)


def check_shaft(folder, record, tables):
    near, far, half_width = made.outline_of(folder / "probe.kicad_pcb")
    radius = np.hypot(half_width, record["board_size"][2] / 2) + 0.5e-3
    rim = (radius + 0.3e-3) * np.exp(2j * np.pi * np.linspace(0, 1, 721))
    bend = si(tables["magnet"].get("bend_radius", "1e6 m"))
    reach = max(np.hypot(np.hypot(bend + rim.real, z) - bend, rim.imag).max() for z in (near, 0, far))
    assert 1e-3 - 1e-7 < si(tables["magnet"]["bore_radius"]) - reach < 1.1e-3


def check_claims(record, scenario, simulated):
    """Many draws through the fit's own solver with fixed weights. `fit` sets its weights where it finds the shaft, so
    where that is free the shaft stands still, and `check_fit` tries it at other places."""
    solver = study_of(scenario, 0).sampler.fit
    stated = simulated.stated
    if scenario.settings.fit.offset == "free":
        simulated.stated = stated | {"offset": {"sigma": "0 um"}}
    readings = simulated.measurements(seed=1, draws=DRAWS)
    simulated.stated = stated
    rows = real_rows(bench.flux_harmonics(readings.mean(axis=2))[..., : solver.sigma.shape[-1]])
    normal, skew = np.split(solver(rows[:, None])[:, :-3], 2, axis=1)
    errors = simulated.errors(normal + 1j * skew)
    claims = {name: each["total"] for name, each in record["after"]["errors"].items()}
    assert {name: rms(errors[name]) for name in claims} == pytest.approx(claims, rel=0.15)


def check_fit(record, scenario, simulated):
    """A few measurements in the exact geometry, fitted as a user would."""
    results = []
    for readings in simulated.measurements(seed=2, draws=6, exact=True):
        turns = bench.Record(dict(zip(simulated.channels, readings, strict=True)), np.arange(readings.shape[1]))
        results.append(bench.fit(bench.Measurement("simulated", {"": turns}), scenario))
    assert [(result.status, result.warnings) for result in results] == [("ok", ())] * len(results)
    errors = simulated.errors(np.array([[1, 1j] @ result.coefficients for result in results]))
    in_claims = [errors[name] / each["total"] for name, each in record["after"]["errors"].items()]
    assert 0.7 < rms(in_claims) < 1.4


def check_textbook(result, record, tables, folder):
    board = result.found.textbook.board
    write_board_files(folder, copper_of(board))
    write_table(folder / "wiring.csv", [wiring_columns(board, 1e7)])
    simulated = bench_in(folder, tables)
    errors = simulated.errors(simulated.classical(simulated.measurements(seed=3, draws=DRAWS)))
    claims = {name: each["total"] for name, each in record["textbook"]["classical"]["errors"].items()}
    assert {name: rms(errors[name]) for name in claims} == pytest.approx(claims, rel=0.15, abs=1e-4)

    merit, textbook, floor = (
        each["merit"] for each in (record["after"], record["textbook"]["classical"], record["floor"])
    )
    assert merit <= textbook / 2 or (floor > textbook / 2 and floor <= merit <= 1.1 * floor)


def check_floor(record, simulated):
    """A shift of the shaft feeds each order down, and a larger board sees a stronger field."""
    truth, main = simulated.truth, simulated.main
    floor = {name: each["total"] for name, each in record["floor"]["errors"].items()}
    assert floor[f"b{main + 1}"] == pytest.approx(main + 2, rel=1e-2)
    if main == 0:
        assert floor["b2"] == pytest.approx(2 * 50e-6 / simulated.radius * 1e4 * abs(truth[2] / truth[0]), rel=0.02)


@pytest.mark.parametrize("name", ["sis100-board", "tight-bend", "quadrupole"])
def test_a_board_is_what_its_design_claims(name, tmp_path, design_rule_check, browser):
    shares, folder = [], tmp_path / "probe"
    result = bench.design(named_request(name), out=folder, progress=lambda share, stage: shares.append(share))
    record = json.loads((folder / "result.json").read_text(), parse_constant=pytest.fail)
    tables = tomllib.loads((folder / "scenario.toml").read_text())
    scenario, simulated = bench.load_scenario(folder / "scenario.toml"), bench_in(folder, tables)
    assert (result.status, result.warnings, record["length"]) == ("ok", (), pytest.approx(scenario.probe.length))
    assert "calibration" in scenario.channels
    assert (shares[0], shares[-1]) == (0, 1) and np.diff(shares).min() > -1e-12 and np.diff(shares).max() < 0.2

    ((violations, unconnected, report),) = design_rule_check(folder / "probe.kicad_pcb")
    assert (violations, unconnected) == (0, 0), report
    check_copper(folder, record, simulated)
    check_shaft(folder, record, tables)
    check_claims(record, scenario, simulated)
    check_fit(record, scenario, simulated)
    check_floor(record, simulated)
    check_textbook(result, record, tables, tmp_path / "textbook")

    page, printed = browser(folder / "report.html"), plain_text(board_blocks(result))
    assert page["answer"].startswith(f"Build the {result.layout} layout") and "textbook probe" in page["answer"]
    assert all(key in page["text"] and f"{key} = " in printed for key in record["assumptions"])
    for file in BOARD_FILES:
        assert [other for other, kind in BOARD_FILES.items() if kind.recognise(folder / file)] == [file]


def test_the_command_designs_a_board_that_finds_its_own_place(coilbench, tmp_path):
    quick = {"fit.orders": 6, "magnet.harmonics.b10": None, "design.board.layout": "four-coil"}
    (tmp_path / "quad.toml").write_text(tomli_w.dumps(request(QUADRUPOLE, quick).document))
    outcome = coilbench("design", "quad.toml", "--json", "--draws", 0)
    assert outcome.code == 0 and "refining the four-coil layout" in outcome.err
    written = tmp_path / "results" / "quad-probe" / "scenario.toml"
    assert outcome.json["channels"]["calibration"] == "A - B"
    assert coilbench("design", written, "--out", written.parent).code == 2

    shifted = {"imperfections.winding_offset": {"value": ["120 um", "-80 um"]}}
    measurement = bench.simulate(bench.load_scenario(written, shifted))
    found = bench.fit(measurement, bench.load_scenario(written, {"fit.calibrate": ["winding_offset"]}))
    calibration = found.extras["calibration"]
    assert np.all(np.array(calibration["u_winding_offset"]) < 20e-6)
    assert calibration["winding_offset"] == pytest.approx(
        [120e-6, -80e-6], abs=3 * max(calibration["u_winding_offset"])
    )


def test_it_says_so_when_the_textbook_probe_is_as_good():
    """With a board that sits where it should, only the floor and the noise are left."""
    placed = {f"imperfections.{key}": {"sigma": "0.1 um"} for key in ("winding_offset", "layer_registration")}
    dipole = QUADRUPOLE | {"main_order": 1, "harmonics": {"b3": 10.0}}
    result = bench.design(request(dipole, placed | {"fit.orders": 4, "design.targets": {"b2": 0.1}}), draws=0)
    assert "the textbook probe is as good" in " ".join(plain_text(board_blocks(result)).split())
