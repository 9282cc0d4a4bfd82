"""Tables of harmonics, a row for each order and position, in place of raw signals."""

import numpy as np

from bench.arrays import Bool, Float, Int
from bench.errors import InputError
from bench.formats.signals.harmonic_conventions import (
    TESLA,
    Unit,
    declared_unit,
    first_order,
    unit_shown,
    with_main_field,
)
from bench.formats.signals.mapping import Expected, positions_in, read_columns
from bench.formats.signals.stations import at_station, by_station, pointing_to_reconstruct
from bench.formats.signals.turns import at_position, check_position_count, in_scenario_order
from bench.formats.tables.checks import first_row_with
from bench.formats.tables.layout import fold
from bench.formats.tables.table import InputTable
from bench.formats.text import quoted
from bench.limits import MAX_ORDERS
from bench.notices import Notice
from bench.signals.measurement import SINGLE, HarmonicTable, Measurement

_ORDER = ("order", "n", "harmonic", "multipole")
_NORMAL = ("B", "Bn", "normal")
_SKEW = ("A", "An", "skew")
NAMES = ("position", *_ORDER, *_NORMAL, *_SKEW, "u_B", "u_A")
_LARGEST = 1e6
"""In T."""


def is_harmonic_table(table: InputTable) -> bool:
    return bool(table.find(*_ORDER) and table.find(*_NORMAL, *_SKEW) and not table.find("step", "turn"))


def harmonic_tables(table: InputTable, source: str, expected: Expected) -> list[Measurement]:
    """B_n + i A_n in T for each station and position, with every order from 1 to its highest."""
    if not len(table):
        raise InputError(f"{table.source}: has no rows of data")
    parts = [_column(table, _NORMAL), _column(table, _SKEW)]
    normal, skew = (_numbers(table, name) for name in parts)
    declared = [declared_unit(table, name, expected) for name in parts]
    numbers = _numbering(table)
    first = first_order(table.source, numbers, np.hypot(normal, skew), expected)
    orders = _orders(table, numbers, first, is_blank=(normal == 0) & (skew == 0))
    unit = unit_shown(table, parts[0], declared[0] or declared[1], orders, normal + 1j * skew, expected)
    values = normal * unit.size + 1j * skew * _size(table, parts[1], declared[1], unit)
    if (row := first_row_with(np.abs(values) > _LARGEST)) is not None:
        raise InputError(f"{table.place(row)}: is not a possible field in T; check input.units.harmonics")
    uncertainty = _uncertainty(table, parts, unit, expected)
    position = expected.mapping.columns.position or table.find("position")
    names = positions_in(table, position, expected.positions) if position else np.full(len(orders), SINGLE)
    position_count = len(set(names.tolist()))
    check_position_count(position_count, table.source)
    _check_main_field(table.source, unit, expected, max(position_count, len(expected.positions)))
    warnings = []
    if first == 0 and expected.mapping.first_order is None:
        text = "the table's order 0 is taken as the dipole, which is order 1 here; input.first_order = 0 confirms it"
        warnings.append(Notice("numbered-from-zero", text))

    def harmonics(rows: Int[np.ndarray, "own"]) -> HarmonicTable:
        own, field = with_main_field(table.source, values[rows], expected) if unit.is_relative else (values[rows], 1.0)
        return HarmonicTable(own * field, None if uncertainty is None else uncertainty[rows] * abs(field))

    def measurement(s: float | None, own: Int[np.ndarray, "own"]) -> Measurement:
        tables = {}
        for name in in_scenario_order(set(names[own].tolist()), expected.positions):
            place = at_position(table.source if s is None else at_station(table.source, s), name)
            tables[name] = harmonics(_in_order(table, own[names[own] == name], numbers, first, place))
        return Measurement(source, tables=tables, s=s, warnings=tuple(warnings))

    used = np.flatnonzero(orders > 0)
    s_column = expected.mapping.columns.s or table.find("s")
    if not (expected.along and s_column):
        with pointing_to_reconstruct(bool(s_column)):
            return [measurement(None, used)]
    columns = {**read_columns(table, {"s": s_column}, expected), "position": names, "order": orders}
    columns = {role: column[used] for role, column in columns.items()} | {"row": used}
    return [measurement(s, rows["row"]) for s, rows in by_station([columns], source)]


