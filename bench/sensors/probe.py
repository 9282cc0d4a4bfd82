"""The winding of a probe and its sensitivities."""

from typing import Any, NamedTuple

import numpy as np


class Probe(NamedTuple):
    """Loops of wire along a straight shaft, combined into channels. Every entry may be traced.

    Attributes:
        wires: (loops, 2, 2) in m. Each loop has wire 1 and wire 2, each at (x, y) in the probe's frame.
        turns: (channels, loops), the signed number of turns of each loop in each channel.
        length: the full length in m.
    """

    wires: Any
    turns: Any
    length: Any

    def sensitivity(self, orders: int, reference_radius: Any) -> Any:
        """K_n in m^2 for n = 1 .. orders, complex (channels, orders).

        In a straight magnet the flux is Re sum (B_n + i A_n) K_n exp(i n theta).
        """
        place = (self.wires[..., 0] + 1j * self.wires[..., 1]) / reference_radius
        power, spans = place, 0.0
        for n, column in enumerate(np.eye(orders), start=1):
            spans = spans + (power[:, 1] - power[:, 0])[:, None] * column / n
            power = power * place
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

    dx: Any = 0.0
    dy: Any = 0.0
    roll: Any = 0.0
    dz: Any = 0.0
    pitch: Any = 0.0
    yaw: Any = 0.0
    sag: Any = 0.0
    twist: Any = 0.0


def radial_loop(inner: Any, outer: Any) -> list[list[Any]]:
    """The wires of a flat loop on the x axis. A negative radius lies across the shaft's axis."""
    return [[inner, 0.0], [outer, 0.0]]


def tangential_loop(radius: float, opening: float) -> list[list[float]]:
    """The wires of a loop on a circle, centred on the x axis, wire 1 below it."""
    x, y = radius * np.cos(opening / 2), radius * np.sin(opening / 2)
    return [[x, -y], [x, y]]


def pcb_loops(inner: float, outer: float, turns: int, pitch: float, heights: list[float]) -> list[list[list[float]]]:
    """The wires of `turns` nested traces, `pitch` apart, on each layer of a radial board."""
    return [[[inner + k * pitch, y], [outer - k * pitch, y]] for y in heights for k in range(turns)]


def rotated(wires: Any, angle: float) -> np.ndarray:
    """Wires (..., 2) turned counter-clockwise about the shaft's axis."""
    return np.asarray(wires) @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
