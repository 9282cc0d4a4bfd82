"""The terms of the paper's G matrix, by name.

Rows are the field's order n and columns the signal's harmonic m, both from 1. The offset `d` is
(d_x + i d_y) / R.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from bench.arrays import Complex, Float


class Terms(NamedTuple):
    """All but `dr` enter G multiplied by eps."""

    U: Complex[np.ndarray, "orders orders"]
    """A toroidal multipole seen by a short, centred coil."""
    dr: Complex[np.ndarray, "orders orders"]
    """L^dr: feed-down from the offset, as in a straight magnet."""
    dr2: Complex[np.ndarray, "orders orders"]
    """L^dr2: its derivative in the offset."""
    L: Complex[np.ndarray, "orders orders"]
    """L^L: feed-down from the mean sagitta."""
    sk: Complex[np.ndarray, "orders orders"]
    """L^sk: from the coil's radial extent, through K_(m+2) / K_m."""
    R2: Complex[np.ndarray, "orders orders"]
    """L^R2: from curvature and offset together."""
    R2_0: Complex[np.ndarray, "orders orders"]
    """L^R2_0: the part of that which only the dipole reading has."""


def terms(
    orders: int, d: complex, length: float, sensitivity: Float[np.ndarray, "orders+2"], published: bool = False
) -> Terms:
    """Every term.

    Args:
        length: the coil's full length over R.
        sensitivity: its real K_n for n = 1 .. orders + 2.
        published: L^L as printed, twice too large, in place of the corrected one.
    """
    m = np.arange(1, orders + 1)
    n = m[:, None]
    lag = np.maximum(n - m, 0)
    below = n >= m
    dipole = m == 1
    binomial = np.vectorize(comb, otypes=[float])(n - 1, m - 1)
    d = complex(d)
    shift = binomial * d**lag
    dr2 = lag * binomial * d ** np.maximum(lag - 1, 0)
    lever = d.imag - 1j * d.real * ((2 - m + 2 * n) / m * below - n * dipole)
    return Terms(
        U=(n + 1) / (4 * n) * (m == n + 1),
        dr=shift - np.eye(orders),
        dr2=dr2,
        L=(length / 2) ** 2 / (3 if published else 6) * dr2,
        sk=sensitivity[2 : orders + 2] / sensitivity[:orders] / (4 * (m + 1)) * dr2,
        R2=(n * m / (lag + 1) * below + dipole) * lever / (4 * n) * shift,
        R2_0=d**n / (2 * n) * dipole,
    )
