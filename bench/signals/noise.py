"""The noise of one step's reading: from the scatter between turns, or else from the harmonics that are left over."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Complex, Float
from bench.signals.noise_shapes import Shapes, Smooth, shapes
from bench.signals.screening import median

_LINE = 3.0
"""A harmonic is a line if its variance is this many standard deviations above the smooth spectrum."""
_LINE_AT_FIRST = 1.0
"""The same for the first harmonic, where the spectrum bends up to meet a line half way."""
_SURE = 4.5
"""It takes a line or a gap of this many standard deviations to show that noise is not white."""
_SURE_DRIFT = 3.0
"""The same for a change of the drift."""
_WANDERING = 1.5
"""The trend of a random walk leaves a sawtooth of less than this many times its variance, nine times in ten."""
_WHITE_TURNS = 0.35
"""Noise is pooled unless the probability that it is white falls below this."""
_WHITE_TAIL = 0.5
"""The same for a single turn. It shows little of the low harmonics' noise, so a hint of colour must count."""
_FEWEST_HARMONICS = 7
"""With fewer, no shape can be told from another."""
_MOST_LINES = 0.25
"""A spectrum with lines at a larger share of its harmonics is not smooth."""
_AMPLE_DOF = 16
"""With this many degrees of freedom each harmonic knows its own noise, and shapes serve only to tell if it is white."""
_FAR_ABOVE, _LEVEL = 9.0, 10.0
"""A tail is noise that was not stated if its variance is so many times that, and its halves are within this factor."""
_TINY = 1e-100
_NEARBY_DOF = 8
"""Noise that is not smooth is pooled over as many harmonics to each side as have this many degrees of freedom."""

_Variances = Float[np.ndarray, "rows harmonics"]


class Noise(NamedTuple):
    """Of one step's reading, in (V s)^2."""

    variance: _Variances
    """At each harmonic. Unless it is white, it is raised for the few degrees of freedom behind it."""
    white: Bool[np.ndarray, "rows"]


def noise_of_turns(variance: _Variances, dof: Float[np.ndarray, "rows"], drift: Float[np.ndarray, "rows"]) -> Noise:
    """From the scatter: pooled if it is white, else a smooth spectrum with lines, or else each harmonic's own.

    `drift` is the variance that the trend of the turns' sums shows. White noise would explain that too.
    """
    noise = Noise(np.empty_like(variance), np.empty(drift.shape, bool))
    for each in set(dof.tolist()):
        rows = dof == each
        noise.variance[rows], noise.white[rows] = _of_scatter(np.maximum(variance[rows], _TINY), each, drift[rows])
    return noise


def _of_scatter(own: _Variances, dof: float, drift: Float[np.ndarray, "rows"]) -> Noise:
    pooled = own.mean(axis=1)
    near_white = _smooth(own, dof, shapes(own.shape[1], strong=False))
    ratios = own / near_white.variance
    white = near_white.fits & (near_white.white > _WHITE_TURNS) & (drift <= _SURE_DRIFT**2 * pooled)
    white &= (ratios.max(axis=1) < _chance(dof, _SURE)) & (ratios.min(axis=1) > _chance(dof, -_SURE - 1))
    variance = np.repeat(pooled[:, None], own.shape[1], axis=1)
    if not white.all():
        variance[~white] = _coloured(own[~white], dof)
    return Noise(variance, white)


def _coloured(own: _Variances, dof: float) -> _Variances:
    """A line counts at its own harmonic. Where no smooth spectrum serves, so does any excess over the neighbours."""
    usual = _running_median(own, max(int(_NEARBY_DOF / dof), 2)) / _chance(dof, 0)
    between_lines = np.maximum(own, usual)
    reach = np.full(own.shape[1], _chance(dof, _LINE))
    if dof < _AMPLE_DOF:
        smooth, _, fits = _smooth(own, dof, shapes(own.shape[1], strong=True))
        usual[fits] = between_lines[fits] = smooth[fits]
        reach[0] = _chance(dof, _LINE_AT_FIRST)
    return np.where(own > usual * reach, own * _student(dof) ** 2, between_lines)


