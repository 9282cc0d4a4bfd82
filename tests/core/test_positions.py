"""A wide aperture from several positions."""

import json
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

import bench
from bench import InputError
from bench.fields.ellipse import ellipse_points
from bench.signals.measurement import HarmonicTable, Measurement

STRAIGHT = {"magnet.bend_radius": None, "magnet.basis": "elliptic"}


def ellipse_error(result, x, y, bx, by):
    found = result.field_at(np.array(x), np.array(y))
    return 1e4 * np.hypot(found[0] - bx, found[1] - by).max() / abs(result.main)


def error_against(result, scenario):
    x, y = ellipse_points(scenario.magnet.semi_axes, 72)
    return ellipse_error(result, x, y, *scenario.field(x, y, 0 * x)[:2])


@pytest.mark.parametrize(
    "changes", [{}, {"fit.method": "blending"}, {"fit.basis": "sector"}, {"fit.orders": "auto"}], ids=str
)
def test_three_positions_reference(reference, changes):
    folder = reference / "three-positions"
    truth = json.loads((folder / "truth.json").read_text())
    result = bench.fit(folder / "signal.csv", bench.load_scenario(folder / "scenario.toml", changes))
    assert result.status == "ok"
    bound = 0.007 if changes.get("fit.method") == "blending" else 0.003
    assert ellipse_error(result, *(truth["ellipse"][key] for key in ("x", "y", "Bx", "By"))) < bound
    for name, true in truth["positions"].items():
        found = result.positions[name]
        assert (found.gain, found.roll) == pytest.approx((true["gain"], true["roll"]), abs=5e-6)
    assert not any("poor fit" in warning or "extrapolation" in warning for warning in result.warnings)


def test_errors_in_the_positions_are_found_under_a_prior():
    nominal = bench.load_scenario("sis100-wide", STRAIGHT)
    measurement = bench.simulate(bench.load_scenario(nominal, {"positions.left.offset": ["-30.1 mm", "0.05 mm"]}))
    assert "poor fit" in bench.fit(measurement, nominal).warnings[0]
    result = bench.fit(measurement, bench.load_scenario(nominal, {"fit.position_prior": "0.2 mm"}))
    left = result.positions["left"]
    assert result.warnings == ()
    assert abs(left.dx + 0.0301) < 4 * left.u_dx < 2e-5
    assert abs(left.dy - 5e-5) < 4 * left.u_dy < 2e-5


@pytest.mark.parametrize("stated", [True, False])
def test_tables_of_harmonics_stand_in_for_signals(stated):
    scenario, tables = bench.load_scenario("sis100-wide"), {}
    alone = {"positions": None, "fit": {"orders": 14, "analysis": "straight", "basis": "circular"}}
    for name, record in bench.simulate(scenario).records.items():
        lab = bench.fit(Measurement(name, {"": record}), bench.load_scenario(scenario, alone))
        tables[name] = HarmonicTable([1, 1j] @ lab.coil_frame, lab.uncertainty[0] if stated else None)
    result = bench.fit(Measurement("tables", tables=tables), scenario)
    assert result.status == "ok"
    assert error_against(result, scenario) < 0.02
    assert result.positions["left"].roll == pytest.approx(0.015, abs=5e-6)
    assert any("state no uncertainties" in warning for warning in result.warnings) != stated


def test_the_uncertainty_map_matches_the_scatter_of_repeated_fits():
    scenario = bench.load_scenario("sis100-wide", STRAIGHT)
    maps = [bench.fit(bench.simulate(scenario, seed=seed), scenario).extras["aperture"] for seed in range(60)]
    scatter = np.hypot(*(np.std([each[key] for each in maps], axis=0) for key in ("Bx", "By")))
    assert scatter / maps[0]["u"] == pytest.approx(1, abs=0.25)


def test_a_missing_position_is_named():
    scenario = bench.load_scenario("sis100-wide", STRAIGHT)
    measurement = bench.simulate(scenario)
    without_left = replace(measurement, records={k: v for k, v in measurement.records.items() if k != "left"})
    with pytest.raises(InputError, match="position 'left' of the scenario is missing from the data"):
        bench.fit(without_left, scenario)
    with pytest.raises(InputError, match="position 'right' of the data is not in the scenario"):
        bench.fit(measurement, bench.load_scenario(scenario, {"positions.right": None}))


def test_positions_too_far_apart_and_the_extrapolation_are_named():
    scenario = bench.load_scenario("sis100-wide", STRAIGHT | {"positions.right.offset": ["60 mm", "0 mm"]})
    warnings = bench.fit(bench.simulate(scenario), scenario).warnings
    assert [("'right' is too far" in w, "'left'" in w) for w in warnings if "too far" in w] == [(True, False)]
    assert any("rests on extrapolation" in warning for warning in warnings)
    with pytest.raises(InputError, match=r"positions\.right: its coil does not overlap"):
        bench.fit(bench.simulate(scenario), bench.load_scenario(scenario, {"fit.method": "blending"}))


class Wires(NamedTuple):
    """Infinite straight conductors, which no basis of ours was used to build."""

    places: np.ndarray
    currents: np.ndarray

    def __call__(self, x, y, z):
        field = (2e-7 * self.currents / ((x + 1j * y)[..., None] - self.places)).sum(axis=-1)
        return field.imag, field.real, 0 * field.real


def test_conductors_round_a_flat_gap_need_the_joint_fit():
    angles = 2 * np.pi * (np.arange(24) + 0.5) / 24
    wires = Wires(0.075 * np.cos(angles) + 0.05j * np.sin(angles), -2e4 * np.cos(angles) * (1 + 0.002 * np.sin(angles)))
    scenario = bench.load_scenario("sis100-wide", STRAIGHT | {"fit.orders": "auto"})
    noise, records = np.random.default_rng(0), {}
    for name, place in scenario.positions.items():
        turn = place.gain * np.asarray(
            bench.signal(wires, scenario.probe, scenario.pose(name), 128, bench.Quadrature(16, 1))
        )
        readings = zip(scenario.channels, turn, scenario.noise, strict=True)
        records[name] = bench.Record({c: noise.normal(t, sigma, (10, 128)) for c, t, sigma in readings}, np.arange(10))
    x, y = ellipse_points((0.045, 0.017), 72)
    joint = bench.fit(Measurement("wires", records), scenario)
    alone = {"positions": None, "fit": {"orders": "auto", "basis": "circular"}}
    centre = bench.fit(Measurement("wires", {"": records["centre"]}), bench.load_scenario(scenario, alone))
    assert ellipse_error(joint, x, y, *wires(x, y, 0)[:2]) < 0.1
    assert ellipse_error(centre, x, y, *wires(x, y, 0)[:2]) > 1
    assert any("rests on extrapolation" in warning for warning in centre.warnings)
