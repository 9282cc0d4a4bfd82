"""Arrays that a thread uses again from one chunk of turns to the next.

A fresh array of some megabytes comes from the system page by page, which takes longer than the arithmetic on it.
"""

import math
import threading

import numpy as np

_MOST_BYTES = 2**24
"""A larger array is not kept."""
_CACHE_LINE = 64
_LONG_ROW = 256
_of_thread = threading.local()


def scratch(purpose: str, shape: tuple[int, ...], kind: type = float) -> np.ndarray:
    """An array with any content. The thread's next call with the same `purpose` gives the same memory."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    if size > _MOST_BYTES:
        return np.empty(shape, kind)
    kept = vars(_of_thread)
    if purpose not in kept or len(kept[purpose]) < size:
        memory = np.empty(size + _CACHE_LINE, np.uint8)
        kept[purpose] = memory[-memory.ctypes.data % _CACHE_LINE :]
    return np.ndarray(shape, kind, kept[purpose])


def subtract(values: np.ndarray, repeated: np.ndarray, out: np.ndarray) -> np.ndarray:
    """NumPy would first copy a `repeated` row or column to a buffer, unless that is shorter than the rows."""
    with np.errstate():
        if values.shape[-1] >= _LONG_ROW:
            np.setbufsize(_LONG_ROW)
        return np.asarray(np.subtract(values, repeated, out=out))
