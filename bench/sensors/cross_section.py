"""Samples of the transverse field in planes that are normal to the orbit."""

from typing import NamedTuple

from bench.arrays import Array, Float, Real, namespace
from bench.fields.expansion import cartesian_basis_fields
from bench.fields.field import Field, Vector
from bench.fields.multipoles import Multipoles
from bench.fields.orbit import placed, turned
from bench.precision import jnp


class CrossSection(NamedTuple):
    """Reads B_x and B_y in T, in the orbit's own frame, at points of one cross-section or of several.

    Attributes:
        x, y: the points, in m from the orbit.
        orbit_x, orbit_z, heading: what `Orbit.at` gives for the plane. For several planes, each is (*sections, 1).
    """

    x: Float[Array, "points"]
    y: Float[Array, "points"]
    orbit_x: Real = 0.0
    orbit_z: Real = 0.0
    heading: Real = 0.0

    @property
    def points(self) -> Float[Array, "3 *sections points"]:
        """Where it needs the field, in Cartesian coordinates."""
        return placed(self.x, self.y, self.orbit_x, self.orbit_z, self.heading)

    def read_values(self, values: Vector | Float[Array, "3 *sections points"]) -> Float[Array, "*sections 2 points"]:
        """What it reads, given the Cartesian field at its `points`."""
        bx, by, bz = values
        outward, _ = turned(bx, bz, -self.heading)
        return namespace(outward).stack([outward, by], axis=-2)

    def read(self, field: Field) -> Float[Array, "*sections 2 points"]:
        return self.read_values(field(*self.points))

    def read_each_coefficient(self, field: Field) -> Float[Array, "*sections 2 points 2*orders"]:
        assert isinstance(field, Multipoles)
        return jnp.moveaxis(self.read_values(cartesian_basis_fields(field, *self.points)), 0, -1)
