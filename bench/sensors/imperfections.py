"""Imperfections of the winding, the pose and the bend: each a small stage in front of the flux integral."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bench.fields.field import Field
from bench.fields.multipoles import Multipoles
from bench.precision import jax, jnp
from bench.sensors.flux import encoder_angles, flux
from bench.sensors.probe import Pose, Probe
from bench.sensors.quadrature import Quadrature, gauss_nodes

SECTION_NODES = 3
"""Filaments each way across a bundle of wires. Two would miss the leading term of a square bundle."""


class Wave(NamedTuple):
    """cosine * cos(order * angle) + sine * sin(order * angle)."""

    order: Any
    cosine: Any
    sine: Any


def oscillation(waves: tuple[Wave, ...], angles: Any) -> Any:
    """The sum of the waves, (*amplitude's shape, angles); 0 if there are none."""
    return sum(
        jnp.asarray(cosine)[..., None] * jnp.cos(order * angles)
        + jnp.asarray(sine)[..., None] * jnp.sin(order * angles)
        for order, cosine, sine in waves
    )


class Geometry(NamedTuple):
    """How the true probe and magnet differ from the nominal ones during one turn, in m and rad.

    Attributes:
        wire_position: (loops, 2, 2), added to the wires.
        coil_area: (loops,), relative.
        winding_section: (loops, 2), the size of each bundle in the loop's plane and across it.
        offset: (2,). It and the following six are added to the `Pose`.
        transverse_vibration: waves in the shaft's angle, of whole orders, with amplitudes (2,).
        bend_radius: added to that of a `Multipoles` field.
    """

    wire_position: Any = 0.0
    coil_area: Any = 0.0
    winding_section: Any = None
    offset: Any = 0.0
    roll: Any = 0.0
    pitch: Any = 0.0
    yaw: Any = 0.0
    axial_position: Any = 0.0
    sag: Any = 0.0
    twist: Any = 0.0
    transverse_vibration: tuple[Wave, ...] = ()
    bend_radius: Any = None


def wound(probe: Probe, errors: Geometry) -> Probe:
    """The probe as it was built."""
    built = Probe(probe.wires + errors.wire_position, probe.turns * (1 + errors.coil_area), probe.length)
    return built if errors.winding_section is None else thickened(built, errors.winding_section)


def thickened(probe: Probe, section: Any) -> Probe:
    """Each loop as a bundle of filaments that fill a rectangle of size `section`, (loops, 2) in m."""
    span = probe.wires[:, 1] - probe.wires[:, 0]
    along = span / jnp.linalg.norm(span, axis=-1, keepdims=True)
    width, height = section[:, :1] * along, section[:, 1:] * along[:, ::-1] * np.array([-1, 1])
    nodes, weights = gauss_nodes(SECTION_NODES)
    shifts = nodes[:, None, None, None] * width + nodes[:, None, None] * height
    wires = probe.wires + shifts[..., None, :]
    turns = probe.turns[:, None] * np.outer(weights, weights).reshape(-1, 1)
    return Probe(wires.reshape(-1, 2, 2), turns.reshape(len(turns), -1), probe.length)


def placed(pose: Pose, errors: Geometry, angles: Any) -> Pose:
    """Where the probe really is at each of the shaft's angles."""
    dx, dy = (jnp.zeros(2) + errors.offset)[:, None] + oscillation(errors.transverse_vibration, angles)
    shift = Pose(dx, dy, errors.roll, errors.axial_position, errors.pitch, errors.yaw, errors.sag, errors.twist)
    return Pose(*(nominal + error for nominal, error in zip(pose, shift, strict=True)))


def bent(field: Field, errors: Geometry) -> Field:
    """The same harmonics about an orbit of the true radius."""
    if errors.bend_radius is None:
        return field
    assert isinstance(field, Multipoles)
    curvature = field.basis.curvature / (1 + field.basis.curvature * errors.bend_radius)
    return field._replace(basis=replace(field.basis, curvature=curvature))


def flux_series(
    field: Field, probe: Probe, pose: Pose, errors: Geometry, samples: int, quadrature: Quadrature
) -> jax.Array:
    """Complex Psi_n in V s, (channels, samples / 2 + 1), of flux = Re sum Psi_n exp(i n theta) from n = 0.

    The flux is integrated at `samples` angles, an even number above twice its highest harmonic.
    """
    angles = encoder_angles(samples)
    linked = flux(bent(field, errors), wound(probe, errors), placed(pose, errors, angles), angles, quadrature)
    return jnp.fft.rfft(linked) * np.r_[1, np.full(samples // 2 - 1, 2), 1] / samples
