import made_maps as made
import numpy as np
import pytest
from made_maps import AXES, PROBE, rows_of, scenario_of, text_of
from scipy.interpolate import NdBSpline

import bench
from bench.fields.orbit import turned
from bench.fields.sampling import evaluate
from bench.fields.spline import Spline
from bench.precision import jax, jnp
from bench.studies.expansion.map_quality import map_quality

POINTS = np.random.default_rng(2).uniform(-1, 1, (3, 300)) * [[0.024], [0.024], [0.06]]


def waves(x, y, z):
    """The gradient of sinh(50 y) cos(30 x) cos(40 z) / 50."""
    return (
        -0.6 * np.sinh(50 * y) * np.sin(30 * x) * np.cos(40 * z),
        np.cosh(50 * y) * np.cos(30 * x) * np.cos(40 * z),
        -0.8 * np.sinh(50 * y) * np.cos(30 * x) * np.sin(40 * z),
    )


def test_the_spline_equals_scipys_on_uneven_axes_and_in_batches():
    random = np.random.default_rng(3)
    axes, values = [np.cumsum(random.uniform(1, 3, count)) for count in (9, 3, 12)], random.normal(size=(9, 3, 12, 2))
    spline = Spline.through(axes, values, [5, 2, 7])
    nodes = np.reshape(np.meshgrid(*axes, indexing="ij"), (3, -1))
    points = np.hstack([nodes, [random.uniform(each[0], each[-1], 5000) for each in axes]])
    found = np.asarray(jax.jit(Spline.__call__)(spline, *points)).T
    np.testing.assert_allclose(found[: values.size // 2], values.reshape(-1, 2), atol=1e-11)
    peer = NdBSpline(tuple(map(np.array, spline.knots)), np.array(spline.coefficients), (5, 2, 7))
    np.testing.assert_allclose(found, peer(points.T), atol=1e-11)


def test_a_map_gives_values_and_gradients_inside_and_nan_outside(tmp_path):
    field = scenario_of(tmp_path, text_of(rows_of())).field
    np.testing.assert_allclose(evaluate(field, POINTS), made.cubic(*POINTS), atol=1e-12)
    slopes, expected = (jax.jit(jax.jacrev(lambda p, f=f: jnp.stack(f(*p)))) for f in (field, made.cubic))
    for point in (np.zeros(3), POINTS[:, 0]):
        np.testing.assert_allclose(slopes(point), expected(point), atol=1e-10)
    outside = np.diag([0.024001, -0.024001, 0.060001])
    assert np.isnan(evaluate(field, outside)).all()
    assert np.isnan(slopes(outside[0])).all()


def test_a_cartesian_grid_may_be_turned(tmp_path):
    x, y, z = POINTS / 3
    their_x, their_z = turned(x, z, 0.3)
    bx, by, bz = made.cubic(their_x, y, their_z)
    bx, bz = turned(bx, bz, -0.3)
    field = scenario_of(tmp_path, text_of(rows_of()), keys={"yaw": 0.3}).field
    np.testing.assert_allclose(evaluate(field, POINTS / 3), [bx, by, bz], atol=1e-12)


def test_an_eighth_of_a_map_mirrors_to_the_whole(tmp_path):
    # x ends on its plane from below, y from above, and z half a step away.
    eighth = rows_of(waves, (AXES[0][:5], AXES[1][3:], AXES[2][4:]))
    mirror = {"x": "tangential", "y": "normal", "z": "tangential"}
    found = evaluate(scenario_of(tmp_path, text_of(eighth), keys={"mirror": mirror}).field, POINTS)
    np.testing.assert_allclose(
        found, evaluate(scenario_of(tmp_path, text_of(rows_of(waves))).field, POINTS), atol=1e-12
    )


@pytest.mark.long
def test_the_error_falls_as_the_sixth_power_and_is_estimated(tmp_path):
    errors = []
    for count in (11, 21):
        axes = [np.linspace(nodes[0], nodes[-1], count) for nodes in AXES]
        mapped = scenario_of(tmp_path, text_of(rows_of(waves, axes))).mapped
        errors.append(np.linalg.norm(evaluate(mapped.field, POINTS) - waves(*POINTS), axis=0).max())
        assert 0.5 < map_quality(mapped, POINTS).interpolation_error / errors[-1] < 2
    assert errors[0] / errors[1] > 40


def test_divergence_and_curl_are_reported_and_warned_of(tmp_path):
    def unphysical(x, y, z):
        return 2 * x, 1 + 3 * z, 0 * z

    scenario = scenario_of(tmp_path, text_of(rows_of(unphysical)), probe=PROBE)
    assert map_quality(scenario.mapped, POINTS)[2:] == pytest.approx((2, 3))
    assert "divergence reaches 2 T/m and its curl 3 T/m" in scenario.source_warnings[0]


@pytest.mark.parametrize("change", [{"length": 0.121}, {"offset": [0.0, 0.0081]}])
def test_a_coil_that_leaves_the_map_is_an_error(tmp_path, change):
    with pytest.raises(bench.InputError, match=r"probe: the coil leaves the map .*map\.txt at .* spans x = -24 to 24"):
        bench.simulate(scenario_of(tmp_path, text_of(rows_of()), probe=PROBE | change))


def test_no_output_replaces_the_map(tmp_path):
    scenario = scenario_of(tmp_path, text_of(rows_of()), probe=PROBE, stations={"count": 1})
    for command, key in ((bench.simulate, "output"), (bench.expand, "report"), (bench.stations, "report")):
        with pytest.raises(bench.InputError, match="is an input"):
            command(scenario, **{key: tmp_path / "map.txt"})
