"""Which of several suspected causes a residual bears out, and how large they are.

A cause is a set of columns: what each of its parts would add to the weighted residual. Its parts are taken as
independent and of one unknown size, which is the size that makes the residual likeliest.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from bench.arrays import Float

_CONVINCING = 16.0
"""What a cause must add to twice the logarithm of the residual's likelihood."""
_AS_LIKELY = 10.0
"""Explanations that differ by less than this in the same measure cannot be told apart."""
_SWEEPS = 5

Name = TypeVar("Name")
Columns = Float[np.ndarray, "rows parts"]
Residual = Float[np.ndarray, "rows"]


class Cause(NamedTuple):
    """What the residual tells of the parts of one cause."""

    mean: Float[np.ndarray, "parts"]
    root: Float[np.ndarray, "parts sources"]
    """Their covariance is root @ root.T."""


def _likeliest(columns: Columns, residual: Residual, largest: float = np.inf) -> tuple[float, float]:
    """What a cause adds to twice the logarithm of the likelihood, and the size at which it does."""
    directions, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    sizes = np.minimum(np.geomspace(0.1, 1e3 * np.linalg.norm(residual) + 1, 200), largest)
    over_noise = np.outer(sizes, strengths) ** 2
    # What is left of the residual is summed, not what is taken off it: that may be 1e20 times as large.
    left = (residual @ directions) ** 2 / (1 + over_noise) + np.log1p(over_noise)
    costs = left.sum(axis=1)
    return float(np.sum((residual @ directions) ** 2) - costs.min()), float(sizes[costs.argmin()])


def _discounted(values: np.ndarray, columns: Columns) -> np.ndarray:
    """Rows weighted anew, now that the columns count as noise."""
    directions, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return values - directions * (1 - (1 + strengths**2) ** -0.5) @ (directions.T @ values)


def causes_of(residual: Residual, suspects: Mapping[Name, Columns]) -> tuple[dict[Name, Cause], float]:
    """The suspects that the residual bears out, the likeliest first, and the chi squared that they leave.

    A suspect's columns must have been of length 1 or less before the fit took its share of them.
    """
    sizes: dict[Name, float] = {}
    left, waiting = residual, dict(suspects)
    while waiting:
        found = {name: _likeliest(columns, left) for name, columns in waiting.items()}
        name = max(found, key=found.__getitem__)
        gain, size = found[name]
        if gain < _CONVINCING:
            break
        sizes[name] = size
        accepted = size * waiting.pop(name)
        left = _discounted(left, accepted)
        waiting = {other: _discounted(columns, accepted) for other, columns in waiting.items()}
    return _posterior(residual, suspects, sizes), float(left @ left)


def sizes_of(residual: Residual, suspects: Mapping[Name, Columns], largest: Mapping[Name, float]) -> dict[Name, float]:
    """How large the suspects may be, where several share a residual, or one could stand in for another.

    The blame is shared out anew with each suspect as the first to take it. A suspect gets its largest size in any of
    the explanations that are about as likely as the best. The columns are as for `causes_of`.
    """
    compact = {name: np.asarray(np.linalg.qr(columns.T, mode="r")).T for name, columns in suspects.items()}
    explanations = [_explanation(residual, compact, largest, first) for first in suspects]
    least = min((cost for cost, _ in explanations), default=0.0)
    likely = [sizes for cost, sizes in explanations if cost < least + _AS_LIKELY]
    return {name: size for name in suspects if (size := max(sizes.get(name, 0.0) for sizes in likely))}


def _explanation(
    residual: Residual, suspects: Mapping[Name, Columns], largest: Mapping[Name, float], first: Name
) -> tuple[float, dict[Name, float]]:
    """Sizes, each found in turn with the others as noise, and their cost: -2 log likelihood, and a toll on each."""
    sizes: dict[Name, float] = {}

    def accepted() -> Columns:
        return np.hstack([np.zeros((len(residual), 0)), *(size * suspects[name] for name, size in sizes.items())])

    for _ in range(_SWEEPS):
        before = dict(sizes)
        for name in dict.fromkeys([first, *suspects]):
            sizes.pop(name, None)
            both = _discounted(np.column_stack([suspects[name], residual]), accepted())
            gain, size = _likeliest(both[:, :-1], both[:, -1], largest[name])
            if gain >= _CONVINCING:
                sizes[name] = size
            elif name == first and not before:
                return float(residual @ residual), {}
        if sizes.keys() == before.keys() and all(abs(size / before[name] - 1) < 0.3 for name, size in sizes.items()):
            break
    left, strengths = _discounted(residual, accepted()), np.linalg.svd(accepted(), compute_uv=False)
    return float(left @ left + np.log1p(strengths**2).sum() + _CONVINCING * len(sizes)), sizes


def _posterior(residual: Residual, suspects: Mapping[Name, Columns], sizes: Mapping[Name, float]) -> dict[Name, Cause]:
    if not sizes:
        return {}
    columns = np.hstack([size * suspects[name] for name, size in sizes.items()])
    directions, strengths, mixtures = np.linalg.svd(columns, full_matrices=False)
    mean = (residual @ directions * strengths / (1 + strengths**2)) @ mixtures
    root = _discounted(np.eye(len(mean)), columns.T)
    causes, first = {}, 0
    for name, size in sizes.items():
        own = slice(first, first + suspects[name].shape[1])
        causes[name] = Cause(size * mean[own], size * root[own])
        first = own.stop
    return causes
