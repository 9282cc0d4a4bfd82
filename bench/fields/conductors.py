"""The fields of thin conductors: straight segments by Biot-Savart, and rings about the bend's axis."""

import math
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, Int, Real, Scalar, namespace
from bench.fields.field import Vector, to_bend
from bench.fields.orbit import Arc
from bench.precision import jax, jnp

MU_0 = 4e-7 * math.pi
_UNROLL = 4
"""Segments summed in one pass over the points."""
_MEANS = 11
"""Steps of the arithmetic-geometric mean: enough for a complementary modulus of 1e-20."""
_PAIRS = 500_000
"""Distances from a point to a segment that are held in memory at once."""

Polyline = tuple[Float[Array, "*wires vertices 3"], Scalar]
"""The vertices in m of one wire or of several alike, and the current in A."""


class Segments(NamedTuple):
    """Straight filaments. A segment adds nothing at points on itself, and neither does one of no length."""

    start: Float[Array, "segments 3"]
    """In m, as is `end`."""
    end: Float[Array, "segments 3"]
    current: Float[Array, "segments"]
    """In A, from start to end."""

    @classmethod
    def join(cls, polylines: list[Polyline]) -> "Segments":
        """The segments of polylines, each given as its vertices in m and its current in A. Both may be traced."""
        starts: list[Array] = [np.empty((0, 3))]
        ends: list[Array] = [np.empty((0, 3))]
        currents: list[Array] = [np.empty(0)]
        for vertices, current in polylines:
            starts.append(vertices[..., :-1, :].reshape(-1, 3))
            ends.append(vertices[..., 1:, :].reshape(-1, 3))
            currents.append(current * np.ones(len(starts[-1])))
        xp = namespace(polylines)
        return cls(xp.concatenate(starts), xp.concatenate(ends), xp.concatenate(currents))

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        return _segments_field(self, *_floats(x, y, z))


class Rings(NamedTuple):
    """Full circles, coaxial with the bend. At curvature 0 they are endless straight wires."""

    x: Float[Array, "rings"]
    """The distance from the orbit in m."""
    y: Float[Array, "rings"]
    """The height above the midplane in m."""
    current: Float[Array, "rings"]
    """In A, positive along +z."""
    curvature: Scalar
    """1 / R_c in 1/m."""

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        return _rings_field(self, *_floats(x, y, z))


class Conductors(NamedTuple):
    """Segments and rings together. There may be none of either."""

    segments: Segments
    rings: Rings

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        if not len(self.rings.current):
            return self.segments(x, y, z)
        if not len(self.segments.current):
            return self.rings(x, y, z)
        return jax.tree.map(jnp.add, self.segments(x, y, z), self.rings(x, y, z))


def clearance(conductors: Conductors, points: Float[np.ndarray, "3 *points"]) -> float:
    """The smallest distance in m from any of the Cartesian points to a conductor."""
    points = points.reshape(3, -1)
    return min(_distance_to_rings(conductors.rings, points), _distance_to_segments(conductors.segments, points))


def _distance_to_rings(rings: Rings, points: Float[np.ndarray, "3 points"]) -> float:
    x, y, z = points
    across = Arc(float(rings.curvature)).locate(x, z)[0]
    return float(np.hypot(across[:, None] - rings.x, y[:, None] - rings.y).min(initial=np.inf))


