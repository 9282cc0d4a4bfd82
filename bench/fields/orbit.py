"""The reference orbit, and a field as seen from a place on it.

The geometry answers in NumPy unless it is given JAX arrays, so that a new shape compiles nothing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, overload

import numpy as np

from bench.arrays import Array, Float, Real, Same, namespace
from bench.fields.field import Field, Vector


class Orbit(Protocol):
    """A curve in the midplane."""

    def at(self, s: Real) -> tuple[Array, Array, Array]:
        """x and z in m at arc length `s`, and the heading: the angle in rad turned from +z toward -x."""
        ...


class Arc(NamedTuple):
    """A circle through the origin that runs on straight beyond |s| = `half_length`. Curvature 0 is a line."""

    curvature: float = 0.0
    half_length: float = math.inf

    def at(self, s: Real) -> tuple[Array, Array, Array]:
        xp = namespace(self, s)
        bent = xp.clip(s, -self.half_length, self.half_length)
        heading = self.curvature * bent
        chord = bent * xp.sinc(heading / (2 * math.pi))
        x = -chord * xp.sin(heading / 2) - (s - bent) * xp.sin(heading)
        z = chord * xp.cos(heading / 2) + (s - bent) * xp.cos(heading)
        return x, z, heading

    def locate(self, x: Real, z: Real) -> tuple[Array, Array, Array]:
        """A Cartesian point's distance from the orbit and arc length in m, and the heading there."""
        xp = namespace(self, x, z)
        azimuth = xp.arctan2(self.curvature * z, 1 + self.curvature * x)
        radius = 1 / xp.where(self.curvature == 0, 1.0, self.curvature)
        foot = xp.clip(azimuth * radius, -self.half_length, self.half_length)
        foot_x, foot_z, heading = self.at(foot)
        across, along = turned(x - foot_x, z - foot_z, -heading)
        return across, foot + along, heading


@overload
def turned(x: Same, z: Same, angle: Real) -> tuple[Same, Same]: ...
@overload
def turned(x: Real, z: Real, angle: Real) -> tuple[Array, Array]: ...
def turned(x: Real, z: Real, angle: Real) -> tuple[Array, Array]:
    """The horizontal parts of a vector, turned about the vertical in the sense of the bend."""
    xp = namespace(angle)
    cosine, sine = xp.cos(angle), xp.sin(angle)
    return x * cosine - z * sine, x * sine + z * cosine


def placed(x: Real, y: Real, orbit_x: Real, orbit_z: Real, heading: Real) -> Float[Array, "3 ..."]:
    """Cartesian points of the points x, y in the cross-sections for which `Orbit.at` gave the rest."""
    across, along = turned(x, 0.0, heading)
    xp = namespace(across, y, orbit_x, orbit_z)
    return xp.stack(xp.broadcast_arrays(orbit_x + across, y, orbit_z + along))


def tube(
    orbit: Orbit, x: Real, y: Real, s: Sequence[float] | Float[Array, "slices"]
) -> Float[np.ndarray, "3 slices points"]:
    """Cartesian points of a cross-section's points x, y at each arc length."""
    return np.asarray(placed(x, y, *orbit.at(np.asarray(s, float)[:, None])))


class Seen(NamedTuple):
    """A field in the frame whose origin is at (x, 0, z) and whose z axis has the given heading.

    `Seen(field, *orbit.at(s))` is the field in the orbit's own frame at `s`, which may be an array.
    """

    field: Field
    x: Real
    z: Real
    heading: Real

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        x, z = turned(x, z, self.heading)
        bx, by, bz = self.field(self.x + x, y, self.z + z)
        bx, bz = turned(bx, bz, -self.heading)
        return bx, by, bz


class Continued(NamedTuple):
    """An orbit that runs on straight before the arc length `first` and after `last`."""

    orbit: Orbit
    first: float
    last: float

    def at(self, s: Real) -> tuple[Array, Array, Array]:
        known = np.clip(s, self.first, self.last)
        x, z, heading = self.orbit.at(known)
        return x - (s - known) * np.sin(heading), z + (s - known) * np.cos(heading), heading


def in_frame(points: Float[np.ndarray, "3 *points"], x: Real, z: Real, heading: Real) -> Float[np.ndarray, "3 *points"]:
    """Cartesian points in the frame for which `Orbit.at` gave the rest."""
    across, along = turned(points[0] - x, points[2] - z, -heading)
    return np.array([across, points[1], along])
