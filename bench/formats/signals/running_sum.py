"""What the raw readings of a channel show of being a running sum."""

from itertools import pairwise

import numpy as np

from bench.arrays import Float
from bench.signals.screening import median

_MOST_READINGS = 4096
_FEWEST_IN_OCTAVE = 8
_OCTAVES = 5
_FEWEST_OCTAVES = 4
_LEVEL = 2.5
"""Octaves whose power is within this factor of one another have the same."""
_SPREAD = 0.05
"""The median square over the mean square is 0.45 for noise, and next to nothing for a few jumps."""


def starts_at_zero(turn: Float[np.ndarray, "steps"]) -> bool:
    """A sum is zero at its first reading or just before, wherever its mean is. Increments swing about zero.

    A large drift could put them there too, but hardly ever so exactly.
    """
    swing = np.ptp(turn)
    if abs(turn.mean()) <= 0.1 * swing:
        return False
    before_first = 3 * turn[0] - 3 * turn[1] + turn[2]
    tolerance = min(2 * np.abs(np.diff(turn, 3)).max(), 0.01 * swing)
    return bool(min(abs(turn[0]), abs(before_first)) < tolerance)


def noise_accumulates(turns: Float[np.ndarray, "turns steps"]) -> bool:
    """Whether what differs from turn to turn is a random walk: its steps are white noise, up to the highest frequency.

    Drift, 1/f noise and vibration are strong at low frequencies too, but fall more slowly or more steeply. A jump,
    as where a ramp starts, has the spectrum of a random walk, but it is at one place and not all through the record.
    """
    change = np.diff(turns[: 2 + _MOST_READINGS // turns.shape[1]], axis=0).ravel()[:_MOST_READINGS]
    steps = np.diff(change)
    if len(change) < 4 * _FEWEST_IN_OCTAVE or steps.var() >= 0.5 * change.var():
        return False
    rough = np.diff(steps, 2) ** 2
    if median(rough) < _SPREAD * rough.mean():
        return False
    power = np.abs(np.fft.rfft(steps * np.hanning(len(steps)))) ** 2
    edges = [len(power) >> octave for octave in range(_OCTAVES + 1)]
    levels = [median(power[lower:upper]) for upper, lower in pairwise(edges) if lower >= _FEWEST_IN_OCTAVE]
    return len(levels) >= _FEWEST_OCTAVES and bool(np.max(levels) < _LEVEL * np.min(levels))
