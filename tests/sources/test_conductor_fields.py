import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads

from bench.fields.conductors import MU_0, Rings, Segments
from bench.fields.orbit import Arc, Seen, placed
from bench.fields.winding import cos_theta
from bench.precision import jax, jnp

RANDOM = np.random.default_rng(6)
VERTICES, POINTS = RANDOM.normal(size=(30, 3)), RANDOM.normal(size=(3, 200))
RINGS = Rings(np.array([0.07, -0.05]), np.array([0.02, -0.06]), np.array([3e4, -2e4]), 1 / 1.5)


def relative(found, expected):
    return np.max(np.linalg.norm(np.subtract(found, expected), axis=0) / np.linalg.norm(expected, axis=0))


def test_polylines_equal_magpylib(peer):
    magpylib = peer("magpylib")
    expected = MU_0 * magpylib.current.Polyline(current=7.0, vertices=VERTICES).getH(POINTS.T).T
    assert relative(Segments.join([(VERTICES, 7.0)])(*POINTS), expected) < 1e-10


def test_rings_equal_magpylib(peer):
    magpylib = peer("magpylib")
    points, expected = 0.04 * POINTS, 0
    # Its circles run counter-clockwise about their own z, which is -y here.
    for x, y, current in zip(*RINGS[:3], strict=True):
        circle = magpylib.current.Circle(current=current, diameter=2 * (1.5 + x), position=(-1.5, y, 0))
        expected += MU_0 * circle.rotate_from_angax(90, "x").getH(points.T).T
    assert relative(RINGS(*points), expected) < 1e-10


@pytest.mark.parametrize("curvature", [0.0, 1e-14])
def test_endless_wires_follow_amperes_law(curvature):
    x, y, z = 0.03 * POINTS
    expected = MU_0 * 5 / (2 * np.pi) * np.array([-y, x - 0.1, 0 * z]) / ((x - 0.1) ** 2 + y**2)
    assert relative(Rings(*np.array([[0.1], [0.0], [5.0]]), curvature)(x, y, z), expected) < 1e-12
    wire = Segments.join([(np.array([[0.1, 0, -1e6], [0.1, 0, 1e6]]), 5.0)])
    assert relative(wire(x, y, z), expected) < 1e-12


def test_repeated_vertices_and_points_on_the_wire_give_finite_fields_and_gradients():
    vertices = np.array([[0, 0, 0], [0, 0, 1], [0, 0, 1], [1, 0, 1.0]])
    wire, last = Segments.join([(vertices, 1.0)]), Segments.join([(vertices[2:], 1.0)])
    for z in (0.0, 0.5, 1.0, 2.0):
        np.testing.assert_allclose(wire(0.0, 0.0, z), last(0.0, 0.0, z), atol=1e-22)
        assert np.isfinite(jax.jacrev(lambda point: jnp.stack(wire(*point)))(np.array([0, 0, z]))).all()


@pytest.mark.parametrize("source", [Segments.join([(np.vstack([VERTICES, VERTICES[0]]), 1e6)]), RINGS])
@pytest.mark.long
def test_gradients_are_right_and_obey_maxwell(source):
    def field(point):
        return jnp.stack(source(*point))

    point = np.array([0.01, -0.02, 0.3])
    check_grads(field, (point,), 1, eps=1e-6, atol=1e-7, rtol=1e-7)
    slopes = jax.jacfwd(field)(point)
    assert max(abs(np.trace(slopes)), np.abs(slopes - slopes.T).max()) < 1e-11 * np.abs(slopes).max()


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_long_cos_theta_winding_has_the_field_of_its_current_sheet(order):
    turns = cos_theta(order, 40, 0.05, 400.0, 0.05, 0.0, chords=1)
    assert all((turn[0] == turn[-1]).all() for turn in turns)
    by = Segments.join([(turn, 100.0) for turn in turns])(0.01, 0.0, 0.0)[1]
    assert by == pytest.approx(MU_0 * 100 * 40 * order / 0.1 * 0.2 ** (order - 1), rel=2e-3)


@given(
    st.sampled_from([0, 1e-12, 0.01, 1.5]), st.sampled_from([0.3, np.inf]), st.floats(-0.1, 0.1), st.floats(-1.2, 1.2)
)
def test_locating_a_point_undoes_placing_it(curvature, half_length, x, s):
    arc = Arc(curvature, half_length)
    assert arc.locate(*placed(x, 0.0, *arc.at(s))[::2]) == pytest.approx((x, s, arc.at(s)[2]), abs=1e-13)


def test_rings_look_the_same_from_anywhere_on_the_orbit():
    assert relative(Seen(RINGS, *Arc(1 / 1.5).at(2.2))(*0.01 * POINTS), RINGS(*0.01 * POINTS)) < 1e-12
