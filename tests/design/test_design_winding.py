"""One printed probe for a curved quadrupole, designed once and then used."""

import csv
import json
from dataclasses import replace
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
import tomli_w
from design_cases import bore_gap, least_wire_distance

import bench
from bench.api.design import FILES
from bench.formats.scenarios.files import from_document
from bench.formats.signals.calibration import calibrated_setup
from bench.scenario.design.freedoms import design_space
from bench.scenario.design.inputs import error_model_of, targets_of
from bench.studies.design.cost import Cost

pytestmark = pytest.mark.long

BOARD = {"turns": 2, "pitch": "0.5 mm"}
CHANNEL = "=<b>$bucked$"
CASE = {
    "description": "<script>alert(1)</script>",
    "magnet": {
        "basis": "toroidal",
        "reference_radius": "20 mm",
        "bend_radius": "5 m",
        "main_order": 2,
        "main_field": "0.5 T",
        "harmonics": {"b3": 5.0, "a4": 2.0},
    },
    "probe": {
        "length": "100 mm",
        "coils": {
            "A": BOARD | {"inner_radius": "9 mm", "outer_radius": "12 mm"},
            "B": BOARD | {"inner_radius": "1 mm", "outer_radius": "8 mm"},
            "C": BOARD | {"inner_radius": "-9 mm", "outer_radius": "-4 mm"},
        },
        "channels": {"absolute": "A", CHANNEL: "A - B + C"},
    },
    "acquisition": {"steps": 16, "turns": 4, "noise": {"absolute": "100 nV s", CHANNEL: "2 nV s"}},
    "fit": {"orders": 4},
    "imperfections": {"turn_time": "1 s"},
    "design": {
        "goal": "error",
        "vary": ["length", "radii", "turns", "pitch", "layers"],
        "targets": {"b3": 0.1, "b4": 0.1},
        "offset_tolerance": "0.5 mm",
        "starts": 2,
        "constraints": {
            "length": ["50 mm", "1 m"],
            "bore": ["26 mm", "22 mm"],
            "clearance": "1 mm",
            "wire_spacing": "0.3 mm",
            "total_turns": 50,
            "layers": 3,
            "layer_spacing": "0.4 mm",
            "integrator_range": {"absolute": "60 mV"},
            "buck": {CHANNEL: [1, 2]},
        },
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("probe")


@pytest.fixture(scope="module")
def result(folder):
    return bench.design(from_document(CASE, "quadrupole"), out=folder)


@pytest.fixture(scope="module")
def written(result, folder):
    return bench.load_scenario(folder / "scenario.toml")


def wires_of(folder):
    with (folder / "wires.csv").open() as stream:
        return list(csv.DictReader(stream))


def test_the_wires_as_written_buck_dipole_and_quadrupole(result, folder):
    def ratio(n):
        sums = dict.fromkeys("ABC", 0j)
        for row in wires_of(folder):
            place = complex(float(row["x [m]"]), float(row["y [m]"]))
            sums[row["coil"]] += (-1) ** int(row["wire"]) * int(row["turns"]) * float(row["length [m]"]) * place**n
        return abs(sums["A"]) / (abs(sums["A"] - sums["B"] + sums["C"]) + 1e-30)

    start = np.abs(result.original.probe.sensitivity(2, 0.02))
    assert (start[0] / start[1]).max() < 10
    assert min(ratio(1), ratio(2)) > 1e4
    assert 1 / result.bucking[CHANNEL][2] == pytest.approx(1 / ratio(2), abs=1e-10)
    assert result.status == "ok" and result.merit < 0.1 * result.targets.merit(result.before)


def test_every_constraint_holds_in_the_written_scenario(result, written):
    probe = written.settings.probe
    turn = np.asarray(bench.signal(written.field, written.probe, bench.Pose(), 512, written.quadrature))
    left = {
        "bore": bore_gap(written, probe.radius + 0.0015, (0.026, 0.022)),
        "wire_spacing": least_wire_distance(written) - 3e-4 + 1e-15,
        "total_turns": 50 - sum(coil.turns * len(coil.layers) for coil in probe.coils.values()),
        "layers": 3 - len(probe.coils["A"].layers),
        "integrator_range.absolute": 0.06 - 512 * np.abs(turn[0]).max(),
        "length": min(probe.length - 0.05, 1 - probe.length),
    }
    assert min(left.values()) >= 0
    for name, slack, unit, active in result.constraints:
        if name in left:
            assert slack == pytest.approx(left[name], abs={"m": 5e-6, "V": 2e-5, "": 1e-9}[unit])
            assert active or slack > 0
    assert {"bore", "wire_spacing", "integrator_range.absolute"} <= set(result.active) and "length" not in result.active


def test_the_printed_coils_lie_side_by_side_with_room_for_a_via(written):
    coils = sorted(written.settings.probe.coils.values(), key=lambda coil: coil.inner_radius)
    assert min(outer.inner_radius - inner.outer_radius for inner, outer in pairwise(coils)) >= 3e-4 - 1e-12
    windows = [coil.outer_radius - coil.inner_radius - 2 * (coil.turns - 1) * coil.pitch for coil in coils]
    assert min(windows) >= 0.6e-3 + 3 * 0.15e-3 - 1e-12


def test_the_answer_is_checked_by_monte_carlo_and_shows_its_main_field(result, folder):
    record = json.loads((folder / "result.json").read_text())
    assert result.monte_carlo == pytest.approx(result.after.total[2:4], rel=0.07)
    assert record["after"]["main_field"] == result.after.total[1] > 0


def test_the_search_has_the_gradient_and_the_value_of_the_exact_model(result):
    model = error_model_of(result.original)
    cost = Cost(model, design_space(result.original, model.longest), targets_of(result.original))
    point = result.found.point
    assert np.exp(cost.value(point)) == pytest.approx(result.merit, rel=1e-3)
    direction = np.random.default_rng(0).normal(size=len(point)) * 1e-7
    slope = (cost.value(point + direction) - cost.value(point - direction)) / 2
    assert cost(point)[1] @ direction == pytest.approx(slope, rel=1e-4)


def test_other_commands_run_the_scenario_and_find_its_errors(result, folder, coilbench):
    assert coilbench("simulate", folder / "scenario.toml", "-o", "turns.csv").code == 0
    fit = coilbench("fit", "turns.csv", "--scenario", folder / "scenario.toml", "--json").json
    assert fit["status"] == "ok"
    assert 1e4 * np.array(fit["u_B"][2:]) / 0.5 == pytest.approx(result.after.total[2:4], rel=0.35)
    record = json.loads((folder / "result.json").read_text(), parse_constant=pytest.fail)
    assert record["length"] == result.length and record["after"]["errors"]["b3"]["total"] == result.after.total[2]


def test_the_reader_of_calibrations_takes_the_table_of_k_n(written, folder):
    channels = {"absolute": "2.1", CHANNEL: "2.2", "summed": "1.1 - 1.2 + 1.3"}
    tables = {"magnet": CASE["magnet"], "calibration": {"file": "kn.csv", "channels": channels}}
    (folder / "lab.toml").write_text(tomli_w.dumps(tables))
    read = calibrated_setup(bench.load_scenario(folder / "lab.toml")).sensitivity
    expected = written.probe.sensitivity(15, 0.02)[[0, 1, 1]]
    np.testing.assert_allclose(list(read.values()), expected, rtol=1e-9, atol=1e-10)


def test_k_n_of_a_turned_coil_keeps_its_phase(written, tmp_path):
    from bench.formats.results.design import sensitivity_columns
    from bench.formats.tables.writer import write_table

    turned = bench.load_scenario(written, {"probe.coils.A.angle": 0.3})
    write_table(tmp_path / "kn.csv", [sensitivity_columns(turned)])
    tables = {"magnet": CASE["magnet"], "calibration": {"file": "kn.csv", "channels": {"absolute": "1.1"}}}
    read = calibrated_setup(replace(from_document(tables, "lab"), path=tmp_path / "lab.toml")).sensitivity
    np.testing.assert_allclose(read["absolute"], turned.probe.sensitivity(15, 0.02)[0], rtol=1e-12)


def test_the_drawing_has_every_size_and_the_users_text_stays_text(browser, written, folder):
    texts = {
        "".join(node.itertext()) for node in ElementTree.parse(folder / "cross-section.svg").iterfind(".//{*}text")
    }
    for coil in written.document["probe"]["coils"].values():
        assert {coil[key].removesuffix(" mm") for key in ("inner_radius", "outer_radius")} <= texts
    assert any(f"{CHANNEL} = A - B + C" in text for text in texts)
    page = browser(folder / "report.html")["text"]
    assert all(text in page for text in (CHANNEL, "Before and after", "Error against length", "Convergence"))
    assert f'"\'{CHANNEL}"' in (folder / "kn.csv").read_text()


def test_the_answer_is_never_written_over_its_input(result, folder, coilbench):
    outcome = coilbench("design", folder / "scenario.toml", "--out", folder)
    assert outcome.code == 2 and "is an input" in outcome.err


def test_a_later_design_knows_each_file_as_an_earlier_output_of_its_own_kind(result, folder):
    for name in FILES:
        assert [other for other, kind in FILES.items() if kind.recognise(folder / name)] == [name]
