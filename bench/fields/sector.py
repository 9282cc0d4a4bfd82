"""Sector multipoles, exact in a bend, as a power series.

V = sum of f_j(X) Y^j, in X = x / R and Y = y / R. The midplane field fixes f_0 and f_1, and Laplace's
equation gives f_(j+2) = -(f_j'' + eps f_j' / (1 + eps X)) / ((j + 1) (j + 2)). The closed forms with
logarithms lose every digit at small eps; this series loses none.
"""

from functools import reduce
from itertools import accumulate

import numpy as np

from bench.arrays import Array, Float, JaxArray, Real, Same, namespace
from bench.fields.basis import Basis
from bench.fields.convert import rising_powers
from bench.precision import jax, jnp, with_derivatives_of


def powers(x: Real, count: int) -> Float[JaxArray, "count ..."]:
    """x^0 .. x^(count - 1) along a new first axis, with finite gradients at 0."""
    rows = [jnp.ones_like(x, dtype=float)]
    for _ in range(count - 1):
        rows.append(rows[-1] * x)
    return jnp.stack(rows)


def potential_table(basis: Basis, coefficients: Float[Array, "*batch 2 orders"]) -> Float[Array, "*batch size size"]:
    """Entry (j, i) multiplies Y^j X^i in V. It takes NumPy or JAX arrays, and the curvature may be a batch too."""
    xp, orders = namespace(basis, coefficients), coefficients.shape[-1]
    size = 2 * ((orders + basis.terms) // 2 + 1)
    index = np.arange(size)
    slope = np.diag(index[1:], 1).astype(float)
    lag = index[:, None] - index
    eps = xp.asarray(basis.eps, float)
    divide = xp.where(lag >= 0, rising_powers(-eps, size)[..., np.abs(lag)], 0.0)
    laplacian = slope @ slope + eps[..., None, None] * divide @ slope

    def advance(pair: Same, j: Array) -> tuple[Same, Same]:
        return -(pair @ laplacian.mT) / ((j + 1) * (j + 2))[:, None], pair

    even = coefficients[..., 1, :] / index[1 : orders + 1] @ np.eye(orders, size, 1)
    odd = coefficients[..., 0, :] @ np.eye(orders, size)
    first = xp.stack([even, odd], axis=-2) + xp.zeros((*eps.shape, 1, 1))
    powers_of_y = index.reshape(-1, 2)
    if xp is np:
        rows = np.array(list(accumulate(powers_of_y[:-1], lambda pair, j: advance(pair, j)[0], initial=first)))
    else:
        _, rows = jax.lax.scan(advance, first, powers_of_y)
    table = xp.moveaxis(rows, 0, -3).reshape(*first.shape[:-2], size, size)
    return xp.where(index[:, None] + index < size, table, 0.0)


def gradient_tables(potential: Float[Array, "*batch size size"]) -> Float[Array, "*batch 2 size-1 size-1"]:
    """From the table of V, those of (B_y, B_x), stacked."""
    index = np.arange(1, potential.shape[-1])
    by_y, by_x = potential[..., 1:, :-1] * index[:, None], potential[..., :-1, 1:] * index
    return namespace(potential).stack([by_y, by_x], axis=-3)


def field_tables(basis: Basis, coefficients: Float[Array, "2 orders"]) -> Float[Array, "2 size size"]:
    return gradient_tables(potential_table(basis, coefficients))


def _by_horner(tables: Float[Array, "count size size"], x: Real, y: Real) -> list[JaxArray]:
    """Each of the stacked tables at X and Y, by Horner's rule, which stores no powers."""

    def along_x(row: JaxArray) -> JaxArray:
        return reduce(lambda line, entry: line * x + entry, row[::-1])

    def advance(totals: list[JaxArray], rows: JaxArray) -> tuple[list[JaxArray], None]:
        lines = [along_x(row) for row in rows]
        return [total * y + line for total, line in zip(totals, lines, strict=True)], None

    start = [jnp.zeros_like(x + y, dtype=float)] * len(tables)
    return jax.lax.scan(advance, start, jnp.swapaxes(tables, 0, 1), reverse=True)[0]


def _by_powers(tables: Float[JaxArray, "count size size"], x: Real, y: Real) -> list[JaxArray]:
    """The same by matrix products, whose derivatives are several times as fast."""
    x, y = jnp.broadcast_arrays(x, y)
    rows = jnp.tensordot(tables, powers(x, tables.shape[-1]), axes=1)
    return list(jnp.polyval(rows.swapaxes(0, 1)[::-1], y, unroll=1))


evaluate = with_derivatives_of(_by_powers, _by_horner)
