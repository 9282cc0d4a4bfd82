"""The forward model: the flux of any field through a rotating probe, and what the integrator reads."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bench.fields.field import Field, Vector
from bench.precision import jax, jnp
from bench.sensors.probe import Pose, Probe
from bench.sensors.quadrature import Quadrature, gauss_nodes


def _rotation(angle: Any) -> Callable[[Any, Any], tuple[Any, Any]]:
    """What turns a pair of components counter-clockwise."""
    cosine, sine = jnp.cos(angle), jnp.sin(angle)
    return lambda x, y: (x * cosine - y * sine, x * sine + y * cosine)


def surface(probe: Probe, pose: Pose, angles: Any, along: Any) -> Callable[[Any, Any], tuple[Vector, Vector]]:
    """A strip of the loops' surfaces, as a function of its place `across` them and its share of their `width`.

    `across` runs from -1/2 at wire 1 to 1/2 at wire 2, and `along` from -1/2 to 1/2 over the length. The function
    gives points in the magnet's frame and the area vector per unit `along`, which broadcast to (loops, along, angles).
    """
    along = jnp.asarray(along)[:, None]
    (x1, y1), (x2, y2) = ([jnp.asarray(probe.wires)[:, wire, axis, None, None] for axis in (0, 1)] for wire in (0, 1))
    turn, twist, pitch, yaw = map(_rotation, (angles, pose.roll + pose.twist * along, pose.pitch, pose.yaw))
    (x1, y1), (x2, y2) = twist(x1, y1), twist(x2, y2)
    droop, slope, height = pose.sag * (1 - 4 * along**2), 8 * pose.sag * along, probe.length * along

    def tilted(x: Any, y: Any, z: Any) -> Vector:
        z, y = pitch(z, y)
        z, x = yaw(z, x)
        return x, y, z

    def strip(across: Any, width: Any) -> tuple[Vector, Vector]:
        x, y = turn((x1 + x2) / 2 + across * (x2 - x1), (y1 + y2) / 2 + across * (y2 - y1))
        span_x, span_y = turn(width * (x2 - x1), width * (y2 - y1))
        axial = -pose.twist * y * span_y - (pose.twist * x + slope) * span_x
        x, y, z = tilted(x, y - droop, height)
        return (x + pose.dx, y + pose.dy, z + pose.dz), tilted(-probe.length * span_y, probe.length * span_x, axial)

    return strip


@partial(jax.jit, static_argnames="quadrature")
def flux(field: Field, probe: Probe, pose: Pose, angles: Any, quadrature: Quadrature = Quadrature()) -> jax.Array:
    """The flux in V s linked by each channel, (channels, angles), at angles of rotation (angles,) in rad.

    The field is integrated over the flat surface between the two wires of each loop. The result is
    differentiable in everything but the quadrature.
    """
    along, weights = gauss_nodes(quadrature.axial)
    strip = surface(probe, pose, angles, along)

    def add(total: jax.Array, node: tuple[Any, Any]) -> tuple[jax.Array, None]:
        points, (area_x, area_y, area_z) = strip(*node)
        bx, by, bz = field(*points)
        return total + (bx * area_x + by * area_y + bz * area_z), None

    # Without the loop, XLA takes the sines anew at every point, and cannot vectorise the sum.
    start = jnp.zeros((len(probe.wires), len(along), len(angles)))
    total, _ = jax.lax.scan(jax.checkpoint(add, prevent_cse=False), start, gauss_nodes(quadrature.radial))
    return probe.turns @ (weights @ total)


def encoder_angles(steps: int) -> np.ndarray:
    """theta_k = 2 pi k / steps, for one turn."""
    return 2 * np.pi * np.arange(steps) / steps


@partial(jax.jit, static_argnames=("steps", "quadrature"))
def signal(field: Field, probe: Probe, pose: Pose, steps: int, quadrature: Quadrature = Quadrature()) -> jax.Array:
    """One noise-free turn in V s, (channels, steps): step k reads -(flux(theta_k+1) - flux(theta_k))."""
    linked = flux(field, probe, pose, encoder_angles(steps), quadrature)
    return linked - jnp.roll(linked, -1, axis=-1)
