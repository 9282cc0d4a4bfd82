"""The same field, expanded about another orbit."""

from dataclasses import replace

from bench.arrays import Array, Float, Scalar
from bench.fields import sector
from bench.fields.convert import convert, rising_powers, shift_matrix
from bench.fields.multipoles import Multipoles
from bench.precision import jax, jnp


def recentre(field: Multipoles, dx: Scalar, dy: Scalar, orders: int | None = None) -> Multipoles:
    """The multipoles about the concentric orbit through (dx, dy), in m, whose bend radius is R_c + dx.

    Exact for the straight bases. The sector basis is exact up to the orders kept (default: as many as now),
    and the toroidal ones to first order in eps, as they are themselves.

    It is differentiable in dx and dy, also where they are 0, in the coefficients and in the numbers of the basis.
    """
    basis = field.basis
    coefficients = jnp.asarray(field.coefficients, float)
    given_orders = coefficients.shape[1]
    orders = orders or given_orders

    curved = basis.toroidal or basis.kind == "sector"
    exact = replace(basis, kind="sector", curvature=basis.curvature if curved else 0.0)
    tables = sector.field_tables(exact, convert(coefficients, basis, exact, max(orders, given_orders + 1)))
    midplane = _along_line(tables, dx / basis.reference_radius, dy / basis.reference_radius)

    moved = replace(basis, curvature=basis.curvature / (1 + basis.curvature * dx))
    kept = midplane[:, : max(orders, given_orders)]
    return Multipoles(moved, convert(kept, replace(moved, kind="sector"), moved, orders))


def _along_line(tables: Float[Array, "2 size size"], x: Scalar, y: Scalar) -> Float[jax.Array, "2 size"]:
    """Taylor coefficients of (B_y, B_x) along the horizontal line through (X, Y)."""
    size = tables.shape[-1]
    at_height = jnp.tensordot(rising_powers(y, size), tables, axes=(0, 1))
    return at_height @ shift_matrix(x, size).real.T
