"""The rings of the reference data, as conductors and as a map, and the real maps."""

import json
import re

import numpy as np
import pytest
from made_maps import PROBE, rows_of, scenario_of

import bench
from bench.fields.sampling import evaluate


@pytest.fixture(scope="module")
def truth(reference):
    return json.loads((reference / "rings" / "truth.json").read_text())


@pytest.fixture(scope="module")
def rings(reference, truth):
    changes = {"magnet.harmonics": None, "magnet.conductors.rings": truth["rings_x_y_current"]}
    return bench.load_scenario(reference / "rings" / "scenario.toml", changes)


@pytest.fixture(scope="module")
def ring_map(rings, tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "rings.csv"
    axes = [0.002 * np.arange(-count, count + 1) for count in (15, 15, 61)]
    rows = rows_of(lambda *points: evaluate(rings.field, np.array(points)), axes)
    np.savetxt(path, rows, "%.12g", ",", header="x,y,z,Bx,By,Bz", comments="")
    return bench.load_scenario(rings, {"magnet.conductors": None, "magnet.map": str(path)})


@pytest.mark.parametrize(("source", "tolerance"), [("rings", 1e-9), ("ring_map", 1e-6)])
@pytest.mark.long
def test_the_rings_give_the_reference_signal_and_harmonics(request, reference, truth, source, tolerance):
    scenario = request.getfixturevalue(source)
    expected = np.loadtxt(reference / "rings" / "signal.csv", delimiter=",", skiprows=1)[:, 2]
    measurement, expansion = bench.simulate(scenario), bench.expand(scenario)
    found = measurement.records[""].increments["absolute"][0]
    assert np.abs(found - expected).max() < tolerance * np.abs(expected).max()
    for values in (expansion.result.coefficients, scenario.coefficients[:, :18]):
        np.testing.assert_allclose(values, np.array([truth["B"], truth["A"]])[:, :18], rtol=0, atol=1e-9)
    assert measurement.warnings == expansion.warnings == ()


def test_a_long_coil_over_both_ends_links_the_flux_of_the_vector_potential(tmp_path):
    """Neumann's formula has a closed form for each pair of parallel wires."""
    corners = [[x, 0.025, z] for x, z in [(0.03, -0.2), (0.03, 0.2), (-0.03, 0.2), (-0.03, -0.2), (0.03, -0.2)]]
    wire = {"polylines": [{"current": 1e3, "points": corners}]}
    scenario = scenario_of(tmp_path, magnet={"conductors": wire}, probe=PROBE | {"length": 1.5})

    def parallel(first, second, distance):
        gaps, distance = np.subtract.outer(first, second), np.hypot(distance, 0.025)
        return np.sum([[-1, 1], [1, -1]] * (gaps * np.arcsinh(gaps / distance) - np.hypot(gaps, distance)))

    sides = sum(
        sign * parallel([-0.75, 0.75], [-0.2, 0.2], abs(x - at)) * np.sign(at)
        for x, sign in ((0.002, 1), (0.016, -1))
        for at in (0.03, -0.03)
    )
    ends = 2 * sum(sign * parallel([0.002, 0.016], [-0.03, 0.03], gap) for gap, sign in ((0.55, -1), (0.95, 1)))
    found = bench.flux(scenario.field, scenario.probe, scenario.pose(), np.zeros(1), scenario.quadrature)
    assert float(found[0, 0]) == pytest.approx(10 * 1e3 * 1e-7 * (sides + ends), rel=1e-9)


def test_a_field_too_sharp_for_the_nodes_along_the_probe_is_an_error(tmp_path):
    wire = {"polylines": [{"current": 1e3, "points": [[-1, 0.017, 0.01], [1, 0.017, 0.01]]}]}
    with pytest.raises(bench.InputError, match="varies too sharply"):
        bench.simulate(scenario_of(tmp_path, magnet={"conductors": wire}, probe=PROBE | {"length": 10}))


def test_a_coil_that_hits_a_conductor_is_an_error(rings):
    with pytest.raises(bench.InputError, match="probe: hits a conductor"):
        bench.simulate(bench.load_scenario(rings, {"probe.offset": [0.06, 0.02]}))


@pytest.mark.long
def test_the_elena_map(data, tmp_path):
    keys = {"file": str(data / "elena-map" / "evaluate_h_3_p_3.csv"), "origin": [0.927, 0, 0]}
    keys |= {"scale": 1 / (4e-7 * np.pi), "within": {"y": [-0.031, 0.031]}}
    magnet = {"reference_radius": 0.04, "semi_axes": [0.05, 0.024], "bend_radius": 0.927, "map": keys}
    probe = PROBE | {"length": 0.096, "coils": {"A": {"turns": 10, "inner_radius": 0.002, "outer_radius": 0.022}}}
    tables = {"probe": probe, "fit": {"orders": 6}, "stations": {"count": 12}}
    survey = bench.stations(scenario_of(tmp_path, magnet=magnet, **tables))
    normal = survey.truth.middle.values[0]
    assert normal[0] == pytest.approx(0.42822, abs=5e-6)
    assert 1e4 * normal[1:3] / normal[0] == pytest.approx([-4.3, 1.9], abs=0.2)
    # The file's own nodes inside the ellipse, summed and fitted without any of this package.
    by = np.loadtxt(keys["file"], delimiter=",", skiprows=1).reshape(11, 101, 11, -1).T[8] * keys["scale"]
    w = np.add.outer(np.linspace(-38j, 38j, 11), np.linspace(-76, 76, 11)) / 40
    inside = np.hypot(w.real / 1.25, w.imag / 0.6) < 1
    powers = w[inside][:, None] ** np.arange(6)
    plain = np.linalg.lstsq(np.c_[powers.real, -powers.imag[:, 1:]], np.trapezoid(by, dx=0.01164, axis=1)[inside])[0]
    assert survey.true[0, :2] == pytest.approx(plain[:2], abs=2e-4 * plain[0])
    assert np.abs(survey.in_units(survey.error - survey.errors["ends"])).max() < 10
    assert survey.non_uniform[[0, 1, -2, -1]].all() and not survey.non_uniform[4:8].any()
    assert (survey.measured.uncertainty >= survey.interpolation).all() and survey.interpolation.min() > 0
    assert any("interpolation is uncertain" in warning for warning in survey.measured.warnings)


@pytest.mark.parametrize(("half", "reach"), [("positive", [0, 0.5013]), ("negative", [-0.5013, 0])])
@pytest.mark.long
def test_the_lnls_hall_map_gives_the_labs_integrated_multipoles(data, tmp_path, half, reach):
    lab = (data / "lnls-hall-map" / f"analysis-z-{half}.txt").read_text()
    integrals, relative = np.array(re.findall(r"^n=\d+:\s+\S+\s+(\S+)\s+(\S+)", lab, re.M), float).T
    energy, start, angle = (
        float(re.search(key + r":\s+(\S+)", lab)[1])
        for key in ("beam_energy", "initial rx position of trajectory", "horizontal_deflection_angle")
    )
    magnet = {"reference_radius": 0.0175, "semi_axes": [0.012, 0.012]}
    magnet["map"] = str(next((data / "lnls-hall-map").glob("*.dat")))
    orbit = {"rigidity": -np.sqrt(energy**2 - 0.000511**2) / 0.299792458, "start": start / 1e3, "range": reach}
    scenario = scenario_of(tmp_path, magnet=magnet, orbit=orbit, fit={"orders": 7}, probe=PROBE)
    expansion = bench.expand(scenario, integrated=True)
    normal = expansion.result.coefficients[0]
    assert normal[0] == pytest.approx(integrals[0], rel=1e-5)
    assert 1e4 * normal / normal[0] == pytest.approx(1e4 * relative, abs=0.1)
    assert np.degrees(expansion.path.orbit.at(sum(reach))[2]) == pytest.approx(-angle, abs=2e-4)
    with pytest.raises(bench.InputError, match="holds one horizontal plane"):
        bench.simulate(scenario)
