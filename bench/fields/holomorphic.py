"""The complex potential W and its derivative, for circular and elliptic coefficients.

Complex numbers are (real, imaginary) pairs, which XLA vectorises better than its complex type.

The elliptic basis is summed in Dickson polynomials D_k(zeta), with zeta = 2 (x + iy) / (a + b) and
q = (a - b) / (a + b): T_k(z / e) / cosh(k eta_0) = D_k / (1 + q^k). No focal distance appears,
so the foci, a = b and b > a are not special.
"""

from functools import partial

import numpy as np

from bench.arrays import Float, JaxArray, Real, Scalar
from bench.fields.basis import Basis
from bench.precision import jax, jnp, with_derivatives_of

Pair = tuple[JaxArray, JaxArray]
_Sums = tuple[Pair, Pair | None]
"""Clenshaw's last two partial sums. A power series needs only the last."""


def _recurrence(series: Float[JaxArray, "2 terms"], x: Real, y: Real, q: Scalar | None, *, unroll: bool = True) -> Pair:
    """c_0 + sum of c_k D_k(x + iy) over k >= 1. With q None, D_k is the k-th power."""

    def advance(sums: _Sums, term: tuple[JaxArray, Real | None]) -> tuple[_Sums, None]:
        now, before = sums
        c, weight = term
        real = c[0] + x * now[0] - y * now[1]
        imag = c[1] + x * now[1] + y * now[0]
        if before is None or weight is None:
            return ((real, imag), None), None
        return ((real - weight * before[0], imag - weight * before[1]), now), None

    zero = jnp.zeros_like(x + y, dtype=float)
    start: _Sums = (zero, zero), None if q is None else (zero, zero)
    weights = None if q is None else q * np.r_[2.0, np.ones(series.shape[1] - 1)]
    (total, _), _ = jax.lax.scan(advance, start, (series.T, weights), reverse=True, unroll=unroll)
    return total


# Unrolled, the values fuse into one pass over the points. Derivatives stay a loop: unrolled, those in the
# coefficients are slower, and take several times as long to compile.
_clenshaw = with_derivatives_of(partial(_recurrence, unroll=False), _recurrence)


def _series(basis: Basis, coefficients: Float[JaxArray, "2 orders"]) -> tuple[JaxArray, Scalar, Scalar | None]:
    """The series of B_y + i B_x, the length that scales its argument, and q."""
    if not basis.elliptic:
        return coefficients, basis.reference_radius, None
    a, b = basis.aperture
    q = (a - b) / (a + b)
    norms = jnp.stack([1 + jnp.asarray(q) ** k for k in range(coefficients.shape[1])])
    return coefficients / norms, (a + b) / 2, q


def derivative(basis: Basis, coefficients: Float[JaxArray, "2 orders"], x: Real, y: Real) -> Pair:
    """dW/dw = (B_y, B_x) of the straight field, at x, y in m."""
    series, scale, q = _series(basis, coefficients)
    return _clenshaw(series, x * (1 / scale), y * (1 / scale), q)


def potential(basis: Basis, coefficients: Float[JaxArray, "2 orders"], x: Real, y: Real) -> JaxArray:
    """Im W, with W(0) = 0, in T."""
    series, scale, q = _series(basis, coefficients)
    orders = series.shape[1]
    # D_k integrates to D_(k+1) / (k + 1) - q D_(k-1) / (k - 1), up to a constant.
    if q is not None:
        series = series - q * jnp.pad(series, ((0, 0), (0, 2)))[:, 2:]
    integral = jnp.pad(series / np.arange(1, orders + 1), ((0, 0), (1, 0)))
    value = _clenshaw(integral, x * (1 / scale), y * (1 / scale), q)[1]
    if q is not None:
        value = value - _clenshaw(integral, 0.0, 0.0, q)[1]
    return value * (scale / basis.reference_radius)
