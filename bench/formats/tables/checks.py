"""Finding the first value of a column that is not what it should be."""

import numpy as np

from bench.arrays import Bool, Float


def first_row_with(fault: Bool[np.ndarray, "rows"] | np.bool_) -> int | None:
    return int(fault.argmax()) if fault.any() else None


def not_whole(values: Float[np.ndarray, "rows"]) -> Bool[np.ndarray, "rows"]:
    """Which values have a fraction, or are too large to count with."""
    return np.asarray((values != np.rint(values)) | (np.abs(values) > 1e15))
