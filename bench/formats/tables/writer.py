"""Tables of results as CSV or Parquet, written whole or not at all."""

from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench.errors import InputError
from bench.formats.output import atomic, check_output
from bench.formats.output_kinds import OutputKind

if TYPE_CHECKING:
    import pyarrow

TABLE_VERSION = 1
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def check_table(path: Path, kind: OutputKind, inputs: Iterable[Path], force: bool) -> None:
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{path}: the name of a table must end in .csv or .parquet")
    check_output(path, kind, inputs, force)


def write_table(path: Path, pieces: Iterable[Mapping[str, np.ndarray]]) -> None:
    """Write pieces that have the same columns, the first being `source`. NaN and None become empty cells."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    as_text = path.suffix.lower() == ".csv"
    new_writer = csv.CSVWriter if as_text else parquet.ParquetWriter
    writer = None
    with atomic(path) as scratch, scratch.open("wb") as stream:
        pieces = iter(pieces)
        try:
            first = next(pieces, {"source": np.empty(0, object)})
            for piece in chain([first], pieces):
                table = pa.table({name: _column(values, as_text) for name, values in piece.items()})
                table = table.add_column(1, "format_version", pa.array(np.full(len(table), TABLE_VERSION)))
                writer = writer or new_writer(stream, table.schema)
                writer.write_table(table)
        finally:
            if writer:
                writer.close()


def _column(values: np.ndarray, as_text: bool) -> "pyarrow.Array":
    import pyarrow as pa

    if isinstance(values, np.ma.MaskedArray):
        return pa.array(values.data, mask=np.ma.getmaskarray(values))
    if values.dtype.kind != "O":
        return pa.array(values, mask=~np.isfinite(values))
    return pa.array([_text(text, as_text) if text else None for text in values], pa.string())


def _text(text: str, as_text: bool) -> str:
    """Valid UTF-8, which a spreadsheet will not take for a formula."""
    text = text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()
    return "'" + text if as_text and text.lstrip(" ").startswith(_FORMULA) else text


def without_guard(text: str | None) -> str | None:
    """The text that was written to a CSV table."""
    return text[1:] if text and text.startswith("'") and text[1:].lstrip(" ").startswith(_FORMULA) else text
