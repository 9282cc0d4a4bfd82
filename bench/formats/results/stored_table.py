"""Reading back the table that `fit --table` wrote."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.formats.output_kinds import RESULT_TABLE
from bench.formats.tables.writer import TABLE_VERSION, without_guard
from bench.formats.text import open_bytes
from bench.limits import MAX_RUN_BYTES
from bench.studies.campaign.excitation import Columns
from bench.studies.campaign.summary import TEXTS, with_types


def is_stored(path: Path) -> bool:
    """Whether it holds results of `fit`, as JSON or as a table."""
    with suppress(InputError, OSError), open_bytes(path, MAX_RUN_BYTES) as stream:
        head = stream.read(4096).lstrip(b"\xef\xbb\xbf \t\r\n")
        return (head.startswith(b"{") and b'"source"' in head) or RESULT_TABLE.recognise(path)
    return False


def read_result_table(path: Path) -> Columns | None:
    """None if the file is no such table."""
    if not RESULT_TABLE.recognise(path):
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
    needed = ("source", "status", "basis", "reference_radius", "main_order", "integrated")
    is_result = columns["status"] != "error"
    for name in needed:
        values = columns.get(name, np.full(len(is_result), None))[is_result]
        if not all(value is not None and value == value for value in values.tolist()):
            raise InputError(f"{path}: column {name!r}: is missing, or is empty in the row of a result")
    return with_types(columns)
