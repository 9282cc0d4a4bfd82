"""A field interpolated on a Cartesian or curved grid."""

from typing import Any, NamedTuple

from bench.fields.field import Vector
from bench.fields.orbit import Arc, turned
from bench.fields.spline import Spline
from bench.precision import jax, jnp


class GridFrame(NamedTuple):
    """How a grid lies in the magnet: its axes are x, y and s of `arc`, after a turn by `yaw` in rad."""

    arc: Arc
    yaw: Any = 0.0

    def locate(self, x: Any, z: Any) -> Vector:
        """The grid's first and third coordinates of a point, and the heading of its third axis there."""
        across, along, heading = self.arc.locate(*turned(x, z, -self.yaw))
        return across, along, heading + self.yaw


class FieldMap(NamedTuple):
    """A spline through the field's components along the grid's axes. Outside the grid it is NaN.

    Attributes:
        bounds: (3, 2), the lowest and highest coordinate covered along each axis, in m.
        parity: (3, 3). Row a holds the sign that each component takes across the plane where coordinate a
            is 0, if the map is mirrored there, and zeros if not. The spline holds the positive side.
    """

    spline: Spline
    frame: GridFrame
    bounds: Any
    parity: Any

    def covers(self, x: Any, y: Any, z: Any) -> Any:
        """Whether each Cartesian point is on the grid."""
        across, along, _ = self.frame.locate(x, z)
        return self._inside([across, y, along])

    @jax.jit
    def __call__(self, x: Any, y: Any, z: Any) -> Vector:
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

    def _inside(self, place: list[Any]) -> Any:
        u, v, w = ((part >= low) & (part <= high) for part, (low, high) in zip(place, self.bounds, strict=True))
        return u & v & w
