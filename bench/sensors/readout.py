"""Imperfections of the drive, the encoder, the supply and the integrator: the stages after the flux integral."""

from typing import Any, NamedTuple

import numpy as np

from bench.precision import jax, jnp
from bench.sensors.imperfections import Wave, oscillation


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
    encoder_jitter: Any = 0.0
    speed_ripple: tuple[Wave, ...] = ()
    current_ripple: tuple[Wave, ...] = ()
    integrator_offset: Any = 0.0
    integrator_gain: Any = 0.0
    noise: Any = 0.0


def _triggers(steps: int) -> np.ndarray:
    return 2 * np.pi * np.arange(steps + 1) / steps


def trigger_angles(errors: Readout, steps: int) -> jax.Array:
    """The coil's true angle at each of the steps + 1 triggers of a turn."""
    waves = errors.torsional_vibration + errors.encoder_eccentricity
    return _triggers(steps) + oscillation(waves, _triggers(steps)) + jnp.resize(errors.encoder_jitter, (steps + 1,))


def step_times(errors: Readout, steps: int) -> Any:
    """The time that each step takes, (steps,), in nominal turns."""
    middles = _triggers(steps)[1:] - np.pi / steps
    return np.ones(steps) / (steps * (1 + oscillation(errors.speed_ripple, middles)))


def _at_triggers(series: Any, errors: Readout, steps: int) -> jax.Array:
    """The flux (channels, steps + 1). At the nominal angles, all draws share one matrix."""
    if errors.torsional_vibration or errors.encoder_eccentricity or np.ndim(errors.encoder_jitter):
        return jnp.polyval(series.T[::-1, :, None], jnp.exp(1j * trigger_angles(errors, steps))).real
    phases = np.outer(np.arange(series.shape[-1]), _triggers(steps))
    return series.real @ np.cos(phases) - series.imag @ np.sin(phases)


def readings(series: Any, errors: Readout, steps: int, turn_time: Any) -> jax.Array:
    """One turn in V s, (channels, steps), from the `flux_series`. `turn_time` is in s."""
    times, linked = step_times(errors, steps), _at_triggers(series, errors, steps)
    if errors.current_ripple:
        linked *= 1 + oscillation(errors.current_ripple, 2 * np.pi * jnp.pad(jnp.cumsum(times), (1, 0)))
    drift = jnp.asarray(errors.integrator_offset)[..., None] * turn_time * times
    return (1 + jnp.asarray(errors.integrator_gain)[..., None]) * (drift - jnp.diff(linked)) + errors.noise


def quantised(values: Any, quantum: Any) -> Any:
    """Readings rounded to whole numbers of `quantum`, in V s; where that is 0, as they are."""
    rounds = quantum > 0
    return values * ~rounds + (values / (quantum + ~rounds)).round() * quantum
