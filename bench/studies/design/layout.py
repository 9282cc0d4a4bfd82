"""From a candidate's sizes to its wires, differentiably, with counts that need not be whole.

Places are complex here: x + iy in m, in the probe's frame.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Complex, Float, Scalar
from bench.precision import jnp
from bench.sensors.probe import Insets, Places, Probe, mirrored, tangential_loop, with_insets
from bench.studies.design.bands import band_rule, spiral_rule
from bench.studies.design.candidate import Candidate, CoilSizes, ListedCoil, RadialCoil, TangentialCoil

_INWARD = np.array([1, -1])
"""The way from each side of a radial coil to its middle."""


class Winding(NamedTuple):
    """One coil.

    Attributes:
        wires, turns, insets: what the forward model integrates.
        total_turns: as they are wound or printed.
        sides: the centres of the rectangles that its wires fill; a bundle is a rectangle of no size.
        half_size: of each of those rectangles, along `direction` and across it.
        gaps: distances within the coil that the wire spacing applies to.
        window: between the two sides of its innermost trace, if it is printed.
        shortest: the length of its innermost trace, if it is printed.
    """

    wires: Complex[Array, "loops 2"]
    turns: Float[Array, "loops"]
    insets: Insets
    total_turns: Scalar
    sides: Complex[Array, "sides"]
    direction: Complex[Array, ""]
    half_size: complex | Complex[Array, ""] = 0j
    gaps: tuple[Scalar, ...] = ()
    banded: bool = False
    window: Scalar = 0.0
    shortest: Scalar | None = None

    @property
    def printed(self) -> bool:
        return self.shortest is not None


class Layout(NamedTuple):
    """A candidate as a bench takes it, and coil by coil."""

    probe: Probe
    places: Places
    coils: list[Winding]


class _Stack(NamedTuple):
    """The layers of a radial coil. `variance` is that of their heights."""

    layers: Scalar
    variance: Scalar
    half_height: Scalar
    gaps: tuple[Scalar, ...]


def restacked_heights(heights: Sequence[float], layers: int, spacing: float) -> Float[np.ndarray, "layers"]:
    """The heights in m of so many layers about the middle of a coil's own."""
    return np.mean(heights) + spacing * (np.arange(layers) - (layers - 1) / 2)


def _stack(coil: RadialCoil, candidate: Candidate) -> _Stack:
    if coil.restacked and candidate.layers is not None:
        layers, spacing = candidate.layers, candidate.layer_spacing
        variance = spacing**2 * (layers**2 - 1) / 12
        return _Stack(layers, variance, half_height=spacing * (layers - 1) / 2, gaps=(spacing,))
    heights = np.sort(coil.heights)
    half_height = np.abs(heights - heights.mean()).max()
    return _Stack(len(heights), heights.var(), half_height, gaps=tuple(np.diff(heights)))


def _radial(coil: RadialCoil, stack: _Stack, direction: Complex[Array, ""], length: Scalar) -> Winding:
    pitch = 0.0 if coil.pitch is None else coil.pitch
    half_width = (coil.turns - 1) * pitch / 2
    radii = jnp.array([coil.inner_radius, coil.outer_radius]) + _INWARD * half_width
    window = radii[1] - radii[0] - 2 * half_width
    between_traces = () if coil.pitch is None else (pitch,)
    if coil.pitch is None:
        nodes, shares = band_rule(coil.turns, pitch, stack.variance) if coil.banded else (np.zeros(1), np.ones(1))
    else:
        nodes, shares = spiral_rule(coil.turns, pitch, stack.variance, mean_length=length - 2 * half_width)
    sides = radii + 1j * np.mean(coil.heights)
    return Winding(
        wires=direction * (sides + _INWARD * nodes[:, None]),
        turns=coil.turns * stack.layers * shares,
        insets=np.zeros(len(nodes)) if coil.pitch is None else half_width + nodes,
        total_turns=coil.turns * stack.layers,
        sides=direction * sides,
        direction=direction,
        half_size=half_width + 1j * stack.half_height,
        gaps=(*stack.gaps, window, *between_traces),
        banded=coil.banded,
        window=window,
        shortest=None if coil.pitch is None else length - 4 * half_width,
    )


def _winding(coil: CoilSizes, candidate: Candidate) -> Winding:
    direction = jnp.exp(1j * coil.angle)
    if isinstance(coil, RadialCoil):
        return _radial(coil, _stack(coil, candidate), direction, candidate.length)
    assert isinstance(coil, ListedCoil | TangentialCoil)
    points = jnp.array(coil.wires) if isinstance(coil, ListedCoil) else tangential_loop(coil.radius, coil.opening)
    wires = direction * (points.reshape(-1, 2, 2) @ np.array([1, 1j]))
    turns, insets = coil.turns * np.ones(len(wires)), np.zeros(len(wires))
    return Winding(wires, turns, insets, coil.turns * len(wires), sides=wires.ravel(), direction=direction)


def coil_of_loop(candidate: Candidate) -> tuple[int, ...]:
    """For each loop of its `layout`, the coil that it belongs to."""

    def loops(coil: CoilSizes) -> int:
        if isinstance(coil, ListedCoil):
            return len(coil.wires) // 2
        return 3 if isinstance(coil, RadialCoil) and coil.banded else 1

    return tuple(index for index, coil in enumerate(candidate.coils) for _ in range(loops(coil)))


def layout(candidate: Candidate) -> Layout:
    coils = [_winding(coil, candidate) for coil in candidate.coils]
    wires = jnp.concatenate([coil.wires for coil in coils])
    turns = jnp.concatenate([coil.turns for coil in coils])
    probe = Probe(
        wires=jnp.stack([wires.real, wires.imag], axis=-1),
        turns=turns * candidate.channel_weights[:, coil_of_loop(candidate)],
        length=jnp.asarray(candidate.length, float),
    )
    if any(coil.printed for coil in coils):
        probe = with_insets(probe, jnp.concatenate([coil.insets for coil in coils]))
    places = []
    for position in candidate.positions:
        pose = position.moved(candidate.pose)
        places.append([pose.dx, pose.dy, pose.roll, position.gain])
    return Layout(mirrored(probe) if candidate.reversed else probe, jnp.array(places), coils)
