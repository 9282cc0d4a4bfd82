"""Reading back the table that `fit --table` wrote."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import get_args

import numpy as np

from bench.errors import InputError
from bench.formats.output_kinds import RESULT_TABLE
from bench.formats.tables.writer import TABLE_VERSION, without_guard
from bench.formats.text import open_bytes
from bench.limits import MAX_RUN_BYTES
from bench.studies.campaign.excitation import Columns
from bench.studies.campaign.summary import TEXTS, with_types
from bench.studies.fit.result import Status

_HEADER_IN_ANY_DIALECT = re.compile(rb"source\W+format_version\W+status", re.IGNORECASE)
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
_RESAVED = "a spreadsheet may have changed it, so use the file as `fit` wrote it"


def is_stored(path: Path) -> bool:
    """Whether it holds results of `fit`, as JSON or as a table."""
    head = _head(path)
    is_json = head.startswith(b"{") and b'"source"' in head
    return is_json or bool(_HEADER_IN_ANY_DIALECT.search(head)) or (bool(head) and RESULT_TABLE.recognise(path))


def _head(path: Path) -> bytes:
    with suppress(InputError, OSError), open_bytes(path, MAX_RUN_BYTES) as stream:
        return stream.read(4096).lstrip(b"\xef\xbb\xbf \t\r\n")
    return b""


def check_times(path: Path, times: Iterable[str | None]) -> None:
    """The order in time tells the branches and the mountings apart, so a time that cannot be read is refused."""
    for number, time in enumerate(times, 1):
        if time and not _MOMENT.match(time):
            raise InputError(f"{path}: result {number}: time: {time!r:.40} is not like 2024-01-31T14:05:00; {_RESAVED}")


def read_result_table(path: Path) -> Columns | None:
    """None if the file is no such table."""
    if not RESULT_TABLE.recognise(path):
        head = _head(path)
        if _HEADER_IN_ANY_DIALECT.search(head) and not head.startswith(b"{"):
            raise InputError(f"{path}: the header is not as `fit --table` writes it; {_RESAVED}")
        return None
    import pyarrow as pa
    from pyarrow import csv, parquet

    try:
        with open_bytes(path, MAX_RUN_BYTES) as stream:
            is_parquet = stream.read(4) == b"PAR1"
            stream.seek(0)
            as_text = csv.ConvertOptions(
                column_types=dict.fromkeys(TEXTS, pa.string()), strings_can_be_null=True, null_values=[""]
            )
            table = parquet.read_table(stream) if is_parquet else csv.read_csv(stream, convert_options=as_text)
        columns = {
            name: np.array([text if is_parquet else without_guard(text) for text in column.to_pylist()], object)
            if name in TEXTS
            else column.cast(pa.float64()).to_numpy()
            for name, column in zip(table.column_names, table.columns, strict=True)
        }
    except (pa.ArrowException, ValueError) as error:
        raise InputError(
            f"{path}: is not a table as `fit --table` writes it: {' '.join(str(error).split())}"
        ) from error
    if (columns.pop("format_version") > TABLE_VERSION).any():
        raise InputError(f"{path}: format_version: is not one that this coilbench reads")
    _check_cells(path, columns)
    return with_types(columns)


def _check_cells(path: Path, columns: Columns) -> None:
    needed = ("source", "status", "basis", "reference_radius", "main_order", "integrated")
    is_result = columns["status"] != "error"
    for name in needed:
        values = columns.get(name, np.full(len(is_result), None))[is_result]
        if not all(value is not None and value == value for value in values.tolist()):
            raise InputError(f"{path}: column {name!r}: is missing, or is empty in the row of a result")
    for number, status in enumerate(columns["status"], 1):
        if status not in get_args(Status):
            raise InputError(f"{path}: result {number}: status: {status!r:.40} is none that `fit` gives; {_RESAVED}")
    for name in filter(lambda name: name.endswith("current"), columns):
        if (infinite := np.isinf(columns[name])).any():
            raise InputError(f"{path}: result {infinite.argmax() + 1}: {name}: is infinite")
    check_times(path, columns.get("time", ()))
