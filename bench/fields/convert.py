"""Conversions between bases and reference radii, as matrices on (B_1 .. B_M, A_1 .. A_M).

Two sets of coefficients are equivalent when they give the same B_x and B_y on the midplane, up to the last
power of x kept. That is exact between circular and elliptic, and between toroidal and toroidal-elliptic.
Toroidal and sector fields then differ at order eps^2 off the midplane, straight and curved ones at order eps.

Every function takes NumPy or traced JAX numbers, and answers in kind.
"""

import numpy as np

from bench.arrays import Array, Complex, Float, Same, Scalar, namespace
from bench.fields.basis import Basis


def rising_powers(base: complex | Array, count: int) -> Array:
    """base^0 .. base^(count - 1) along a new last axis, with finite derivatives at 0."""
    xp = namespace(base)
    base = xp.asarray(base)
    if xp is np:
        return base[..., None] ** np.arange(count)
    return xp.cumprod(xp.where(np.arange(count) == 0, 1, base[..., None]), axis=-1)


def chebyshev_matrix(orders: int, focus_squared: Scalar = 1.0) -> Float[Array, "orders orders"]:
    """Entry (k, v) multiplies z^v in e^k T_k(z / e). With e^2 = 1 it is the paper's t_kv."""
    rows = np.eye(orders)
    for k in range(2, orders):
        rows[k] = 2 * np.roll(rows[k - 1], 1) - rows[k - 2]
    index = np.arange(orders)
    power_of_focus = np.maximum(index[:, None] - index, 0) // 2
    return rows * rising_powers(focus_squared, orders)[power_of_focus]


def shift_matrix(shift: complex | Complex[Array, "*batch"], orders: int) -> Complex[Array, "*batch orders orders"]:
    """Feed-down in a straight magnet: complex circular harmonics about w = `shift` from those about 0.

    `shift` is (d_x + i d_y) / R.
    """
    index = np.arange(orders)
    lag = index - index[:, None]
    binomial = np.zeros((orders, orders))
    binomial[0] = 1
    for row in range(1, orders):
        binomial[row, 1:] = np.cumsum(binomial[row - 1, :-1])
    return binomial * rising_powers(shift + 0j, orders)[..., np.maximum(lag, 0)]


def from_other_end(harmonics: Complex[Same, "... orders"]) -> Complex[Same, "... orders"]:
    """B_n + i A_n of the same field, where x and z have changed sign."""
    return (-1.0) ** np.arange(harmonics.shape[-1]) * harmonics.conj()


def _midplane(basis: Basis, size: int, radius: Scalar) -> Float[Array, "2 size size"]:
    """Coefficients to the powers of x / radius in B_y (first) and B_x (second) on y = 0."""
    xp, index = namespace(basis, radius), np.arange(size)
    if basis.elliptic:
        a, b = (axis / radius for axis in basis.aperture)
        norms = xp.where(index == 0, 2, (rising_powers(a + b, size) + rising_powers(a - b, size)) / 2)
        straight = chebyshev_matrix(size, a**2 - b**2).T / norms
    else:
        straight = xp.diag(rising_powers(radius / basis.reference_radius, size))
    raised = np.eye(size, k=-1) * (basis.curvature * radius / 2 if basis.toroidal else 0.0)
    of_normal = np.eye(size) - raised
    of_skew = np.eye(size) - raised * (1 + 1 / (index + 1))
    return xp.stack([of_normal, of_skew]) @ straight


def conversion_matrix(
    source: Basis, target: Basis, orders: int, target_orders: int | None = None
) -> Float[Array, "2*target_orders 2*orders"]:
    """The matrix from one basis to another."""
    xp, target_orders = namespace(source, target), target_orders or orders
    size, radius = max(orders, target_orders), source.reference_radius
    blocks = xp.linalg.solve(_midplane(target, size, radius), _midplane(source, size, radius))
    normal, skew = blocks[:, :target_orders, :orders]
    return xp.block([[normal, xp.zeros_like(normal)], [xp.zeros_like(skew), skew]])


def convert(
    coefficients: Float[Same, "2 orders"], source: Basis, target: Basis, orders: int | None = None
) -> Float[Same, "2 target_orders"]:
    """Coefficients (2, M) in `source` as (2, orders) in `target`; differentiable in them and in both bases.

    `orders` defaults to M, which makes the conversion invertible. Leaving a toroidal basis, M + 1 loses nothing.
    """
    matrix = conversion_matrix(source, target, coefficients.shape[1], orders)
    return namespace(coefficients, matrix).dot(coefficients.reshape(-1), matrix.T).reshape(2, -1)


def convert_covariance(
    covariance: Float[Same, "2*orders 2*orders"], source: Basis, target: Basis, orders: int | None = None
) -> Float[Same, "2*target_orders 2*target_orders"]:
    """The covariance of (B, A) in `source`, as that of the converted coefficients."""
    matrix = conversion_matrix(source, target, len(covariance) // 2, orders)
    return namespace(covariance, matrix).dot(matrix @ covariance, matrix.T)
