"""Finding the header, the separator and the units of a table in the text that a person saved."""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice, pairwise, takewhile
from statistics import mode

from bench.errors import InputError
from bench.formats.tables.header_cells import fold, name_and_unit, with_units_joined
from bench.formats.text import quoted
from bench.limits import MAX_COLUMNS

SEARCHED_LINES = 5000
_DATA_LINES = 3
"""This many lines of numbers in a row are the table, and not a part of its title."""
_BLOCK_LINES = 60
"""Among so many lines of numbers, most are the table's."""
_SEPARATORS = ("\t", ";", ",", "|")
COMMENT_MARKS = ("#", "%", "!", "//", "```")
_RULE = re.compile(r"[\s#%!]*[-=_*]{3}[-=_*+|\s,;]*")
_TOUCHING = re.compile(r"(\.\d*+(?:[eEdD][-+]\d\d(?=\d\.\d)|(?:[eEdD][-+]?\d++)?+(?=[-+]\d*+\.\d)))")
_IN_BRACKETS = re.compile(r"\([^()\t;]{0,40}\)|\[[^\[\]\t;]{0,40}\]")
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


def seconds_of(cell: str) -> float | None:
    """An ISO date with its time, as seconds since 1970, or a time of day as seconds since midnight."""
    try:
        moment = datetime.fromisoformat(cell if "-" in cell[:5] else f"1970-01-01 {cell}")
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def parted(text: str) -> str:
    """With a blank between numbers that touch, as Fortran's do where one fills its column."""
    return _TOUCHING.sub(r"\1 ", text)


def split(line: str, separator: str | None) -> list[str]:
    """The trimmed cells of a line, without the empty ones at its end."""
    line = line if separator else parted(line)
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
    line = line.lstrip("#%!/ ")
    separator = _separator(_IN_BRACKETS.sub("", line))
    if separator is None:
        line = re.sub(r" ?/ ?", "/", re.sub(r" (?=[(\[])", "", " ".join(line.split())))
    # What stands in brackets is one unit, whatever it holds.
    masked = _IN_BRACKETS.sub(lambda match: match[0].replace(separator or " ", "\0"), line)
    return [cell.replace("\0", separator or " ") for cell in split(masked, separator)], separator


def _is_data(line: str) -> bool:
    every = _cells(line)[0]
    cells = [cell for cell in every if cell]
    numbers = sum(number(cell) is not None for cell in cells)
    before_notes = list(takewhile(lambda cell: cell and not cell.startswith(COMMENT_MARKS), every))
    starts_as_row = all(number(cell) is not None for cell in before_notes) and not all(map(str.isdigit, before_notes))
    return not line.lstrip().startswith(COMMENT_MARKS) and (2 * numbers > len(cells) or starts_as_row)


def is_remark(line: str) -> bool:
    """Whether it is blank, a comment or a rule of dashes."""
    return not line.strip() or line.lstrip().startswith(COMMENT_MARKS) or bool(_RULE.fullmatch(line))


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
        elif not _RULE.fullmatch(line) and (cells := _cells(line[:65536])[0]):
            without_units = [name_and_unit(cell, keys)[0] for cell in cells]
            named = len(keys.intersection(map(fold, cells + without_units)))
            remark = best is not None and line.lstrip().startswith(COMMENT_MARKS)
            if named > most_named or (named == most_named > 0 and not remark and not data_lines):
                best = index
                most_named = named
            if data_lines < _DATA_LINES:
                above_numbers = index
                data_lines = 0
    return above_numbers if best is None else best


