"""Corrections to the readings of each turn: the integrator's drift, and a current that ramps."""

import numpy as np

from bench.arrays import Bool, Float
from bench.signals.measurement import PerStep, Record

_SIGNIFICANT = 6.0
_DEGREE = 3
_LEAST_CURRENT = 0.01
"""In A. Below it, a change in the reading of the current is not taken for a ramp."""
_LEAST_SHARE = 0.1
"""The signal is divided by the current: not where that falls below this share of the value referred to."""

_Increments = Float[np.ndarray, "channels turns steps"]


def corrected(record: Record, part: slice, raw: _Increments) -> tuple[_Increments, Bool[np.ndarray, "turns"]]:
    """The `raw` increments of some turns, corrected, and which turns cannot be.

    The drift is left in, shared evenly. It then adds only to harmonic 0, where its change from turn to turn shows.
    """
    treatment = record.treatment
    lost = np.zeros(raw.shape[1], bool)
    durations = None if record.durations is None else record.durations[part]
    drift_shares = durations if treatment.drift_by_time else None
    if drift_shares is None and (record.current is None or not treatment.ramp):
        return raw, lost
    drift = raw.sum(axis=-1, keepdims=True)
    values = raw - drift * (1 / raw.shape[2] if drift_shares is None else _shares(drift_shares))
    if record.current is None or not treatment.ramp:
        return values + drift / raw.shape[2], lost
    current = record.current[part]
    mean = current.mean(axis=1)
    ramps = change_in_turn(current) != 0
    if ramps.any():
        even = np.ones((ramps.sum(), raw.shape[2]))
        # A backward turn is stored against the run of time.
        lags = treatment.lag * (even[:, :1] if record.forward is None else 2.0 * record.forward[part][ramps, None] - 1)
        smooth = _smooth_current(current[ramps], even if durations is None else durations[ramps], lags)
        nearest_zero = (smooth * np.sign(mean[ramps, None])).min(axis=1)
        lost[ramps] = nearest_zero <= _LEAST_SHARE * np.abs(mean[ramps])
        usable = ramps & ~lost
        excitation = smooth[usable[ramps]] / mean[usable, None]
        shares = even[usable[ramps]] if drift_shares is None else drift_shares[usable]
        values[:, usable], drift[:, usable] = _without_ramp(raw[:, usable], excitation, shares)
    if treatment.scale_to:
        lost |= np.abs(mean) < _LEAST_SHARE * abs(treatment.scale_to)
        values[:, ~lost] *= treatment.scale_to / mean[~lost, None]
    return values + drift / raw.shape[2], lost


def _shares(durations: PerStep) -> PerStep:
    """Each step's share of its turn."""
    return durations / durations.sum(axis=-1, keepdims=True)


def _without_ramp(
    increments: _Increments, excitation: Float[np.ndarray, "turns steps+1"], durations: PerStep
) -> tuple[_Increments, Float[np.ndarray, "channels turns 1"]]:
    """The increments of a steady field and each turn's drift, from those of a field times the relative `excitation`.

    Dividing the increments by it would miss the voltage that the ramp induces, so the flux is divided.
    Its starting value and the drift follow from the steady flux, which closes and has no mean.
    """
    flux = -summed_to_edges(increments) / excitation
    start_and_drift = np.stack([1 / excitation, summed_to_edges(_shares(durations)) / excitation], axis=-2)
    amounts = -_gap_and_mean(flux)[..., None, :] @ np.linalg.inv(_gap_and_mean(start_and_drift))
    return -np.diff(flux + (amounts @ start_and_drift)[..., 0, :]), amounts[..., 1]


def summed_to_edges(per_step: Float[np.ndarray, "... steps"]) -> Float[np.ndarray, "... steps+1"]:
    """The running sum, from zero at the start of a turn."""
    one_in_front = [(0, 0)] * (per_step.ndim - 1) + [(1, 0)]
    return np.pad(np.cumsum(per_step, axis=-1), one_in_front)


def _gap_and_mean(flux: Float[np.ndarray, "... steps+1"]) -> Float[np.ndarray, "... 2"]:
    return np.stack([flux[..., -1] - flux[..., 0], flux[..., :-1].mean(axis=-1)], axis=-1)


def current_noise(current: PerStep) -> Float[np.ndarray, "turns"]:
    """The scatter of the current's readings about a cubic over each turn."""
    cubics, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, current.shape[1]), _DEGREE + 1))
    return np.asarray(np.std(current - current @ cubics @ cubics.T, axis=1))


def change_in_turn(current: PerStep) -> Float[np.ndarray, "turns"]:
    """How far the current moves from the first stored step to the last; 0 within its noise."""
    steps = current.shape[1]
    place = (np.arange(steps) - (steps - 1) / 2) / steps
    change = current @ place / (place @ place)
    level = np.abs(current).max(axis=1)
    least = np.maximum(_SIGNIFICANT * current_noise(current) / np.sqrt(place @ place), 1e-8 * level)
    return np.where((np.abs(change) > least) & (level > _LEAST_CURRENT), change, 0.0)


def ramp_rate(current: PerStep, durations: PerStep) -> Float[np.ndarray, "turns"]:
    """The slope of a straight line through the current, in A/s along the stored steps."""
    time = np.cumsum(durations, axis=1) - durations / 2
    time -= time.mean(axis=1, keepdims=True)
    return np.asarray((time * (current - current[:, :1])).sum(axis=1) / (time**2).sum(axis=1))


def _smooth_current(
    current: PerStep, durations: PerStep, lags: Float[np.ndarray, "turns 1"]
) -> Float[np.ndarray, "turns steps+1"]:
    """The current a lag before the edges of the steps: the terms of a cubic in time that count."""
    edges = summed_to_edges(durations)
    earlier = 2 * (edges - lags) / edges[:, -1:] - 1
    edges = 2 * edges / edges[:, -1:] - 1
    middles = np.polynomial.legendre.legvander((edges[:, 1:] + edges[:, :-1]) / 2, _DEGREE)
    inverse = np.linalg.inv(middles.swapaxes(1, 2) @ middles)
    terms = inverse @ (middles.swapaxes(1, 2) @ current[..., None])
    noise = np.std(current - (middles @ terms)[..., 0], axis=1, keepdims=True)
    insignificant = np.abs(terms[..., 0]) < 3 * noise * np.sqrt(np.diagonal(inverse, axis1=1, axis2=2))
    insignificant[:, :2] = False  # the level and the slope always count
    terms[insignificant] = 0
    return np.asarray(np.polynomial.legendre.legvander(earlier, _DEGREE) @ terms)[..., 0]
