"""Straight elliptic coefficients from the field on the reference ellipse."""

import numpy as np

from bench.arrays import Complex, Float, Scalar
from bench.errors import InputError


def ellipse_points(
    semi_axes: tuple[Scalar, Scalar], count: int
) -> tuple[Float[np.ndarray, "count"], Float[np.ndarray, "count"]]:
    """x and y at psi = 2 pi k / count."""
    psi = 2 * np.pi * np.arange(count) / count
    a, b = np.asarray(semi_axes)
    return a * np.cos(psi), b * np.sin(psi)


def fourier_coefficients(
    field: Complex[np.ndarray, "*batch points"], orders: int
) -> Complex[np.ndarray, "*batch orders"]:
    """E_k from B_y + i B_x at `ellipse_points`.

    E_(n+1) is 1 / pi times the integral of the field times cos(n psi).
    """
    count = field.shape[-1]
    if count < 2 * orders:
        raise InputError(f"{orders} orders need at least {2 * orders} samples on the ellipse, got {count}")
    psi = 2 * np.pi * np.arange(count) / count
    return field @ (2 / count * np.cos(np.outer(psi, np.arange(orders))))
