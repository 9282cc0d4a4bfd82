"""The sheets of an xlsx workbook as tab-separated text, so that one table reader serves both."""

import warnings
from itertools import islice
from pathlib import Path

from bench.errors import InputError
from bench.formats.archive import is_zip, open_zip
from bench.formats.text import open_bytes
from bench.limits import MAX_COLUMNS, MAX_SHEET_BYTES

WORKBOOK_MEMBER = "xl/workbook.xml"
"""The file by which a zip archive is known as a workbook."""
_LAST_ROW = 1_048_576


def is_workbook(path: Path) -> bool:
    if not is_zip(path):
        return False
    with open_zip(path) as archive:
        return WORKBOOK_MEMBER in archive.namelist()


def read_sheets(path: Path) -> dict[str, str]:
    """Sheet name to its text, in which line k is row k. A formula gives the value saved with it."""
    from openpyxl.reader.excel import ExcelReader

    with open_zip(path, MAX_SHEET_BYTES) as archive, open_bytes(path) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not concern the values
        try:
            reader = ExcelReader(stream, read_only=True, data_only=True)
            reader.archive, reader.valid_files = archive, archive.namelist()  # whose names have no backslashes
            reader.read()
            sheets = {}
            for sheet in reader.wb.worksheets:
                sheet.reset_dimensions()
                rows = islice(sheet.iter_rows(values_only=True), _LAST_ROW)
                sheets[sheet.title] = "\n".join("\t".join(map(_cell, row[:MAX_COLUMNS])) for row in rows)
        except Exception as error:  # openpyxl raises whatever its XML parser or its own classes do
            raise InputError(f"{path}: is a damaged workbook: {' '.join(str(error).split())}") from error
    return sheets


def _cell(value: object) -> str:
    if isinstance(value, str):
        text = " ".join(value.split())
        return '"' + text.replace('"', '""') + '"' if '"' in text else text
    return "" if value is None else str(value)
