"""Finding the header, the separator and the units of a table in the text that a person saved."""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise, takewhile

from bench.errors import InputError
from bench.formats.text import quoted
from bench.limits import MAX_COLUMNS

_SEARCHED_LINES = 500
_DATA_LINES = 3
"""This many lines of numbers in a row are the table, and not a part of its title."""
_SEPARATORS = ("\t", ";", ",", "|")
_NAME_AND_UNIT = re.compile(r"([^(\[]*[^(\[\s])\s*[(\[]([^()\[\]]*)[)\]]")
_WRAPPED_LINES = 50
_LONGEST_REMARK = 500
_OPENS_CELL = re.compile(r'(?:^|[\t;,|])"(?![\t;,|])(?:[^"]|"")++$')
_CLOSES_CELL = re.compile(r'(?:[^"]|"")*+(?<![\t;,|])"(?:[\t;,|]|$)')
_SPELLINGS = str.maketrans({"\u2212": "-", ",": ".", "d": "e", "D": "e", "_": "?"})


class NoHeader(InputError):
    """No line above the numbers names the columns."""


@dataclass(frozen=True)
class Layout:
    separator: str | None
    """None stands for runs of blanks."""
    header: tuple[str, ...]
    """The header's cells as written; "1", "2", ... for a table without one."""
    names: tuple[str, ...]
    units: tuple[str, ...]
    """From `x (mm)`, `x [mm]` or a row under the header; empty where there is none."""
    skip: int
    """The number of lines before the first row of data."""
    remarks: tuple[str, ...] = ()
    """The title and the comments above the first row of data."""


def number(cell: str) -> float | None:
    """The value of a cell, written with a decimal point or comma, or None if it is not a number."""
    try:
        return float(cell.translate(_SPELLINGS))
    except ValueError:
        return None


def fold(name: str) -> str:
    """A column's name without the letter case, blanks and underscores in which spellings differ."""
    return re.sub(r"[\s_\u200b]+", "", name).casefold()


def split(line: str, separator: str | None) -> list[str]:
    """The trimmed cells of a line, without the empty ones at its end."""
    if '"' in line:
        line = line if separator else " ".join(line.split())
        try:
            cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
        except csv.Error:
            cells = line.split(separator)
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def unwrap(text: str) -> str:
    """The text with each row whose quoted cells hold line breaks on the last of its lines, and the others blank.

    A ditto or inch mark neither opens nor closes a cell, so that it cannot swallow a row.
    """
    if '"' not in text:
        return text
    lines = text.split("\n")
    unpaired = [index for index, line in enumerate(lines) if line.count('"') % 2]
    for first, last in pairwise(unpaired):
        opens = last - first < _WRAPPED_LINES and lines[first].count('"') % 2 and _OPENS_CELL.search(lines[first])
        if opens and _CLOSES_CELL.match(lines[last]):
            lines[first : last + 1] = [""] * (last - first) + [" ".join(lines[first : last + 1])]
    return "\n".join(lines)


def _separator(line: str) -> str | None:
    """Tabs and semicolons come before commas, which may be decimal."""
    bare = re.sub(r'"[^"]*"', "q", line)
    return next((mark for mark in _SEPARATORS if mark in bare.strip()), None)


def _cells(line: str) -> tuple[list[str], str | None]:
    line = line.lstrip("#% ")
    separator = _separator(line)
    if separator is None:
        line = re.sub(r" (?=[(\[])", "", " ".join(line.split()))
    return split(line, separator), separator


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = _NAME_AND_UNIT.fullmatch(cell) if len(cell) < 200 else None
    return (match[1], match[2].strip()) if match else (cell, "")


def _is_data(line: str) -> bool:
    cells = [cell for cell in _cells(line)[0] if cell]
    numbers = sum(number(cell) is not None for cell in cells)
    return not line.lstrip().startswith(("#", "%")) and 2 * numbers > len(cells)


def _header_line(lines: list[str], wanted: Collection[str]) -> int | None:
    """The last line that names the most of the wanted columns, or else the last above the numbers."""
    keys = {fold(name) for name in wanted}
    best = None
    most_named = 0
    above_numbers = None
    data_lines = 0
    for index, line in enumerate(lines):
        if _is_data(line):
            data_lines += 1
            if data_lines == _DATA_LINES and (best is not None or not keys):
                break
        elif cells := _cells(line[:65536])[0]:
            without_units = [_name_and_unit(cell)[0] for cell in cells]
            named = len(keys.intersection(map(fold, cells + without_units)))
            remark = best is not None and line.lstrip().startswith(("#", "%"))
            if named > most_named or (named == most_named > 0 and not remark and not data_lines):
                best = index
                most_named = named
            if data_lines < _DATA_LINES:
                above_numbers = index
                data_lines = 0
    return above_numbers if best is None else best


def find_layout(text: str, source: str, wanted: Collection[str] = (), header: bool = True) -> Layout:
    """How a table is laid out. `wanted` are names that its header may hold, which help to find it."""
    lines = text.split("\n", _SEARCHED_LINES)[:_SEARCHED_LINES]
    if not text.strip():
        raise InputError(f"{source}: is empty")
    if not header:
        return _bare_layout(lines, source)
    at = _header_line(lines, wanted)
    if at is None:
        raise NoHeader(f"{source}: has no header; put the names of the columns above the numbers")
    cells, separator = _cells(lines[at])
    _check_width(cells, source, at)
    names, units = map(list, zip(*map(_name_and_unit, cells), strict=True))
    skip = at + 1
    below = split(lines[skip], separator) if skip < len(lines) else []
    if any(below) and len(below) <= len(cells) and _are_units(below, cells):
        units[: len(below)] = [cell.strip("()[]- ") or unit for cell, unit in zip(below, units, strict=False)]
        skip += 1
    return Layout(
        separator,
        header=tuple(cells),
        names=tuple(names),
        units=tuple(units),
        skip=skip,
        remarks=_remarks(lines[:at], lines[skip:]),
    )


def _remarks(above: list[str], below: list[str]) -> tuple[str, ...]:
    comments = takewhile(lambda line: not line.strip() or line.lstrip().startswith("#"), below)
    return tuple(line.strip()[:_LONGEST_REMARK] for line in (*above, *comments) if line.strip())


def _are_units(cells: list[str], header: list[str]) -> bool:
    plain = not any(re.search(r"\d{2}|^[-+.]?\d|^#", cell) for cell in cells)
    return plain and cells != header and len(cells) > 1


def _bare_layout(lines: list[str], source: str) -> Layout:
    for at, line in enumerate(lines):
        # Blanks between numbers that have no point show that a comma is the decimal mark.
        spaced = _separator(line) == "," and re.fullmatch(r"[^.]*\d\s+[-+]?\d[^.]*", line[:500])
        if _is_data(line.replace(",", ".") if spaced else line):
            separator = None if spaced else _separator(line)
            cells = split(line, separator)
            _check_width(cells, source, at)
            names = tuple(str(column + 1) for column in range(len(cells)))
            return Layout(
                separator,
                header=names,
                names=names,
                units=("",) * len(names),
                skip=at,
                remarks=_remarks(lines[:at], []),
            )
    raise InputError(f"{source}: holds no rows of numbers; it starts with {quoted(lines[0])}")


def _check_width(cells: list[str], source: str, at: int) -> None:
    if len(cells) > MAX_COLUMNS:
        raise InputError(f"{source}: line {at + 1}: {len(cells):,} columns; the limit is {MAX_COLUMNS:,}")