def find_layout(text: str, source: str, wanted: Collection[str] = (), header: bool = True) -> Layout:
    """How a table is laid out. `wanted` are names that its header may hold, which help to find it."""
    lines = text.split("\n", SEARCHED_LINES)[:SEARCHED_LINES]
    if not text.strip():
        raise InputError(f"{source}: is empty")
    if not header:
        return _bare_layout(lines, source)
    at = _header_line(lines, wanted)
    if at is None:
        raise NoHeader(f"{source}: has no header; put the names of the columns above the numbers")
    cells, separator = _cells(lines[at])
    cells = with_units_joined(cells)
    _check_width(cells, source, at)
    keys = {fold(name) for name in wanted}
    names, units = map(list, zip(*(name_and_unit(cell, keys) for cell in cells), strict=True))
    skip = _past_rules(lines, at + 1)
    below = split(lines[skip], separator) if skip < len(lines) else []
    if any(below) and len(below) <= len(cells) and _are_units(below, cells):
        units[: len(below)] = [cell.strip("#%!()[]- ") or unit for cell, unit in zip(below, units, strict=False)]
        skip = _past_rules(lines, skip + 1)
    first_row = next((line for line in lines[skip:] if not is_remark(line)), "")
    if len(split(first_row, separator)) != len(cells) == len(split(first_row, row_separator(first_row))):
        separator = row_separator(first_row)
    return Layout(
        separator,
        header=tuple(cells),
        names=tuple(names),
        units=tuple(units),
        skip=skip,
        remarks=_remarks([*lines[:at], *_notes(lines[skip:], separator, len(cells)), *_footer(text)], lines[skip:]),
    )


def _past_rules(lines: list[str], at: int) -> int:
    while at < len(lines) - 1 and (not lines[at].strip() or _RULE.fullmatch(lines[at])):
        at += 1
    return at


def _notes(rows: list[str], separator: str | None, width: int) -> list[str]:
    """What stands beside these rows."""
    wider = (row for row in rows if "#" in row or (separator and row.rstrip(separator).count(separator) >= width))
    return [" ".join(split(row, separator)[width:]) for row in islice(wider, _BLOCK_LINES) if not is_remark(row)]


def _footer(text: str) -> list[str]:
    return list(takewhile(is_remark, reversed(text[-_LONGEST_REMARK:].split("\n")[1:])))


def _remarks(above: list[str], below: list[str]) -> tuple[str, ...]:
    comments = takewhile(is_remark, below)
    return tuple(line.strip()[:_LONGEST_REMARK] for line in (*above, *comments) if line.strip())


def _are_units(cells: list[str], header: list[str]) -> bool:
    """In a comment they must stand in brackets."""
    if cells[0].startswith(COMMENT_MARKS):
        return len(cells) == len(header) and all(re.fullmatch(r"[#%!\s]*[(\[].*[)\]]", cell) for cell in cells)
    plain = not any(re.search(r"\d{2}|^[-+.]?\d|^[=_*]{3}", cell) for cell in cells)
    return plain and cells != header and len(cells) > 1


def row_separator(line: str) -> str | None:
    """That of a line of numbers. Blanks between numbers that have no point show that a comma is the decimal mark."""
    separator = _separator(line)
    is_decimal = separator == "," and re.fullmatch(r"[^.]*\d\s+[-+]?\d[^.]*", line[:500])
    return None if is_decimal else separator


def first_of_block(lines: list[str]) -> int | None:
    """The first line of the table's numbers. Lines of numbers above it, such as counts, are of other widths."""
    widths: dict[int, int] = {}
    for at, line in enumerate(lines):
        separator = row_separator(line)
        if _is_data(line if separator else line.replace(",", ".")):
            widths[at] = len(split(line, separator))
        if len(widths) == _BLOCK_LINES:
            break
    if not widths:
        return None
    usual = mode(reversed(widths.values()))
    return next(at for at, width in widths.items() if width == usual)


def _bare_layout(lines: list[str], source: str) -> Layout:
    if (at := first_of_block(lines)) is None:
        raise InputError(f"{source}: holds no rows of numbers; it starts with {quoted(lines[0])}")
    separator = row_separator(lines[at])
    cells = split(lines[at], separator)
    _check_width(cells, source, at)
    names = tuple(str(column + 1) for column in range(len(cells)))
    return Layout(separator, names, names, units=("",) * len(names), skip=at, remarks=_remarks(lines[:at], []))


def _check_width(cells: list[str], source: str, at: int) -> None:
    if len(cells) > MAX_COLUMNS:
        raise InputError(f"{source}: line {at + 1}: {len(cells):,} columns; the limit is {MAX_COLUMNS:,}")
