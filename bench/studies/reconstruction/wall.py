"""Rings of magnetic charges on a tube round the orbit, which can make any field inside it."""

import math
from typing import NamedTuple

import numpy as np

from bench.arrays import Float, Int
from bench.fields.orbit import Orbit, tube


class Wall(NamedTuple):
    """The charges of a ring vary round it in modes: a constant, then the cosine and the sine of each order.

    A mode with the amplitude 1 in every ring makes about 1 T just inside the wall.
    """

    s: Float[np.ndarray, "rings"]
    places: Float[np.ndarray, "3 rings*around"]
    patterns: Float[np.ndarray, "modes around"]
    """The strength of each charge of a ring, in T m^2."""
    semi_axes: tuple[float, float]

    @property
    def orders(self) -> Int[np.ndarray, "modes"]:
        return (np.arange(len(self.patterns)) + 1) // 2

    @property
    def unknowns(self) -> int:
        return len(self.patterns) * len(self.s)

    def by_mode(self, by_charge: Float[np.ndarray, "charges columns"]) -> Float[np.ndarray, "unknowns columns"]:
        """The effect of each mode of each ring, from that of each unit charge."""
        rings = by_charge.reshape(len(self.s), self.patterns.shape[1], -1)
        modes = np.empty((len(self.patterns), len(self.s), rings.shape[-1]))
        np.matmul(self.patterns, rings, out=modes.swapaxes(0, 1))
        return modes.reshape(self.unknowns, -1)

    def strengths(self, amplitudes: Float[np.ndarray, "unknowns columns"]) -> Float[np.ndarray, "charges columns"]:
        rings = amplitudes[: self.unknowns].reshape(len(self.patterns), len(self.s), -1).swapaxes(0, 1)
        return (self.patterns.T @ rings).reshape(self.places.shape[1], -1)


def wall_around(orbit: Orbit, span: tuple[float, float], semi_axes: tuple[float, float], step: float, orders: int) -> Wall:
    """Rings at most `step` apart, with modes up to this order."""
    s = np.linspace(*span, math.ceil((span[1] - span[0]) / step) + 1)
    around = 2 * orders + 4
    angles = 2 * np.pi * (np.arange(around) + 0.5) / around
    places = tube(orbit, semi_axes[0] * np.cos(angles), semi_axes[1] * np.sin(angles), s)
    phases = np.arange(1, orders + 1)[:, None] * angles
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(-1, around)
    patterns = np.vstack([np.ones(around), waves]) * (s[1] - s[0]) * np.mean(semi_axes) / around
    return Wall(s, places.reshape(3, -1), patterns, semi_axes)
