"""Taking a large batch through NumPy in passes that fit the processor's cache."""

from collections.abc import Callable

import numpy as np

from bench.arrays import Real

NUMBERS = 2**20
"""In the largest array of one pass."""


def in_passes(function: Callable[..., np.ndarray], arrays: list[tuple[Real, int]], numbers: int) -> np.ndarray:
    """`function` over the batch of some arrays, each given with the number of its own, last axes.

    It is handed a single leading axis, of length 1 for what does not vary. Each entry along it takes so many `numbers`.
    """
    parts = [(np.asarray(array), np.ndim(array) - own) for array, own in arrays]
    batch = np.broadcast_shapes(*(array.shape[:leading] for array, leading in parts))
    flat = []
    for array, leading in parts:
        own = array.shape[leading:]
        varies = any(size > 1 for size in array.shape[:leading])
        flat.append((np.broadcast_to(array, batch + own) if varies else array).reshape(-1, *own))
    size = max(1, NUMBERS // numbers)
    starts = range(0, max(map(len, flat)), size)
    found = [function(*(each[first : first + size] if len(each) > 1 else each for each in flat)) for first in starts]
    return np.concatenate(found).reshape(batch + found[0].shape[1:])
