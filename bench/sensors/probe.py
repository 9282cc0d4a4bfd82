"""The winding of a probe, its sensitivities, and its place in the magnet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Complex, Float, Real, Scalar, namespace

Wires = Float[Array, "loops 2 2"]
"""For each loop, wire 1 and wire 2, each at (x, y) in m in the probe's frame."""


class Probe(NamedTuple):
    """Loops of wire along a straight shaft, combined into channels. Every entry may be traced.

    Attributes:
        wires: (loops, 2, 2) in m. Each loop has wire 1 and wire 2, each at (x, y) in the probe's frame.
        turns: (channels, loops), the signed number of turns of each loop in each channel.
        length: the full length in m.
    """

    wires: Wires
    turns: Float[Array, "channels loops"]
    length: Scalar

    def sensitivity(self, orders: int, reference_radius: Scalar) -> Complex[Array, "channels orders"]:
        """K_n in m^2 for n = 1 .. orders, complex (channels, orders).

        In a straight magnet the flux is Re sum (B_n + i A_n) K_n exp(i n theta).
        """
        place = (self.wires[..., 0] + 1j * self.wires[..., 1]) / reference_radius
        xp = namespace(place)
        powers = xp.cumprod(xp.broadcast_to(place[..., None], (*place.shape, orders)), axis=-1)
        spans = (powers[:, 1] - powers[:, 0]) / np.arange(1, orders + 1)
        return self.length * reference_radius * (self.turns @ spans)


class Pose(NamedTuple):
    """Where the probe sits in the magnet, and how its shaft is bent. Lengths in m, angles in rad.

    Each entry is a number, or an array with one value for each angle of rotation.

    Attributes:
        dx, dy, dz: the middle of the probe's axis.
        roll: added to the angle of rotation.
        pitch, yaw: the axis rises toward +y, and turns toward +x, with increasing z.
        sag: how far the middle of the shaft hangs below its ends.
        twist: the angle by which the end at +z leads the end at -z.
    """

    dx: Real = 0.0
    dy: Real = 0.0
    roll: Real = 0.0
    dz: Real = 0.0
    pitch: Real = 0.0
    yaw: Real = 0.0
    sag: Real = 0.0
    twist: Real = 0.0


class Place(NamedTuple):
    """A lateral position: what it adds to the probe's offset (m) and roll (rad), and the gain of its readings.

    For several positions, each entry is an array over them.
    """

    dx: Real = 0.0
    dy: Real = 0.0
    roll: Real = 0.0
    gain: Real = 1.0

    def moved(self, pose: Pose) -> Pose:
        """The probe's pose at this position."""
        return pose._replace(dx=pose.dx + self.dx, dy=pose.dy + self.dy, roll=pose.roll + self.roll)


Places = Float[Array, "positions 4"]
"""A row for each position, with the entries of a `Place`."""
OFFSET = slice(0, 2)
ROLL, GAIN = 2, 3
"""Columns of `Places`."""


def outer_radius(wires: Wires) -> float:
    """The distance in m of the outermost wire from the shaft's axis, whether or not it is in a channel."""
    return float(np.linalg.norm(wires, axis=-1).max())


def coil_radius(probe: Probe) -> Scalar:
    """How far from its axis the probe sees, in m: the outermost wire that is in a channel."""
    xp = namespace(probe)
    connected = xp.any(probe.turns != 0, axis=0)
    return xp.max(xp.linalg.norm(probe.wires, axis=-1) * connected[:, None])


def tangential_loop(radius: Scalar, opening: Scalar) -> Wires:
    """The wires of a loop on a circle, centred on the x axis, wire 1 below it."""
    xp = namespace(radius, opening)
    x, y = radius * xp.cos(opening / 2), radius * xp.sin(opening / 2)
    return xp.array([[[x, -y], [x, y]]])


def radial_loops(inner: Scalar, outer: Scalar, traces: int, pitch: Scalar, heights: Sequence[Scalar]) -> Wires:
    """The wires of nested traces, `pitch` apart, on each layer of a radial board. A radius may be negative."""
    xp = namespace(inner, outer, pitch, heights)
    inward = np.arange(traces)[:, None] * np.array([1, -1])
    x, y = xp.broadcast_arrays(xp.array([inner, outer]) + inward * pitch, xp.array(heights, float)[:, None, None])
    return xp.stack([x, y], axis=-1).reshape(-1, 2, 2)


def rotated(wires: Wires, angle: Scalar) -> Wires:
    """Wires turned counter-clockwise about the shaft's axis."""
    xp = namespace(wires, angle)
    cosine, sine = xp.cos(angle), xp.sin(angle)
    return xp.asarray(wires) @ xp.array([[cosine, sine], [-sine, cosine]])
