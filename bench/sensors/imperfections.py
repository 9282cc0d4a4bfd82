"""Imperfections of the winding, the pose and the bend: each a small stage in front of the flux integral."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, Real, Scalar
from bench.fields.field import Field
from bench.fields.multipoles import Multipoles
from bench.precision import jnp
from bench.pytrees import STATIC, pytree
from bench.sensors.corrections import CalibrationError
from bench.sensors.probe import Pose, Probe, of_loops
from bench.sensors.quadrature import gauss_nodes

SECTION_NODES = 3
"""Filaments each way across a bundle of wires. Two would miss the leading term of a square bundle."""


@pytree
@dataclass(frozen=True)
class Wave:
    """amplitudes[0] cos(order angle + phase) + amplitudes[1] sin(order angle + phase)."""

    order: float = field(metadata=STATIC)
    amplitudes: Float[Array, "2 *components"]
    phase: Scalar = 0.0

    def __call__(self, angles: Float[Array, "angles"]) -> Float[Array, "*components angles"]:
        # The phase goes into the amplitudes, so that every draw shares the cosines and sines of the angles.
        in_phase, in_quadrature = jnp.asarray(self.amplitudes)[..., None]
        of_cosine = in_phase * jnp.cos(self.phase) + in_quadrature * jnp.sin(self.phase)
        of_sine = in_quadrature * jnp.cos(self.phase) - in_phase * jnp.sin(self.phase)
        return of_cosine * jnp.cos(self.order * angles) + of_sine * jnp.sin(self.order * angles)


def oscillation(waves: Sequence[Wave], angles: Float[Array, "angles"]) -> Real:
    """The sum of the waves; 0 if there are none."""
    return sum(wave(angles) for wave in waves)


class Geometry(NamedTuple):
    """How the true probe and magnet differ from the nominal ones during one turn, in m and rad.

    Attributes:
        wire_position: (coils, 2, 2), added to the wires of each loop of a coil.
        coil_area: (coils,), relative.
        winding_section: (coils, 2), the size of each bundle in the loop's plane and across it.
        offset: (2,). It and the following six are added to the `Pose`.
        transverse_vibration: waves in the shaft's angle, of whole orders, with the components x and y.
        bend_radius: added to that of a `Multipoles` field.
    """

    wire_position: Real = 0.0
    coil_area: Real = 0.0
    winding_section: Float[Array, "coils 2"] | None = None
    offset: Real = 0.0
    roll: Scalar = 0.0
    pitch: Scalar = 0.0
    yaw: Scalar = 0.0
    axial_position: Scalar = 0.0
    sag: Scalar = 0.0
    twist: Scalar = 0.0
    transverse_vibration: tuple[Wave, ...] = ()
    bend_radius: Scalar | None = None
    calibration: CalibrationError | None = None


def wound(probe: Probe, errors: Geometry, coil_of_loop: Sequence[int]) -> Probe:
    """The probe as it was built."""

    def by_loop(by_coil: Real) -> Array:
        return jnp.asarray(by_coil)[np.array(coil_of_loop)] if np.ndim(by_coil) else jnp.asarray(by_coil)

    wires = probe.wires + by_loop(errors.wire_position)
    turns = probe.turns * (1 + by_loop(errors.coil_area))
    built = probe._replace(wires=wires, turns=turns)
    return built if errors.winding_section is None else _thickened(built, by_loop(errors.winding_section))


def _thickened(probe: Probe, section: Float[Array, "loops 2"]) -> Probe:
    """Each loop as a bundle of filaments that fill a rectangle of size `section`, in m."""
    span = probe.wires[:, 1] - probe.wires[:, 0]
    along = span / jnp.linalg.norm(span, axis=-1, keepdims=True)
    across = along[:, ::-1] * np.array([-1, 1])
    width, height = section[:, :1] * along, section[:, 1:] * across
    nodes, weights = gauss_nodes(SECTION_NODES)
    shifts = nodes[:, None, None, None] * width + nodes[:, None, None] * height
    wires = probe.wires + shifts[..., None, :]
    turns = probe.turns[:, None] * np.outer(weights, weights).reshape(-1, 1)
    filaments = of_loops(probe, np.tile(np.arange(len(probe.wires)), SECTION_NODES**2))
    return filaments._replace(wires=wires.reshape(-1, 2, 2), turns=turns.reshape(len(turns), -1))


def placed(pose: Pose, errors: Geometry, angles: Float[Array, "angles"]) -> Pose:
    """Where the probe really is at each of the shaft's angles."""
    dx, dy = (jnp.zeros(2) + errors.offset)[:, None] + oscillation(errors.transverse_vibration, angles)
    shift = Pose(dx, dy, errors.roll, errors.axial_position, errors.pitch, errors.yaw, errors.sag, errors.twist)
    return Pose(*(nominal + error for nominal, error in zip(pose, shift, strict=True)))


def bent(magnet: Field, errors: Geometry) -> Field:
    """The same harmonics about an orbit of the true radius."""
    if errors.bend_radius is None:
        return magnet
    assert isinstance(magnet, Multipoles)
    curvature = magnet.basis.curvature / (1 + magnet.basis.curvature * errors.bend_radius)
    return magnet._replace(basis=replace(magnet.basis, curvature=curvature))
