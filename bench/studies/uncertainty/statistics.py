"""Moments and quantiles of a stream of draws, in memory that does not grow with their number."""

from dataclasses import dataclass, replace

import numpy as np

from bench.arrays import Float, Int

_BINS, _REACH = 4096, 12.0
"""The histograms are even in asinh(z) up to this: 0.006 wide in the middle, and out to z = 80,000."""
_EDGES = np.sinh(np.linspace(-_REACH, _REACH, _BINS + 1))

Quantities = Float[np.ndarray, "quantities"]


@dataclass
class Statistics:
    """Sums over the draws of z = (error - centre) / scale, for each of several quantities.

    Attributes:
        centre, scale: roughly where the errors lie, and how widely.
        counts: the draws that were used, and those that failed.
        powers: the sums of z to z^4.
        products: the sums of z z^T.
        extremes: the lowest and highest z.
    """

    centre: Quantities
    scale: Quantities
    counts: Int[np.ndarray, "2"]
    powers: Float[np.ndarray, "4 quantities"]
    products: Float[np.ndarray, "quantities quantities"]
    extremes: Float[np.ndarray, "2 quantities"]
    histogram: Int[np.ndarray, "quantities bins"]

    @classmethod
    def empty(cls, centre: Quantities, scale: Quantities) -> "Statistics":
        size = len(centre)
        return cls(
            centre=centre,
            scale=scale,
            counts=np.zeros(2, int),
            powers=np.zeros((4, size)),
            products=np.zeros((size, size)),
            extremes=np.outer([np.inf, -np.inf], np.ones(size)),
            histogram=np.zeros((size, _BINS), int),
        )

    def added(self, errors: Float[np.ndarray, "draws quantities"]) -> "Statistics":
        """With more draws. One that holds a NaN has failed."""
        z = (errors[~np.isnan(errors).any(axis=1)] - self.centre) / self.scale
        bins = ((np.arcsinh(z) + _REACH) * (_BINS / 2 / _REACH)).clip(0, _BINS - 1).astype(int)
        found = np.bincount((bins + _BINS * np.arange(z.shape[1])).ravel(), minlength=self.histogram.size)
        square = z * z
        lowest = np.vstack([z, self.extremes[0]]).min(axis=0)
        highest = np.vstack([z, self.extremes[1]]).max(axis=0)
        return replace(
            self,
            counts=self.counts + np.array([len(z), len(errors) - len(z)]),
            powers=self.powers + np.array([power.sum(axis=0) for power in (z, square, square * z, square * square)]),
            products=self.products + z.T @ z,
            extremes=np.array([lowest, highest]),
            histogram=self.histogram + found.reshape(self.histogram.shape),
        )

    @property
    def draws(self) -> int:
        return int(self.counts.sum())

    @property
    def used(self) -> int:
        return int(self.counts[0])

    @property
    def mean(self) -> Quantities:
        return self.centre + self.scale * self.powers[0] / self.used

    @property
    def covariance(self) -> np.ndarray:
        central = self.products - np.outer(self.powers[0], self.powers[0]) / self.used
        return central / (self.used - 1) * np.outer(self.scale, self.scale)

    @property
    def deviation_error(self) -> Quantities:
        """The standard error of each standard deviation, which heavy tails enlarge."""
        m1, m2, m3, m4 = self.powers / self.used
        second = m2 - m1**2
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        spread = np.maximum(fourth - second**2 * (self.used - 3) / (self.used - 1), 0) / self.used
        return self.scale * np.sqrt(spread / np.where(second > 1e-9 * m2, 4 * second, np.inf))

    def quantiles(self, shares: Float[np.ndarray, "shares"]) -> Float[np.ndarray, "shares quantities"]:
        """The errors below which these shares of the draws lie."""
        ranks = np.clip(shares * self.used, 1e-9, self.used)
        found = []
        for counts, extremes in zip(self.histogram, self.extremes.T, strict=True):
            below = np.cumsum(counts)
            at = np.searchsorted(below, ranks)
            z = _EDGES[at + 1] - (below[at] - ranks) / counts[at] * np.diff(_EDGES)[at]
            found.append(z.clip(*extremes))
        return self.centre + self.scale * np.transpose(found)

    def quantile_errors(self, shares: Float[np.ndarray, "shares"]) -> Float[np.ndarray, "shares quantities"]:
        """The standard error of the `quantiles`, from the binomial scatter of their ranks."""
        scatter = np.sqrt(shares * (1 - shares) / self.used)
        return (self.quantiles(shares + 2 * scatter) - self.quantiles(shares - 2 * scatter)) / 4

    def density(self, quantity: int, edges: np.ndarray) -> np.ndarray:
        """The probability density of one quantity's error between the `edges`."""
        below = np.r_[0, np.cumsum(self.histogram[quantity])] / self.used
        return np.diff(np.interp(edges, self.centre[quantity] + self.scale[quantity] * _EDGES, below)) / np.diff(edges)
