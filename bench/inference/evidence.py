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
_SWEEPS = 5

Name = TypeVar("Name")
Columns = Float[np.ndarray, "rows parts"]
Residual = Float[np.ndarray, "rows"]


class Cause(NamedTuple):
    """What the residual tells of the parts of one cause."""

    mean: Float[np.ndarray, "parts"]
    root: Float[np.ndarray, "parts sources"]
    """Their covariance is root @ root.T."""


def _likeliest(columns: Columns, residual: Residual) -> tuple[float, float]:
    """What a cause adds to twice the logarithm of the likelihood, and the size at which it does."""
    directions, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    sizes = np.geomspace(0.1, 1e3 * np.linalg.norm(residual) + 1, 200)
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


def sizes_of(residual: Residual, suspects: Mapping[Name, Columns]) -> dict[Name, float]:
    """The sizes of the suspects that the residual bears out, where several may share it.

    Each is sized in turn with the others as noise, so that one which could explain anything takes only what those
    before it leave. The columns are as for `causes_of`.
    """
    sizes: dict[Name, float] = {}
    for _ in range(_SWEEPS):
        before = dict(sizes)
        for name, columns in suspects.items():
            sizes.pop(name, None)
            both = np.column_stack([columns, residual])
            if sizes:
                both = _discounted(both, np.hstack([size * suspects[other] for other, size in sizes.items()]))
            gain, size = _likeliest(both[:, :-1], both[:, -1])
            if gain >= _CONVINCING:
                sizes[name] = size
        if sizes.keys() == before.keys() and all(abs(size / before[name] - 1) < 0.2 for name, size in sizes.items()):
            break
    return sizes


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
