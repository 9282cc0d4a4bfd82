"""Collecting a column of any length: in memory while it is short, then in a temporary file."""

import mmap
import tempfile
import weakref
from collections.abc import Callable
from typing import IO

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.signals.chunks import chunks
from bench.signals.measurement import PerStep

IN_MEMORY_BYTES = 16 * 2**20


class Spool:
    """A growing sequence of float64 values."""

    def __init__(self) -> None:
        self.size = 0
        self._pieces: list[Float[np.ndarray, "values"]] = []
        self._file: IO[bytes] | None = None

    def append(self, values: Float[np.ndarray, "..."]) -> None:
        self._pieces.append(np.ascontiguousarray(values, dtype=float).ravel())
        self.size += values.size
        if 8 * self.size > IN_MEMORY_BYTES:
            self._spill()

    def _spill(self) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the spool)
                weakref.finalize(self, self._file.close)
            for piece in self._pieces:
                self._file.write(piece.data)
            self._file.flush()
        except OSError as error:
            folder = tempfile.gettempdir()
            raise InputError(f"{folder}: cannot hold a long run: {error.strerror}; set TMPDIR") from error
        self._pieces.clear()

    def array(self) -> Float[np.ndarray, "size"]:
        """All the values. A long one is read-only, and is best read through `chunks`."""
        if self._file is None:
            return np.concatenate(self._pieces) if self._pieces else np.empty(0)
        return np.ndarray(self.size, float, mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ))


def by_chunks(
    convert: Callable[[slice], Float[np.ndarray, "turns ..."]], first: PerStep, *others: PerStep | None
) -> PerStep:
    """`convert` applied to each chunk of the turns of the arrays that it reads, as one array."""
    spool = Spool()
    for part in chunks(first, *others):
        spool.append(convert(part))
    return spool.array().reshape(len(first), -1)
