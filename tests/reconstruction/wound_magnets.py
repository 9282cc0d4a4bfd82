"""Simulated bent magnets with ends, and their measurements, made without any code of the package.

A magnet is a saddle winding of straight wires. A coil's flux is the line integral of their vector potential, and the
true harmonics come from Cauchy's formula in x.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
ORDERS = 11
STEPS = 64


def _summed(term):
    """The sum of `term` over segments (segments, 7), at points (3, ...)."""

    @jax.jit
    def total(segments, points):
        def add(so_far, row):
            first = [points[axis] - row[axis] for axis in range(3)]
            second = [points[axis] - row[3 + axis] for axis in range(3)]
            sizes = [jnp.sqrt(x * x + y * y + z * z) for x, y, z in (first, second)]
            return so_far + 1e-7 * row[6] * jnp.stack(term(row[3:6] - row[:3], first, second, *sizes)), None

        return jax.lax.scan(add, jnp.zeros_like(points), segments)[0]

    return lambda segments, points: np.asarray(total(segments, points.reshape(3, -1))).reshape(points.shape)


@_summed
def potential(span, first, second, near, far):
    length = jnp.linalg.norm(span)
    size = jnp.log((near + far + length) / (near + far - length)) / length
    return [size * span[axis] for axis in range(3)]


@_summed
def field(span, first, second, near, far):
    (a, b, c), (d, e, f) = first, second
    size = (near + far) / (near * far * (near * far + a * d + b * e + c * f))
    return [size * (b * f - c * e), size * (c * d - a * f), size * (a * e - b * d)]


@dataclass(frozen=True)
class Magnet:
    """The defaults are like those of a small superconducting dipole. Lengths are in m."""

    bend_radius: float | None = 1.65
    length: float = 1.3
    winding: float = 0.06
    """The winding's half width."""
    flatness: float = 1.0
    """Its half height over its half width."""
    order: int = 1
    turns: int = 5
    current: float = 24e3
    error: float = 3e-4
    """The size of each turn's displacement as built."""
    seed: int = 0

    @property
    def design(self):
        return replace(self, error=0.0)

    @property
    def radius(self):
        return round(self.winding * min(0.5, 0.75 * self.flatness), 4)

    def frame(self, s):
        """The orbit's place (3, ...), and its outward and forward directions."""
        s = np.asarray(s, float)
        bent = np.clip(s, -self.length / 2, self.length / 2)
        angle = bent / self.bend_radius if self.bend_radius else 0 * s
        outward = np.array([np.cos(angle), 0 * s, np.sin(angle)])
        forward = np.array([-np.sin(angle), 0 * s, np.cos(angle)])
        if not self.bend_radius:
            return s * forward, outward, forward
        end = self.bend_radius * np.array([np.cos(angle) - 1, 0 * s, np.sin(angle)])
        return end + (s - bent) * forward, outward, forward

    def points(self, x, y, s):
        x, y, s = np.broadcast_arrays(x, y, s)
        place, outward, _ = self.frame(s)
        return place + x * outward + np.array([0 * s, y, 0 * s])

    @cached_property
    def wires(self):
        """The vertices (vertices, 3) and the current of each closed turn."""
        random = np.random.default_rng(self.seed)
        chords, round_end = np.linspace(-1, 1, 41), np.linspace(0, np.pi, 15)[1:-1]
        across = np.r_[np.ones(41), np.cos(round_end), -np.ones(41), -np.cos(round_end)]
        in_body = np.r_[chords, np.ones(13), -chords, -np.ones(13)]
        in_end = np.r_[0 * chords, np.sin(round_end), 0 * chords, -np.sin(round_end)]
        wires = []
        for pole in range(2 * self.order):
            for turn in range(self.turns):
                share = np.arccos((turn + 0.5) / self.turns) / (np.pi / 2)
                angle = (2 * pole + 1 + share * across) * np.pi / (2 * self.order)
                s = in_body * (self.length / 2 - self.winding * (1.3 - 1.2 * share)) + in_end * self.winding * share
                phases = random.uniform(0, 2 * np.pi, (3, 1))
                wavy = random.normal(size=(3, 1)) * np.cos(random.uniform(3, 12, (3, 1)) * s / self.length + phases)
                dx, dy, ds = self.error * (random.normal(size=(3, 1)) * [[1], [1], [3]] + 0.5 * wavy)
                x, y = self.winding * np.cos(angle) + dx, self.winding * self.flatness * np.sin(angle) + dy
                vertices = self.points(x, y, s + ds).T
                wires.append((np.r_[vertices, vertices[:1]], (-1) ** pole * self.current))
        return wires

    @cached_property
    def segments(self):
        return np.concatenate([np.c_[at[:-1], at[1:], np.full(len(at) - 1, current)] for at, current in self.wires])

    def field(self, points):
        return field(self.segments, points)

    def harmonics(self, s):
        """B_n + i A_n as (places, orders)."""
        place, outward, _ = self.frame(np.asarray(s, float)[:, None])
        circle = 0.6 * self.radius * np.exp(2j * np.pi * np.arange(32) / 32)
        values = self.field(place + outward * circle)
        parts = np.fft.fft([values[1], np.sum(values * outward, axis=0)])[..., :ORDERS].real / 32
        return (parts[0] + 1j * parts[1]) / 0.6 ** np.arange(ORDERS)

    def integrals(self, first, last):
        nodes, weights = np.polynomial.legendre.leggauss(6)
        breaks = np.clip([first, -self.length / 2, self.length / 2, last], first, last)
        pieces = pairwise(breaks)
        edges = np.unique([*(s for a, b in pieces for s in np.linspace(a, b, 2 + int((b - a) / self.radius)))])
        halves = np.diff(edges)[:, None] / 2
        return (halves * weights).ravel() @ self.harmonics((edges[:-1, None] + halves * (1 + nodes)).ravel())


