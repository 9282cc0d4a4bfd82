"""The noise of one step's reading: from the scatter between turns, or else from the harmonics that are left over."""

import numpy as np

from bench.arrays import Complex, Float
from bench.signals.screening import median

_POOLED_DOF = 40
"""Coloured noise is pooled over as many harmonics to each side as have this many degrees of freedom."""
_WHITE_WITHIN = 5
"""Noise is white if every harmonic is within this many standard deviations of one level."""


def noise_of_turns(
    variance: Float[np.ndarray, "batch channels harmonics"], dof: Float[np.ndarray, "batch"]
) -> Float[np.ndarray, "batch channels harmonics"]:
    """The noise at each harmonic. It is pooled if it is white; if not, it is its own, or its neighbours' if more."""
    # The cube root of a variance over its true value is nearly normal (Wilson and Hilferty).
    root_variance = 2 / (9 * dof[:, None, None])
    root_mean = 1 - root_variance
    reach = _WHITE_WITHIN * np.sqrt(root_variance)
    level = median(variance)[..., None] / root_mean**3
    white = variance.max(axis=-1, keepdims=True) < level * (root_mean + reach) ** 3
    white &= variance.min(axis=-1, keepdims=True) > level * (root_mean - reach) ** 3
    nearby = np.empty_like(variance)
    for each in np.unique(dof):
        members = dof == each
        nearby[members] = _running_median(variance[members], max(int(_POOLED_DOF / each), 2))
    coloured = np.maximum(variance, nearby / root_mean**3)
    return np.sqrt(np.where(white, variance.mean(axis=-1, keepdims=True), coloured))


def _running_median(values: Float[np.ndarray, "... count"], reach: int) -> Float[np.ndarray, "... count"]:
    """Over the last axis, `reach` to each side. Near an end the window stays inside."""
    count = values.shape[-1]
    width = min(2 * reach + 1, count)
    medians = median(np.lib.stride_tricks.sliding_window_view(values, width, axis=-1))
    return np.asarray(medians[..., np.clip(np.arange(count) - reach, 0, count - width)])


def noise_of_tail(scaled: Complex[np.ndarray, "harmonics"], orders: int) -> tuple[float, float]:
    """The noise that the upper half of the harmonics beyond the fitted orders shows, and its degrees of freedom."""
    tail = scaled[(orders + len(scaled)) // 2 :]
    if not len(tail):
        return 0.0, 0
    return float(np.sqrt(np.mean(np.abs(tail) ** 2) / 2)), 2 * len(tail)
