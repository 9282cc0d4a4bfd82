"""Known optima, and lengths against a dense scan."""

import numpy as np
import pytest
from design_cases import bore_gap, classical_errors, straight

import bench

LENGTH = {
    "goal": "error",
    "vary": ["length"],
    "targets": {"b3": 0.1, "b4": 0.1, "b5": 0.1},
    "constraints": {"length": ["50 mm", "1.5 m"]},
}


def machine(name, changes=None):
    centred = {"probe.offset": None, "probe.roll": None, "fit": {"orders": 13, "analysis": "straight"}}
    return bench.load_scenario(name, centred | {"design": LENGTH} | (changes or {}))


@pytest.mark.parametrize(("order", "start"), [(3, "4 deg"), (5, "120 deg")])
def test_the_opening_for_order_n_is_pi_over_n(order, start):
    result = bench.design(straight({"design.targets": {f"b{order}": 0.1}, "probe.coils.T.opening": start}))
    assert result.status == "ok"
    assert result.scenario.settings.probe.coils["T"].opening == pytest.approx(np.pi / order, rel=1e-4)
    assert result.active == ()


def test_targets_are_all_met_where_the_least_mean_square_would_miss_one():
    scenario = straight({"design.targets": {"b4": 1.0, "b5": 1.0}})
    openings = np.radians(np.arange(20, 70, 0.02))
    truth, noise = np.array([1, 0, 1e-3, 0, 1e-4]), []
    at_start = classical_errors(scenario, 0.3, truth, scenario.quadrature)
    for n in (4, 5):
        noise.append(at_start[n - 1] * np.abs(np.sin(n * np.radians(2)) / np.sin(n * openings / 2)))
    targets = 1.002 * np.array(noise)[:, np.argmin(np.abs(openings - np.radians(45)))]
    ratios = np.array(noise) / targets[:, None]
    assert ratios[:, np.sum(ratios**2, axis=0).argmin()].max() > 1.01
    asked = {"design.targets": dict(zip(("b4", "b5"), targets.tolist(), strict=True))}
    result = bench.design(straight(asked))
    assert result.status == "ok"
    assert np.degrees(result.scenario.settings.probe.coils["T"].opening) == pytest.approx(43.5, abs=1.7)


@pytest.mark.parametrize("name", ["lhc", "sis100", "sis300", "nica"])
@pytest.mark.long
def test_the_best_length_is_that_of_a_dense_scan(name):
    scenario = machine(name, {"probe.length": "60 mm"})
    result = bench.design(scenario)
    field = bench.load_scenario(scenario, {"probe.length": "1.5 m"})
    truth = bench.convert(field.coefficients, field.basis(), field.basis("circular", straight=True), 5)[0]
    lengths = np.geomspace(0.05, 1.5, 100)
    for _ in range(2):
        scanned, nodes = lengths, bench.Quadrature(7, 4)
        errors = [np.linalg.norm(classical_errors(field, length, truth, nodes)[2:]) for length in scanned]
        lengths = scanned[np.argmin(errors)] * np.linspace(0.95, 1.05, 101)
    assert result.length == pytest.approx(scanned[np.argmin(errors)], rel=0.01)
    assert result.merit == pytest.approx(min(errors) / 0.1 / np.sqrt(3), rel=1e-3)
    assert result.active == ()


def test_a_length_sits_on_the_bore_and_says_so():
    limits = LENGTH["constraints"] | {"bore": "36 mm", "clearance": "0.5 mm"}
    result = bench.design(machine("sis100", {"design.constraints": limits, "design.offset_tolerance": "1.45 mm"}))
    assert result.active == ("bore",)
    assert 0 <= bore_gap(result.scenario, 0.034 + 0.0005 + 0.00145, (0.036, 0.036)) < 1e-6
    assert not result.scan.allowed[result.scan.lengths > 1.0001 * result.length].any()
