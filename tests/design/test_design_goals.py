"""Positions, tolerances, and magnets with ends."""

import numpy as np
import pytest
import tomli_w
from design_cases import STRAIGHT, classical_errors, straight

import bench
from bench.formats.scenarios.files import from_document

RADIAL = {"T": {"turns": 20, "inner_radius": "2 mm", "outer_radius": "18 mm"}}


@pytest.mark.long
def test_positions_give_the_least_field_uncertainty_on_the_ellipse():
    limits = {"bore": ["45 mm", "20 mm"], "bore_shape": "rectangle"}
    design = {"goal": "error", "vary": ["positions"], "field_target": 0.01, "position_count": [1, 3], "starts": 2}
    changes = {
        "magnet.semi_axes": ["40 mm", "15 mm"],
        "probe.coils": RADIAL,
        "design": design | {"constraints": limits},
    }
    result = bench.design(straight(changes))

    def uncertainty(*offsets):
        """By the ordinary fit, of the field in units of the fitted dipole."""
        places = {f"p{k}": {"offset": list(at)} for k, at in enumerate(offsets)}
        scenario = straight(changes | {"positions": places, "acquisition.turns": 1})
        fit = bench.fit(bench.simulate(bench.load_scenario(scenario, {"acquisition.noise": None})), scenario)
        psi = np.linspace(0, 2 * np.pi, 60, endpoint=False)
        powers = ((0.04 * np.cos(psi) + 0.015j * np.sin(psi)) / 0.02)[:, None] ** np.arange(5)
        slope = np.hstack([powers, 1j * powers])
        slope[:, 0] -= slope @ fit.coefficients.ravel() / fit.main
        return 1e4 / 2 * np.sqrt(np.einsum("pi,ij,pj", slope.conj(), fit.covariance, slope).real / 60)

    found = [place.offset for place in result.scenario.settings.positions.values()]
    assert list(result.by_position_count) == [1, 2] and result.by_position_count[1] > 1 > result.merit
    assert result.after.total[-1] == pytest.approx(uncertainty(*found), rel=1e-4)
    assert result.after.total[-1] < 1.001 * min(
        uncertainty((-x, 0.0), (x, 0.0)) for x in np.linspace(0.005, 0.027, 12).tolist()
    )
    assert all(abs(x) <= 0.027 and abs(y) <= 0.002 for x, y in found)


def loose(imperfections, targets, **more):
    design = {"goal": "tolerances", "targets": targets} | more
    return straight({"probe.coils": RADIAL, "imperfections": imperfections, "design": design})


TOLERANCES = {"offset": {"sigma": "1 um"}, "roll": {"half_width": "100 mrad"}, "yaw": {"sigma": "10 urad"}}


def test_tolerances_share_the_target_equally():
    # With b_2 = 20 and b_3 = 10, a_2 takes 2 b_2 of the roll and 2 b_3 / R of the offset.
    scenario = bench.load_scenario(loose(TOLERANCES, {"a2": 0.1}, keep=["yaw"]), {"magnet.harmonics.b2": 20.0})
    result = bench.design(scenario, draws=0)
    noise = classical_errors(scenario, 0.3, np.array([1, 2e-3]), scenario.quadrature)[1]
    share = np.sqrt((0.1**2 - noise**2) / 2)
    found = {each.name: each.after for each in result.tolerances}
    expected = {"offset": share * 0.02 / 20, "roll": np.sqrt(3) * share / 40}
    assert all(0.99 * expected[name] < found[name] <= expected[name] for name in expected) and len(found) == 2
    assert result.status == "ok" and result.active == ("targets.a2",)
    assert result.scenario.settings.imperfections.roll[0].half_width == found["roll"]


