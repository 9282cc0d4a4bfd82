"""The one reader of tables: delimited text or xlsx, as people save them.

    table = read_table(path, wanted=["x", "By"])
    x = table.numbers("x", LENGTH)      # in m, if the header says `x (mm)`
    raise InputError(f"{table.place(row)}: ...")

Clean text goes through a fast parser; anything else is read cell by cell, to the same result.
"""

import re
from collections.abc import Collection, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from bench.arrays import Float, Int
from bench.errors import InputError, suggestion
from bench.formats.tables.checks import first_row_with, not_whole
from bench.formats.tables.clean_text import clean_columns
from bench.formats.tables.layout import COMMENT_MARKS, Layout, find_layout, fold, number, seconds_of, split, unwrap
from bench.formats.tables.remarks import Units, remarked_factor
from bench.formats.tables.workbook import is_workbook, read_sheets
from bench.formats.text import open_bytes, quoted, read_text, text_blocks
from bench.limits import MAX_RUN_BYTES

_END = re.compile(r"[-*\s]*(?:END|EOF)[-*,;\s]*", re.IGNORECASE)
_NOT_FINITE = ("", "nan", "inf", "infinity")


@dataclass(frozen=True)
class InputTable:
    """Rows under named columns. Names match whatever their letter case, blanks and underscores."""

    source: str
    layout: Layout
    body: str
    first_line: int
    line_word: str = "line"

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names as written, without their units."""
        return tuple(name for name in self.layout.names if name)

    def __len__(self) -> int:
        return len(self._rows) if self._parsed is None else len(self._parsed[0])

    def find(self, *spellings: str) -> str | None:
        """The first of these names that a column has, or None."""
        return next((name for name in spellings if self._matches(name)), None)

    def unit(self, name: str) -> str:
        """The unit in the column's header, or an empty string."""
        return self.layout.units[self.index(name)]

    def place(self, row: int) -> str:
        """'file: line N' for a row counted from 0, to start a message with."""
        line_number, _ = self._rows[row]
        return f"{self.source}: {self.line_word} {line_number}"

    @property
    def line_numbers(self) -> list[int]:
        """That of each row."""
        if self.body.rstrip("\n").count("\n") + 1 == len(self):
            return list(range(self.first_line, self.first_line + len(self)))
        return [line_number for line_number, _ in self._rows]

    def texts(self, name: str) -> list[str]:
        """A column's cells, trimmed."""
        index = self.index(name)
        if self._parsed is not None and self._parsed[index].dtype.kind == "O":
            return [cell.strip() for cell in self._parsed[index]]
        return [cells[index] if index < len(cells) else "" for _, cells in self._rows]

    def numbers(self, name: str, units: Units | None = None, blank: float | None = None) -> Float[np.ndarray, "rows"]:
        """A column of finite numbers; in SI if `units` is given and the header names a unit.

        An empty cell is an error, unless `blank` gives its value.
        """
        index = self.index(name)
        values = None if self._parsed is None else self._parsed[index]
        if values is None or values.dtype.kind != "f" or not np.isfinite(values).all():
            values = self._numbers_by_cell(name, blank)
        if units is None or not self.unit(name):
            return values
        try:
            return values * units.factor(self.unit(name), any_case=True)
        except ValueError as error:
            raise InputError(f"{self.source}: column {quoted(name)}: {error}") from error

    def remarked_factor(self, name: str, units: Units, advice: str, strict: bool = True) -> float:
        """The SI value of the unit that a comment or the title gives a column whose header has none; else 1."""
        if self.unit(name) or not self.layout.remarks:
            return 1.0
        try:
            return remarked_factor(self.layout, self.layout.names[self.index(name)], units, strict) or 1.0
        except ValueError as error:
            raise InputError(f"{self.source}: column {quoted(name)}: {error}; {advice}") from error

    def readings(self, name: str) -> Float[np.ndarray, "rows"]:
        """A column of numbers, with NaN where a cell is blank or says that it is not finite."""
        index = self.index(name)
        if self._parsed is not None and self._parsed[index].dtype.kind == "f":
            return self._parsed[index]
        return self._numbers_by_cell(name, blank=np.nan, blanks=_NOT_FINITE)

    def stamps(self, name: str) -> Float[np.ndarray, "rows"] | None:
        """A column of dates or times of day, in s. None if it holds plain numbers."""
        index = self.index(name)
        if self._parsed is not None and self._parsed[index].dtype.kind == "f":
            return None
        cells = self.texts(name)
        if not cells or ":" not in cells[0]:
            return None
        seconds = np.array([seconds_of(cell) for cell in cells], float)
        if (row := first_row_with(np.isnan(seconds))) is not None:
            raise self._bad_cell(row, name, "is no time like 2024-03-31 10:00:00.25")
        return seconds

    def integers(self, name: str) -> Int[np.ndarray, "rows"]:
        """A column of whole numbers."""
        values = self.numbers(name)
        if (row := first_row_with(not_whole(values))) is not None:
            raise self._bad_cell(row, name, "is not a whole number")
        return values.astype(np.int64)

    def _matches(self, name: str) -> list[int]:
        for spell in (str, fold):
            for written in (self.layout.header, self.layout.names):
                if found := [index for index, cell in enumerate(written) if spell(cell) == spell(name)]:
                    return found
        return []

    def index(self, name: str) -> int:
        """That of the one column with this name, from 0."""
        found = self._matches(name)
        if not found:
            raise InputError(f"{self.source}: has no column {quoted(name)}; {suggestion(name, self.names)}")
        if len(found) > 1:
            raise InputError(f"{self.source}: has {len(found)} columns named {quoted(name)}")
        return found[0]

    def _bad_cell(self, row: int, name: str, cause: str) -> InputError:
        cell = self.texts(name)[row]
        what = f"{quoted(cell)} {cause}" if cell else "the value is missing"
        return InputError(f"{self.place(row)}: column {quoted(name)}: {what}")

    def _numbers_by_cell(
        self, name: str, blank: float | None, blanks: Collection[str] = ("",)
    ) -> Float[np.ndarray, "rows"]:
        cells = self.texts(name)
        values = np.array([number(cell) for cell in cells], dtype=float)
        empty = np.array(
            [blank is not None and cell.lower().lstrip("+-") in blanks and cell not in ("+", "-") for cell in cells],
            dtype=bool,
        )
        if (row := first_row_with(~np.isfinite(values) & ~empty)) is not None:
            raise self._bad_cell(row, name, "is not a finite number")
        commas = [row for row, cell in enumerate(cells) if "," in cell]
        if commas and any("." in cell for cell in cells):
            cause = "has a comma where other rows have a decimal point; use one decimal mark and no grouping"
            raise self._bad_cell(commas[0], name, cause)
        values[empty] = blank
        return values

    @cached_property
    def _rows(self) -> list[tuple[int, list[str]]]:
        """The number and the cells of each line but blank ones, comments and repeats of the header."""
        header = list(self.layout.header)
        rows = []
        for line_number, line in enumerate(self.body.split("\n"), self.first_line):
            cells = split(line, self.layout.separator)
            if len(cells) > len(header) and self._are_notes(cells[len(header) :]):
                cells = cells[: len(header)]
            remark = cells and cells[0].startswith(COMMENT_MARKS) and not self._is_full(cells)
            if not any(cells) or remark or _END.fullmatch(line) or (cells == header and number(header[0]) is None):
                continue
            if len(cells) > len(header) or (len(cells) < len(header) and self.layout.separator is None):
                raise InputError(
                    f"{self.source}: {self.line_word} {line_number}: has {len(cells)} values, "
                    f"where the table has {len(header)} columns"
                )
            rows.append((line_number, cells))
        return rows

    def _are_notes(self, beyond: list[str]) -> bool:
        """Whether the cells beyond the last column are a comment, or stand apart from the table."""
        return not beyond[0] or beyond[0].startswith(COMMENT_MARKS)

    def _is_full(self, cells: list[str]) -> bool:
        """Whether a line that starts with # is a row all the same: a label like #1, or an error like #N/A."""
        full = len(cells) == len(self.layout.header) and number(cells[-1]) is not None
        return full and cells[0].startswith("#") and not cells[0].startswith("# ")

    @cached_property
    def _parsed(self) -> list[np.ndarray] | None:
        return clean_columns(self.body, self.layout.separator, len(self.layout.header))


