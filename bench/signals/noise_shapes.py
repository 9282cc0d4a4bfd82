"""Smooth spectra of noise: white, plus a power law that falls, plus the rise that jitter of the angle gives.

A spectrum is not fitted. Each of a fixed set of shapes is weighed by how well it explains the variances, which takes
a few matrix products for a whole batch, and allows for how little a few turns tell.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float, Int

_EXPONENTS = (0.7, 1.0, 1.5, 2.0, 2.3)
_STRONG_OVER_WEAK = 4
"""Among all colours, those near white have about one part in this many of the prior."""
_BAND_GROWTH = 1.1
"""Harmonics that lie within this ratio share one value of a shape."""

_Variances = Float[np.ndarray, "rows harmonics"]


class Smooth(NamedTuple):
    variance: _Variances
    """What to expect at each harmonic, averaged over the shapes and the levels that the data allow."""
    white: Float[np.ndarray, "rows"]
    """The probability that the noise is white, if that was as likely as not beforehand."""
    fits: Bool[np.ndarray, "rows"]
    """The variances lie about it as chance would have them."""


class Shapes(NamedTuple):
    """The first shape is white."""

    starts: Int[np.ndarray, "bands"]
    """The index of each band's first harmonic."""
    widths: Int[np.ndarray, "bands"]
    values: Float[np.ndarray, "shapes bands"]
    inverses: Float[np.ndarray, "bands shapes"]
    logs: Float[np.ndarray, "bands shapes"]
    log_prior: Float[np.ndarray, "shapes"]

    def _by_band(self, values: _Variances) -> Float[np.ndarray, "rows bands"]:
        return np.add.reduceat(values, self.starts, axis=-1, dtype=float)

    def nearest(self, logs: _Variances, seen: Bool[np.ndarray, "harmonics"]) -> _Variances:
        """The shape and level nearest to the logarithms of the variances, which a few lines hardly move."""
        counts = self._by_band(seen)
        centred = self.logs - counts @ self.logs / counts.sum()
        sums = self._by_band(logs * seen)
        best = (sums @ centred - counts @ centred**2 / 2).argmax(axis=1)
        return np.repeat(centred.T[best] + sums.sum(axis=1, keepdims=True) / counts.sum(), self.widths, axis=1)

    def weighed(self, variance: _Variances, dof: Float[np.ndarray, "rows harmonics"]) -> Smooth:
        """Each variance is a chi squared of `dof` degrees of freedom, which are 0 for one that is to be left out."""
        dofs, sums = self._by_band(dof), self._by_band(variance * dof)
        total = dofs.sum(axis=1, keepdims=True)
        levels = sums @ self.inverses
        scores = np.log(levels)
        scores *= -total / 2
        scores -= dofs / 2 @ self.logs - self.log_prior
        scores -= scores.max(axis=1, keepdims=True)
        weights = np.exp(scores.clip(-100, out=scores), out=scores)
        weights /= weights.sum(axis=1, keepdims=True)
        expected = (weights * levels) @ self.values / np.maximum(total - 2, 1)
        ratios = np.where(dofs > 0, sums / expected / np.maximum(dofs, 1), 1)
        deviance = np.sum(dofs * (ratios - 1 - np.log(ratios)), axis=1)
        bands = np.count_nonzero(dofs, axis=1)
        fits = deviance < 1.1 * bands + 4 * np.sqrt(2 * bands)
        return Smooth(np.repeat(expected, self.widths, axis=1), weights[:, 0], fits)


@lru_cache(maxsize=8)
def shapes(harmonics: int, strong: bool) -> Shapes:
    """For the resolved harmonics of a turn, from 1. Without the `strong` colours they are a few that are near white."""
    edges = [0]
    while edges[-1] < harmonics:
        edges.append(min(max(edges[-1] + 1, round(edges[-1] * _BAND_GROWTH)), harmonics))
    starts, widths = np.array(edges[:-1]), np.diff(edges)
    order = starts + (widths + 1) / 2
    largest = {exponent: 4 * harmonics**exponent for exponent in _EXPONENTS} if strong else {1.0: 7.0, 2.0: 7.0}
    falls = [size / order**exponent for exponent, most in largest.items() for size in _sizes(1, most, 2.5)]
    rises = np.outer(_sizes(0.5, harmonics**2 if strong else 0.5, 3), np.sin(np.pi / 2 * order / (harmonics + 1)) ** 2)
    falling, rising = (np.vstack([0 * order, each]) for each in (falls, rises))
    values = (1 + falling[:, None] + rising).reshape(-1, len(order))
    prior = np.outer(_shares(len(falling), none=0.2), _shares(len(rising), none=0.7)).ravel()
    prior[0] = prior[1:].sum() * (1 if strong else _STRONG_OVER_WEAK)
    return Shapes(starts, widths, values, 1 / values.T, np.log(values.T), np.log(prior))


def _sizes(least: float, most: float, step: float) -> Float[np.ndarray, "sizes"]:
    return least * step ** np.arange(1 + np.log(most / least) / np.log(step))


def _shares(count: int, none: float) -> Float[np.ndarray, "count"]:
    """Of the prior: `none` for the first of so many, in which a part is absent, and the rest evenly."""
    return np.r_[none, np.full(count - 1, (1 - none) / (count - 1))]