def _column(table: InputTable, spellings: tuple[str, ...]) -> str:
    """The name as written. Of a column in T and one in units, the first has the capital."""
    found = [name for spelling in spellings for name in table.names if fold(name) == fold(spelling)]
    return min(found, key=lambda name: name[0] not in "BA", default=spellings[0])


def _numbers(table: InputTable, name: str) -> Float[np.ndarray, "rows"]:
    values = table.numbers(name)
    if (row := first_row_with(np.abs(values) > 1e60)) is not None:
        raise InputError(f"{table.place(row)}: column {quoted(name)}: is not a possible field")
    return values


def _numbering(table: InputTable) -> Int[np.ndarray, "rows"]:
    numbers = table.integers(table.find(*_ORDER) or "order")
    if (row := first_row_with((numbers < 0) | (numbers > MAX_ORDERS))) is not None:
        raise InputError(f"{table.place(row)}: order {numbers[row]}; expected 1 (the dipole) to {MAX_ORDERS}")
    return numbers


def _orders(
    table: InputTable, numbers: Int[np.ndarray, "rows"], first: int, is_blank: Bool[np.ndarray, "rows"]
) -> Int[np.ndarray, "rows"]:
    """From 1 for the dipole; 0 for an empty row that only holds the place before it."""
    orders = numbers + 1 - first
    is_placeholder = is_blank & (orders.max() > 0)
    if (row := first_row_with(((orders < 1) & ~is_placeholder) | (orders > MAX_ORDERS))) is not None:
        allowed = f"{first} (the dipole, by input.first_order) to {MAX_ORDERS - 1 + first}"
        raise InputError(f"{table.place(row)}: order {numbers[row]}; expected {allowed}")
    return orders


def _size(table: InputTable, name: str, own: Unit | None, common: Unit) -> float:
    """The size of a column's unit. It may be another than the normal harmonics have, but not of another kind."""
    if own and own.is_relative != common.is_relative:
        raise InputError(f"{table.source}: column {quoted(name)}: one column is in units, and another is a field")
    return (own or common).size


def _check_main_field(source: str, unit: Unit, expected: Expected, positions: int) -> None:
    if expected.mapping.main_field and not unit.is_relative:
        raise InputError(f"{source}: the harmonics are fields and not in units, so input.main_field must not be given")
    if unit.is_relative and (expected.along or positions > 1):
        raise InputError(
            f"{source}: the harmonics are in units, but each station or position has its own main field, "
            "which one input.main_field cannot give; write them in T"
        )


def _uncertainty(
    table: InputTable, parts: list[str], unit: Unit, expected: Expected
) -> Float[np.ndarray, "rows"] | None:
    """One figure for both parts: the root mean square of u_B and u_A."""
    names = [table.find(f"u_{part}", f"u_{letter}") for part, letter in zip(parts, "BA", strict=True)]
    if not any(names):
        return None
    columns = []
    for name, part in zip(names, parts, strict=True):
        name = name or f"u_{part}"
        own = declared_unit(table, name, expected, like=part)
        if own is None and not unit.is_relative and table.unit(part):
            own = TESLA  # a header's unit is that of its own column alone
        columns.append(_numbers(table, name) * _size(table, name, own, unit))
    sizes = np.array(columns)
    out_of_range = ((sizes < 0) | (sizes > _LARGEST)).any(axis=0)
    both_zero = (sizes <= 1e-100).all(axis=0)
    if (row := first_row_with(out_of_range | both_zero)) is not None:
        raise InputError(f"{table.place(row)}: u_B and u_A must be positive, and of a possible size")
    return np.asarray(np.sqrt(np.mean(sizes**2, axis=0)))


def _in_order(
    table: InputTable, rows: Int[np.ndarray, "own"], numbers: Int[np.ndarray, "rows"], first: int, place: str
) -> Int[np.ndarray, "own"]:
    rows = rows[np.argsort(numbers[rows], kind="stable")]
    for expected, row in enumerate(rows, first):
        if numbers[row] < expected:
            raise InputError(f"{table.place(row)}: order {numbers[row]} appears twice")
        if numbers[row] > expected:
            advice = f"every order from the dipole, which is {first} (input.first_order), needs a row, if only of zeros"
            raise InputError(f"{place}: order {expected} is missing; {advice}")
    return rows
