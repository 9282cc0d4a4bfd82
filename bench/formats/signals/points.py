"""Tables of Cartesian points: with the readings of a Hall or an NMR probe, or bare."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.formats.signals.measurements import Candidate
from bench.formats.tables.checks import first_row_with
from bench.formats.tables.table import InputTable, read_blocks, read_table
from bench.formats.tables.units import Quantity, in_si
from bench.formats.tables.workbook import WORKBOOK_MEMBER
from bench.formats.text import quoted
from bench.scenario.schema.quantities import Dimension
from bench.scenario.schema.sources import MAP_FIELD, MAP_LENGTH
from bench.studies.reconstruction.point_rows import FieldPoints

_AXES = "x", "y", "z"
_COMPONENTS = "Bx", "By", "Bz"
_SIZES = "B", "|B|", "Bmod"
_NAMES = *_AXES, *_COMPONENTS, *_SIZES
_LARGEST = 1e6
"""In m or T."""


def has_points(path: Path) -> bool:
    """Whether it is a table of points, and not one of a coil's signals or harmonics."""
    file = Candidate(path, None)
    if not (file.is_text or WORKBOOK_MEMBER in file.members):
        return False
    try:
        with closing(read_blocks(path, _NAMES)) as blocks:
            table = next(blocks)
    except InputError:
        return False
    has_places = sum(bool(table.find(axis)) for axis in _AXES) > 1
    return (has_places or bool(table.find(*_COMPONENTS))) and not table.find("turn", "step", "order")


def read_places(path: Path) -> Float[np.ndarray, "3 points"]:
    """In m."""
    return _places(read_table(path, _AXES))


def read_points(path: Path) -> FieldPoints:
    """An empty cell is a component that was not read."""
    table = read_table(path, _NAMES)
    points = _places(table)
    if table.find(*_COMPONENTS):
        given = list(filter(table.find, _COMPONENTS))
        read = dict(zip(given, _columns(table, given, MAP_FIELD, np.nan), strict=True))
        values = [read.get(name, np.full(len(table), np.nan)) for name in _COMPONENTS]
    elif size := table.find(*_SIZES):
        values = _columns(table, [size], MAP_FIELD, np.nan)
    else:
        raise InputError(
            f"{table.source}: has points, but no column Bx, By or Bz of a Hall probe and no column B of an NMR probe; "
            "points at which to give the field go after --at"
        )
    readings = FieldPoints(str(path), points, np.array(values), np.array(table.line_numbers))
    if not readings.count:
        raise InputError(f"{table.source}: has no readings")
    return readings.only(np.unique(readings.point_of_row))


def _places(table: InputTable) -> Float[np.ndarray, "3 points"]:
    if table.find("s") and not table.find("z"):
        raise InputError(f"{table.source}: has a column s and no z; points must be Cartesian x, y, z")
    return np.array(_columns(table, _AXES, MAP_LENGTH))


def _columns(table: InputTable, names: Sequence[str], units: Dimension, blank: float | None = None) -> list[np.ndarray]:
    columns = in_si(table, names, Quantity(units, "put the unit in the header, as in 'x (mm)' and 'By (T)'"), blank)
    for name, values in zip(names, columns, strict=True):
        if (row := first_row_with(np.abs(values) > _LARGEST)) is not None:
            raise InputError(f"{table.place(row)}: column {quoted(name)}: {values[row]:g} is not a possible value")
    return columns