@dataclass(frozen=True)
class Coil:
    """Two radial loops, A outside and C about the axis. The channels are A and A - C."""

    length: float
    radius: float
    turns: int = 64

    @property
    def loops(self):
        return self.radius * np.array([[0.4, 1.0], [-0.3, 0.3]])

    @property
    def keys(self):
        coils = zip("AC", self.loops.tolist(), strict=True)
        return {
            "length": self.length,
            "coils": {name: {"turns": self.turns, "inner_radius": a, "outer_radius": b} for name, (a, b) in coils},
            "channels": {"absolute": "A", "compensated": "A - C"},
        }

    def increments(self, magnet, s, offset=0j, roll=0.0, chord=False, steps=STEPS):
        """One turn at each station, (stations, channels, steps). `offset` and `roll` may differ between stations."""
        s = np.asarray(s, float)
        place, outward, forward = magnet.frame(s)
        if chord:
            half_arc = magnet.bend_radius * np.arcsin(self.length / 2 / magnet.bend_radius)
            turned = np.diff(np.clip([s - self.length / 2, s + self.length / 2], *magnet.length * np.r_[-0.5, 0.5]).T)
            half_arc = np.where(turned[:, 0] > 0, half_arc, self.length / 2)
            start, end = magnet.frame(s - half_arc)[0], magnet.frame(s + half_arc)[0]
            place, forward = (start + end) / 2, (end - start) / np.linalg.norm(end - start, axis=0)
            outward = np.array([forward[2], 0 * s, -forward[0]])
        corners = [[a - 0.5j * self.length, a + 0.5j * self.length] for a in self.loops.ravel()]
        along = 6 + int(2.5 * self.length / (magnet.winding * magnet.flatness - self.radius))
        nodes, steps_along = [], []
        for (first_back, first_front), (second_back, second_front) in zip(corners[::2], corners[1::2], strict=True):
            path = [first_back, first_front, second_front, second_back, first_back]
            for start, end, count in zip(path[:-1], path[1:], [along, 6] * 2, strict=True):
                at, weights = np.polynomial.legendre.leggauss(count)
                nodes.append(start + (end - start) * (at + 1) / 2)
                steps_along.append((end - start) * weights / 2)
        turn = np.exp(1j * (2 * np.pi * np.arange(steps) / steps + np.reshape(roll, (-1, 1))))[..., None]

        def in_space(in_plane, shift=0.0):
            across = in_plane.real * turn + shift
            up = np.array([0.0, 1.0, 0.0])[:, None, None, None]
            return across.real * outward[..., None, None] + across.imag * up + in_plane.imag * forward[..., None, None]

        points = place[..., None, None] + in_space(np.concatenate(nodes), np.reshape(offset, (-1, 1, 1)))
        terms = np.sum(potential(magnet.segments, points) * in_space(np.concatenate(steps_along)), axis=0)
        a, c = self.turns * np.moveaxis(terms.reshape(len(s), steps, 2, -1).sum(axis=-1), -1, 0)
        flux = np.stack([a, a - c], axis=1)
        return flux - np.roll(flux, -1, axis=-1)


def rings(magnet, s, radius, count):
    """Cartesian points (3, points) on a ring at each arc length, each ring turned against the last."""
    angle = 2 * np.pi * (np.arange(count) + 0.37 * np.arange(len(s))[:, None]) / count
    return magnet.points(radius * np.cos(angle), radius * np.sin(angle), np.asarray(s)[:, None]).reshape(3, -1)


def random_magnet(seed):
    random = np.random.default_rng(1000 + seed)
    winding = round(random.uniform(0.04, 0.08), 3)
    return Magnet(
        bend_radius=round(winding * random.uniform(20, 80), 2),
        length=round(winding * random.uniform(14, 26), 2),
        winding=winding,
        turns=int(random.integers(4, 7)),
        error=winding * 10 ** random.uniform(-3, -2.2),
        seed=seed,
    )
