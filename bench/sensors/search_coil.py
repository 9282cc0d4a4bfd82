"""A curved search coil: flat loops that follow the orbit in the midplane, and read the flux as it is ramped."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, Scalar, namespace
from bench.fields.field import Field, Vector
from bench.fields.orbit import placed
from bench.sensors.quadrature import gauss_nodes

_NODES, _WEIGHTS = gauss_nodes(6)
"""Across each loop."""


class SearchCoil(NamedTuple):
    """Reads the flux of each loop over its width, in T m. Lengths are in m.

    Attributes:
        offsets: of each loop's middle from the orbit.
        x, z, heading: what `Orbit.at` gives at each of the slices along the coil.
        curvature: of the orbit there, in 1/m. It makes the outer loops longer.
        lengths: the length of orbit that each slice stands for.
    """

    offsets: Float[Array, "loops"]
    width: Scalar
    x: Float[Array, "slices"]
    z: Float[Array, "slices"]
    heading: Float[Array, "slices"]
    curvature: Float[Array, "slices"]
    lengths: Float[Array, "slices"]

    @classmethod
    def on_arc(cls, offsets: Float[Array, "loops"], width: Scalar, curvature: Scalar) -> "SearchCoil":
        """One metre of coil on a circle through the origin, for a field that is the same in every slice."""
        origin, one = np.zeros(1), np.ones(1)
        return cls(offsets, width, x=origin, z=origin, heading=origin, curvature=curvature * one, lengths=one)

    @property
    def _across(self) -> Float[Array, "loops nodes 1"]:
        return self.offsets[:, None, None] + self.width * _NODES[:, None]

    @property
    def points(self) -> Float[Array, "3 loops nodes slices"]:
        """Where it needs the field, in Cartesian coordinates."""
        return placed(self._across, 0.0, self.x, self.z, self.heading)

    def read_values(self, values: Vector | Float[Array, "3 loops nodes slices"]) -> Float[Array, "loops"]:
        """What it reads, given the Cartesian field at its `points`."""
        _, by, _ = values
        stretch = 1 + self.curvature * self._across
        return namespace(self, by).dot(by * stretch, self.lengths) @ _WEIGHTS

    def read(self, field: Field) -> Float[Array, "loops"]:
        return self.read_values(field(*self.points))
