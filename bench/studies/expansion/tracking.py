"""The path of a particle that is held in the midplane."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from bench.arrays import Array, Float, Real, Scalar
from bench.fields.field import Field
from bench.precision import jax, jnp
from bench.studies.expansion.aperture_clearance import check_on_map
from bench.studies.expansion.magnet import MagnetModel

_STEPS = 4000


class Particle(NamedTuple):
    rigidity: float
    """p / q in T m."""
    start: float
    """Its x in m at z = 0."""
    angle: float
    """Its heading there in rad."""


class Track(NamedTuple):
    """An orbit given by x, z and the heading against the arc length. It is NaN beyond its ends."""

    curve: CubicSpline

    def at(self, s: Real) -> tuple[Array, Array, Array]:
        x, z, heading = self.curve(s)
        return x, z, heading


def track(magnet: MagnetModel, particle: Particle, reach: float) -> Track:
    """The path for `reach` m both ways from z = 0, or until it leaves the field or has turned half a circle."""
    check_on_map(magnet, np.array([[particle.start], [0.0], [0.0]]), "orbit.start", "the particle")
    start = np.array([particle.start, 0.0, particle.angle])

    def follow(step: float) -> Float[np.ndarray, "steps 3"]:
        states = np.asarray(_runge_kutta(magnet.field, particle.rigidity, start, step, _STEPS + 1))
        _, _, headings = states.T
        return states[np.logical_and.accumulate(np.abs(headings) < math.pi)]

    step = reach / _STEPS
    back, forth = follow(-step), follow(step)
    if len(back) + len(forth) < 4:
        raise magnet.error("orbit.rigidity", "the particle leaves the field, or turns back, at once")
    s = step * np.arange(-len(back), len(forth) + 1)
    states = np.vstack([back[::-1], start, forth])
    return Track(CubicSpline(s, states.T, axis=1, extrapolate=False))


@partial(jax.jit, static_argnames="count")
def _runge_kutta(
    field: Field, rigidity: Scalar, start: Float[Array, "3"], step: Scalar, count: int
) -> Float[jax.Array, "count 3"]:
    """x, z and the heading after each step."""

    def stage(slope: jax.Array, share: jax.Array, state: jax.Array) -> tuple[jax.Array, jax.Array]:
        x, z, heading = state + share * step * slope
        _, by, _ = field(x, 0.0, z)
        slope = jnp.stack([-jnp.sin(heading), jnp.cos(heading), by / rigidity])
        return slope, slope

    def advance(state: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        slopes = jax.lax.scan(partial(stage, state=state), jnp.zeros(3), np.array([0, 0.5, 0.5, 1]))[1]
        state = state + step * (np.array([1, 2, 2, 1]) / 6) @ slopes
        return state, state

    return jax.lax.scan(advance, jnp.asarray(start), length=count)[1]