def noise_of_tail(scaled: Complex[np.ndarray, "rows harmonics"], orders: int) -> tuple[Noise, int]:
    """From the harmonics beyond the fitted orders, with its degrees of freedom.

    The lower half of them may still hold some field. It counts only where all lie on a smooth spectrum, lines apart.
    """
    own = np.maximum(np.abs(scaled) ** 2 / 2, _TINY)
    harmonics = own.shape[1]
    upper = own[:, upper_tail(harmonics, orders)]
    pooled = upper.sum(axis=1, keepdims=True) / max(upper.shape[1], 1)
    expected, white = own, np.ones(len(own), bool)
    if harmonics - orders >= _FEWEST_HARMONICS:
        expected, chance_of_white, fits = _smooth(own, 2, shapes(harmonics, strong=True), first=orders)
        white = ~fits | (chance_of_white > _WHITE_TAIL)
    return Noise(np.where(white[:, None], pooled, expected), white), 2 * upper.shape[1]


def noisier_than(
    stated: Float[np.ndarray, "batch channels"], scaled: Complex[np.ndarray, "batch channels harmonics"], orders: int
) -> Bool[np.ndarray, "batch channels"]:
    """Whether the harmonics beyond the fitted orders lie far above the stated noise, and level as no field does."""
    own = np.abs(scaled) ** 2 / 2
    first = upper_tail(own.shape[-1], orders).start
    if first <= orders or own.shape[-1] - first < 2:
        return np.zeros(own.shape[:-1], bool)
    lower, upper = median(own[..., orders:first]), median(own[..., first:])
    return np.asarray((np.minimum(lower, upper) > _FAR_ABOVE * stated**2) & (lower < _LEVEL * upper))


def upper_tail(harmonics: int, orders: int) -> slice:
    """The upper half of the harmonics beyond the fitted orders, which is taken to hold no field."""
    return slice((orders + harmonics) // 2, harmonics)


def noise_of_drift(
    change: Float[np.ndarray, "batch channels"],
    drift: Float[np.ndarray, "batch channels"],
    noise: Float[np.ndarray, "batch channels harmonics"],
    averaged: Float[np.ndarray, "batch"],
    steps: int,
) -> Float[np.ndarray, "batch channels harmonics"]:
    """What to add to the `noise` for a drift whose sum grows by `change` from each turn to the next.

    It leaves the same sawtooth in every turn, which shows no scatter and does not fall as turns are `averaged`.
    That is not taken out, since pauses between the turns would make it smaller than it seems.
    """
    sines = np.sin(np.pi * np.arange(1, noise.shape[-1] + 1) / steps)
    size = np.where(drift > _SURE_DRIFT**2 * noise[..., 0], change**2, 0) * averaged[:, None]
    # A drift that wanders has a trend too, but that is in the excess of the lowest harmonic's noise already.
    lowest = size / (4 * steps**3 * sines[0] ** 2) - _WANDERING * (noise[..., 0] - noise.min(axis=-1))
    return np.asarray(np.maximum(lowest, 0)[..., None] * (sines[0] / sines) ** 2)


def _smooth(own: _Variances, dof: float, family: Shapes, first: int = 0) -> Smooth:
    """The smooth spectrum through the variances from index `first` on, past the lines that surely stand out of it."""
    seen = np.arange(own.shape[1]) >= first
    logs = np.log(own) + 1 / dof + 1 / (3 * dof**2)  # the logarithm of a variance is too small on average
    lines = seen & (logs > family.nearest(logs, seen) + np.log(_chance(dof, _SURE)))
    smooth = family.weighed(own, dof * (seen & ~lines))
    return smooth._replace(fits=smooth.fits & (lines.sum(axis=1) <= _MOST_LINES * seen.sum()))


def _chance(dof: float, deviations: float) -> float:
    """A variance over its true value, so many standard deviations out: its cube root is nearly normal."""
    spread = 2 / (9 * dof)
    return float((1 - spread + deviations * spread**0.5) ** 3)


def _student(dof: float) -> float:
    """Student's 95 % interval over the normal one, to 1 % from two degrees of freedom up."""
    return 1 / (1 - 1.21 / dof + 0.24 / dof**2)


def _running_median(values: Float[np.ndarray, "... count"], reach: int) -> Float[np.ndarray, "... count"]:
    """Over the last axis, `reach` to each side. Near an end the window stays inside."""
    count = values.shape[-1]
    width = min(2 * reach + 1, count)
    medians = median(np.lib.stride_tricks.sliding_window_view(values, width, axis=-1))
    return np.asarray(medians[..., np.clip(np.arange(count) - reach, 0, count - width)])
