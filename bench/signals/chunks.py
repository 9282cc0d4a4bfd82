"""Working through the turns of a long run in pieces, so that memory does not grow with its length."""

import math
import mmap
from collections.abc import Iterator

import numpy as np

_VALUES = 2**18
_FEWEST_TURNS = 16


def parts_of(values: np.ndarray) -> list[slice]:
    """Slices along the turns, each of about two megabytes."""
    turns_in_chunk = max(_FEWEST_TURNS, _VALUES // max(1, values.shape[-1]))
    count = max(1, len(values) // turns_in_chunk)
    return [slice(index * len(values) // count, (index + 1) * len(values) // count) for index in range(count)]


def chunks(first: np.ndarray, *others: np.ndarray | None) -> Iterator[slice]:
    """The `parts_of` the `first`, one after another.

    A reader keeps a long run in a mapped file. The pages of the arrays given are handed back as we go.
    """
    for part in parts_of(first):
        yield part
        release(first, *others)


def is_finite(values: np.ndarray) -> bool:
    """Whether all the readings of some turns are numbers."""
    if values.size <= _VALUES:
        return math.isfinite(np.add.reduce(values, None))
    return all(math.isfinite(values[part].sum()) for part in chunks(values))


def release(*arrays: np.ndarray | None) -> None:
    """Hand back the pages of those arrays that are in a mapped file."""
    for array in arrays:
        if (mapping := _mapping(array)) is not None:
            mapping.madvise(mmap.MADV_DONTNEED)


def _mapping(array: object) -> mmap.mmap | None:
    """The read-only mapping under an array, whose pages can be dropped without losing anything."""
    while isinstance(array, np.ndarray):
        array = array.base
    if not isinstance(array, mmap.mmap) or not hasattr(mmap, "MADV_DONTNEED"):
        return None
    with memoryview(array) as view:
        return array if view.readonly else None
