"""`predict` differentiates by the numbers of conductors and by a map's scale."""

import jax
import numpy as np
import pytest
from made_maps import PROBE, rows_of, scenario_of, text_of

import bench

RINGS = np.array([[0.06, 0.01, -2e4], [-0.07, 0.0, 2e4]])
POINTS = np.array([[0.08, 0.0, -0.1], [0.07, 0.02, 0.1], [0.2, 0.0, 0.0]])
WINDING = {"radius": 0.09, "length": 0.1, "end_length": 0.04, "current": 1e4}
STATED = {
    "bend_radius": 1.0,
    "conductors.rings": RINGS,
    "conductors.polylines[0].points": POINTS,
    "conductors.polylines[0].current": 5e3,
    "conductors.polylines[1].current": 3e3,
    **{f"conductors.cos_theta.{key}": value for key, value in WINDING.items()},
}
TABLES = {"probe": PROBE | {"length": 0.02}, "fit": {"orders": 2, "basis": "circular"}}


def with_conductors(folder, numbers):
    (folder / "wire.csv").write_text("x,y,z\n-0.08,0.03,-0.1\n-0.08,0.03,0.1\n")
    bend_radius, rings, points, current, file_current, *winding = (np.asarray(n).tolist() for n in numbers.values())
    conductors = {
        "rings": rings,
        "polylines": [{"points": points, "current": current}, {"file": "wire.csv", "current": file_current}],
        "cos_theta": dict(zip(WINDING, winding, strict=True), turns=1),
    }
    return scenario_of(folder, magnet={"bend_radius": bend_radius, "conductors": conductors}, **TABLES)


@pytest.mark.long
def test_slopes_by_conductors_are_those_of_changed_scenarios(tmp_path):
    scenario = with_conductors(tmp_path, STATED)
    (tmp_path / "wire.csv").unlink()

    def harmonics(numbers):
        return bench.predict(scenario, {f"magnet.{key}": value for key, value in numbers.items()}).coefficients

    slopes = jax.jit(jax.jacfwd(harmonics))(STATED)
    random = np.random.default_rng(0)
    for key, value in STATED.items():
        step = 1e-5 * (np.abs(value) + 0.01) * random.uniform(0.5, 1, np.shape(value))
        above, below = (with_conductors(tmp_path, STATED | {key: value + sign * step}) for sign in (1, -1))
        change = (bench.predict(above).coefficients - bench.predict(below).coefficients) / 2
        assert np.abs(change).max() > 1e-10, key
        expected = np.tensordot(slopes[key], step, np.ndim(step))
        np.testing.assert_allclose(expected, change, rtol=0, atol=1e-5 * np.abs(change).max(), err_msg=key)


@pytest.mark.long
def test_the_slope_by_a_maps_scale_is_that_of_changed_scenarios(tmp_path):
    low, high = (scenario_of(tmp_path, text_of(rows_of()), keys={"scale": scale}, **TABLES) for scale in (2.0, 3.0))
    slope = jax.jacfwd(lambda scale: bench.predict(low, {"magnet.map.scale": scale}).coefficients)(2.0)
    np.testing.assert_allclose(slope, bench.predict(high).coefficients - bench.predict(low).coefficients, atol=1e-10)


@pytest.mark.parametrize("key", ["map.origin[0]", "map.yaw", "map.within.y", "map.degree", "bend_radius"])
def test_the_layout_of_a_map_is_refused(tmp_path, key):
    scenario = scenario_of(tmp_path, text_of(rows_of()), {"bend_radius": 1.0}, {"coordinates": "orbit"}, **TABLES)
    with pytest.raises(bench.InputError, match="says how the map's file is laid out"):
        bench.predict(scenario, {f"magnet.{key}": 1.0})
