"""Reading a field map of any kind. Rows of text are read in pieces, so that they need only room for their numbers."""

import math
import re
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from bench.arrays import Float, Int
from bench.errors import InputError
from bench.fields.grid import Samples
from bench.formats.maps.columns import CARTESIAN, Cartesian, Roles, Values, along_axes, factors_of, find_roles
from bench.formats.maps.grids import WholeMap, check_count, read_grid
from bench.formats.maps.headers import Header, read_header
from bench.formats.maps.names import NAMES
from bench.formats.maps.openpmd import HDF5, read_mesh
from bench.formats.tables.header_cells import fold
from bench.formats.tables.layout import unwrap
from bench.formats.tables.table import InputTable, read_table, tables_under
from bench.formats.tables.units import Quantity, in_si
from bench.formats.tables.workbook import is_workbook
from bench.formats.text import open_bytes, quoted, text_blocks
from bench.limits import MAX_MAP_POINTS, MAX_RUN_BYTES
from bench.notices import Notice, about
from bench.scenario.schema.sources import MAP_LENGTH, OneMap

_HEAD_CHARACTERS = 8192


class MapFile:
    """A map whose format is recognised by its content."""

    def __init__(self, path: Path, keys: OneMap) -> None:
        self._path, self._keys = path, keys
        self._whole = self._read_whole()
        if self._whole:
            self.header = self._whole.header
        else:
            with closing(self._tables()) as tables:
                self.header, _ = next(tables)

    def _read_whole(self) -> WholeMap | None:
        if is_workbook(self._path):
            return None
        with open_bytes(self._path, MAX_RUN_BYTES) as stream:
            if stream.read(len(HDF5)) == HDF5:
                return read_mesh(self._path, self._keys.mesh)
            stream.seek(0)
            head = next(text_blocks(stream, str(self._path), _HEAD_CHARACTERS), "")
        return read_grid(self._path, head)

    def _tables(self) -> Generator[tuple[Header, InputTable], None, None]:
        """The file in pieces, each with the header."""
        path = self._path
        wanted = [name for name in self._keys.columns or [] if isinstance(name, str)]
        if is_workbook(path):
            sheet = read_table(path, [*NAMES, *wanted])
            yield Header(sheet.layout), sheet
            return
        with open_bytes(path, MAX_RUN_BYTES) as stream:
            blocks = map(unwrap, text_blocks(stream, str(path)))
            text = next(blocks, "")
            header = read_header(text, str(path), wanted)
            for table in tables_under(header.layout, str(path), text, blocks):
                yield header, table

    def values(self, roles: Roles) -> dict[str, Values]:
        """As they are written. A field may be NaN, since its region may yet be left out."""
        if self._whole:
            return {role: self._whole.columns[column].copy() for role, column in roles.items()}
        values = {role: np.empty(0) for role in roles}
        rows = 0
        for table in _parsed_ahead(table for _, table in self._tables()):
            end = rows + len(table)
            check_count(end, self._path)
            for role, column in roles.items():
                if end > len(values[role]):
                    values[role] = _with_room(values[role][:rows], self._likely_rows(end, table))
                name = table.layout.header[column]
                values[role][rows:end] = table.readings(name) if role.startswith("B") else table.numbers(name)
            _check_static(table)
            rows = end
        if not rows:
            raise InputError(f"{self._path}: has no rows of data")
        return {role: column[:rows] for role, column in values.items()}

    def _likely_rows(self, least: int, table: InputTable) -> int:
        """More than the file has, as a rule. Room that is never written takes no memory."""
        by_size = self._path.stat().st_size * len(table) // len(table.body)
        return min(2 * max(least, by_size), MAX_MAP_POINTS)

    def lines(self, rows: Int[np.ndarray, "some"]) -> Int[np.ndarray, "some"]:
        """The line of each of some rows, or its number from 1 where a line holds several. The file is read again."""
        if self._whole:
            return rows % len(self._whole.columns[0]) + 1
        lines = np.concatenate([np.array(table.line_numbers, int) for _, table in self._tables()])
        return lines[rows % len(lines)]