def tables_under(
    layout: Layout, source: str, first: str, rest: Iterable[str] = (), line_word: str = "line"
) -> Iterator[InputTable]:
    """A table for each block of a text, of which the `first` holds the header."""
    line = layout.skip + 1
    below_header = "".join(first.split("\n", layout.skip)[layout.skip :])
    for body in chain([below_header], rest):
        yield InputTable(source, layout, body, line, line_word)
        line += body.count("\n")


def parse_table(
    text: str, source: str, wanted: Collection[str] = (), header: bool = True, line_word: str = "line"
) -> InputTable:
    """The table in a text. Without a `header` the columns are named "1", "2", ..."""
    text = unwrap(text)
    return next(tables_under(find_layout(text, source, wanted, header), source, text, line_word=line_word))


def read_table(path: Path, wanted: Collection[str] = (), header: bool = True, sheet: str | None = None) -> InputTable:
    """The table in a text or xlsx file, which has at least one row.

    `wanted` are names that the header may hold: they tell it from a title, and choose a workbook's sheet.
    """
    if is_workbook(path):
        table = _sheet_table(path, wanted, header, sheet)
    else:
        table = parse_table(read_text(path), str(path), wanted, header)
    if not len(table):
        raise InputError(f"{table.source}: has no rows of data")
    return table


def stream_blocks(
    stream: IO[bytes], source: str, wanted: Collection[str] = (), header: bool = True
) -> Iterator[InputTable]:
    """A text table of any length, as consecutive tables of a few megabytes. There is at least one."""
    blocks = map(unwrap, text_blocks(stream, source))
    first = next(blocks, "")
    yield from tables_under(find_layout(first, source, wanted, header), source, first, blocks)


def read_blocks(
    path: Path, wanted: Collection[str] = (), header: bool = True, sheet: str | None = None
) -> Generator[InputTable, None, None]:
    """`read_table` in pieces, for files that need not fit in memory."""
    if is_workbook(path):
        yield _sheet_table(path, wanted, header, sheet)
    else:
        with open_bytes(path, MAX_RUN_BYTES) as stream:
            yield from stream_blocks(stream, str(path), wanted, header)


def _sheet_table(path: Path, wanted: Collection[str], header: bool, sheet: str | None) -> InputTable:
    sheets = {name: text for name, text in read_sheets(path).items() if text.strip()}
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{path}: has no sheet {quoted(sheet)} with data; {suggestion(sheet, sheets)}")
    if sheet is not None:
        sheets = {sheet: sheets[sheet]}
    tables = {}
    failure = InputError(f"{path}: is empty")
    for name, text in sheets.items():
        try:
            tables[name] = parse_table(text, f"{path}: sheet {quoted(name)}", wanted, header, line_word="row")
        except InputError as error:
            failure = error
    scores = {name: sum(bool(table.find(key)) for key in wanted) for name, table in tables.items()}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and (scores[best[0]] or not wanted):
        raise InputError(f"{path}: sheets {', '.join(map(quoted, best))} could each be the table; keep one")
    if not best:
        raise failure
    return tables[best[0]]
