"""What the probe needs from a magnet, and the geometry of the bend."""

from typing import Any, Protocol

from bench.precision import jax, jnp

Vector = tuple[jax.Array, jax.Array, jax.Array]


class Field(Protocol):
    """A magnetic field: any JAX pytree, such as a NamedTuple, that can be called like this."""

    def __call__(self, x: Any, y: Any, z: Any) -> Vector:
        """(B_x, B_y, B_z) in T at Cartesian points in m; the three coordinates broadcast together.

        The origin is on the orbit, x points away from the bend's centre, y up, z along the tangent.
        """
        ...


def to_bend(u: Any, z: Any, curvature: Any) -> Vector:
    """Distance from the orbit, in m, of the Cartesian point (u, z), and the cosine and sine of its azimuth.

    This is hypot(R_c + u, z) - R_c with the cancellation taken out, so curvature 0 needs no special case.
    """
    along, across = 1 + curvature * u, curvature * z
    stretch = jnp.sqrt(along**2 + across**2)
    return (2 * u + curvature * (u**2 + z**2)) / (1 + stretch), along / stretch, across / stretch
