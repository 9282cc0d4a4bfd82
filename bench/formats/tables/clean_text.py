"""The quick way to the columns of a table whose rows are all alike."""

import numpy as np

from bench.formats.tables.layout import number, parted

_WORTH_ARROW = 2**20
"""A shorter text is parsed before pyarrow would be imported."""


def clean_columns(text: str, separator: str | None, width: int) -> list[np.ndarray] | None:
    """Each column as floats or as strings, or None if the text must be read cell by cell."""
    text = text.strip("\n")
    if not text or text.isspace() or any(mark in text for mark in '"#%!'):
        return None
    has_commas = separator != "," and "," in text
    if has_commas and "." in text:
        return None
    text = text.replace(",", ".") if has_commas else text
    columns = _parsed(text, separator, width)
    if columns is None and separator is None:
        columns = _parsed(parted(text), separator, width)
    if columns is None or (has_commas and any(column.dtype.kind == "O" for column in columns)):
        return None
    return columns


def _parsed(text: str, separator: str | None, width: int) -> list[np.ndarray] | None:
    first = text[: text.find("\n")].split(separator) if "\n" in text else text.split(separator)
    kinds = ["O" if number(cell) is None else "f8" for cell in first]
    if len(first) < width or "f8" not in kinds or any(cell.strip() for cell in first[width:]):
        return None
    if len(text) > _WORTH_ARROW and kinds == ["f8"] * width and (columns := _by_arrow(text, separator, width)):
        return columns
    try:
        dtype = np.dtype([(f"f{index}", kind) for index, kind in enumerate(kinds)])
        rows = np.loadtxt(text.split("\n"), dtype, comments=None, delimiter=separator, ndmin=1)
    except ValueError:
        return None
    if any(cell.strip() for index in range(width, len(first)) for cell in rows[f"f{index}"]):
        return None
    return [np.ascontiguousarray(rows[f"f{index}"]) for index in range(width)]


def _by_arrow(text: str, separator: str | None, width: int) -> list[np.ndarray] | None:
    import pyarrow as pa
    from pyarrow import csv

    encoded = np.frombuffer(text.encode(errors="replace"), np.uint8)
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.BufferReader(pa.py_buffer(encoded if separator else _single_blanks(encoded))),
            csv.ReadOptions(column_names=names, block_size=2**19),
            csv.ParseOptions(delimiter=separator or " "),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.float64()), null_values=[]),
        )
    except pa.ArrowInvalid:
        return None
    return [np.concatenate([chunk.to_numpy() for chunk in column.chunks]) for column in table.columns]


def _single_blanks(text: np.ndarray) -> np.ndarray:
    """Without the blanks that start a line or follow another."""
    is_spare = text == ord(" ")
    is_spare[1:] &= text[:-1] <= ord(" ")
    return np.asarray(text[~is_spare])
