"""Working through the turns of a long run in pieces, so that memory does not grow with its length."""

import mmap
from collections.abc import Iterator

import numpy as np

from bench.signals.measurement import PerStep

_VALUES = 2**18
_FEWEST_TURNS = 16


def chunks(first: PerStep, *others: PerStep | None) -> Iterator[slice]:
    """Slices along the turns of `first`, each of about two megabytes.

    A reader keeps a long run in a mapped file. The pages of the arrays given are handed back as we go.
    """
    turns_in_chunk = max(_FEWEST_TURNS, _VALUES // max(1, first.shape[-1]))
    count = max(1, len(first) // turns_in_chunk)
    for index in range(count):
        yield slice(index * len(first) // count, (index + 1) * len(first) // count)
        release(first, *others)


def release(*arrays: PerStep | None) -> None:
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
