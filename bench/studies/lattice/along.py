"""The field along the orbit, ends included, as polynomials and as grids in the orbit's own frame."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import make_interp_spline
from scipy.special import factorial

from bench.arrays import Float
from bench.fields.field import Field
from bench.fields.orbit import Arc, turned
from bench.fields.sampling import evaluate

_ORDERS, _DEGREE = 15, 9
_PIECES_PER_RADIUS = 3
_NODES_PER_RADIUS, _PLANES_PER_RADIUS, _MARGIN = 8, 6, 2
"""A grid reaches this many nodes past the aperture and the ends, for cubic interpolation."""


class Stretch(NamedTuple):
    """A part of the orbit with one curvature, in m and 1/m."""

    first: float
    length: float
    curvature: float

    def parts(self, longest: float) -> list["Stretch"]:
        count = max(math.ceil(self.length / longest), 1)
        length = self.length / count
        return [Stretch(self.first + index * length, length, self.curvature) for index in range(count)]


class Piece(NamedTuple):
    """Polynomials in the arc length from its start, in ascending powers."""

    length: float
    curvature: float
    transverse: Float[np.ndarray, "2 orders powers"]
    """Of each derivative of B_y and of B_x by x on the orbit, in T / m^j."""
    solenoid: Float[np.ndarray, "powers"]


class Grid(NamedTuple):
    """Its lengths are in m from the start of its stretch."""

    stretch: Stretch
    origin: tuple[float, float, float]
    spacing: tuple[float, float, float]
    values: Float[np.ndarray, "3 x y s"]
    """B_x, B_y and B_s in T."""


class WholeField(NamedTuple):
    """A field that obeys Maxwell's equations within `radius` of the orbit, and a little beyond."""

    field: Field
    orbit: Arc
    span: tuple[float, float]
    radius: float

    @property
    def stretches(self) -> list[Stretch]:
        half = self.orbit.half_length if self.orbit.curvature else math.inf
        edges = np.unique(np.clip([*self.span, -half, half], *self.span)).tolist()
        return [
            Stretch(first, last - first, self.orbit.curvature if abs(first + last) / 2 < half else 0.0)
            for first, last in pairwise(edges)
            if last - first > 1e-9
        ]

    def _in(self, stretch: Stretch, x: np.ndarray, y: np.ndarray, s: np.ndarray) -> Float[np.ndarray, "3 *points"]:
        """(B_x, B_y, B_s) in a stretch's frame, which runs on with its own curvature past its ends."""
        x, y, s = np.broadcast_arrays(x, y, s)
        start_x, start_z, start_heading = map(float, self.orbit.at(stretch.first))
        own_x, own_z, own_heading = map(np.asarray, Arc(stretch.curvature).at(s))
        across, along = turned(own_x + x * np.cos(own_heading), own_z + x * np.sin(own_heading), start_heading)
        bx, by, bz = evaluate(self.field, np.array([start_x + across, y, start_z + along]))
        bx, bs = turned(bx, bz, -start_heading - own_heading)
        return np.array([bx, by, bs])

    def pieces(self) -> Iterator[Piece]:
        """Those of one smooth spline for each stretch, since the field off the midplane rests on its derivatives."""
        nodes = chebyshev.chebpts1(2 * _ORDERS)
        power = np.arange(_ORDERS)
        to_derivatives = np.linalg.pinv(nodes[:, None] ** power) * (factorial(power) / self.radius**power)[:, None]
        for stretch in self.stretches:
            count = math.ceil(_PIECES_PER_RADIUS * stretch.length / self.radius)
            step = max(stretch.length / count, self.radius / _PIECES_PER_RADIUS / 2)
            s = step * np.arange(-_DEGREE // 2, count + _DEGREE // 2 + 2)
            bx, by, _ = self._in(stretch, self.radius * nodes, np.zeros(1), s[:, None])
            on_orbit = self._in(stretch, np.zeros(1), np.zeros(1), s)[2]
            profiles = np.column_stack([by @ to_derivatives.T, bx @ to_derivatives.T, on_orbit])
            spline = make_interp_spline(s, profiles, _DEGREE)
            for start in step * np.arange(count):
                terms = np.transpose([spline(start, nu) / math.factorial(nu) for nu in range(_DEGREE + 1)])
                yield Piece(stretch.length / count, stretch.curvature, terms[:-1].reshape(2, _ORDERS, -1), terms[-1])

    def grids(self, longest: float = math.inf) -> Iterator[Grid]:
        """A square round the aperture for each stretch, cut into parts of at most `longest` in m.

        Its corners, which may hold sources, have no field.
        """
        step = self.radius / _NODES_PER_RADIUS
        x = step * np.arange(-_NODES_PER_RADIUS - _MARGIN, _NODES_PER_RADIUS + _MARGIN + 1)
        beyond = np.maximum(np.abs(x) - _MARGIN * step, 0)
        rows, columns = np.nonzero(np.hypot(beyond[:, None], beyond) <= self.radius * (1 + 1e-9))
        for stretch in (part for whole in self.stretches for part in whole.parts(longest)):
            count = math.ceil(_PLANES_PER_RADIUS * stretch.length / self.radius)
            s = stretch.length / count * np.arange(-_MARGIN, count + _MARGIN + 1)
            values = np.zeros((3, len(x), len(x), len(s)))
            values[:, rows, columns] = self._in(stretch, x[rows, None], x[columns, None], s)
            yield Grid(stretch, (x.item(0), x.item(0), s.item(0)), (step, step, stretch.length / count), values)
