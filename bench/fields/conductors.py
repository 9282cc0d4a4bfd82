"""The fields of thin conductors: straight segments by Biot-Savart, and rings about the bend's axis."""

import math
from typing import Any, NamedTuple

import numpy as np

from bench.fields.field import Vector, to_bend
from bench.precision import jax, jnp

MU_0 = 4e-7 * math.pi
_UNROLL = 4
"""Segments summed in one pass over the points."""
_MEANS = 11
"""Steps of the arithmetic-geometric mean: enough for a complementary modulus of 1e-20."""


class Segments(NamedTuple):
    """Straight filaments. A segment adds nothing at points on itself, and neither does one of no length."""

    start: Any
    """(segments, 3) in m."""
    end: Any
    """(segments, 3) in m."""
    current: Any
    """(segments,) in A, from start to end."""

    @classmethod
    def join(cls, polylines: list[tuple[np.ndarray, float]]) -> "Segments":
        """The segments of polylines, each given as its vertices (n, 3) in m and its current in A."""
        return cls(
            np.concatenate([np.empty((0, 3)), *(vertices[:-1] for vertices, _ in polylines)]),
            np.concatenate([np.empty((0, 3)), *(vertices[1:] for vertices, _ in polylines)]),
            np.concatenate([[], *(np.full(len(vertices) - 1, amps) for vertices, amps in polylines)]),
        )

    def __call__(self, x: Any, y: Any, z: Any) -> Vector:
        return _segments_field(self, *_floats(x, y, z))


class Rings(NamedTuple):
    """Full circles, coaxial with the bend. At curvature 0 they are endless straight wires."""

    x: Any
    """(rings,) the distance from the orbit in m."""
    y: Any
    """(rings,) in m."""
    current: Any
    """(rings,) in A, positive along +z."""
    curvature: Any
    """1 / R_c in 1/m."""

    def __call__(self, x: Any, y: Any, z: Any) -> Vector:
        return _rings_field(self, *_floats(x, y, z))


class Conductors(NamedTuple):
    """Segments and rings together. There may be none of either."""

    segments: Segments
    rings: Rings

    def __call__(self, x: Any, y: Any, z: Any) -> Vector:
        if not len(self.rings.current):
            return self.segments(x, y, z)
        if not len(self.segments.current):
            return self.rings(x, y, z)
        first, second = self.segments(x, y, z), self.rings(x, y, z)
        return first[0] + second[0], first[1] + second[1], first[2] + second[2]


def _floats(*coordinates: Any) -> list[jax.Array]:
    return list(jnp.broadcast_arrays(*(jnp.asarray(part, float) for part in coordinates)))


def _segment_field(row: jax.Array, x: jax.Array, y: jax.Array, z: jax.Array) -> Vector:
    """4 pi B / mu_0 of the segment whose start, end and current are `row`."""
    ax, ay, az = x - row[0], y - row[1], z - row[2]
    bx, by, bz = x - row[3], y - row[4], z - row[5]
    dx, dy, dz = row[3] - row[0], row[4] - row[1], row[5] - row[2]
    cx, cy, cz = dy * az - dz * ay, dz * ax - dx * az, dx * ay - dy * ax
    a = jnp.sqrt(jnp.maximum(ax * ax + ay * ay + az * az, 1e-60))
    b = jnp.sqrt(jnp.maximum(bx * bx + by * by + bz * bz, 1e-60))
    dot, cross = ax * bx + ay * by + az * bz, cx * cx + cy * cy + cz * cz
    # Beside a long segment a b + dot cancels; there it equals |cross|^2 / (a b - dot).
    beside, safe = dot < 0, a * b + jnp.abs(dot)
    clear = ~beside | (cross > 1e-28 * safe * safe)
    above = jnp.where(beside, jnp.where(clear, safe, 0.0), 1.0)
    below = jnp.where(beside & clear, cross, safe)
    strength = row[6] * (a + b) * above / (a * b * below)
    return strength * cx, strength * cy, strength * cz


@jax.jit
def _segments_field(segments: Segments, x: jax.Array, y: jax.Array, z: jax.Array) -> Vector:
    rows = jnp.column_stack([segments.start, segments.end, segments.current])
    # The axes of length 1 here and on `zero` keep XLA from taking the roots anew for each component.
    blocks = jnp.pad(rows, ((0, -len(rows) % _UNROLL), (0, 0))).reshape(-1, _UNROLL, 7, 1, 1)
    shape, (x, y, z) = x.shape, (part.ravel() for part in (x, y, z))

    @jax.checkpoint
    def add(total: Vector, block: jax.Array) -> tuple[Vector, None]:
        parts = (_segment_field(row, x, y, z) for row in block)
        return jax.tree.map(lambda before, *terms: before + sum(terms), total, *parts), None

    zero = jnp.zeros((1, x.size))
    field = MU_0 / (4 * math.pi) * jnp.reshape(jnp.stack(jax.lax.scan(add, (zero, zero, zero), blocks)[0]), (3, *shape))
    return field[0], field[1], field[2]


def _elliptic_integrals(complement: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The complete integrals K and E from the complementary modulus, which is tiny near a large ring."""

    def step(index: Any, state: Vector) -> Vector:
        mean, root, rest = state
        return (mean + root) / 2, jnp.sqrt(mean * root), rest - 2.0**index * ((mean - root) / 2) ** 2

    start = jnp.ones_like(complement), complement, (1 + complement**2) / 2
    mean, _, rest = jax.lax.fori_loop(0, _MEANS, step, start)
    return math.pi / 2 / mean, math.pi / 2 / mean * rest


@jax.jit
def _rings_field(rings: Rings, x: jax.Array, y: jax.Array, z: jax.Array) -> Vector:
    """The loop's usual formulas, with every radius divided by R_c so that they hold at curvature 0."""
    bend = rings.curvature
    local, cosine, sine = to_bend(x, z, bend)

    @jax.checkpoint
    def add(total: jax.Array, ring: Vector) -> tuple[jax.Array, None]:
        dx, dy = local - ring[0], y - ring[1]
        own, here = 1 + bend * ring[0], 1 + bend * local
        near, far = jnp.maximum(dx**2 + dy**2, 1e-60), (own + here) ** 2 + (bend * dy) ** 2
        first, second = _elliptic_integrals(jnp.sqrt(jnp.maximum(bend**2 * near / far, 1e-40)))
        radial = dy / here * (bend**2 * first - (own**2 + here**2 + (bend * dy) ** 2) / near * second)
        vertical = (dx * (own + here) + bend * dy**2) / near * second - bend * first
        return total + ring[2] / jnp.sqrt(far) * jnp.stack([radial, vertical]), None

    total = jax.lax.scan(add, jnp.zeros((2, *x.shape)), (rings.x, rings.y, rings.current))[0]
    radial, vertical = MU_0 / (2 * math.pi) * total
    return radial * cosine, vertical, radial * sine
