"""Imperfections of the winding, the pose and the bend: each a small stage in front of the flux integral.

They take NumPy or JAX arrays. The errors may have leading axes, which broadcast, for a batch of turns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, Real, Scalar, namespace
from bench.fields.field import Field
from bench.fields.multipoles import Multipoles
from bench.pytrees import STATIC, pytree
from bench.sensors.corrections import CalibrationError
from bench.sensors.probe import Pose, PrintedProbe, Probe, insets_of, with_insets
from bench.sensors.quadrature import gauss_nodes

ACROSS_THE_WINDING = ("wire_position", "winding_section", "winding_offset", "layer_registration")
"""The imperfections that move wires across the shaft."""
TRANSVERSE = (*ACROSS_THE_WINDING, "offset", "sag", "transverse_vibration")
"""All that are lengths across the shaft."""
OF_WINDING = (*ACROSS_THE_WINDING, "coil_area", "board_scale", "etching")
SECTION_NODES = 3
"""Filaments each way across a bundle of wires. Two would miss the leading term of a square bundle."""


@pytree
@dataclass(frozen=True)
class Wave:
    """amplitudes[0] cos(order angle + phase) + amplitudes[1] sin(order angle + phase)."""

    order: float = field(metadata=STATIC)
    amplitudes: Float[Array, "2 *components"]
    phase: Scalar = 0.0

    def __call__(self, angles: Float[Array, "... angles"]) -> Float[Array, "*components angles"]:
        # The phase goes into the amplitudes, so that every draw shares the cosines and sines of the angles.
        xp = namespace(self.amplitudes, self.phase, angles)
        in_phase, in_quadrature = xp.asarray(self.amplitudes)[..., None]
        of_cosine = in_phase * xp.cos(self.phase) + in_quadrature * xp.sin(self.phase)
        of_sine = in_quadrature * xp.cos(self.phase) - in_phase * xp.sin(self.phase)
        return of_cosine * xp.cos(self.order * angles) + of_sine * xp.sin(self.order * angles)


def oscillation(waves: Sequence[Wave], angles: Float[Array, "... angles"]) -> Real:
    """The sum of the waves; 0 if there are none."""
    return sum(wave(angles) for wave in waves)


class Geometry(NamedTuple):
    """How the true probe and magnet differ from the nominal ones during one turn, in m and rad.

    Attributes:
        wire_position: (coils, 2, 2), added to the wires of each loop of a coil.
        coil_area: (coils,), relative.
        winding_section: (coils, 2), the size of each bundle in the loop's plane and across it.
        winding_offset: (2,), added to all wires.
        layer_registration: (layers, 2), added to the wires on each layer.
        board_scale: relative, of all sizes.
        etching: added to the width of all printed traces.
        offset: (2,). It and the following six are added to the `Pose`.
        transverse_vibration: waves in the shaft's angle, of whole orders, with the components x and y.
        bend_radius: added to that of a `Multipoles` field.
    """

    wire_position: Real = 0.0
    coil_area: Real = 0.0
    winding_section: Float[Array, "coils 2"] | None = None
    winding_offset: Float[Array, "2"] | None = None
    layer_registration: Float[Array, "layers 2"] | None = None
    board_scale: Scalar | None = None
    etching: Scalar | None = None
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

    def by_loop(by_coil: Real, axis: int) -> Real:
        return namespace(by_coil).take(by_coil, np.array(coil_of_loop), axis=axis) if np.ndim(by_coil) else by_coil

    probe = _on_its_board(probe, errors)
    wires = probe.wires + by_loop(errors.wire_position, axis=-3)
    areas = 1 + by_loop(errors.coil_area, axis=-1)
    built = probe._replace(wires=wires, turns=probe.turns * namespace(areas).atleast_1d(areas)[..., None, :])
    return built if errors.winding_section is None else _thickened(built, by_loop(errors.winding_section, axis=-2))


def _on_its_board(probe: Probe, errors: Geometry) -> Probe:
    """With the errors that all coils share."""
    xp = namespace(probe, errors)
    wires, turns = probe.wires, probe.turns
    printed = probe if isinstance(probe, PrintedProbe) else None
    if errors.board_scale is not None:
        scale = 1 + xp.asarray(errors.board_scale)[..., None, None]
        wires, turns = wires * scale[..., None], turns * scale  # The turns stand for the length.
    if errors.layer_registration is not None:
        by_layer = xp.asarray(errors.layer_registration)[..., None, :, :]
        on_layers = printed.on_layers if printed else None
        wires = wires + (by_layer.mean(axis=-2, keepdims=True) if on_layers is None else on_layers @ by_layer)
    if errors.winding_offset is not None:
        wires = wires + xp.asarray(errors.winding_offset)[..., None, None, :]
    if errors.etching is not None and printed and printed.by_trace_width is not None:
        turns = turns + xp.asarray(errors.etching)[..., None, None] * (printed.by_trace_width @ turns)
    return probe._replace(wires=wires, turns=turns)


def _thickened(probe: Probe, section: Real) -> Probe:
    """Each loop as a bundle of filaments that fill a rectangle of size `section`, (loops, 2) in m."""
    xp = namespace(probe, section)
    span = probe.wires[..., 1, :] - probe.wires[..., 0, :]
    along = span / xp.linalg.norm(span, axis=-1, keepdims=True)
    across = along[..., ::-1] * np.array([-1, 1])
    width, height = xp.asarray(section)[..., :1] * along, xp.asarray(section)[..., 1:] * across
    nodes, weights = gauss_nodes(SECTION_NODES)
    of_width, of_height = np.reshape(np.meshgrid(nodes, nodes, indexing="ij"), (2, -1, 1, 1))
    shifts = of_width * width[..., None, :, :] + of_height * height[..., None, :, :]
    wires = probe.wires[..., None, :, :, :] + shifts[..., None, :]
    turns = probe.turns[..., None, :] * np.outer(weights, weights).reshape(-1, 1)
    insets = insets_of(probe)
    filaments = Probe(wires.reshape(*wires.shape[:-4], -1, 2, 2), turns.reshape(*turns.shape[:-2], -1), probe.length)
    return with_insets(filaments, None if insets is None else xp.tile(insets, SECTION_NODES**2))


def placed(pose: Pose, errors: Geometry) -> Pose:
    """Where the probe really is, but for its vibration."""
    offset = np.zeros(2) + errors.offset
    dx, dy = offset[..., 0], offset[..., 1]
    shift = Pose(dx, dy, errors.roll, errors.axial_position, errors.pitch, errors.yaw, errors.sag, errors.twist)
    return Pose(*(nominal + error for nominal, error in zip(pose, shift, strict=True)))


def bent(magnet: Field, errors: Geometry) -> Field:
    """The same harmonics about an orbit of the true radius."""
    if errors.bend_radius is None:
        return magnet
    assert isinstance(magnet, Multipoles)
    curvature = magnet.basis.curvature / (1 + magnet.basis.curvature * errors.bend_radius)
    return magnet._replace(basis=replace(magnet.basis, curvature=curvature))