@pytest.mark.long
def test_a_tolerance_of_second_order_is_not_set_free():
    # A yaw moves the two ends opposite ways: nothing to first order, but 6 b_5 <x^2> / R^2 into b_3.
    scenario = bench.load_scenario(
        loose(TOLERANCES, {"b3": 0.02}, keep=["offset", "roll"]), {"magnet.harmonics.b5": 300.0}
    )
    scenario = bench.load_scenario(scenario, {"imperfections.roll.half_width": "1 urad"})

    def true_error(result):
        (yaw,) = result.tolerances
        return np.hypot(np.sqrt(3) * 6 * 300 * (yaw.after * 0.3 / 0.02) ** 2 / 12, result.after.total[2])

    checked = bench.design(scenario, draws=1000)
    assert true_error(bench.design(scenario, draws=0)) > 0.1
    assert checked.status == "ok" and 0.005 < true_error(checked) < 0.022
    assert checked.monte_carlo[0] == pytest.approx(true_error(checked), rel=0.2)


def test_a_target_that_the_noise_misses_is_named():
    with pytest.raises(bench.InputError, match=r"design.targets.b5: cannot be met: .* most of it from noise"):
        bench.design(loose(TOLERANCES, {"b2": 1.0, "b5": 1e-4}))


def with_ends(folder, source):
    design = {
        "goal": "error",
        "vary": ["length"],
        "targets": {"b3": 0.5},
        "constraints": {"length": ["20 mm", "400 mm"]},
    }
    magnet = {"basis": "circular", "reference_radius": "20 mm", "main_order": 1} | source
    document = STRAIGHT | {"magnet": magnet, "design": design, "fit": {"orders": 3}}
    document["acquisition"] = {"steps": 16, "turns": 4, "noise": {"absolute": "1 uV s"}}
    document["probe"] = STRAIGHT["probe"] | {"coils": RADIAL}
    (folder / "ends.toml").write_text(tomli_w.dumps(document))
    return from_document(document, "ends", folder / "ends.toml")


@pytest.mark.long
def test_the_ends_of_a_winding_favour_a_short_coil_and_so_does_its_map(tmp_path, coilbench):
    winding = {"radius": "50 mm", "length": "300 mm", "end_length": "50 mm", "turns": 2, "current": "20 kA"}
    scenario = with_ends(tmp_path, {"conductors": {"cos_theta": winding}})
    result, lengths = bench.design(scenario), np.linspace(0.03, 0.2, 171)
    truth = bench.expand(scenario).middle.values[0]
    errors = [classical_errors(scenario, length, truth, bench.Quadrature(6, 8))[2] for length in lengths.tolist()]
    assert 0.04 < result.length < 0.19 and result.warnings == ()
    assert result.length == pytest.approx(lengths[np.argmin(errors)], rel=0.01)
    assert result.after.total[2] == pytest.approx(min(errors), rel=0.01)

    across = np.linspace(-0.021, 0.021, 15)
    points = np.reshape(np.meshgrid(across, across, np.linspace(-0.12, 0.12, 25), indexing="ij"), (3, -1))
    np.savetxt(
        tmp_path / "map.csv",
        np.vstack([points, scenario.field(*points)]).T,
        delimiter=",",
        header="x,y,z,Bx,By,Bz",
        comments="",
    )
    mapped = with_ends(tmp_path, {"map": "map.csv"})
    record = coilbench("design", "ends.toml", "--json").json
    # So near the ends, the middle slice's b_3 depends on where it is sampled: the map has a truth of its own.
    truth = bench.expand(mapped).middle.values[0]
    errors = [classical_errors(mapped, length, truth, bench.Quadrature(6, 8))[2] for length in lengths.tolist()]
    assert record["length"] == pytest.approx(lengths[np.argmin(errors)], rel=0.01)
    assert record["after"]["errors"]["b3"]["total"] == pytest.approx(min(errors), rel=0.01)
    assert record["before"] is None and not record["constraints"]["source"]["active"]
    assert bench.load_scenario(tmp_path / "results" / "ends-probe" / "scenario.toml").files[0].samefile("map.csv")
