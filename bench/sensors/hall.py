"""A Hall probe that is set down at points."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, Real
from bench.fields.field import Field
from bench.precision import jax, jnp


class HallPoints(NamedTuple):
    """A `Sensor` that reads the field along one to three axes at each of some points, in T.

    Attributes:
        points: (points, 3), Cartesian in m.
        axes: (axes, 3), the unit vector along which each element is sensitive. The default is B_x, B_y and B_z.
        gain, offset: each element reads gain * B + offset. Each is one number, or one for each axis.
    """

    points: Float[Array, "points 3"]
    axes: Float[Array, "axes 3"] = np.eye(3)
    gain: Real = 1.0
    offset: Real = 0.0

    def read(self, field: Field) -> Float[jax.Array, "points axes"]:
        x, y, z = jnp.asarray(self.points, float).T
        components = jnp.stack([jnp.broadcast_to(part, x.shape) for part in field(x, y, z)], axis=-1)
        return components @ jnp.asarray(self.axes, float).T * self.gain + self.offset
