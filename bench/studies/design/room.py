"""The geometry of the constraints: the shaft in the bore, and the wires beside one another."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.fields.field import to_bend
from bench.precision import jnp
from bench.studies.design.layout import Wound

_NORMALS = np.exp(0.5j * np.pi * (np.arange(4)[:, None] + np.linspace(0, 1, 2049)))
"""Directions in each quadrant. Between two of them, a 0.1 m bore is at most 10 nm nearer than they show."""
_OUTWARD = np.array([True, False, False, True])


def size(places: Any) -> Any:
    """The modulus of complex lengths, with a finite slope at 0."""
    return jnp.sqrt(places.real**2 + places.imag**2 + 1e-30)


def free_radius(x: Any, y: Any, semi_axes: Sequence[float], rectangle: bool = False, squeeze: Any = 1.0) -> Any:
    """The radius in m of the largest circle about (x, y) inside each quadrant of an outline, (..., 4).

    `x` and `y` broadcast with (..., 4), and so does `squeeze`, which shrinks the circle along x.
    """
    cosine, sine = _NORMALS.real, _NORMALS.imag
    support = np.linalg.norm([semi_axes[0] * cosine, semi_axes[1] * sine], 1 if rectangle else 2, axis=0)
    gap = support - x[..., None] * cosine - y[..., None] * sine
    return (gap / jnp.sqrt((jnp.asarray(squeeze)[..., None] * cosine) ** 2 + sine**2)).min(axis=-1)


def room_in_bore(
    places: Any, length: Any, radius: Any, curvature: float, semi_axes: Sequence[float], rectangle: bool
) -> Any:
    """The radius in m that a straight shaft may have at each position, (positions, 4), in a bore along the orbit.

    The shaft comes nearest to the inner wall at its middle, and to the outer wall at its ends. There the magnet
    sees it obliquely, which is exact for a shaft of `radius`.
    """
    x, y = places[:, :1], places[:, 1:2]
    end = to_bend(x, length / 2, curvature)[0]
    squeeze = (to_bend(x + radius, length / 2, curvature)[0] - end) / radius
    return free_radius(jnp.where(_OUTWARD, end, x), y, semi_axes, rectangle, jnp.where(_OUTWARD, squeeze, 1.0))


def corner_radii(coils: Sequence[Wound]) -> Any:
    """The distances in m from the axis of the corners of every band of wires."""
    corners = []
    for coil in coils:
        half = coil.half_size
        shifts = jnp.array([half, -half, jnp.conj(half), -jnp.conj(half)]) if coil.banded else np.zeros(1)
        corners.append((coil.sides[:, None] + coil.direction * shifts).ravel())
    return size(jnp.concatenate(corners))


def _bands(coils: Sequence[Wound]) -> list[Any]:
    """The centre, the direction and the half size of each band of wires."""
    parts = [jnp.broadcast_arrays(coil.sides, coil.direction, coil.half_size) for coil in coils]
    return [jnp.concatenate(each) for each in zip(*parts, strict=True)]


def _extent(direction: Any, half_size: Any, axes: Any) -> Any:
    """How far rectangles reach from their centres along `axes`."""
    own = axes * jnp.conj(direction)
    return jnp.abs(own.real) * half_size.real + jnp.abs(own.imag) * half_size.imag


def axis_distances(coils: Sequence[Wound]) -> Any:
    """The distance in m of each band from the axis; negative if the axis is inside it."""
    centres, directions, halves = _bands(coils)
    own = centres * jnp.conj(directions)
    along, across = jnp.abs(own.real) - halves.real, jnp.abs(own.imag) - halves.imag
    return jnp.where(jnp.minimum(along, across) > 0, size(along + 1j * across), jnp.maximum(along, across))


def _pair_gaps(centres: Any, directions: Any, halves: Any) -> Any:
    """For each two rectangles, their distance along the line that parts them best; negative if they overlap."""
    first, second = np.triu_indices(len(centres), 1)
    apart = centres[first] - centres[second]
    edges = [turn * directions[band] for band in (first, second) for turn in (1, 1j)]
    axes = jnp.stack([*edges, apart / size(apart)])
    along = (apart * jnp.conj(axes)).real
    extents = sum(_extent(directions[band], halves[band], axes) for band in (first, second))
    # The first of equal gaps, not their mean, whose slope may vanish where two wires coincide.
    gaps = jnp.where(along >= 0, along, -along) - extents
    # Rectangles that overlap are parted along their boards, which is the way that radii can move them.
    gaps = jnp.where(np.array([False, True, False, True, False])[:, None] & (gaps < 1e-9), -1.0, gaps)
    return jnp.take_along_axis(gaps, gaps.argmax(axis=0)[None], axis=0)[0]


def _board_gaps(coils: Sequence[Wound]) -> Any:
    """Traces cannot cross at the probe's ends, so two printed coils lie apart, or one inside the other."""
    sides, directions, bands = (
        jnp.array([getattr(c, key) for c in coils]) for key in ("sides", "direction", "half_size")
    )
    centres, half_span = sides.mean(axis=1), size(sides[:, 1] - sides[:, 0]) / 2
    outlines, windows = bands + half_span, half_span - bands.real
    along = jnp.abs(((centres[:, None] - centres) * jnp.conj(directions)).real)
    inside = windows - along - _extent(directions[:, None], outlines[:, None], directions)
    nested = jnp.maximum(inside, inside.T)[np.triu_indices(len(coils), 1)]
    return jnp.maximum(_pair_gaps(centres, directions, outlines), nested)


def wire_gaps(coils: Sequence[Wound]) -> Any:
    """Distances in m between wires: within each coil, and between each two bands."""
    gaps = [_pair_gaps(*_bands(coils)), jnp.array([gap for coil in coils for gap in coil.gaps])]
    printed = [coil for coil in coils if coil.printed]
    return jnp.concatenate([*gaps, _board_gaps(printed)] if len(printed) > 1 else gaps)
