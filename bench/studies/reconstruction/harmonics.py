"""Harmonics by the midplane definition, at a place on the orbit and integrated along it, for the wall's charges."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bench.arrays import Float
from bench.fields.basis import Basis
from bench.fields.charges import unit_fields, unit_harmonics
from bench.fields.convert import conversion_matrix
from bench.fields.expansion import basis_fields
from bench.fields.orbit import in_frame
from bench.sensors.quadrature import gauss_pieces
from bench.studies.reconstruction.task import Task
from bench.studies.reconstruction.wall import Wall

_NODES, _PIECE = 4, 0.5
"""Gauss's rule has so many nodes on each piece of orbit of this many radii of the wall."""
_SPARE_ORDERS = 8
_WALL_ERROR = 1e-6
_FLAT = 0.3
"""In an ellipse whose foci are nearer its middle than this share of its half width, the Taylor series will do."""


class Nodes(NamedTuple):
    s: Float[np.ndarray, "nodes"]
    weights: Float[np.ndarray, "nodes"]


def nodes_over(span: tuple[float, float], joints: tuple[float, ...], radius: float) -> Nodes:
    """For an integral whose integrand has a kink at each joint, where the orbit's curvature jumps."""
    breaks = np.unique(np.clip([*span, *joints], *span))
    pieces = pairwise(breaks)
    edges = np.unique(np.hstack([np.linspace(a, b, 1 + math.ceil((b - a) / (_PIECE * radius))) for a, b in pieces]))
    return Nodes(*gauss_pieces(edges, _NODES))


def wall_errors(task: Task, wall: Wall, integral: float) -> Float[np.ndarray, "2*orders"]:
    """The standard uncertainties that the wall's finite steps give the integrals, of which this is the main one."""
    above = np.maximum(np.arange(1, task.orders + 1) - task.main_order, 0)
    inward = np.sqrt(task.basis.reference_radius / wall.section.radius) ** above
    return np.tile(_WALL_ERROR * abs(integral) * inward, 2)


class MidplaneHarmonics:
    """The coefficients of the multipoles that have the same field on y = 0, order by order.

    A wide aperture reaches beyond where the Taylor series converges, so there they come from a Chebyshev series.
    """

    def __init__(self, wall: Wall, basis: Basis, orders: int) -> None:
        self._wall, self._radius = wall, float(basis.reference_radius)
        self._terms = orders if basis.kind in ("circular", "sector") else orders + _SPARE_ORDERS
        wide, high = map(float, basis.aperture)
        focus = math.sqrt(max(wide**2 - high**2, 0))
        self._x = None
        if basis.elliptic and focus > _FLAT * wide:
            self._x = focus * chebyshev.chebpts1(3 * self._terms)
            series = np.kron(
                np.eye(2), np.linalg.pinv(chebyshev.chebvander(self._x / focus, len(self._x) - 1))[: self._terms]
            )
            bx, by = np.asarray(basis_fields(basis, self._terms, self._x, 0 * self._x))
            matrix = np.linalg.solve(series @ np.vstack([by, bx]), series)
        else:
            taylor = Basis("sector" if basis.curvature else "circular", self._radius, basis.curvature)
            same = basis.kind in ("circular", "sector")
            matrix = np.eye(2 * orders) if same else np.asarray(conversion_matrix(taylor, basis, self._terms))
        self._matrix = matrix.reshape(2, self._terms, -1)[:, :orders].reshape(2 * orders, -1)

    def at(self, s: float) -> Float[np.ndarray, "2*orders charges"]:
        """(B_1 .. B_M, A_1 .. A_M) of each unit charge."""
        places = in_frame(self._wall.places, *self._wall.orbit.at(s))
        if self._x is None:
            found = unit_harmonics(places, self._radius, self._terms)
        else:
            found = unit_fields(places, np.outer([1, 0, 0], self._x))[1::-1]
        return np.asarray(self._matrix @ found.reshape(-1, places.shape[1]))
