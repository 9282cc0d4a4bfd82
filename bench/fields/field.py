"""What a sensor needs from a magnet, and the geometry of the bend."""

from typing import Protocol

from bench.arrays import JaxArray, Real, namespace

Vector = tuple[JaxArray, JaxArray, JaxArray]


class Field(Protocol):
    """A static magnetic field: a JAX pytree that is called with a place and gives B there.

    `Multipoles`, `Segments`, `Rings` and field maps are fields. Yours needs no base class. A NamedTuple will do,
    and whatever is computed from the field can then be differentiated in its entries:

        class Quadrupole(NamedTuple):
            gradient: float

            def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> tuple[Array, Array, Array]:
                x, y, z = jnp.broadcast_arrays(x, y, z)
                return self.gradient * y, self.gradient * x, jnp.zeros_like(z)

    The call is traced by `jit`, `vmap` and `grad`, so it must use `jax.numpy` and must not branch on a value.
    Where the field is not known, as outside a map, it gives NaN and raises nothing.
    """

    def __call__(self, x: Real, y: Real, z: Real, /) -> Vector:
        """(B_x, B_y, B_z) in T at Cartesian points in m, whose coordinates are numbers or arrays that broadcast.

        The origin is on the orbit, x points away from the bend's centre, y up, z along the tangent.
        """
        ...


def to_bend(x: Real, z: Real, curvature: Real) -> Vector:
    """Distance from the orbit, in m, of the Cartesian point (x, z), and the cosine and sine of its azimuth.

    This is hypot(R_c + x, z) - R_c with the cancellation taken out, so curvature 0 needs no special case.
    """
    along = 1 + curvature * x
    across = curvature * z
    stretch = namespace(along, across).sqrt(along**2 + across**2)
    distance = (2 * x + curvature * (x**2 + z**2)) / (1 + stretch)
    return distance, along / stretch, across / stretch
