"""A field as it is seen from a frame that is moved, rolled or turned end for end."""

from typing import NamedTuple

from bench.arrays import Real, Scalar
from bench.fields.field import Field, Vector
from bench.precision import jnp


class Turned(NamedTuple):
    """A field times `strength`, in a frame whose origin is at (x, y, 0) in m and which is rolled by `roll` in rad.

    With a `sense` of -1 in place of 1, that frame is first turned by 180 degrees about its own y axis.
    """

    field: Field
    x: Scalar
    y: Scalar
    roll: Scalar
    sense: Scalar
    strength: Scalar

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        turn = jnp.exp(1j * self.roll)
        point = self.x + 1j * self.y + turn * (self.sense * x + 1j * y)
        bx, by, bz = self.field(point.real, point.imag, self.sense * z)
        transverse = (bx + by * 1j) * self.strength / turn
        return transverse.real * self.sense, transverse.imag, bz * self.sense * self.strength
