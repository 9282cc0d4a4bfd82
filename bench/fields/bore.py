"""The free space round an orbit, and a field that holds only there."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Bool, Float, Real, Scalar, namespace
from bench.fields.charges import Charges
from bench.fields.field import Vector
from bench.fields.orbit import Orbit, turned


class Section(NamedTuple):
    """A circle, or two half circles that are `2 * flat` apart in x. Lengths are in m."""

    radius: float
    flat: float = 0.0

    def depth(self, x: Real, y: Real) -> Array:
        """The radius of the section with the same flat that passes through a point."""
        xp = namespace(x, y)
        return xp.hypot(xp.maximum(xp.abs(x) - self.flat, 0), y)

    @property
    def perimeter(self) -> float:
        return 2 * np.pi * self.radius + 4 * self.flat

    def outline(self, shares: Float[np.ndarray, "*points"]) -> Float[np.ndarray, "2 *points"]:
        """x and y at these shares of the perimeter, counted from +x toward +y."""
        quarter_circle = np.pi * self.radius / 2
        corners = np.cumsum([0, quarter_circle, 2 * self.flat, 2 * quarter_circle, 2 * self.flat, quarter_circle])
        way = shares % 1 * self.perimeter
        angle = np.interp(way, corners, np.pi * np.array([0, 0.5, 0.5, 1.5, 1.5, 2]))
        centre = np.interp(way, corners, self.flat * np.array([1, 1, -1, -1, 1, 1]))
        return np.array([centre + self.radius * np.cos(angle), self.radius * np.sin(angle)])


class Bore(NamedTuple):
    """A section that follows an orbit, which is known at evenly spaced arc lengths."""

    s: Float[Array, "slices"]
    frames: Float[Array, "3 slices"]
    """x, z and the heading at each."""
    section: Section

    @classmethod
    def along(cls, orbit: Orbit, span: tuple[float, float], section: Section) -> "Bore":
        s = np.linspace(*span, 2 + min(int((span[1] - span[0]) / section.radius), 2000))
        return cls(s, np.array(orbit.at(s)), section)

    def locate(self, x: Real, z: Real) -> tuple[Array, Array]:
        """A Cartesian point's distance from the orbit and its arc length. Past its ends the orbit runs on straight."""
        xp = namespace(self, x, z)
        x, z = xp.broadcast_arrays(xp.asarray(x, float), xp.asarray(z, float))
        orbit_x, orbit_z, headings = xp.asarray(self.frames)
        nearest = (orbit_x**2 + orbit_z**2 - 2 * (x[..., None] * orbit_x + z[..., None] * orbit_z)).argmin(axis=-1)
        across, along = turned(x - orbit_x[nearest], z - orbit_z[nearest], -headings[nearest])
        step = self.s[1] - self.s[0]
        curvature, bent = xp.gradient(headings)[nearest] / step, xp.clip(along, -step, step)
        return across + curvature * bent**2 / 2, xp.asarray(self.s)[nearest] + along - curvature * across * bent

    def covers(self, x: Real, y: Real, z: Real) -> Bool[Array, "..."]:
        across, s = self.locate(x, z)
        return (self.section.depth(across, y) <= self.section.radius) & (s >= self.s[0]) & (s <= self.s[-1])


class BoreField(NamedTuple):
    """The field of charges that lie round a bore. Outside the bore it is NaN."""

    charges: Charges
    bore: Bore
    span: tuple[Scalar, Scalar]
    """The arc lengths over which it was integrated."""

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        inside = self.bore.covers(x, y, z)
        bx, by, bz = (namespace(part).where(inside, part, np.nan) for part in self.charges(x, y, z))
        return bx, by, bz
