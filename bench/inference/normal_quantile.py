"""The normal distribution's quantiles from a table: a Monte Carlo of single readings needs thousands in each draw."""

from functools import cache

import numpy as np

from bench.arrays import Float

_CELLS = 4096
_TAIL_CELLS = 64
"""At each end, where a parabola would not do."""


def exact_quantile(shares: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """For shares from 0 up to, but not including, 1."""
    from scipy.special import ndtri

    return ndtri(shares.clip(1e-17))


@cache
def _parabolas() -> Float[np.ndarray, "3 cells"]:
    """From the highest power down, in the place within a cell. In the tails they are NaN."""
    places = (1 + np.cos(np.pi * np.array([1, 3, 5]) / 6)) / 2
    table = np.linalg.solve(np.vander(places), exact_quantile((np.arange(_CELLS) + places[:, None]) / _CELLS))
    table[:, :_TAIL_CELLS] = table[:, -_TAIL_CELLS:] = np.nan
    return table


def quick_quantile(shares: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """`exact_quantile` to 2e-8, in less than half the time."""
    place = shares.ravel() * _CELLS
    start = np.floor(place)
    cell = start.astype(np.intp)
    place -= start
    square, linear, constant = _parabolas()
    quantile = square.take(cell, mode="clip")
    for coefficients in (linear, constant):
        quantile *= place
        quantile += coefficients.take(cell, mode="clip")
    tails = np.flatnonzero(np.isnan(quantile))
    quantile[tails] = exact_quantile(shares.ravel()[tails])
    return quantile.reshape(shares.shape)
