"""A magnet with hard edges, and what is left of its field when a code takes straight multipoles in a bend."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import factorial

from bench.arrays import Float
from bench.fields.basis import Basis, series_terms
from bench.studies.lattice.strengths import Strengths

Polynomial = Float[np.ndarray, "2 orders"]
"""The normal and skew coefficients of x^j in the integrated field over the rigidity, in m^-j."""
_NEGLIGIBLE = 1e-11
"""A kick in rad at the reference radius."""


class Thick(NamedTuple):
    """The length is in m, and the curvature of the reference orbit in 1/m."""

    strengths: Strengths
    length: float
    curvature: float
    fringe: bool

    @property
    def angle(self) -> float:
        return self.length * self.curvature

    @property
    def beyond_bend(self) -> Polynomial:
        """The field less the dipole that keeps to the reference orbit. It has at least three orders."""
        own = self.strengths.polynomial
        rest = np.pad(own, ((0, 0), (0, max(3 - own.shape[1], 0))))
        rest[0, 0] -= self.angle
        return np.where(np.abs(rest) * self._at_radius(rest) > _NEGLIGIBLE, rest, 0.0)

    def _at_radius(self, terms: Polynomial) -> Float[np.ndarray, "orders"]:
        return self.strengths.reference_radius ** np.arange(terms.shape[1])

    def as_straight(self, terms: Polynomial) -> Polynomial:
        return as_straight(terms, self.curvature)

    def kick_error(self, terms: Polynomial, most_orders: int | None = None) -> float:
        """The most by which those, up to so many orders, miss the kick on the reference circle, in rad."""
        from bench.fields.expansion import basis_fields

        radius = self.strengths.reference_radius
        circle = radius * np.exp(2j * np.pi * np.arange(64) / 64)
        basis = Basis("sector", radius, self.curvature, None, series_terms(self.curvature, 1.2 * radius))
        by_term = np.asarray(basis_fields(basis, terms.shape[1], circle.real, circle.imag))
        bx, by = by_term @ (terms * self._at_radius(terms)).ravel()
        straight = polynomial.polyval(circle, np.r_[([1, 1j] @ self.as_straight(terms))[:most_orders], 0])
        return float(np.abs((1 + self.curvature * circle.real) * (by + 1j * bx) - straight).max())


def as_straight(terms: Polynomial, curvature: float) -> Polynomial:
    """The straight multipoles with the same kick on the midplane, where a path is longer by 1 + h x."""
    return np.pad(terms, ((0, 0), (0, 1))) + curvature * np.pad(terms, ((0, 0), (1, 0)))


def derivatives(terms: Polynomial) -> Polynomial:
    """(knl, ksl)."""
    return np.asarray(terms * factorial(np.arange(terms.shape[1])))
