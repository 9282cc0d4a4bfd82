from itertools import permutations
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bench import Basis, InputError, Multipoles, convert, recentre
from bench.fields.basis import KINDS
from bench.fields.convert import chebyshev_matrix, convert_covariance, shift_matrix
from bench.fields.ellipse import ellipse_points, fourier_coefficients
from bench.fields.expansion import basis_fields
from bench.precision import jax, jnp

R, AXES = 0.04, (0.045, 0.017)
X, Y = np.random.default_rng(2).uniform(-1, 1, (2, 40)) * [[0.03], [0.012]]


def basis(kind, curvature=1 / 15, radius=R, axes=AXES):
    return Basis(kind, radius, curvature, axes)


def coefficients(orders):
    return np.random.default_rng(orders).normal(size=(2, orders))


@pytest.mark.parametrize(("source", "target"), list(permutations(KINDS, 2)))
def test_round_trip_at_20_orders(source, target):
    c = coefficients(20)
    assert_allclose(
        convert(convert(c, basis(source), basis(target)), basis(target), basis(source)), c, atol=1e-9, rtol=0
    )


def test_chebyshev_matrix_is_the_papers_t():
    def t(k, v):
        if (k + v) % 2 or k < v:
            return 0
        if k == v:
            return 2 ** max(k - 1, 0)
        return k * 2**v * (-1) ** ((k + 3 * v) // 2) * comb((k + v) // 2 - 1, (k - v) // 2 - 1) // (k - v)

    assert chebyshev_matrix(20).tolist() == [[t(k, v) for v in range(20)] for k in range(20)]


@pytest.mark.parametrize("axes", [AXES, AXES[::-1], (0.03, 0.03)])
@pytest.mark.parametrize(("source", "target"), [("elliptic", "circular"), ("toroidal", "toroidal-elliptic")])
def test_exact_conversions_keep_the_field_at_another_radius(source, target, axes):
    old, new, c = basis(source, axes=axes), basis(target, radius=0.025, axes=axes), coefficients(8)
    assert_allclose(
        Multipoles(new, convert(c, old, new)).transverse(X, Y), Multipoles(old, c).transverse(X, Y), atol=1e-10
    )


def test_toroidal_and_sector_differ_at_second_order():
    def gap(curvature):
        old, new, c = basis("toroidal", curvature), basis("sector", curvature), coefficients(8)
        converted = Multipoles(new, convert(c, old, new, 9))
        return np.abs(np.subtract(converted.transverse(X, Y), Multipoles(old, c).transverse(X, Y))).max()

    assert gap(0.1) / gap(0.01) == pytest.approx(100, rel=0.01)


def test_a_uniform_field_has_a_toroidal_quadrupole():
    uniform = convert(np.array([[1.0, 0], [0, 0]]), basis("sector"), basis("toroidal"))
    assert_allclose(uniform, [[1, R / 15 / 2], [0, 0]])


@pytest.mark.parametrize(
    ("kind", "tolerance"), [("circular", 1e-12), ("elliptic", 1e-12), ("sector", 1e-12), ("toroidal", 1e-5)]
)
def test_recentring_keeps_the_field(kind, tolerance):
    field = Multipoles(basis(kind), coefficients(8))
    moved = recentre(field, 0.004, -0.003, orders=8 if kind in ("circular", "elliptic") else 14)
    assert_allclose(moved.transverse(X - 0.004, Y + 0.003), field.transverse(X, Y), atol=tolerance, rtol=0)
    assert 1 / moved.basis.curvature == pytest.approx(15.004)


@given(st.complex_numbers(max_magnitude=0.5), st.complex_numbers(max_magnitude=0.5))
def test_shifts_compose(first, second):
    assert_allclose(shift_matrix(first, 12) @ shift_matrix(second, 12), shift_matrix(first + second, 12), atol=1e-11)


def test_covariance_is_that_of_converted_draws():
    root = np.random.default_rng(0).normal(size=(8, 8))
    old, new = basis("toroidal-elliptic"), basis("sector")
    images = np.array([convert(column.reshape(2, 4), old, new).ravel() for column in root.T])
    assert_allclose(convert_covariance(root @ root.T, old, new), images.T @ images, atol=1e-12)


@pytest.mark.parametrize("axes", [AXES, AXES[::-1]])
def test_the_fourier_integral_on_the_ellipse_gives_the_coefficients(axes):
    c = coefficients(8)
    bx, by = Multipoles(basis("elliptic", 0.0, axes=axes), c).transverse(*ellipse_points(axes, 40))
    assert_allclose(fourier_coefficients(np.asarray(by + 1j * bx), 8), c[0] + 1j * c[1], atol=1e-13)


def test_the_fields_of_single_coefficients_sum_to_the_field_of_a_curved_basis():
    field, points = Multipoles(basis("toroidal-elliptic"), coefficients(8)), ellipse_points(AXES, 40)
    matrix = np.asarray(basis_fields(field.basis, 8, *points)).reshape(-1, 16)
    found, *_ = np.linalg.lstsq(matrix, np.ravel(field.transverse(*points)), rcond=None)
    assert_allclose(found.reshape(2, 8), field.coefficients, atol=1e-13)


def test_too_few_samples_on_the_ellipse_are_refused():
    with pytest.raises(InputError, match="8 orders need at least 16 samples"):
        fourier_coefficients(np.ones(15, complex), 8)


def differences(function, point, step=1e-6):
    """The Jacobian by central differences."""
    columns = [function(point + change) - function(point - change) for change in step * np.eye(len(point))]
    return np.stack(columns, axis=-1) / (2 * step)


def test_the_gradient_of_recentring_at_the_centre_is_the_feed_down():
    c = coefficients(3)

    def moved(shift):
        return recentre(Multipoles(Basis("circular", R, terms=2), c), *(R * shift)).coefficients

    normal, skew = jax.jit(jax.jacrev(moved))(np.zeros(2))
    feed_down = np.append([1, 2] * (c[0] + 1j * c[1])[1:], 0)
    assert_allclose(normal + 1j * skew, np.outer(feed_down, [1, 1j]), atol=1e-13, rtol=0)


@pytest.mark.parametrize("kind", ["toroidal-elliptic", "sector"])
@pytest.mark.long
def test_recentring_is_differentiable_in_every_number(kind):
    def moved(numbers):
        """All numbers are of order 1: lengths are in R."""
        dx, dy, radius, curvature, a, b = numbers[:6]
        old = Basis(kind, R * radius, curvature / R, (R * a, R * b), terms=2)
        new = recentre(Multipoles(old, numbers[6:].reshape(2, 3)), R * dx, R * dy)
        return jnp.append(new.coefficients, R * new.basis.curvature)

    points = np.array([[*shift, 1.0, 0.1, 1.1, 0.4, *coefficients(3).ravel()] for shift in ((0, 0), (0.1, -0.2))])
    gradients = jax.jit(jax.vmap(jax.jacrev(moved)))(points)
    for point, gradient in zip(points, gradients, strict=True):
        assert_allclose(gradient, differences(moved, point), atol=1e-8, rtol=0)


def test_harmonics_grow_with_the_reference_radius_as_its_power():
    c = coefficients(4)

    def at(scale):
        return convert(c, Basis("circular", R), Basis("circular", R * scale))

    assert_allclose(jax.jit(jax.jacrev(at))(1.0), c * np.arange(4), atol=1e-13, rtol=0)


def test_conversion_is_differentiable_in_radius_curvature_and_semi_axes():
    def converted(numbers):
        radius, curvature, a, b = numbers
        old = Basis("toroidal-elliptic", R, curvature / R, (R * a, R * b))
        return convert(coefficients(4), old, Basis("sector", R * radius, curvature / R))

    # The second point is a circle in a straight magnet, where the powers of a - b and of the curvature are those of 0.
    points = np.array([[0.8, 0.1, 1.1, 0.4], [1.0, 0.0, 1.0, 1.0]])
    gradients = jax.jit(jax.vmap(jax.jacrev(converted)))(points)
    for point, gradient in zip(points, gradients, strict=True):
        assert np.abs(gradient).max(axis=(0, 1)).min() > 0.1
        assert_allclose(gradient, differences(converted, point), atol=1e-7, rtol=0)
