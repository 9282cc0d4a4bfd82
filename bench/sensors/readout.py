"""Imperfections of the drive, the encoder, the supply and the integrator: the stages after the flux integral.

They take NumPy or JAX arrays. The flux and the errors may have leading axes, which broadcast, for a batch of turns.
"""

import math
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Complex, Float, Real, Scalar, namespace
from bench.sensors.imperfections import Wave, oscillation
from bench.sensors.multipole_flux import at_triggers

_TOLERANCE = 1e-13
"""Of the flux, for what its series in the errors of the angle leaves out."""

FluxSeries = Complex[Array, "*batch channels harmonics"]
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


def at_each_trigger(jitter: Real, steps: int) -> Real:
    """A jitter that repeats each turn is the same at the last trigger as at the first."""
    if np.shape(jitter)[-1:] != (steps,):
        return jitter
    return namespace(jitter).take(jitter, np.arange(steps + 1) % steps, axis=-1)


def _angle_errors(errors: Readout, steps: int) -> Float[Array, "*batch steps+1"] | None:
    """How far the coil is ahead of each trigger of a turn; None if it never is."""
    waves, jitter = errors.torsional_vibration + errors.encoder_eccentricity, errors.encoder_jitter
    if not waves and not np.ndim(jitter):
        return None
    return namespace(jitter, waves).asarray(at_each_trigger(jitter, steps) + oscillation(waves, _triggers(steps)))


def _step_times(errors: Readout, steps: int) -> Float[Array, "*batch steps"]:
    """The time that each step takes, in nominal turns."""
    middles = _triggers(steps)[1:] - np.pi / steps
    return np.ones(steps) / (steps * (1 + oscillation(errors.speed_ripple, middles)))


def _flux_at_triggers(series: FluxSeries, errors: Readout, steps: int) -> Float[Array, "*batch channels steps+1"]:
    if (ahead := _angle_errors(errors, steps)) is None:
        return at_triggers(series, steps)
    xp, ahead, orders = namespace(series, ahead), ahead[..., None, :], np.arange(series.shape[-1])
    if xp is not np or not (phases := orders * np.abs(ahead).max())[-1] < 1:
        return xp.polyval(xp.moveaxis(series, -1, 0)[::-1, ..., None], xp.exp(1j * (_triggers(steps) + ahead))).real

    # A few terms of Taylor's series about the nominal triggers are as exact, and all turns share their coefficients.
    sizes = np.abs(series).reshape(-1, len(orders)).max(axis=0)
    degree = 1
    while sizes @ phases ** (degree + 1) > _TOLERANCE * sizes.sum() * math.factorial(degree + 1):
        degree += 1
    factors = [(1j * orders) ** power / math.factorial(power) for power in range(degree + 1)]
    terms = at_triggers(np.array([series * factor for factor in factors]), steps)
    linked = terms[-1] * ahead
    for term in terms[-2:0:-1]:
        linked += term
        linked *= ahead
    linked += terms[0]
    return linked


def readings(
    series: FluxSeries, errors: Readout, steps: int, turn_time: Scalar
) -> Float[Array, "*batch channels steps"]:
    """One turn in V s. `turn_time` is in s."""
    xp, times = namespace(series, errors, turn_time), _step_times(errors, steps)
    gain = 1 + xp.asarray(errors.integrator_gain)[..., None]
    linked = _flux_at_triggers(gain * series, errors, steps)
    if errors.current_ripple:
        clock = 2 * np.pi * xp.concatenate([0 * times[..., :1], xp.cumsum(times, axis=-1)], axis=-1)
        linked = linked * xp.asarray(1 + oscillation(errors.current_ripple, clock))[..., None, :]
    drift = gain * xp.asarray(errors.integrator_offset)[..., None] * turn_time * times[..., None, :]
    return linked[..., :-1] - linked[..., 1:] + errors.noise + drift


def quantised(values: Float[np.ndarray, "*readings"], quantum: Real) -> Float[np.ndarray, "*readings"]:
    """Readings rounded to whole numbers of `quantum`, in V s; where that is 0, as they are."""
    rounds = np.asarray(quantum) > 0
    rounded = values / np.where(rounds, quantum, 1.0)
    np.rint(rounded, out=rounded)
    rounded *= quantum
    return rounded if rounds.all() else np.where(rounds, rounded, values)
