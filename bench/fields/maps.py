"""The fields of maps: interpolated on a Cartesian or curved grid, fitted to scattered points, or summed."""

from collections.abc import Sequence
from typing import NamedTuple

from bench.arrays import Array, Bool, Float, Real, Scalar
from bench.fields.bore import Section
from bench.fields.field import Field, Vector
from bench.fields.orbit import Arc, turned
from bench.fields.spline import Spline
from bench.fields.turned import Turned
from bench.precision import jax, jnp


class GridFrame(NamedTuple):
    """How a grid lies in the magnet: its axes are x, y and s of `arc`, after a turn by `yaw` in rad."""

    arc: Arc
    yaw: Scalar = 0.0

    def locate(self, x: Real, z: Real) -> tuple[Array, Array, Array]:
        """The grid's first and third coordinates of a point, and the heading of its third axis there."""
        across, along, heading = self.arc.locate(*turned(x, z, -self.yaw))
        return across, along, heading + self.yaw


class FieldMap(NamedTuple):
    """A spline through the field's components along the grid's axes. Outside the grid it is NaN.

    Attributes:
        bounds: the lowest and highest coordinate covered along each axis, in m.
        parity: row a holds the sign that each component takes across the plane where coordinate a
            is 0, if the map is mirrored there, and zeros if not. The spline holds the positive side.
    """

    spline: Spline
    frame: GridFrame
    bounds: Float[Array, "3 2"]
    parity: Float[Array, "3 3"]

    def covers(self, x: Real, y: Real, z: Real) -> Bool[Array, "..."]:
        """Whether each Cartesian point is on the grid."""
        across, along, _ = self.frame.locate(x, z)
        return self._inside([across, y, along])

    def scaled(self, factor: Scalar) -> "FieldMap":
        """The same map with its field multiplied by a factor, which may be traced."""
        return self._replace(spline=self.spline._replace(coefficients=self.spline.coefficients * factor))

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        return _interpolate(self, x, y, z)

    def _at(self, x: Real, y: Real, z: Real) -> Vector:
        across, along, heading = self.frame.locate(x, z)
        place = list(jnp.broadcast_arrays(across, jnp.asarray(y, float), along))
        # A factor of NaN, unlike a choice of NaN, makes the derivatives NaN too.
        factors = [jnp.where(self._inside(place), 1.0, jnp.nan)] * 3
        for axis, signs in enumerate(self.parity):
            beyond = (signs[0] != 0) & (place[axis] < 0)
            place[axis] = jnp.where(beyond, -place[axis], place[axis])
            factors = [factor * jnp.where(beyond, sign, 1) for factor, sign in zip(factors, signs, strict=True)]
        first, by, third = self.spline(*place) * jnp.stack(factors)
        bx, bz = turned(first, third, heading)
        return bx, by, bz

    def _inside(self, place: Sequence[Real]) -> Bool[Array, "..."]:
        u, v, w = ((part >= low) & (part <= high) for part, (low, high) in zip(place, self.bounds, strict=True))
        return u & v & w


_interpolate = jax.jit(FieldMap._at)


class FittedField(NamedTuple):
    """A model that was fitted to points in a tube round the orbit. Outside the tube it is NaN.

    Attributes:
        span: the arc lengths in m between which the tube runs.
        half_height: how far it reaches from the midplane at most, in m.
    """

    model: Field
    orbit: Arc
    section: Section
    span: tuple[float, float]
    half_height: float
    scale: Scalar = 1.0

    def covers(self, x: Real, y: Real, z: Real) -> Bool[Array, "..."]:
        across, s, _ = self.orbit.locate(x, z)
        in_section = (
            (self.section.depth(across, y) <= self.section.radius) & (y <= self.half_height) & (y >= -self.half_height)
        )
        return in_section & (s >= self.span[0]) & (s <= self.span[1])

    def scaled(self, factor: Scalar) -> "FittedField":
        return self._replace(scale=self.scale * factor)

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        factor = jnp.where(self.covers(x, y, z), self.scale, jnp.nan)
        bx, by, bz = self.model(x, y, z)
        return factor * bx, factor * by, factor * bz


class SummedField(NamedTuple):
    """Maps that are each rolled about z by an angle in rad, and added. It is known where they all are."""

    parts: tuple["MapField", ...]
    rolls: tuple[Scalar, ...]

    def covers(self, x: Real, y: Real, z: Real) -> Bool[Array, "..."]:
        pairs = zip(self.parts, self.rolls, strict=True)
        return jnp.stack([part.covers(*turned(x, y, -roll), z) for part, roll in pairs]).all(axis=0)

    def scaled(self, factor: Scalar) -> "SummedField":
        """With the first map multiplied by a factor, since each has a scale of its own."""
        return self._replace(parts=(self.parts[0].scaled(factor), *self.parts[1:]))

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        pairs = zip(self.parts, self.rolls, strict=True)
        fields = [Turned(part, 0.0, 0.0, -roll, 1.0, 1.0)(x, y, z) for part, roll in pairs]
        bx, by, bz = (sum(parts[1:], parts[0]) for parts in zip(*fields, strict=True))
        return bx, by, bz


MapField = FieldMap | FittedField | SummedField
