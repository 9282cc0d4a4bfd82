"""Multipoles of any basis as a polynomial in x and y, for NumPy to evaluate many fields at many points."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, Int
from bench.fields import sector
from bench.fields.basis import Basis
from bench.fields.convert import conversion_matrix
from bench.passes import NUMBERS


class Polynomial(NamedTuple):
    """(B_y, B_x) in T, in X = x / R and Y = y / R. The terms are 1, X, Y, X^2, X Y, Y^2, and so on up to `degree`."""

    terms: Float[np.ndarray, "*batch 2 terms"]
    degree: int

    def __call__(self, x: Float[Array, "#batch points"], y: Float[Array, "#batch points"]) -> np.ndarray:
        """(batch, 2, points) at X and Y. Either each field has its own points, or all share them."""
        at_once = max(1, 4 * NUMBERS // (len(x) * self.terms.shape[-1]))
        if x.shape[1] <= at_once:
            return self._at(x, y)
        parts = (np.s_[:, first : first + at_once] for first in range(0, x.shape[1], at_once))
        return np.concatenate([self._at(x[part], y[part]) for part in parts], axis=-1)

    def _at(self, x: Array, y: Array) -> np.ndarray:
        monomials = np.empty((self.terms.shape[-1], *x.shape))
        monomials[0] = 1
        for degree in range(1, self.degree + 1):
            first = degree * (degree + 1) // 2
            np.multiply(monomials[first - degree : first], x, out=monomials[first : first + degree])
            np.multiply(monomials[first - 1], y, out=monomials[first + degree])
        if len(x) == 1:
            return (self.terms.reshape(-1, len(monomials)) @ monomials[:, 0]).reshape(-1, 2, x.shape[1])
        return self.terms @ monomials.swapaxes(0, 1)


def as_circular(basis: Basis, coefficients: Float[np.ndarray, "*batch 2 orders"]) -> np.ndarray:
    """Elliptic coefficients as the circular ones of the same complex potential, and any others as they are."""
    if not basis.elliptic:
        return coefficients
    straight = replace(basis, curvature=0.0)
    matrix = conversion_matrix(straight, replace(straight, kind="circular"), coefficients.shape[-1])
    return (coefficients.reshape(-1, len(matrix)) @ matrix.T).reshape(coefficients.shape)


def polynomial_of(basis: Basis, coefficients: Float[np.ndarray, "*batch 2 orders"]) -> Polynomial:
    """The curvature may be an array too, which broadcasts with the batch."""
    if np.size(basis.curvature) > 1:
        return _expanded(basis, coefficients)
    radius, curvature, a, b = (
        np.asarray(each).item() for each in (basis.reference_radius, basis.curvature, *basis.aperture)
    )
    plain = Basis(basis.kind, radius, curvature, (a, b), basis.terms)
    return _remembered(plain, coefficients.shape, np.asarray(coefficients, float).tobytes())


@lru_cache(maxsize=8)
def _remembered(basis: Basis, shape: tuple[int, ...], coefficients: bytes) -> Polynomial:
    """A budget or a table of responses reads one field in many poses."""
    return _expanded(basis, np.frombuffer(coefficients).reshape(shape))


def _expanded(basis: Basis, coefficients: Float[np.ndarray, "*batch 2 orders"]) -> Polynomial:
    if basis.kind == "sector":
        potential = sector.potential_table(basis, coefficients)
        degree = potential.shape[-1] - 2
    else:
        straight = replace(basis, curvature=0.0, terms=1)
        potential = sector.potential_table(straight, as_circular(basis, coefficients))
        degree = coefficients.shape[-1] - 1
        if basis.toroidal:
            times_x = np.roll(potential, 1, axis=-1)
            potential = potential - np.asarray(basis.eps)[..., None, None] / 2 * times_x
            degree += 1
    of_y, of_x = _powers(degree)
    return Polynomial(np.asarray(sector.gradient_tables(potential))[..., of_y, of_x], degree)


@lru_cache(maxsize=64)
def _powers(degree: int) -> Int[np.ndarray, "2 terms"]:
    return np.array([(of_y, total - of_y) for total in range(degree + 1) for of_y in range(total + 1)]).T
