"""Derivatives in NumPy, of functions that are so nearly polynomials that central differences give 12 digits."""

from collections.abc import Callable

import numpy as np

from bench.arrays import Float

_OFFSETS = np.array([1.0, 2.0, 3.0, -1.0, -2.0, -3.0])
_WEIGHTS = np.array([45.0, -9.0, 1.0]) / 60
STEP = 0.02
"""A step that changes a term by this share of itself leaves errors of truncation and of rounding below 1e-12."""


def derivative(function: Callable[[Float[np.ndarray, "offsets"]], np.ndarray], step: float) -> np.ndarray:
    """At 0, to sixth order in the step. `function` takes all the offsets at once, and has them as its first axis."""
    ahead, behind = np.split(function(step * _OFFSETS), 2)
    return np.tensordot(_WEIGHTS / step, ahead - behind, 1)


def rough_derivative(function: Callable[[Float[np.ndarray, "offsets"]], np.ndarray], step: float) -> np.ndarray:
    """The same to 8 digits, from a third as many offsets."""
    short = 0.01 * step
    ahead, behind = function(np.array([short, -short]))
    return np.asarray((ahead - behind) / (2 * short))
