"""Reading the rows of a field map, in pieces, so that a file of gigabytes needs only room for its numbers."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.fields.grid import Samples
from bench.formats.maps.headers import COLUMNS, Header, comsol_columns, comsol_facts, find_columns, read_header
from bench.formats.tables.layout import Layout, fold, unwrap
from bench.formats.tables.table import Table, read_table, tables_under
from bench.formats.tables.workbook import is_workbook
from bench.formats.text import open_bytes, quoted, text_blocks
from bench.limits import MAX_MAP_POINTS, MAX_RUN_BYTES
from bench.scenario.schema.quantities import Dimension
from bench.scenario.schema.sources import MAP_FIELD, MAP_LENGTH, Map

_NOT_FINITE = re.compile(r"\b(?:nan|inf|infinity)\b", re.IGNORECASE)


def read_samples(path: Path, keys: Map) -> Samples:
    """The points and field of a map in SI, whichever of the known programs wrote it."""
    if not is_workbook(path) and re.search(r"^%\s*Grid\W*$", _head(path), re.MULTILINE):
        return _comsol_grid(path, keys)
    pieces: list[list[np.ndarray]] = [[] for _ in COLUMNS]
    rows, tables = 0, _tables(path, keys)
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
    return Samples(str(path), _checked(parts[:3], path), parts[3:], partial(_place, path, keys), header.rows)


def read_vertices(path: Path) -> np.ndarray:
    """The points (n, 3) in m of a table with columns x, y, z."""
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


def _tables(path: Path, keys: Map) -> Iterator[tuple[Header, Table]]:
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


def _numbers(table: Table, columns: list[int]) -> list[np.ndarray]:
    """The six columns. A field that is NaN or blank is kept as an absurd one, since its region may yet be left out."""
    names = [table.layout.header[column] for column in columns]
    holed = "n" in table.body or "N" in table.body
    filled = replace(table, body=_NOT_FINITE.sub("1e300", table.body)) if holed else table
    return [*map(table.numbers, names[:3]), *(filled.numbers(name, blank=1e300) for name in names[3:])]


def _check_static(table: Table) -> None:
    for column, name in enumerate(table.layout.names):
        if re.fullmatch("[bh][xyz]im", fold(name)) and table.numbers(table.layout.header[column]).any():
            raise InputError(f"{table.source}: column {quoted(name)} is not 0; export a static, real field")


def _check_count(rows: int, path: Path) -> None:
    if rows > MAX_MAP_POINTS:
        raise InputError(f"{path}: has more than {MAX_MAP_POINTS:,} points; export the aperture alone")


def _checked(points: list[np.ndarray], path: Path) -> list[np.ndarray]:
    if not all(np.abs(part).max() < 1e6 for part in points):
        raise InputError(f"{path}: has a coordinate that is not a number below 1000 km")
    return points


def _scaled(values: np.ndarray, factor: float) -> np.ndarray:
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
        name, unit, given = layout.names[column], layout.units[column], getattr(keys, key)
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


def _comsol_grid(path: Path, keys: Map) -> Samples:
    """`% Grid` and a line of nodes per axis; then for each component `% Data`, its name and a row per y and z."""
    remarks: list[str] = []
    sections: list[list[np.ndarray]] = []
    columns: list[tuple[str, str]] = []
    with open_bytes(path, MAX_RUN_BYTES) as stream:
        lines = (line for block in text_blocks(stream, str(path)) for line in block.splitlines())
        for at, line in enumerate(lines, 1):
            if re.fullmatch(r"%\s*(Grid|Data\b.*)\W*", line):
                sections.append([])
                columns += [("", "")] * (3 if len(sections) == 1 else 1)
                line = "%" + re.sub(r"^%\s*(Grid|Data)\W*", "", line)
            if line.startswith("%"):
                remarks.append(line)
                if len(sections) > 1 and not sections[-1]:
                    columns[-1] = [*comsol_columns(line), columns[-1]][0]
            elif line.strip() and sections:
                sections[-1].append(_row(line, f"{path}: line {at}"))
    if not sections or len(sections[0]) != 3:
        raise InputError(f"{path}: '% Grid' must be followed by three lines of nodes, for x, y and z")
    nx, ny, nz = map(len, sections[0])
    _check_count(nx * ny * nz, path)
    columns[:3] = [(axis, comsol_facts(remarks).get("Length unit", "")) for axis in "xyz"]
    names, units = zip(*columns, strict=True)
    header = Header(Layout(None, names, names, units, (), 0), "COMSOL")
    z, y, x = np.meshgrid(*sections[0][::-1], indexing="ij")
    for name, rows in zip(names[3:], sections[1:], strict=True):
        if len(rows) != ny * nz or any(len(row) != nx for row in rows):
            raise InputError(f"{path}: {quoted(name)} is missing values: it needs {ny * nz} rows of {nx}")
    table = [x.ravel(), y.ravel(), z.ravel(), *(np.concatenate(rows) for rows in sections[1:])]
    found = find_columns(header.layout, str(path), keys.columns)
    parts = [
        _scaled(table[at], factor) for at, factor in zip(found, _factors(header, found, keys, str(path)), strict=True)
    ]
    return Samples(str(path), _checked(parts[:3], path), parts[3:], lambda row: f"data row {row // nx + 1}")


def _row(line: str, place: str) -> np.ndarray:
    try:
        return np.array(re.findall(r"[^\s,;]+", line) or [line], float)
    except ValueError as error:
        raise InputError(f"{place}: {quoted(line)} is not a row of numbers") from error