def _parsed_ahead(tables: Iterator[InputTable]) -> Iterator[InputTable]:
    """Another thread parses each piece while this one reads the next and stores the last."""
    with ThreadPoolExecutor(1) as pool:
        waiting: deque[Future[InputTable]] = deque()
        for table in tables:
            waiting.append(pool.submit(_parsed, table))
            if len(waiting) > 1:
                yield waiting.popleft().result()
        yield from (each.result() for each in waiting)


def _parsed(table: InputTable) -> InputTable:
    len(table)
    return table


def _with_room(values: Values, rows: int) -> Values:
    room = np.empty(rows)
    room[: len(values)] = values
    return room


def read_samples(path: Path, keys: OneMap) -> Samples:
    """The points and field of a map in SI, whichever of the known programs wrote it."""
    file, source = MapFile(path, keys), str(path)
    header = file.header
    roles = find_roles(header.layout, source, keys)
    factors = factors_of(header, roles, source, keys)
    values = file.values(roles)
    with np.errstate(over="ignore", invalid="ignore"):
        for role, column in values.items():
            column *= factors[role] * (header.scale if role.startswith("B") else 1.0)
        _check_coordinates([column for role, column in values.items() if not role.startswith("B")], path)
        found = along_axes(values, source)
    rows = len(next(iter(values.values())))
    warnings = [*header.warnings, *count_warnings(rows, header.rows), *_of_scale(factors, keys.scale)]
    points, field = found if keys.mirror else _extended(found, header)
    return Samples(
        source,
        points=[
            np.zeros(max(len(each) for each in points if each is not None)) if part is None else part for part in points
        ],
        field=field,
        lines=file.lines,
        has_axis=tuple(part is not None for part in points),
        is_polar="theta" in roles,
        along_angle="theta" in roles and "r" not in roles,
        warnings=tuple(about(source, warning) for warning in warnings),
    )


def count_warnings(rows: int, announced: int | None) -> Iterator[Notice]:
    if announced not in (None, rows):
        text = f"has {rows:,} points, where its header announces {announced:,}; check that the file is whole"
        yield Notice("count-differs", text)


def _of_scale(factors: dict[str, float], scale: float) -> Iterator[Notice]:
    if scale != 1 and any(math.isclose(scale, factor) for role, factor in factors.items() if role.startswith("B")):
        yield Notice("scale-repeats-unit", f"its unit is applied already, and magnet.map.scale = {scale:g} repeats it")


def _extended(found: Cartesian, header: Header) -> Cartesian:
    """With the mirror images that the header asks for. Only G4beamline's does, and its maps have all six columns."""
    for name, flipped in header.flips.items():
        axis = "xyz".index(name)
        rows = np.array([*found.points, *found.field])
        signs = [-1 if each == name else 1 for each in "xyz"] + [-1 if each in flipped else 1 for each in "xyz"]
        rows = np.hstack([rows, np.array(signs)[:, None] * rows[:, rows[axis] > 0]])
        found = Cartesian(list(rows[:3]), list(rows[3:]))
    return found


def read_vertices(path: Path) -> Float[np.ndarray, "points 3"]:
    """The points in m of a table with columns x, y, z."""
    table = read_table(path, CARTESIAN[:3])
    if len(table) < 2:
        raise InputError(f"{path}: a polyline needs at least two points")
    parts = in_si(table, CARTESIAN[:3], Quantity(MAP_LENGTH, "put it in the header, as in 'x (mm)'"))
    _check_coordinates(parts, path)
    return np.column_stack(parts)


def _check_static(table: InputTable) -> None:
    for column, name in enumerate(table.layout.names):
        if re.fullmatch("[bh][xyz]im", fold(name)) and table.numbers(table.layout.header[column]).any():
            raise InputError(f"{table.source}: column {quoted(name)} is not 0; export a static, real field")


def _check_coordinates(points: list[Values], path: Path) -> None:
    if not all(part.min() > -1e6 and part.max() < 1e6 for part in points):
        raise InputError(f"{path}: has a coordinate that is not a number below 1000 km")
