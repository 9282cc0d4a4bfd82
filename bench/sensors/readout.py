"""Imperfections of the drive, the encoder, the supply and the integrator: the stages after the flux integral."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Complex, Float, Real, Same, Scalar, namespace
from bench.precision import jax, jnp
from bench.sensors.imperfections import Wave, oscillation

FluxSeries = Complex[Array, "channels harmonics"]
"""Psi_n in V s from n = 0, of flux = Re sum Psi_n exp(i n theta)."""


class Readout(NamedTuple):
    """The errors of one turn's readings, in SI units.

    Attributes:
        torsional_vibration, encoder_eccentricity: waves in the encoder's angle, added to the coil's.
        encoder_jitter: added to the angle of each trigger: (steps + 1,), or (steps,) if it repeats each turn.
        speed_ripple: waves of the relative speed in the encoder's angle.
        current_ripple: waves of the relative field in time, of which 2 pi is a nominal turn.
        integrator_offset, integrator_gain: (channels,), in V and relative.
        noise: (channels, steps) in V s.
    """

    torsional_vibration: tuple[Wave, ...] = ()
    encoder_eccentricity: tuple[Wave, ...] = ()
    encoder_jitter: Real = 0.0
    speed_ripple: tuple[Wave, ...] = ()
    current_ripple: tuple[Wave, ...] = ()
    integrator_offset: Real = 0.0
    integrator_gain: Real = 0.0
    noise: Real = 0.0


def _triggers(steps: int) -> Float[np.ndarray, "steps+1"]:
    return 2 * np.pi * np.arange(steps + 1) / steps


def _true_angles(errors: Readout, steps: int) -> Float[jax.Array, "steps+1"]:
    """The coil's angle at each trigger of a turn."""
    wobble = oscillation(errors.torsional_vibration + errors.encoder_eccentricity, _triggers(steps))
    return jnp.resize(errors.encoder_jitter, (steps + 1,)) + (_triggers(steps) + wobble)


def _step_times(errors: Readout, steps: int) -> Float[Array, "steps"]:
    """The time that each step takes, in nominal turns."""
    middles = _triggers(steps)[1:] - np.pi / steps
    return np.ones(steps) / (steps * (1 + oscillation(errors.speed_ripple, middles)))


def _flux_at_triggers(series: FluxSeries, errors: Readout, steps: int) -> Float[Array, "channels steps+1"]:
    """At the nominal angles, all draws share one matrix."""
    if errors.torsional_vibration or errors.encoder_eccentricity or np.ndim(errors.encoder_jitter):
        return jnp.polyval(series.T[::-1, :, None], jnp.exp(1j * _true_angles(errors, steps))).real
    phases = np.outer(np.arange(series.shape[-1]), _triggers(steps))
    return series.real @ np.cos(phases) - series.imag @ np.sin(phases)


def readings(series: FluxSeries, errors: Readout, steps: int, turn_time: Scalar) -> Float[jax.Array, "channels steps"]:
    """One turn in V s. `turn_time` is in s."""
    times = _step_times(errors, steps)
    linked = _flux_at_triggers(series, errors, steps)
    if errors.current_ripple:
        clock = 2 * np.pi * jnp.pad(jnp.cumsum(times), (1, 0))
        linked = linked * (1 + oscillation(errors.current_ripple, clock))
    drift = jnp.asarray(errors.integrator_offset)[..., None] * turn_time * times
    gain = 1 + jnp.asarray(errors.integrator_gain)[..., None]
    return gain * (drift - jnp.diff(linked)) + errors.noise


def quantised(values: Float[Same, "*readings"], quantum: Real) -> Float[Same, "*readings"]:
    """Readings rounded to whole numbers of `quantum`, in V s; where that is 0, as they are."""
    xp = namespace(values, quantum)
    rounds = quantum > 0
    return xp.where(rounds, xp.round(values / xp.where(rounds, quantum, 1.0)) * quantum, values)
