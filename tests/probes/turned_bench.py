"""Simulated signals of a straight magnet and a probe that are each turned at will. They share no code with bench.

Magnet and probe are rigid bodies, placed in the room by rotation matrices. A loop's flux is the line integral of the
vector potential along its two wires.
"""

from typing import NamedTuple

import numpy as np
from simulated_lab import ORDERS, RADIUS

END_FOR_END = np.diag([-1.0, 1.0, -1.0])


def about_axis(angle):
    cosine, sine, zero = np.cos(angle), np.sin(angle), np.zeros_like(angle)
    return np.moveaxis(
        np.array([[cosine, -sine, zero], [sine, cosine, zero], [zero, zero, zero + 1]]), (0, 1), (-2, -1)
    )


class Body(NamedTuple):
    """Its own point p lies at `rotation @ p + shift` in the room."""

    rotation: np.ndarray = np.eye(3)
    shift: np.ndarray = np.zeros(3)

    def carrying(self, inner):
        return Body(self.rotation @ inner.rotation, self.rotation @ inner.shift + self.shift)


def body(offset=0j, angle=0.0, reversed=False):
    """First turned end for end, then about the room's axis, then moved."""
    rotation = about_axis(angle) @ (END_FOR_END if reversed else np.eye(3))
    return Body(rotation, np.array([offset.real, offset.imag, 0.0]))


def flux(harmonics, magnet, loops, probe, angles):
    """Of loops (turns, wire 1, wire 2), 1 m long, at angles of the shaft."""
    along = (magnet.rotation.T @ probe.rotation)[2, 2]
    total = 0.0
    for turns, *wires in loops:
        for sign, wire in zip((-1, 1), wires, strict=True):
            in_room = (about_axis(angles) @ [wire.real, wire.imag, 0.0]) @ probe.rotation.T + probe.shift
            w = ((in_room - magnet.shift) @ magnet.rotation) @ [1, 1j, 0] / RADIUS
            total = total + sign * turns * along * RADIUS * (w[:, None] ** ORDERS @ (harmonics / ORDERS)).real
    return total


LOOPS = {
    "absolute": [(10, 0.006, 0.012)],
    "compensated": [(10, 0.006, 0.012), (-20, 0.0, 0.006), (10, -0.006, 0.0)],
}
"""Those of `simulated_lab.PROBE`."""


def turn(fields, probe, loops, steps=64, angle_error=np.zeros_like):
    """One turn of increments. `fields` are pairs of harmonics and the body that carries them."""
    angles = 2 * np.pi * np.arange(steps + 1) / steps
    angles = angles + angle_error(angles)
    return -np.diff(sum(flux(harmonics, carrier, loops, probe, angles) for harmonics, carrier in fields))
