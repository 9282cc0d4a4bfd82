"""A fit's result as the normalised strengths of a tracking code."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.fields.convert import convert
from bench.studies.fit.result import FitResult


class Strengths(NamedTuple):
    """One thin element."""

    name: str
    polynomial: Float[np.ndarray, "2 orders"]
    """Normal and skew C_(j+1) L / (B rho R^j), in m^-j."""
    main: tuple[int, int]
    """Where the main field is in `polynomial`."""
    reference_radius: float

    @property
    def derivatives(self) -> Float[np.ndarray, "2 orders"]:
        """(knl, ksl): the polynomial times j!."""
        return self.polynomial * [float(math.factorial(j)) for j in range(self.polynomial.shape[1])]


def strengths(result: FitResult, name: str, rigidity: float, length: float | None) -> Strengths:
    """Sector harmonics over the rigidity in T m. `length` in m is used unless the result is integrated already."""
    if not 1e-9 < abs(rigidity) < 1e12:
        raise InputError(f"--rigidity: must be a finite number of T m other than 0, got {rigidity}")
    if length is not None and not 0 < length < 1e6:
        raise InputError(f"--length: must be a positive number of m, got {length}")
    if length is None and not result.integrated:
        raise InputError(f"--length: missing; {result.source} holds a field in T, not its integral")
    if not np.isfinite(result.coefficients).all():
        raise InputError(f"{result.source}: some harmonics are not determined, so there is nothing safe to export")
    radius = float(result.basis.reference_radius)
    main_column = result.main_order - 1
    scale = (1.0 if result.integrated or length is None else length) / rigidity
    with np.errstate(all="ignore"):
        exact = replace(result.basis, kind="sector")
        sector = convert(result.coefficients, result.basis, exact, result.orders + result.basis.toroidal)
        polynomial = scale * sector / radius ** np.arange(sector.shape[1])
        main_row = int(np.abs(sector[:, main_column]).argmax())
        element = Strengths(name, polynomial, (main_row, main_column), radius)
        if not np.isfinite(element.derivatives).all():
            raise InputError(f"{result.source}: the strengths overflow; check reference_radius, B and A")
    return element
