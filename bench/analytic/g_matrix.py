"""The G matrix of a radial coil in a bend, to first order in eps: flux = (B, A) G K (cos, sin)."""

from typing import TypeAlias

import numpy as np

from bench.analytic.terms import Terms
from bench.arrays import Complex, Float

GMatrix: TypeAlias = Float[np.ndarray, "2*orders 2*orders"]
"""Rows are toroidal B_n then A_n, and columns the cosine then the sine harmonics."""


def g_matrix(eps: float, t: Terms) -> GMatrix:
    """G from its terms, at eps = R / R_c."""
    straight = np.eye(len(t.U)) + t.dr
    direct = straight.real + eps * (-t.U + t.L.real - t.sk.real + t.R2.imag)
    crossed = -straight.imag + eps * (-t.L.imag + t.sk.imag + t.R2.real)
    return np.block([[direct + eps * t.R2_0.real, crossed], [crossed - eps * t.R2_0.imag, -direct]])


def ideal_g(orders: int) -> GMatrix:
    """G of a centred coil in a straight magnet; it is its own inverse."""
    return np.diag(np.repeat([1.0, -1.0], orders))


def first_order_inverse(g: GMatrix) -> GMatrix:
    """G^-1 to first order in H = G - G_ideal."""
    ideal = ideal_g(len(g) // 2)
    return ideal - ideal @ (g - ideal) @ ideal


def classical_analysis(
    flux: Complex[np.ndarray, "orders"], sensitivity: Float[np.ndarray, "orders"], inverse: GMatrix
) -> Float[np.ndarray, "2 orders"]:
    """Toroidal (B, A) in T, through K^-1 G^-1.

    Args:
        flux: Psi_n in V s, with flux = Re sum Psi_n exp(i n theta), for n = 1 .. M.
        sensitivity: K_n in m^2 for the same orders.
        inverse: G^-1, exact or from `first_order_inverse`.
    """
    seen = flux / sensitivity
    return (np.concatenate([seen.real, -seen.imag]) @ inverse).reshape(2, -1)
