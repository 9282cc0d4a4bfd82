"""Corrections to the readings of each turn: the integrator's drift, and a current that ramps."""

import numpy as np

from bench.signals.measurement import Record

_SIGNIFICANT = 6.0
_DEGREE = 3
_LEAST_CURRENT = 0.01
"""In A. Below it, a change in the reading of the current is not taken for a ramp."""
_LEAST_SHARE = 0.1
"""The signal is divided by the current: not where that falls below this share of the value referred to."""


def corrected(record: Record, part: slice, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The increments `raw` (channels, turns, steps) of some turns, corrected, and which turns cannot be.

    Drift over even steps adds only to harmonic 0, which nothing uses, and is left in.
    """
    treatment, lost = record.treatment, np.zeros(raw.shape[1], bool)
    durations = record.durations[part] if record.durations is not None else None
    pace = durations if treatment.drift_by_time else None
    values = raw if pace is None else without_drift(raw, pace)
    if record.current is None or not treatment.ramp:
        return values, lost
    current, values = record.current[part], values.copy()
    mean, ramps = current.mean(axis=1), change_in_turn(current) != 0
    if ramps.any():
        even = np.ones((ramps.sum(), raw.shape[2]))
        shape = _smooth_current(current[ramps], even if durations is None else durations[ramps])
        lost[ramps] = (shape * np.sign(mean[ramps, None])).min(axis=1) <= _LEAST_SHARE * np.abs(mean[ramps])
        fine = ramps & ~lost
        gain = shape[~lost[ramps]] / mean[fine, None]
        values[:, fine] = without_ramp(raw[:, fine], gain, even[~lost[ramps]] if pace is None else pace[fine])
    if treatment.scale_to:
        lost |= np.abs(mean) < _LEAST_SHARE * abs(treatment.scale_to)
        values[:, ~lost] *= treatment.scale_to / mean[~lost, None]
    return values, lost


def without_drift(increments: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """Take from each step its share, by time, of what a turn sums to. The flux itself must close."""
    return increments - increments.sum(axis=-1, keepdims=True) * (durations / durations.sum(axis=-1, keepdims=True))


def without_ramp(increments: np.ndarray, gain: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """The increments of a steady field, from those of one multiplied by `gain` (turns, steps + 1).

    Dividing increments by the gain would miss the voltage that the ramp induces, so the flux is divided.
    Its starting value and the drift follow from the steady flux, which closes and has no mean.
    """
    start = [(0, 0)] * (increments.ndim - 1) + [(1, 0)]
    flux = -np.pad(np.cumsum(increments, axis=-1), start) / gain
    free = np.stack([1 / gain, np.pad(np.cumsum(durations, axis=-1), start[-2:]) / gain], axis=-2)

    def conditions(values: np.ndarray) -> np.ndarray:
        return np.stack([values[..., -1] - values[..., 0], values[..., :-1].mean(axis=-1)], axis=-1)

    amounts = -conditions(flux)[..., None, :] @ np.linalg.inv(conditions(free))
    return -np.diff(flux + (amounts @ free)[..., 0, :])


def current_noise(current: np.ndarray) -> np.ndarray:
    """The scatter (turns,) of the current's readings about a cubic over each turn."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, current.shape[1]), _DEGREE + 1))[0]
    return np.asarray(np.std(current - current @ basis @ basis.T, axis=1))


def change_in_turn(current: np.ndarray) -> np.ndarray:
    """How far the current moves from the first stored step to the last, (turns,); 0 within its noise."""
    steps = current.shape[1]
    place = (np.arange(steps) - (steps - 1) / 2) / steps
    change, level = current @ place / (place @ place), np.abs(current).max(axis=1)
    least = np.maximum(_SIGNIFICANT * current_noise(current) / np.sqrt(place @ place), 1e-8 * level)
    return np.where((np.abs(change) > least) & (level > _LEAST_CURRENT), change, 0.0)


def ramp_rate(current: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """The slope (turns,) of a straight line through the current, in A/s along the stored steps."""
    time = np.cumsum(durations, axis=1) - durations / 2
    time -= time.mean(axis=1, keepdims=True)
    return np.asarray((time * (current - current[:, :1])).sum(axis=1) / (time**2).sum(axis=1))


def _smooth_current(current: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """The current at the edges of the steps, (turns, steps + 1): the terms of a cubic in time that count."""
    edges = np.pad(np.cumsum(durations, axis=1), ((0, 0), (1, 0)))
    edges = 2 * edges / edges[:, -1:] - 1
    middles = np.polynomial.legendre.legvander((edges[:, 1:] + edges[:, :-1]) / 2, _DEGREE)
    inverse = np.linalg.inv(middles.swapaxes(1, 2) @ middles)
    terms = inverse @ (middles.swapaxes(1, 2) @ current[..., None])
    noise = np.std(current - (middles @ terms)[..., 0], axis=1, keepdims=True)
    doubtful = np.abs(terms[..., 0]) < 3 * noise * np.sqrt(np.diagonal(inverse, axis1=1, axis2=2))
    terms[:, 2:][doubtful[:, 2:]] = 0
    return np.asarray(np.polynomial.legendre.legvander(edges, _DEGREE) @ terms)[..., 0]
