"""How large a shaft fits in a bore."""

import numpy as np

from bench.arrays import Array, Float, Real, Scalar, namespace
from bench.fields.field import to_bend
from bench.sensors.probe import Places
from bench.studies.simulation.bench import Bench

SemiAxes = tuple[float, float] | Float[Array, "2"]

_NORMALS = np.exp(0.5j * np.pi * (np.arange(4)[:, None] + np.linspace(0, 1, 2049)))
"""Directions in each quadrant. Between two of them, a 0.1 m bore is at most 10 nm nearer than they show."""
_OUTWARD = np.array([True, False, False, True])
"""The quadrants on the outside of a bend."""


def free_radius(
    x: Float[Array, "positions #4"],
    y: Float[Array, "positions #4"],
    semi_axes: SemiAxes,
    rectangle: bool = False,
    squeeze: Real = 1.0,
) -> Float[Array, "positions 4"]:
    """The radius in m of the largest circle about (x, y) inside each quadrant of an outline.

    `squeeze` shrinks the circle along x.
    """
    cosine, sine = _NORMALS.real, _NORMALS.imag
    support = np.linalg.norm([semi_axes[0] * cosine, semi_axes[1] * sine], 1 if rectangle else 2, axis=0)
    gap = support - x[..., None] * cosine - y[..., None] * sine
    return (gap / ((namespace(squeeze).asarray(squeeze)[..., None] * cosine) ** 2 + sine**2) ** 0.5).min(axis=-1)


def largest_shaft(
    places: Places, length: Scalar, radius: Scalar, curvature: float, semi_axes: SemiAxes, rectangle: bool
) -> Float[Array, "positions 4"]:
    """The radius in m that a straight shaft may have in each quadrant of a bore that follows the orbit.

    The shaft comes nearest to the inner wall at its middle, and to the outer wall at its ends. There the magnet
    sees it obliquely, which is exact for a shaft of `radius`.
    """
    x, y = places[:, :1], places[:, 1:2]
    end = to_bend(x, length / 2, curvature)[0]
    squeeze = (to_bend(x + radius, length / 2, curvature)[0] - end) / radius
    xp = namespace(end, squeeze)
    return free_radius(xp.where(_OUTWARD, end, x), y, semi_axes, rectangle, xp.where(_OUTWARD, squeeze, 1.0))


def play(bench: Bench, length: Scalar, offset_tolerance: float) -> Scalar:
    """How far in m a shaft of this length may be from its nominal place."""
    shifted = bench.reach("offset", "sag", "transverse_vibration")
    tilted = bench.reach("pitch", "yaw") * length / 2
    return namespace(shifted, tilted).maximum(shifted + tilted, offset_tolerance)
