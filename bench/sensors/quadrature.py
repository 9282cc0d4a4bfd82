"""How finely the surface of a loop is sampled."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bench.arrays import Float, Scalar


class Quadrature(NamedTuple):
    """Gauss-Legendre nodes across a loop and along it. Static under jit."""

    radial: int = 16
    axial: int = 12


@lru_cache(maxsize=256)
def gauss_nodes(count: int) -> tuple[Float[np.ndarray, "count"], Float[np.ndarray, "count"]]:
    """Nodes on -1/2 .. 1/2, and weights that sum to 1."""
    rule = np.array(np.polynomial.legendre.leggauss(count)) / 2
    rule.flags.writeable = False
    return rule[0], rule[1]


def sagitta_of(length: Scalar, curvature: Scalar) -> float:
    """How far the ends of a straight probe are from the orbit that touches its middle, in m."""
    return float(length**2 * curvature / 8)


def multipole_quadrature(orders: int, sagitta: float, radius: float, tolerance: float = 1e-12) -> Quadrature:
    """The fewest nodes that integrate each of `orders` multipoles to `tolerance` of its own size.

    Across the loop the field is a polynomial. Along it, k nodes integrate the first k - 1 powers of the
    sagitta (in m, as is the coil's `radius`) exactly, and the k-th with an error of pi / 4^k.
    """
    if sagitta == 0:
        return Quadrature((orders + 1) // 2, 1)
    axial = 2
    while axial < 64 and math.comb(orders + 2, axial) * math.pi * (sagitta / radius / 4) ** axial > tolerance:
        axial += 1
    return Quadrature(orders // 2 + 2, axial)


def gauss_pieces(edges: Float[np.ndarray, "edges"], count: int) -> Float[np.ndarray, "2 nodes"]:
    """The nodes and the weights of Gauss's rule on each interval between edges."""
    nodes, weights = gauss_nodes(count)
    lengths = np.diff(edges)[:, None]
    return np.array([edges[:-1, None] + lengths * (0.5 + nodes), lengths * weights]).reshape(2, -1)
