"""The reference orbit, and a field as seen from a place on it."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from bench.fields.field import Field, Vector
from bench.precision import jax, jnp


def library(*values: Any) -> Any:
    """JAX for its own arrays, and else NumPy, which need not compile anything for a new shape."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


class Orbit(Protocol):
    """A curve in the midplane."""

    def at(self, s: Any) -> tuple[Any, Any, Any]:
        """x and z in m at arc length `s`, and the heading: the angle in rad turned from +z toward -x."""
        ...


class Arc(NamedTuple):
    """A circle through the origin that runs on straight beyond |s| = `half_length`. Curvature 0 is a line."""

    curvature: Any = 0.0
    half_length: Any = math.inf

    def at(self, s: Any) -> Vector:
        xp = library(*self, s)
        bent = xp.clip(s, -self.half_length, self.half_length)
        heading = self.curvature * bent
        chord = bent * xp.sinc(heading / (2 * math.pi))
        x = -chord * xp.sin(heading / 2) - (s - bent) * xp.sin(heading)
        return x, chord * xp.cos(heading / 2) + (s - bent) * xp.cos(heading), heading

    def locate(self, x: Any, z: Any) -> Vector:
        """A Cartesian point's distance from the orbit and arc length in m, and the heading there."""
        xp = library(*self, x, z)
        azimuth = xp.arctan2(self.curvature * z, 1 + self.curvature * x)
        radius = 1 / xp.where(self.curvature == 0, 1.0, self.curvature)
        foot = xp.clip(azimuth * radius, -self.half_length, self.half_length)
        foot_x, foot_z, heading = self.at(foot)
        across, along = turned(x - foot_x, z - foot_z, -heading)
        return across, foot + along, heading


def turned(x: Any, z: Any, angle: Any) -> tuple[Any, Any]:
    """The horizontal parts of a vector, turned about the vertical in the sense of the bend."""
    xp = library(angle)
    cosine, sine = xp.cos(angle), xp.sin(angle)
    return x * cosine - z * sine, x * sine + z * cosine


def cartesian(orbit: Orbit, x: Any, s: Any) -> tuple[Any, Any]:
    """Cartesian x and z of the point `x` away from the orbit at arc length `s`."""
    foot_x, foot_z, heading = orbit.at(s)
    across, along = turned(x, 0.0, heading)
    return foot_x + across, foot_z + along


def tube(orbit: Orbit, x: Any, y: Any, s: Any) -> np.ndarray:
    """Cartesian points (3, len(s), len(x)) of a cross-section's points x, y at each arc length."""
    across, along = cartesian(orbit, x, np.asarray(s, float)[:, None])
    return np.stack(np.broadcast_arrays(across, y, along))


class Seen(NamedTuple):
    """A field in the frame whose origin is at (x, 0, z) and whose z axis has the given heading.

    `Seen(field, *orbit.at(s))` is the field in the orbit's own frame at `s`, which may be an array.
    """

    field: Field
    x: Any
    z: Any
    heading: Any

    def __call__(self, x: Any, y: Any, z: Any) -> Vector:
        x, z = turned(x, z, self.heading)
        bx, by, bz = self.field(self.x + x, y, self.z + z)
        bx, bz = turned(bx, bz, -self.heading)
        return bx, by, bz
