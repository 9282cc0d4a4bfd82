"""Sector multipoles, exact in a bend, as a power series.

V = sum of f_j(X) Y^j, in X = x / R and Y = y / R. The midplane field fixes f_0 and f_1, and Laplace's
equation gives f_(j+2) = -(f_j'' + eps f_j' / (1 + eps X)) / ((j + 1) (j + 2)). The closed forms with
logarithms lose every digit at small eps; this series loses none.
"""

from functools import reduce

import numpy as np

from bench.arrays import Float, Real
from bench.fields.basis import Basis
from bench.precision import jax, jnp


def powers(x: Real, count: int) -> Float[jax.Array, "count ..."]:
    """x^0 .. x^(count - 1) along a new first axis, with finite gradients at 0."""
    rows = [jnp.ones_like(x, dtype=float)]
    for _ in range(count - 1):
        rows.append(rows[-1] * x)
    return jnp.stack(rows)


def potential_table(basis: Basis, coefficients: Float[jax.Array, "2 orders"]) -> Float[jax.Array, "size size"]:
    """Entry (j, i) multiplies Y^j X^i in V."""
    orders = coefficients.shape[1]
    size = 2 * ((orders + basis.terms) // 2 + 1)
    index = np.arange(size)
    slope = np.diag(index[1:], 1).astype(float)
    lag = index[:, None] - index
    divide = jnp.where(lag >= 0, powers(-basis.eps, size)[np.abs(lag)], 0.0)
    laplacian = slope @ slope + basis.eps * divide @ slope

    def advance(pair: jax.Array, j: jax.Array) -> tuple[jax.Array, jax.Array]:
        return -(pair @ laplacian.T) / ((j + 1) * (j + 2))[:, None], pair

    normal, skew = coefficients[0], coefficients[1]
    even = jnp.pad(skew / index[1 : orders + 1], (1, size - orders - 1))
    odd = jnp.pad(normal, (0, size - orders))
    _, rows = jax.lax.scan(advance, jnp.stack([even, odd]), jnp.reshape(index, (-1, 2)))
    return jnp.where(index[:, None] + index < size, rows.reshape(size, size), 0.0)


def field_tables(basis: Basis, coefficients: Float[jax.Array, "2 orders"]) -> Float[jax.Array, "2 size size"]:
    """The same tables for (B_y, B_x), stacked."""
    table = potential_table(basis, coefficients)
    index = np.arange(1, table.shape[0])
    return jnp.stack([table[1:, :-1] * index[:, None], table[:-1, 1:] * index])


@jax.custom_jvp
def evaluate(tables: Float[jax.Array, "count size size"], x: Real, y: Real) -> list[jax.Array]:
    """Each of the stacked tables at X and Y, by Horner's rule, which stores no powers."""

    def along_x(row: jax.Array) -> jax.Array:
        return reduce(lambda line, entry: line * x + entry, row[::-1])

    def advance(totals: list[jax.Array], rows: jax.Array) -> tuple[list[jax.Array], None]:
        lines = [along_x(row) for row in rows]
        return [total * y + line for total, line in zip(totals, lines, strict=True)], None

    start = [jnp.zeros_like(x + y, dtype=float)] * len(tables)
    return jax.lax.scan(advance, start, tables.swapaxes(0, 1), reverse=True)[0]


def _by_powers(tables: Float[jax.Array, "count size size"], x: Real, y: Real) -> list[jax.Array]:
    """The same by matrix products, whose derivatives are several times as fast."""
    x, y = jnp.broadcast_arrays(x, y)
    rows = jnp.tensordot(tables, powers(x, tables.shape[-1]), axes=1)
    return list(jnp.polyval(rows.swapaxes(0, 1)[::-1], y, unroll=1))


evaluate.defjvp(lambda values, tangents: jax.jvp(_by_powers, values, tangents))
