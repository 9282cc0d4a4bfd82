"""Reading the rows of a field map, in pieces, so that a file of gigabytes needs only room for its numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.fields.grid import Samples
from bench.formats.maps.headers import (
    COLUMNS,
    Header,
    comsol_columns,
    comsol_facts,
    find_columns,
    layout_of,
    read_header,
)
from bench.formats.tables.layout import fold, unwrap
from bench.formats.tables.table import InputTable, read_table, tables_under
from bench.formats.tables.workbook import is_workbook
from bench.formats.text import open_bytes, quoted, text_blocks
from bench.limits import MAX_MAP_POINTS, MAX_RUN_BYTES
from bench.scenario.schema.quantities import Dimension
from bench.scenario.schema.sources import MAP_FIELD, MAP_LENGTH, Map

_NOT_FINITE = re.compile(r"\b(?:nan|inf|infinity)\b", re.IGNORECASE)
_ABSURD_FIELD = 1e300

_Column = Float[np.ndarray, "rows"]


def read_samples(path: Path, keys: Map) -> Samples:
    """The points and field of a map in SI, whichever of the known programs wrote it."""
    if not is_workbook(path) and re.search(r"^%\s*Grid\W*$", _head(path), re.MULTILINE):
        return _comsol_grid(path, keys)
    pieces: list[list[_Column]] = [[] for _ in COLUMNS]
    rows = 0
    tables = _tables(path, keys)
    header, first = next(tables)
    columns = find_columns(header.layout, str(path), keys.columns)
    factors = _factors(header, columns, keys, str(path))
    for table in chain([first], (table for _, table in tables)):
        for piece, values in zip(pieces, _numbers(table, columns), strict=True):
            piece.append(values)
        _check_static(table)
        rows += len(table)
        _check_count(rows, path)
    if not rows:
        raise InputError(f"{path}: has no rows of data")
    parts = [_scaled(np.concatenate(pieces.pop(0)), factor) for factor in factors]
    points = _checked(parts[:3], path)
    return Samples(str(path), points, parts[3:], partial(_place, path, keys), header.rows)


def read_vertices(path: Path) -> Float[np.ndarray, "points 3"]:
    """The points in m of a table with columns x, y, z."""
    table = read_table(path, COLUMNS[:3])
    if len(table) < 2:
        raise InputError(f"{path}: a polyline needs at least two points")
    parts = []
    for axis in COLUMNS[:3]:
        factor = _known(table.unit(axis) or "m", MAP_LENGTH)
        if factor is None:
            raise InputError(f"{path}: column {quoted(axis)}: {quoted(table.unit(axis))} is no known unit of length")
        parts.append(_scaled(table.numbers(axis), factor))
    return np.column_stack(_checked(parts, path))


def _head(path: Path) -> str:
    with open_bytes(path, MAX_RUN_BYTES) as stream:
        return next(text_blocks(stream, str(path), 8192), "")


def _tables(path: Path, keys: Map) -> Iterator[tuple[Header, InputTable]]:
    """The file in pieces, each with the header."""
    wanted = [name for name in keys.columns or [] if isinstance(name, str)]
    if is_workbook(path):
        sheet = read_table(path, [*COLUMNS, *wanted])
        yield Header(sheet.layout), sheet
        return
    with open_bytes(path, MAX_RUN_BYTES) as stream:
        blocks = map(unwrap, text_blocks(stream, str(path)))
        text = next(blocks, "")
        header = read_header(text, str(path), wanted)
        for table in tables_under(header.layout, str(path), text, blocks):
            yield header, table


def _place(path: Path, keys: Map, row: int) -> str:
    """The line of a row. Only errors need one, so the file is read again to find it."""
    for _, table in _tables(path, keys):
        if row < len(table):
            return table.place(row).removeprefix(f"{path}: ")
        row -= len(table)
    raise InputError(f"{path}: changed while it was being read")


def _numbers(table: InputTable, columns: list[int]) -> list[_Column]:
    """The six columns. A field that is NaN or blank is kept as an absurd one, since its region may yet be left out."""
    names = [table.layout.header[column] for column in columns]
    holed = "n" in table.body or "N" in table.body
    filled = replace(table, body=_NOT_FINITE.sub(str(_ABSURD_FIELD), table.body)) if holed else table
    points = [table.numbers(name) for name in names[:3]]
    return points + [filled.numbers(name, blank=_ABSURD_FIELD) for name in names[3:]]


def _check_static(table: InputTable) -> None:
    for column, name in enumerate(table.layout.names):
        if re.fullmatch("[bh][xyz]im", fold(name)) and table.numbers(table.layout.header[column]).any():
            raise InputError(f"{table.source}: column {quoted(name)} is not 0; export a static, real field")


def _check_count(rows: int, path: Path) -> None:
    if rows > MAX_MAP_POINTS:
        raise InputError(f"{path}: has more than {MAX_MAP_POINTS:,} points; export the aperture alone")


def _checked(points: list[_Column], path: Path) -> list[_Column]:
    if not all(np.abs(part).max() < 1e6 for part in points):
        raise InputError(f"{path}: has a coordinate that is not a number below 1000 km")
    return points


def _scaled(values: _Column, factor: float) -> _Column:
    with np.errstate(over="ignore"):
        return values * factor


def _factors(header: Header, columns: list[int], keys: Map, source: str) -> list[float]:
    """The SI value of the unit of each of the six columns."""
    layout = header.layout
    if keys.coordinates == "cartesian" and any(fold(layout.names[column]) == "s" for column in columns[:3]):
        raise InputError(f'{source}: has the arc length s as a coordinate; set magnet.map.coordinates = "orbit"')
    factors = []
    for index, column in enumerate(columns):
        key, dimension = ("length_unit", MAP_LENGTH) if index < 3 else ("field_unit", MAP_FIELD)
        name = layout.names[column]
        unit = layout.units[column]
        given = getattr(keys, key)
        written = _known(unit, dimension)
        in_si = not (unit or header.program or re.fullmatch(r"(.*\.)?h[xyz](re)?", fold(name)))
        if given and written and not np.isclose(written, dimension.factor(given), rtol=1e-9, atol=0):
            raise InputError(f"{source}: column {quoted(name)} is in {unit}, but magnet.map.{key} is {given}")
        if not (given or written or in_si):
            cause = f"is in {quoted(unit)}, which is no known unit of {dimension.name}" if unit else "has no unit"
            raise InputError(f"{source}: column {quoted(name)} {cause}; give magnet.map.{key}")
        factors.append(dimension.factor(given) if given else written or 1.0)
    return factors


def _known(unit: str, dimension: Dimension) -> float | None:
    """The SI value of a unit, which Opera writes in capitals."""
    for spelling in (unit, unit.lower(), {"MT": "mT"}.get(unit, unit)):
        try:
            return dimension.factor(spelling)
        except ValueError:
            continue
    return None


@dataclass
class _GridSection:
    """The lines of numbers under `% Grid` or `% Data`, and the name and unit of the component that they hold."""

    rows: list[Float[np.ndarray, "nodes"]] = field(default_factory=list)
    column: tuple[str, str] = ("", "")


def _grid_sections(path: Path) -> tuple[list[_GridSection], list[str]]:
    """The sections of a COMSOL export in the grid format, and its comment lines."""
    sections: list[_GridSection] = []
    remarks = []
    with open_bytes(path, MAX_RUN_BYTES) as stream:
        lines = chain.from_iterable(block.splitlines() for block in text_blocks(stream, str(path)))
        for at, line in enumerate(lines, 1):
            if re.fullmatch(r"%\s*(Grid|Data\b.*)\W*", line):
                sections.append(_GridSection())
                line = "%" + re.sub(r"^%\s*(Grid|Data)\W*", "", line)
            if line.startswith("%"):
                remarks.append(line)
                if sections and not sections[-1].rows and (named := comsol_columns(line)):
                    sections[-1].column = named[0]
            elif line.strip() and sections:
                sections[-1].rows.append(_row(line, f"{path}: line {at}"))
    return sections, remarks


def _comsol_grid(path: Path, keys: Map) -> Samples:
    """`% Grid` and a line of nodes per axis; then for each component `% Data`, its name and a row per y and z."""
    sections, remarks = _grid_sections(path)
    if not sections or len(sections[0].rows) != 3:
        raise InputError(f"{path}: '% Grid' must be followed by three lines of nodes, for x, y and z")
    grid, *components = sections
    nx, ny, nz = map(len, grid.rows)
    _check_count(nx * ny * nz, path)
    length_unit = comsol_facts(remarks).get("Length unit", "")
    columns = [(axis, length_unit) for axis in "xyz"]
    z, y, x = np.meshgrid(*grid.rows[::-1], indexing="ij")
    values = [x.ravel(), y.ravel(), z.ravel()]
    for component in components:
        if len(component.rows) != ny * nz or any(len(row) != nx for row in component.rows):
            name, _ = component.column
            raise InputError(f"{path}: {quoted(name)} is missing values: it needs {ny * nz} rows of {nx}")
        columns.append(component.column)
        values.append(np.concatenate(component.rows))
    header = Header(layout_of(columns, lines=[], skip=0), "COMSOL")
    found = find_columns(header.layout, str(path), keys.columns)
    factors = _factors(header, found, keys, str(path))
    parts = [_scaled(values[at], factor) for at, factor in zip(found, factors, strict=True)]
    return Samples(str(path), _checked(parts[:3], path), parts[3:], lambda row: f"data row {row // nx + 1}")


def _row(line: str, place: str) -> Float[np.ndarray, "nodes"]:
    try:
        return np.array(re.findall(r"[^\s,;]+", line) or [line], float)
    except ValueError as error:
        raise InputError(f"{place}: {quoted(line)} is not a row of numbers") from error
