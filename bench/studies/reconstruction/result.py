"""What a reconstruction returns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float, Real
from bench.fields.bore import BoreField
from bench.fields.charges import Charges, fields_of, with_gradients
from bench.notices import Notice, first_few
from bench.studies.fit.result import FitResult, Status

Harmonics = Float[np.ndarray, "*places 2 orders"]
CHANGES = "scale", "dx", "dy", "dz", "pitch", "yaw", "roll"
"""What takes a design model to the magnet: a factor, shifts in m, and turns in rad about x, y and z."""
_POINTS_AT_ONCE = 2000
_RIPPLE, _UNRESOLVED = 3.0, 0.03
"""The errors at the wall itself, as shares of the field and of its change over the wall's radius."""
_BEYOND_FASTEST = 0.1
"""What the rings cannot follow, as a share of the fastest change that they do follow."""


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

    @property
    def used(self) -> bool:
        return bool(np.isfinite(self.residual).any())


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
    wall: tuple[float, float, int]
    """The radius of the rings of charges and the distance between them, in m, and their number."""

    @property
    def status(self) -> Status:
        return self.integrals.status

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.integrals.warnings

    @property
    def main_index(self) -> tuple[int, int]:
        """The row and the column of the main harmonic in an array (2, orders)."""
        column = self.integrals.main_order - 1
        return int(np.abs(self.integrals.coefficients[:, column]).argmax()), column

    @property
    def peak(self) -> float:
        """The largest size of the main field along the orbit, in T."""
        values = self.profile.values * self.integrals.basis.shares(self.integrals.orders)
        return float(np.abs(values[:, *self.main_index]).max())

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
            if len(inside):
                variances = np.mean(fields[..., 1:] ** 2, axis=-1) + self._wall_variances(flat[:, inside])
                found[:, :, inside] = fields[..., 0], np.sqrt(variances)
        return PointFields(*found.reshape(2, *points.shape))

    def _wall_variances(self, points: Float[np.ndarray, "3 points"]) -> Float[np.ndarray, "points"]:
        """From the ripple of the wall's rings, and from what changes too fast along the orbit for them to follow."""
        (places, strengths), bore, _ = self.field
        radius, step, rings = self.wall
        across, _ = bore.locate(points[0], points[2])
        fading = np.exp(-np.pi * (radius - bore.section.depth(across, points[1])) / step)
        fields, gradients = with_gradients(self.field.charges, points)
        ripple = _RIPPLE * np.linalg.norm(fields, axis=0) * fading**2
        fastest = np.diff(np.pad(np.reshape(strengths, (rings, -1)), ((2, 2), (0, 0)), "edge"), 4, axis=0) / 16
        _, of_fastest = with_gradients(Charges(places, fastest.ravel()), points)
        unresolved = _UNRESOLVED * radius * np.linalg.norm(gradients, axis=(0, 2)) * fading
        beyond_fastest = _BEYOND_FASTEST * step / np.pi * np.linalg.norm(of_fastest, axis=(0, 2))
        return np.asarray(ripple**2 + unresolved**2 + beyond_fastest**2)


def with_points_checked(result: Reconstruction, source: str, places: Float[np.ndarray, "3 points"]) -> Reconstruction:
    """With a warning that names those at which there is no field to give."""
    pieces = np.array_split(places, 1 + places.shape[1] // _POINTS_AT_ONCE, axis=1)
    outside = np.flatnonzero(~np.hstack([result.field.bore.covers(*piece) for piece in pieces]))
    if not len(outside):
        return result
    text = f"{source}: no field is given outside the measured bore, where these points lie: {first_few(1 + outside)}"
    return replace(
        result, integrals=replace(result.integrals, warnings=(*result.warnings, Notice("outside-bore", text)))
    )
