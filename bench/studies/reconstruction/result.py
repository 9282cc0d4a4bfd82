"""What a reconstruction returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.arrays import Float, Real
from bench.fields.bore import BoreField
from bench.fields.charges import fields_of
from bench.notices import Notice
from bench.studies.fit.result import FitResult, Status

Harmonics = Float[np.ndarray, "*places 2 orders"]
_POINTS_AT_ONCE = 2000
_RIPPLE = 3.0
"""Near the wall its single charges show: by this many times the field, at the wall itself."""


class Profile(NamedTuple):
    """Harmonics in T at arc lengths in m."""

    s: Float[np.ndarray, "places"]
    values: Harmonics
    uncertainty: Harmonics


class StationFit(NamedTuple):
    """One station, with harmonics in T as its coil saw them."""

    name: str
    s: float
    position: str
    measured: Harmonics
    residual: Harmonics
    """Measured less fitted. NaN for a station that was left out."""


class AsBuilt(NamedTuple):
    """How the magnet differs from its design model.

    Attributes:
        changes: by name, the value and the uncertainty of the model's scale, shifts in m and turns in rad.
        integrals: of the model as it was given, in T m.
        difference: the magnet less the model at that scale and pose.
    """

    changes: Mapping[str, tuple[float, float]]
    integrals: Harmonics
    difference: Profile


class PointFields(NamedTuple):
    """(B_x, B_y, B_z) in T and their standard uncertainties. Both are NaN outside the bore."""

    values: Float[np.ndarray, "3 *points"]
    uncertainty: Float[np.ndarray, "3 *points"]


@dataclass(frozen=True)
class Reconstruction:
    """A whole magnet, from all that was measured in it.

    Attributes:
        integrals: the harmonics in T m with their covariance, and the status and the warnings.
        span: the arc lengths in m between which they are integrated.
        middle: the harmonics at s = 0, or in the middle of a span that does not hold it.
        magnetic_length: the integral of the main harmonic over its value there, and its uncertainty, in m.
        classical: the sum of the stations as a lab makes it, in T m. None without stations.
        errors: by name, the standard deviations of the sensors' errors that the readings showed, in SI.
        field: call it with Cartesian x, y, z in m.
        deviations: random draws of the errors of its charges.
    """

    integrals: FitResult
    span: tuple[float, float]
    middle: Profile
    magnetic_length: tuple[float, float]
    profile: Profile
    stations: tuple[StationFit, ...]
    classical: Harmonics | None
    as_built: AsBuilt | None
    errors: Mapping[str, float]
    field: BoreField
    deviations: Float[np.ndarray, "charges draws"]
    ripple: tuple[float, float]
    """The radius of the wall and the distance between its charges, in m."""

    @property
    def status(self) -> Status:
        return self.integrals.status

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.integrals.warnings

    def field_at(self, x: Real, y: Real, z: Real) -> PointFields:
        """The field and its uncertainty at Cartesian points in m."""
        points = np.array(np.broadcast_arrays(x, y, z), float)
        flat, bore = points.reshape(3, -1), self.field.bore
        places, strengths = map(np.asarray, self.field.charges)
        sets = np.column_stack([strengths, self.deviations])
        found = np.full((2, *flat.shape), np.nan)
        for piece in np.array_split(np.arange(flat.shape[1]), 1 + flat.shape[1] // _POINTS_AT_ONCE):
            inside = piece[bore.covers(*flat[:, piece])]
            fields = fields_of(places, sets, flat[:, inside])
            across, _ = bore.locate(flat[0, inside], flat[2, inside])
            radius, step = self.ripple
            gap = radius - bore.section.depth(across, flat[1, inside])
            ripple = _RIPPLE * np.linalg.norm(fields[..., 0], axis=0) * np.exp(-2 * np.pi * gap / step)
            found[:, :, inside] = fields[..., 0], np.sqrt(np.mean(fields[..., 1:] ** 2, axis=-1) + ripple**2)
        return PointFields(*found.reshape(2, *points.shape))
