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


class Truth(NamedTuple):
    """A magnet on its bench. Fields are B_n + i A_n, and places x + iy in m."""

    magnet: np.ndarray
    centre: complex = 0j
    magnet_roll: float = 0.0
    probe_axis: complex = 0j
    encoder_zero: float = 0.0
    remanent: np.ndarray = np.zeros(len(ORDERS))
    stray: np.ndarray = np.zeros(len(ORDERS))
    wobble: np.ndarray = np.zeros(1)
    """The complex amplitude of each harmonic of the encoder's error, from the first."""

    def angle_error(self, angles):
        return (np.exp(1j * np.outer(angles, 1 + np.arange(len(self.wobble)))) @ self.wobble).real


def arranged_turn(truth, keys, loops, home_current=1.0, slip=0j, twist=0.0, drift=0.0):
    """One turn at a position with these keys, in SI, after a remounting that is off by `slip` and `twist`."""
    stand = body(0j, keys.get("magnet_turn", 0.0), keys.get("magnet_reversed", False))
    magnet = stand.carrying(body(truth.centre, truth.magnet_roll))
    shaft = body(truth.probe_axis + slip, keys.get("roll", 0.0) + twist, keys.get("probe_reversed", False))
    powered = truth.magnet * (1 + drift) * keys.get("current", home_current) / home_current
    fields = [(truth.stray, Body())] + [(powered + truth.remanent, magnet)] * (not keys.get("background"))
    return turn(fields, shaft.carrying(body(0j, truth.encoder_zero)), loops, angle_error=truth.angle_error)


def reversal_turns(truth, positions, channels, random, noise=1e-10, repeatability=(0.0, 0.0, 0.0)):
    """By position and channel, four noisy turns. All is mounted anew unless only the current has changed."""
    offset, roll, field = repeatability
    home_current = next(iter(positions.values())).get("current", 1.0)
    found, before = {}, None
    for name, keys in positions.items():
        if (mounting := keys | {"current": None}) != before:
            errors, before = (complex(*random.normal(0, offset, 2)), random.normal(0, roll)), mounting
        drift = random.normal(0, field)
        found[name] = {
            channel: random.normal(
                arranged_turn(truth, keys, LOOPS[channel], home_current, *errors, drift), noise, (4, 64)
            )
            for channel in channels
        }
    return found
