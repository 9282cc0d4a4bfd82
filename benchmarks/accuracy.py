"""The quick figures of the validation page that need no real data. `lab_agreement` has those that do."""

import json
from pathlib import Path
from typing import Any

import magpylib
import numpy as np
from figures import record, rounded

import bench
from bench.fields.conductors import MU_0

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"


def truth_of(case: str) -> dict[str, Any]:
    return json.loads((REFERENCE / case / "truth.json").read_text())


def fitted(case: str, changes: dict[str, Any] | None = None) -> bench.FitResult:
    return bench.fit(REFERENCE / case / "signal.csv", bench.load_scenario(REFERENCE / case / "scenario.toml", changes))


def largest_error(case: str, result: bench.FitResult, orders: int | None = None) -> str:
    truth = truth_of(case)
    errors = result.coefficients[:, :orders] - np.array([truth["B"], truth["A"]])[:, :orders]
    return f"{rounded(np.abs(result.in_units(errors)).max())} units"


def rings() -> list[list[str]]:
    expected = np.loadtxt(REFERENCE / "rings" / "signal.csv", delimiter=",", skiprows=1)[:, 2]
    simulated = bench.simulate(REFERENCE / "rings" / "scenario.toml").records[""].increments["absolute"][0]
    apart = np.abs(simulated - expected).max() / np.abs(expected).max()
    straight = fitted("rings", {"fit.analysis": "straight"})
    return [
        ["the simulated signal", f"{rounded(apart, 1)} of its peak"],
        ["orders 1 to 10, fitted in the bend", largest_error("rings", fitted("rings"), 10)],
        ["the same with a straight analysis", largest_error("rings", straight, 10)],
    ]


def offset_dipole() -> list[list[str]]:
    truth, found = truth_of("offset-dipole"), fitted("offset-dipole").alignment._asdict()
    return [
        [f"`{key}`", rounded(1e6 * abs(found[key] - truth[key])), rounded(1e6 * found[f"u_{key}"])]
        for key in ("dx", "dy")
    ]


def three_positions() -> list[list[str]]:
    truth, rows = truth_of("three-positions"), []
    x, y, true_x, true_y = (np.array(truth["ellipse"][key]) for key in ("x", "y", "Bx", "By"))
    methods = {
        "joint fit": {},
        'joint fit, `orders = "auto"`': {"fit.orders": "auto"},
        "blending": {"fit.method": "blending"},
    }
    for method, changes in methods.items():
        result = fitted("three-positions", changes)
        found_x, found_y, _ = result.field_at(x, y)
        field = 1e4 * np.hypot(found_x - true_x, found_y - true_y).max() / abs(result.main)
        alignment = max(
            abs(getattr(result.positions[name], key) - true[key])
            for name, true in truth["positions"].items()
            for key in ("gain", "roll")
        )
        rows.append([method, str(result.orders), rounded(field), rounded(alignment)])
    return rows


def shifted_board() -> list[list[str]]:
    calibrated, as_drawn = fitted("shifted-board"), fitted("shifted-board", {"fit.calibrate": None})
    place = np.subtract(calibrated.extras["calibration"]["winding_offset"], truth_of("shifted-board")["winding_offset"])
    return [
        ["the board's place", f"{rounded(1e6 * np.abs(place).max(), 1)} um"],
        ["the harmonics, calibrated", largest_error("shifted-board", calibrated)],
        ["the harmonics, with the probe taken as drawn", largest_error("shifted-board", as_drawn)],
    ]


def g_matrix() -> list[list[str]]:
    cases, rows = json.loads((REFERENCE / "g-matrix.json").read_text()), []
    for name in ("LHC", "SIS100", "SIS300", "NICA"):
        case = cases[name]
        changes = {f"magnet.{key}": case[key] for key in ("bend_radius", "reference_radius")}
        changes |= {f"probe.coils.A.{key}": case[key] for key in ("inner_radius", "outer_radius")}
        changes |= {"probe.length": case["length"], "probe.offset": [case["dx"], case["dy"]], "fit": {"orders": 8}}
        found = bench.validate(bench.load_scenario("sis100", changes))
        errors = [np.abs(each - case["G"]).max() for each in (found.simulated, found.analytic, found.published)]
        rows.append([name, f"{case['bend_radius']:g}", *map(rounded, [*errors, found.first_order_bend_radius])])
    return rows


def conductors() -> list[list[str]]:
    random = np.random.default_rng(0)
    vertices, points = random.normal(size=(30, 3)), random.normal(size=(3, 200))
    expected = MU_0 * magpylib.current.Polyline(current=7.0, vertices=vertices).getH(points.T).T
    found = np.array(bench.Segments.join([(vertices, 7.0)])(*points))
    apart = np.abs(found - expected).max() / np.abs(expected).max()
    return [[f"magpylib {magpylib.__version__}", rounded(apart, 1)]]


if __name__ == "__main__":
    for study in (rings, offset_dipole, three_positions, shifted_board, g_matrix, conductors):
        record(study.__name__, study())
