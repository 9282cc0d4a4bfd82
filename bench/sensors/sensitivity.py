"""What a probe's K_n say: which orders it measures, and what it reads in a straight magnet."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from bench.arrays import Array, Bool, Complex, Float, Same, namespace
from bench.fields.basis import Basis
from bench.fields.convert import conversion_matrix, shift_matrix

_BLIND = 1e-8
MOST_SPARE_HARMONICS = 12


def vanishing(sizes: Float[Same, "*batch orders"]) -> Bool[Same, "*batch orders"]:
    """Which sizes are rounding errors beside those of the neighbouring orders."""
    xp = namespace(sizes)
    padded = xp.pad(sizes, [(0, 0)] * (sizes.ndim - 1) + [(1, 1)])
    neighbours = xp.maximum(padded[..., :-2], padded[..., 2:])
    return _BLIND * neighbours >= sizes


def signal_harmonics(orders: int, radius: float, curvature: float) -> int:
    """How many harmonics of the signal so many orders fill. In a bend, each power of radius / R_c adds one."""
    if not curvature:
        return orders
    return orders + min(math.ceil(math.log(1e-10) / math.log(curvature * radius)), MOST_SPARE_HARMONICS)


def straight_response(
    basis: Basis, sensitivity: Complex[Array, "channels orders"], offsets: Float[Array, "count 2"]
) -> Complex[Array, "count channels orders 2*orders"]:
    """The flux integral in closed form, with the bend ignored: Psi_n for each coefficient, at offsets in m."""
    orders = sensitivity.shape[1]
    straight = replace(basis, curvature=0.0)
    circular = conversion_matrix(straight, replace(straight, kind="circular"), orders)
    shifts = shift_matrix(offsets @ np.array([1, 1j]) / basis.reference_radius, orders)
    return sensitivity[:, :, None] * (shifts[:, None] @ (circular[:orders] + 1j * circular[orders:]))


def unseen_when_straight(
    basis: Basis, sensitivity: Complex[Array, "channels orders"], offsets: Float[Array, "positions 2"]
) -> Bool[Array, "2 orders"]:
    """Coefficients that leave no trace but through the bend. That is of order R / R_c, and too weak to rely on."""
    sizes = namespace(basis, sensitivity, offsets).abs(straight_response(basis, sensitivity, offsets))
    return vanishing(sizes.max(axis=(0, 1, 2)).reshape(2, -1))


def as_pairs(values: Complex[Same, "..."], axis: int = -1) -> Float[Same, "..."]:
    """The real and imaginary parts along a new axis."""
    if axis == -1 and isinstance(values, np.ndarray) and values.dtype == complex:
        return cast(Same, np.array(values[..., None], order="C").view(float))  # Several times as fast as stacking.
    return namespace(values).stack([values.real, values.imag], axis=axis)


def real_rows(values: Complex[np.ndarray, "*batch channels harmonics"]) -> Float[np.ndarray, "*batch rows"]:
    """The same flattened, without a copy: rows run over channels, harmonics, and real and imaginary part."""
    return np.ascontiguousarray(values, complex).view(float).reshape(*values.shape[:-2], -1)


def weights_of(sigma: Float[Same, "*batch channels harmonics"]) -> Float[Same, "*batch rows"]:
    """1 / sigma for each of the `real_rows`."""
    return namespace(sigma).repeat((1 / sigma).reshape(*sigma.shape[:-2], -1), 2, axis=-1)


def complex_rows(rows: Float[np.ndarray, "*batch rows"], channels: int) -> Complex[np.ndarray, "*batch channels _"]:
    """The inverse of `real_rows`."""
    return np.ascontiguousarray(rows).view(complex).reshape(*rows.shape[:-1], channels, -1)
