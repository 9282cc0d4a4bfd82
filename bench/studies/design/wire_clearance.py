"""How far the wires are from the shaft's axis and from one another, in m."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Complex, Float
from bench.precision import jnp
from bench.studies.design.layout import Winding


class _Rectangles(NamedTuple):
    """Each has its half size along its direction as the real part, and that across it as the imaginary one."""

    centres: Complex[Array, "rectangles"]
    directions: Complex[Array, "rectangles"]
    half_sizes: Complex[Array, "rectangles"]


def modulus(values: Complex[Array, "*shape"]) -> Float[Array, "*shape"]:
    """With a finite slope at 0."""
    return jnp.sqrt(values.real**2 + values.imag**2 + 1e-30)


def corner_radii(coils: Sequence[Winding]) -> Float[Array, "corners"]:
    """The distances from the axis of the corners of every band of wires."""
    corners = []
    for coil in coils:
        half = coil.half_size
        shifts = jnp.array([half, -half, jnp.conj(half), -jnp.conj(half)]) if coil.banded else np.zeros(1)
        corners.append((coil.sides[:, None] + coil.direction * shifts).ravel())
    return modulus(jnp.concatenate(corners))


def _bands(coils: Sequence[Winding]) -> _Rectangles:
    """What the wires fill on each side of each coil."""
    parts = [jnp.broadcast_arrays(coil.sides, coil.direction, coil.half_size) for coil in coils]
    return _Rectangles._make(jnp.concatenate(each) for each in zip(*parts, strict=True))


def _extent(
    direction: Complex[Array, "..."], half_size: Complex[Array, "..."], axes: Complex[Array, "..."]
) -> Float[Array, "..."]:
    """How far rectangles reach from their centres along `axes`."""
    own = axes * jnp.conj(direction)
    return jnp.abs(own.real) * half_size.real + jnp.abs(own.imag) * half_size.imag


def axis_distances(coils: Sequence[Winding]) -> Float[Array, "bands"]:
    """The distance of each band from the axis; negative if the axis is inside it."""
    bands = _bands(coils)
    own = bands.centres * jnp.conj(bands.directions)
    along = jnp.abs(own.real) - bands.half_sizes.real
    across = jnp.abs(own.imag) - bands.half_sizes.imag
    return jnp.where(jnp.minimum(along, across) > 0, modulus(along + 1j * across), jnp.maximum(along, across))


def _pair_gaps(rectangles: _Rectangles) -> Float[Array, "pairs"]:
    """For each two rectangles, their distance along the line that parts them best; negative if they overlap."""
    centres, directions, half_sizes = rectangles
    first, second = np.triu_indices(len(centres), 1)
    apart = centres[first] - centres[second]
    edges = [turn * directions[band] for band in (first, second) for turn in (1, 1j)]
    axes = jnp.stack([*edges, apart / modulus(apart)])
    across_a_board = np.array([False, True, False, True, False])[:, None]
    along = (apart * jnp.conj(axes)).real
    extents = sum(_extent(directions[band], half_sizes[band], axes) for band in (first, second))
    gaps = jnp.where(along >= 0, along, -along) - extents
    # Rectangles that overlap are parted along their boards, which is the way that radii can move them.
    gaps = jnp.where(across_a_board & (gaps < 1e-9), -1.0, gaps)
    # The first of equal gaps, not their mean, whose slope may vanish where two wires coincide.
    return jnp.take_along_axis(gaps, gaps.argmax(axis=0)[None], axis=0)[0]


def _outlines(coils: Sequence[Winding]) -> _Rectangles:
    """What the traces of each printed coil fill at the probe's ends."""
    sides = jnp.array([coil.sides for coil in coils])
    half_sizes = jnp.array([coil.half_size for coil in coils]) + modulus(sides[:, 1] - sides[:, 0]) / 2
    return _Rectangles(sides.mean(axis=1), jnp.array([coil.direction for coil in coils]), half_sizes)


def end_gaps(coils: Sequence[Winding]) -> Float[Array, "pairs"]:
    """For each two printed coils, the distance between their ends; negative if those overlap."""
    return _pair_gaps(_outlines(coils))


def _board_gaps(coils: Sequence[Winding]) -> Float[Array, "pairs"]:
    """Traces cannot cross at the probe's ends, so two printed coils lie apart, or one inside the other."""
    centres, directions, outlines = _outlines(coils)
    windows = outlines.real - 2 * jnp.array([coil.half_size.real for coil in coils])
    along = jnp.abs(((centres[:, None] - centres) * jnp.conj(directions)).real)
    inside = windows - along - _extent(directions[:, None], outlines[:, None], directions)
    nested = jnp.maximum(inside, inside.T)[np.triu_indices(len(coils), 1)]
    return jnp.maximum(end_gaps(coils), nested)


def wire_gaps(coils: Sequence[Winding]) -> Float[Array, "gaps"]:
    """Distances between wires: of each two bands, within each coil, and of each two printed coils."""
    gaps = [_pair_gaps(_bands(coils)), jnp.array([gap for coil in coils for gap in coil.gaps])]
    printed = [coil for coil in coils if coil.printed]
    if len(printed) > 1:
        gaps.append(_board_gaps(printed))
    return jnp.concatenate(gaps)
