"""Rings of magnetic charges on a tube round the orbit, which can make any field inside it."""

import math
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float, Int
from bench.fields.bore import Section
from bench.fields.charges import unit_fields
from bench.fields.orbit import Orbit, tube

Amplitudes = Float[np.ndarray, "unknowns"]
"""In T, for each ring of one mode after another."""
Points = Float[np.ndarray, "3 points"]

_ROOM = 1.35
"""The wall is at least this many times as far out as the farthest reading."""
_STEP_IN_RADII, _STEP_IN_GAPS = 0.25, 0.7
"""Rings this near to each other make a ripple of about 1e-4 of the field at that reading."""
_OVERHANG = 2.0
"""By how many of its radii the wall reaches past all that is asked of it."""
_LEAST_ORDERS, _SPARE_ORDERS = 20, 6
_POINTS_AT_ONCE = 16


class Wall(NamedTuple):
    """The charges of a ring vary round it in modes: a constant, then the cosine and the sine of each order.

    A mode with the amplitude 1 in every ring makes about 1 T just inside the wall.
    """

    orbit: Orbit
    section: Section
    reach: float
    """The `Section.depth` of the farthest reading."""
    s: Float[np.ndarray, "rings"]
    places: Float[np.ndarray, "3 rings*around"]
    patterns: Float[np.ndarray, "modes around"]
    """The strength of each charge of a ring, in T m^2."""

    @classmethod
    def around(cls, orbit: Orbit, span: tuple[float, float], bore: Section, reach: float, orders: int) -> "Wall":
        """One that can make the field over these arc lengths, out to `reach`, with harmonics up to these orders."""
        section = bore._replace(radius=max(bore.radius, _ROOM * reach))
        step = min(_STEP_IN_RADII * section.radius, _STEP_IN_GAPS * (section.radius - reach))
        first, last = np.add(span, _OVERHANG * section.radius * np.array([-1, 1]))
        s = np.linspace(first, last, math.ceil((last - first) / step) + 1)
        highest = round(max(_LEAST_ORDERS, orders + _SPARE_ORDERS) * section.perimeter / (2 * np.pi * section.radius))
        around = 2 * highest + 4
        shares = (np.arange(around) + 0.5) / around
        phases = 2 * np.pi * np.arange(1, highest + 1)[:, None] * shares
        waves = np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(-1, around)
        area = (s[1] - s[0]) * section.perimeter / around
        x, y = section.outline(shares)
        places = tube(orbit, x, y, s).reshape(3, -1)
        return cls(orbit, section, reach, s, places, np.vstack([np.ones(around), waves]) * area / (2 * np.pi))

    @property
    def orders(self) -> Int[np.ndarray, "modes"]:
        return (np.arange(len(self.patterns)) + 1) // 2

    @property
    def sines(self) -> Bool[np.ndarray, "modes"]:
        """Which modes are sines. Those make the normal harmonics."""
        return (np.arange(len(self.patterns)) % 2 == 0) & (self.orders > 0)

    @property
    def highest_order(self) -> int:
        """That of the highest multipole which it can make."""
        return round(self.orders[-1] * 2 * np.pi * self.section.radius / self.section.perimeter)

    @property
    def step(self) -> float:
        return float(self.s[1] - self.s[0])

    @property
    def unknowns(self) -> int:
        return len(self.patterns) * len(self.s)

    def of_rings(self, rings: slice) -> "Wall":
        places = self.places.reshape(3, len(self.s), -1)[:, rings]
        return self._replace(s=self.s[rings], places=places.reshape(3, -1))

    def by_mode(self, by_charge: Float[np.ndarray, "charges columns"]) -> Float[np.ndarray, "unknowns columns"]:
        """The effect of each mode of each ring, from that of each unit charge."""
        rings = by_charge.reshape(len(self.s), self.patterns.shape[1], -1)
        modes = np.empty((len(self.patterns), len(self.s), rings.shape[-1]))
        np.matmul(self.patterns, rings, out=modes.swapaxes(0, 1))
        return modes.reshape(self.unknowns, -1)

    def strengths(self, amplitudes: Float[np.ndarray, "unknowns *columns"]) -> Float[np.ndarray, "charges *columns"]:
        rings = amplitudes.reshape(len(self.patterns), len(self.s), -1).swapaxes(0, 1)
        return (self.patterns.T @ rings).reshape(self.places.shape[1], *amplitudes.shape[1:])

    def field_slopes(self, points: Points) -> Float[np.ndarray, "unknowns 3 points"]:
        """The field of each unknown alone."""
        slopes = np.empty((self.unknowns, 3, points.shape[1]))
        for start in range(0, points.shape[1], _POINTS_AT_ONCE):
            some = slice(start, start + _POINTS_AT_ONCE)
            by_charge = unit_fields(self.places, points[:, some]).reshape(-1, self.places.shape[1])
            slopes[:, :, some] = self.by_mode(by_charge.T).reshape(self.unknowns, 3, -1)
        return slopes
