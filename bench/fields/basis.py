"""The description of a multipole basis."""

import math
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from bench.arrays import Float, Scalar
from bench.errors import InputError, suggestion
from bench.pytrees import STATIC, pytree

Kind = Literal["circular", "elliptic", "toroidal", "toroidal-elliptic", "sector"]
KINDS: tuple[Kind, ...] = get_args(Kind)
UNIT = 1e-4
"""One unit, as a share of the main harmonic."""


@pytree
@dataclass(frozen=True)
class Basis:
    """A family of multipoles. Its numbers may be traced, so fields are differentiable in them.

    Attributes:
        kind: circular, elliptic, toroidal, toroidal-elliptic or sector.
        reference_radius: R, in m.
        curvature: 1 / R_c in 1/m; 0 is a straight magnet.
        semi_axes: horizontal and vertical half axis in m. The elliptic kinds need them; for the others
            they only mark the region of interest.
        terms: powers of the curvature that the sector series keeps; `series_terms` gives the fewest
            that are exact. The default is exact while |x| + |y| is below a tenth of R_c.
    """

    kind: Kind = field(metadata=STATIC)
    reference_radius: Scalar
    curvature: Scalar = 0.0
    semi_axes: tuple[Scalar, Scalar] | None = None
    terms: int = field(default=16, metadata=STATIC)

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"unknown basis '{self.kind}'; {suggestion(self.kind, KINDS)}")
        if self.elliptic and self.semi_axes is None:
            raise InputError(f"the {self.kind} basis needs semi_axes")

    @property
    def elliptic(self) -> bool:
        return self.kind in ("elliptic", "toroidal-elliptic")

    @property
    def toroidal(self) -> bool:
        return self.kind in ("toroidal", "toroidal-elliptic")

    @property
    def eps(self) -> Scalar:
        """R / R_c."""
        return self.reference_radius * self.curvature

    @property
    def aperture(self) -> tuple[Scalar, Scalar]:
        """Half axes in m of the ellipse or circle on which the coefficients are defined."""
        return self.semi_axes or (self.reference_radius, self.reference_radius)

    def shares(self, orders: int) -> Float[np.ndarray, "orders"]:
        """What units are quoted for, per coefficient: all of it, but half of the elliptic E_1."""
        return np.where(self.elliptic & (np.arange(orders) == 0), 0.5, 1.0)


def series_terms(curvature: float, reach: float) -> int:
    """Powers of the curvature that make the sector series exact in float64 out to `reach` m from the orbit."""
    ratio = min(max(math.sqrt(2) * abs(curvature) * reach, 1e-6), 0.6)
    return math.ceil(math.log(1e-15) / math.log(ratio))
