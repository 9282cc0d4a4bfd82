"""Variances that the data choose, by their evidence."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bench.arrays import Float

PerVariance = Float[np.ndarray, "variances"]
Sizes = Float[np.ndarray, "sizes"]
_NEWTON_STEPS = 30
_STEP_COST = 0.02
"""Holds back a size of which the data say next to nothing."""


class Support(NamedTuple):
    """What the readings say of each independent normal number in a model.

    The log of the evidence grows by (found - expected) / 2 for each step of 1 in the log of a number's variance.
    """

    found: PerVariance
    """The square of its posterior mean, over its variance."""
    expected: PerVariance
    """What that should be on average: the share of its variance that the readings remove."""


class Hierarchy(NamedTuple):
    """Many variances whose logs are `pattern @ sizes`. The sizes have a normal prior, which may be improper."""

    pattern: sparse.csr_array
    centre: Sizes
    precision: Float[np.ndarray, "sizes sizes"]

    def variances(self, sizes: Sizes) -> PerVariance:
        return np.exp(self.pattern @ sizes)

    def penalty(self, sizes: Sizes) -> float:
        return float((sizes - self.centre) @ self.precision @ (sizes - self.centre) / 2)

    def doubts(self, expected: PerVariance) -> PerVariance:
        """The variance of the log of each variance, by Laplace's approximation, from `Support.expected`."""
        information = (self.pattern.T @ (self.pattern * expected[:, None])).toarray() / 2
        covariance = np.linalg.inv(information + self.precision)
        return np.asarray((self.pattern * (self.pattern @ covariance)).sum(axis=1))

    def improved(self, sizes: Sizes, support: Support) -> Sizes:
        """MacKay's update, for variances that are tied together. It rests where evidence times prior is greatest."""

        def cost(step: Sizes) -> float:
            change = np.clip(self.pattern @ step, -200, 200)
            of_data = support.expected @ change + support.found @ np.exp(-change)
            return float(of_data / 2 + self.penalty(sizes + step) + _STEP_COST * step @ step / 2)

        step = np.zeros(len(sizes))
        for _ in range(_NEWTON_STEPS):
            found = support.found * np.exp(-(self.pattern @ step))
            slope = self.pattern.T @ (support.expected - found) / 2
            slope += self.precision @ (sizes + step - self.centre) + _STEP_COST * step
            curvature = (self.pattern.T @ (self.pattern * found[:, None])).toarray() / 2
            curvature += self.precision + _STEP_COST * np.eye(len(sizes))
            scale = curvature.diagonal() ** -0.5
            newton = -scale * np.linalg.solve(curvature * np.outer(scale, scale), slope * scale)
            before = cost(step)
            while not cost(step + newton) <= before and np.abs(newton).max() > 1e-6:
                newton /= 2
            step += newton
            if np.abs(newton).max() < 0.2:
                break
        return sizes + step
