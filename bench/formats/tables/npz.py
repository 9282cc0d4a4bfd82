"""NumPy's npz files as columns, read in pieces and with no pickles."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import IO

import numpy as np

from bench.arrays import Bool, Float, Int
from bench.errors import InputError, suggestion
from bench.formats.tables.checks import first_row_with, not_whole
from bench.formats.tables.layout import fold
from bench.formats.tables.remarks import Units
from bench.formats.text import check_size, quoted
from bench.limits import MAX_TEXT_BYTES

_ROWS = 2**18


@dataclass(frozen=True)
class _Array:
    stream: IO[bytes]
    shape: tuple[int, ...]
    dtype: np.dtype
    transposed: np.ndarray | None
    """The whole array, if it was stored column by column and so cannot be read in pieces."""

    def read(self, start: int, count: int) -> np.ndarray:
        if self.transposed is not None:
            return self.transposed[start : start + count]
        return np.frombuffer(self.stream.read(count * self.dtype.itemsize), self.dtype, count)


class ArrayFile:
    """The arrays of an npz file. They are read like the columns of a table, a piece at a time."""

    def __init__(self, archive: zipfile.ZipFile, source: str) -> None:
        self.source = source
        self._archive = archive
        self.names = tuple(name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy"))
        self._arrays: dict[str, _Array] = {}
        self._piece: dict[str, np.ndarray] = {}
        self._start = 0

    def find(self, *spellings: str) -> str | None:
        return next((name for name in spellings if fold(name) in map(fold, self.names)), None)

    def unit(self, name: str) -> str:
        return ""

    def place(self, row: int) -> str:
        return f"{self.source}: element {self._start + row}"

    def shape(self, name: str) -> tuple[int, ...]:
        if name not in self._arrays:
            matches = [stored for stored in self.names if fold(stored) == fold(name)]
            if not matches:
                raise InputError(f"{self.source}: has no array {quoted(name)}; {suggestion(name, self.names)}")
            self._arrays[name] = self._open(name if name in matches else matches[0])
        return self._arrays[name].shape

    def _open(self, name: str) -> _Array:
        place = f"{self.source}: array {quoted(name)}"
        stream = self._archive.open(name + ".npy")
        try:
            old = np.lib.format.read_magic(stream) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            shape, by_column, dtype = read_header(stream)
        except Exception as error:  # the header is Python source, and fails in as many ways
            raise InputError(f"{place}: is damaged") from error
        if dtype.kind not in "fiuUS" or len(shape) > 2 or not 0 < dtype.itemsize <= 256:
            raise InputError(f"{place}: expected real numbers or text in 1 or 2 dimensions, got {dtype} {shape}")
        size = prod(shape) * dtype.itemsize
        if min(shape, default=0) < 0 or size != self._archive.getinfo(name + ".npy").file_size - stream.tell():
            raise InputError(f"{place}: is damaged: its size does not match its shape {shape}")
        transposed = None
        if by_column and len(shape) == 2:
            check_size(size, MAX_TEXT_BYTES // 2, f"{place}, in Fortran order")
            transposed = np.frombuffer(stream.read(), dtype).reshape(shape, order="F").ravel()
        return _Array(stream, shape, dtype, transposed)

    def pieces(self, names: list[str], shape: tuple[int, ...], per_step: str | None) -> Iterator["ArrayFile"]:
        """This file once for each piece of the arrays named, flattened to go with signals of `shape`.

        Beside signals of shape (turns, steps), an array may hold one value, or one for each turn;
        the array `per_step` may hold one for each step.
        """
        small = {}
        for name in names:
            own = self.shape(name)
            one_axis = shape[1:] if name == per_step else shape[:1]
            if own not in (shape, (), (prod(shape),), one_axis):
                raise InputError(f"{self.source}: array {quoted(name)}: has shape {own}, but the signal has {shape}")
            if prod(own) != prod(shape):
                small[name] = self._arrays[name].read(0, prod(own))
        for start in range(0, prod(shape), _ROWS):
            self._start = start
            rows = np.arange(start, min(start + _ROWS, prod(shape)))
            for name in names:
                if name not in small:
                    self._piece[name] = self._arrays[name].read(start, len(rows))
                else:
                    index = rows if name == per_step else rows // shape[-1]
                    self._piece[name] = small[name][index % len(small[name])]
            yield self

    def texts(self, name: str) -> list[str]:
        values = self._piece[name].tolist()
        return [(value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip() for value in values]

    def numbers(self, name: str, units: Units | None = None) -> Float[np.ndarray, "rows"]:
        if self._piece[name].dtype.kind in "US":
            raise InputError(f"{self.source}: array {quoted(name)}: holds text, where numbers were expected")
        with np.errstate(all="ignore"):
            values = self._piece[name].astype(float)
        self._refuse(~np.isfinite(values), name, "a finite number")
        return values

    def integers(self, name: str) -> Int[np.ndarray, "rows"]:
        values = self.numbers(name)
        self._refuse(not_whole(values), name, "a whole number")
        return values.astype(np.int64)

    def _refuse(self, wrong: Bool[np.ndarray, "rows"], name: str, expected: str) -> None:
        if (row := first_row_with(wrong)) is not None:
            raise InputError(f"{self.place(row)}: array {quoted(name)}: {self._piece[name][row]} is not {expected}")