def _distance_to_segments(segments: Segments, points: Float[np.ndarray, "3 points"]) -> float:
    start = np.asarray(segments.start)
    span = np.asarray(segments.end) - start
    squares = np.maximum(np.sum(span**2, axis=1), 1e-300)
    nearest = np.inf
    for chunk in np.array_split(points.T, 1 + points.shape[1] * len(start) // _PAIRS):
        offset = chunk[:, None] - start
        foot = np.clip(np.einsum("psi,si->ps", offset, span), 0, squares) / squares
        offset -= foot[..., None] * span
        nearest = min(nearest, np.einsum("psi,psi->ps", offset, offset).min(initial=np.inf))
    return math.sqrt(nearest)


def _floats(*coordinates: Real) -> list[jax.Array]:
    return list(jnp.broadcast_arrays(*(jnp.asarray(part, float) for part in coordinates)))


def _segment_field(row: Float[jax.Array, "7 1 1"], x: jax.Array, y: jax.Array, z: jax.Array) -> Vector:
    """4 pi B / mu_0 of one segment. The vectors a and b lead from its ends to the point, d along it, and c is d x a."""
    start_x, start_y, start_z, end_x, end_y, end_z, current = (row[index] for index in range(7))
    ax, ay, az = x - start_x, y - start_y, z - start_z
    bx, by, bz = x - end_x, y - end_y, z - end_z
    dx, dy, dz = end_x - start_x, end_y - start_y, end_z - start_z
    cx, cy, cz = dy * az - dz * ay, dz * ax - dx * az, dx * ay - dy * ax
    a = jnp.sqrt(jnp.maximum(ax * ax + ay * ay + az * az, 1e-60))
    b = jnp.sqrt(jnp.maximum(bx * bx + by * by + bz * bz, 1e-60))
    dot = ax * bx + ay * by + az * bz
    cross = cx * cx + cy * cy + cz * cz
    # Beside a long segment a b + dot cancels; there it equals |cross|^2 / (a b - dot).
    beside = dot < 0
    safe = a * b + jnp.abs(dot)
    clear = ~beside | (cross > 1e-28 * safe * safe)
    above = jnp.where(beside, jnp.where(clear, safe, 0.0), 1.0)
    below = jnp.where(beside & clear, cross, safe)
    strength = current * (a + b) * above / (a * b * below)
    return strength * cx, strength * cy, strength * cz


@jax.jit
def _segments_field(segments: Segments, x: jax.Array, y: jax.Array, z: jax.Array) -> Vector:
    rows = jnp.column_stack([segments.start, segments.end, segments.current])
    # The axes of length 1 here and on `zero` keep XLA from taking the roots anew for each component.
    blocks = jnp.pad(rows, ((0, -len(rows) % _UNROLL), (0, 0))).reshape(-1, _UNROLL, 7, 1, 1)
    shape = x.shape
    x, y, z = x.ravel(), y.ravel(), z.ravel()

    @jax.checkpoint
    def add(total: Vector, block: jax.Array) -> tuple[Vector, None]:
        parts = (_segment_field(row, x, y, z) for row in block)
        return jax.tree.map(lambda before, *terms: before + sum(terms), total, *parts), None

    zero = jnp.zeros((1, x.size))
    total, _ = jax.lax.scan(add, (zero, zero, zero), blocks)
    field = MU_0 / (4 * math.pi) * jnp.reshape(jnp.stack(total), (3, *shape))
    return field[0], field[1], field[2]


def _elliptic_integrals(complement: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The complete integrals K and E from the complementary modulus, which is tiny near a large ring."""

    def step(index: Int[jax.Array, ""], state: Vector) -> Vector:
        mean, root, rest = state
        return (mean + root) / 2, jnp.sqrt(mean * root), rest - 2.0**index * ((mean - root) / 2) ** 2

    start = jnp.ones_like(complement), complement, (1 + complement**2) / 2
    mean, _, rest = jax.lax.fori_loop(0, _MEANS, step, start)
    return math.pi / 2 / mean, math.pi / 2 / mean * rest


@jax.jit
def _rings_field(rings: Rings, x: jax.Array, y: jax.Array, z: jax.Array) -> Vector:
    """The loop's usual formulas, with every radius divided by R_c so that they hold at curvature 0.

    `own` is the ring's radius and `here` the point's. `near` and `far` are the squares of the point's least and
    greatest distance from the ring, of which only `far` is scaled.
    """
    bend = rings.curvature
    local, cosine, sine = to_bend(x, z, bend)

    @jax.checkpoint
    def add(total: jax.Array, ring: Vector) -> tuple[jax.Array, None]:
        ring_x, ring_y, current = ring
        dx, dy = local - ring_x, y - ring_y
        own = 1 + bend * ring_x
        here = 1 + bend * local
        near = jnp.maximum(dx**2 + dy**2, 1e-60)
        far = (own + here) ** 2 + (bend * dy) ** 2
        first, second = _elliptic_integrals(jnp.sqrt(jnp.maximum(bend**2 * near / far, 1e-40)))
        radial = dy / here * (bend**2 * first - (own**2 + here**2 + (bend * dy) ** 2) / near * second)
        vertical = (dx * (own + here) + bend * dy**2) / near * second - bend * first
        return total + current / jnp.sqrt(far) * jnp.stack([radial, vertical]), None

    each_ring = jnp.asarray(rings.x), jnp.asarray(rings.y), jnp.asarray(rings.current)
    total, _ = jax.lax.scan(add, jnp.zeros((2, *x.shape)), each_ring)
    radial, vertical = MU_0 / (2 * math.pi) * total
    return radial * cosine, vertical, radial * sine
