"""The field of each coefficient by itself, from which an expansion is built."""

import numpy as np

from bench.arrays import Float, Real
from bench.fields.basis import Basis
from bench.fields.field import Vector
from bench.fields.multipoles import Multipoles
from bench.fields.polynomial import polynomial_of
from bench.precision import jax
from bench.pytrees import in_numpy


def unit_coefficients(orders: int) -> Float[np.ndarray, "2*orders 2 orders"]:
    """Each of B_1 .. B_M, A_1 .. A_M set to 1 T alone."""
    return np.eye(2 * orders).reshape(-1, 2, orders)


def basis_fields(basis: Basis, orders: int, x: Real, y: Real) -> Float[np.ndarray, "2 *points 2*orders"]:
    """(B_x, B_y) at x, y in m for each of B_1 .. B_M, A_1 .. A_M. No number may be traced."""
    basis = in_numpy(basis)
    points = np.array(np.broadcast_arrays(x, y), float) / basis.reference_radius
    fields = polynomial_of(basis, unit_coefficients(orders))(*points.reshape(2, 1, -1))
    return np.moveaxis(fields[:, ::-1], 0, -1).reshape(*points.shape, -1)


def cartesian_basis_fields(like: Multipoles, x: Real, y: Real, z: Real) -> Vector:
    """(B_x, B_y, B_z) at Cartesian points, with a first axis for each coefficient of a field like this one."""
    units = unit_coefficients(like.coefficients.shape[1])
    return jax.vmap(lambda coefficients: Multipoles(like.basis, coefficients)(x, y, z))(units)
