"""The forward model: the flux of any field through a rotating probe, and what the integrator reads."""

from collections.abc import Callable

import numpy as np

from bench.arrays import Array, Float, JaxArray, Real
from bench.fields.field import Field, Vector
from bench.fields.multipoles import Multipoles
from bench.precision import jax, jit, jnp, require_float64
from bench.pytrees import in_numpy
from bench.sensors.multipole_flux import at_triggers, exact_series
from bench.sensors.probe import Pose, Probe, effective_turns, insets_of, length_shares
from bench.sensors.quadrature import Quadrature, gauss_nodes

Strip = Callable[[Real, Real], tuple[Vector, Vector]]


def _rotation(angle: Real) -> Callable[[Real, Real], tuple[JaxArray, JaxArray]]:
    """What turns a pair of components counter-clockwise."""
    cosine, sine = jnp.cos(angle), jnp.sin(angle)
    return lambda x, y: (x * cosine - y * sine, x * sine + y * cosine)


def _surface(probe: Probe, pose: Pose, angles: Float[Array, "angles"], nodes: Float[np.ndarray, "along"]) -> Strip:
    """A strip of the loops' surfaces, as a function of its place `across` them and its share of their `width`.

    `across` runs from -1/2 at wire 1 to 1/2 at wire 2, and `nodes` from -1/2 to 1/2 over each loop's length. The
    function gives points in the magnet's frame, and the area vector of a strip that were as long as the probe. They
    broadcast to (loops, along, angles).
    """
    along = jnp.asarray(nodes)[:, None]
    if insets_of(probe) is not None:
        # A shorter loop lies on the middle part of the shaft, and has only that part's sag and twist.
        along = along * jnp.asarray(length_shares(probe))[:, None, None]
    wires = jnp.asarray(probe.wires)[..., None, None]
    turn = _rotation(angles)
    twist = _rotation(pose.roll + pose.twist * along)
    pitch = _rotation(pose.pitch)
    yaw = _rotation(pose.yaw)
    x1, y1 = twist(wires[:, 0, 0], wires[:, 0, 1])
    x2, y2 = twist(wires[:, 1, 0], wires[:, 1, 1])
    droop = pose.sag * (1 - 4 * along**2)
    slope = 8 * pose.sag * along
    from_middle = probe.length * along

    def tilted(x: JaxArray, y: JaxArray, z: JaxArray) -> Vector:
        z, y = pitch(z, y)
        z, x = yaw(z, x)
        return x, y, z

    def strip(across: Real, width: Real) -> tuple[Vector, Vector]:
        x, y = turn((x1 + x2) / 2 + across * (x2 - x1), (y1 + y2) / 2 + across * (y2 - y1))
        span_x, span_y = turn(width * (x2 - x1), width * (y2 - y1))
        axial = -span_y * (pose.twist * y) - span_x * (x * pose.twist + slope)
        area = tilted(-span_y * probe.length, span_x * probe.length, axial)
        x, y, z = tilted(x, y - droop, jnp.asarray(from_middle))
        return (x + pose.dx, y + pose.dy, z + pose.dz), area

    return strip


@jit(static_argnames="quadrature")
def flux(
    field: Field, probe: Probe, pose: Pose, angles: Float[Array, "angles"], quadrature: Quadrature = Quadrature()
) -> Float[JaxArray, "channels angles"]:
    """The flux in V s linked by each channel, (channels, angles), at angles of rotation (angles,) in rad.

    The field is integrated over the flat surface between the two wires of each loop. The result is
    differentiable in everything but the quadrature.
    """
    require_float64()
    along, weights = gauss_nodes(quadrature.axial)
    strip = _surface(probe, pose, angles, along)

    def add(total: JaxArray, node: tuple[Real, Real]) -> tuple[JaxArray, None]:
        points, (area_x, area_y, area_z) = strip(*node)
        bx, by, bz = field(*points)
        return total + (bx * area_x + by * area_y + bz * area_z), None

    # Without the loop, XLA takes the sines anew at every point, and cannot vectorise the sum.
    start = jnp.zeros((len(probe.wires), len(along), len(angles)))
    total, _ = jax.lax.scan(jax.checkpoint(add, prevent_cse=False), start, gauss_nodes(quadrature.radial))
    return jnp.matmul(effective_turns(probe), jnp.matmul(weights, total))


def encoder_angles(steps: int) -> Float[np.ndarray, "steps"]:
    """theta_k = 2 pi k / steps, for one turn."""
    return 2 * np.pi * np.arange(steps) / steps


@jit(static_argnames=("steps", "quadrature"))
def signal(
    field: Field, probe: Probe, pose: Pose, steps: int, quadrature: Quadrature = Quadrature()
) -> Float[JaxArray, "channels steps"]:
    """One noise-free turn in V s, (channels, steps): step k reads -(flux(theta_k+1) - flux(theta_k))."""
    linked = flux(field, probe, pose, encoder_angles(steps), quadrature)
    return linked - jnp.roll(linked, -1, axis=-1)


def one_turn(
    field: Field, probe: Probe, pose: Pose, steps: int, quadrature: Quadrature
) -> Float[np.ndarray, "channels steps"]:
    """`signal` of numbers that are not traced. For multipoles nothing is compiled."""
    if not isinstance(field, Multipoles):
        return np.asarray(signal(field, probe, pose, steps, quadrature))
    linked = at_triggers(exact_series(*in_numpy((field, probe, pose)), quadrature.axial), steps)
    return -np.diff(linked)
