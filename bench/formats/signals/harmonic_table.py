"""Tables of harmonics, a row for each order and position, in place of raw signals."""

import numpy as np

from bench.arrays import Float, Int
from bench.errors import InputError
from bench.formats.signals.mapping import Expected, positions_in, read_columns
from bench.formats.signals.stations import at_station, by_station, pointing_to_reconstruct
from bench.formats.signals.turns import at_position, check_position_count, in_scenario_order
from bench.formats.tables.checks import first_row_with
from bench.formats.tables.table import InputTable
from bench.limits import MAX_ORDERS
from bench.scenario.schema.quantities import FIELD
from bench.signals.measurement import SINGLE, HarmonicTable, Measurement

NAMES = ("position", "order", "n", "B", "A", "u_B", "u_A")
_LARGEST = 1e6
"""In T."""


def is_harmonic_table(table: InputTable) -> bool:
    return bool(table.find("order", "n") and table.find("B", "A") and not table.find("step", "turn"))


def harmonic_tables(table: InputTable, source: str, expected: Expected) -> list[Measurement]:
    """B_n + i A_n in T for each station and position, with every order from 1 to its highest."""
    if not len(table):
        raise InputError(f"{table.source}: has no rows of data")
    orders = table.integers(table.find("order", "n") or "order")
    if (row := first_row_with((orders < 1) | (orders > MAX_ORDERS))) is not None:
        raise InputError(f"{table.place(row)}: order {orders[row]}; expected 1 (the dipole) to {MAX_ORDERS}")
    values = _field(table, "B") + 1j * _field(table, "A")
    if (row := first_row_with(np.abs(values) > _LARGEST)) is not None:
        raise InputError(f"{table.place(row)}: is not a possible field in T")
    uncertainty = _uncertainty(table)
    named = table.find("position")
    names = positions_in(table, "position", expected.positions) if named else np.full(len(orders), SINGLE)
    check_position_count(len(set(names.tolist())), table.source)

    def measurement(s: float | None, own: Int[np.ndarray, "own"]) -> Measurement:
        tables = {}
        for name in in_scenario_order(set(names[own].tolist()), expected.positions):
            place = at_position(table.source if s is None else at_station(table.source, s), name)
            rows = _in_order(table, own[names[own] == name], orders, place)
            tables[name] = HarmonicTable(values[rows], None if uncertainty is None else uncertainty[rows])
        return Measurement(source, tables=tables, s=s)

    every_row = np.arange(len(table))
    s_column = expected.mapping.columns.s or table.find("s")
    if not (expected.along and s_column):
        with pointing_to_reconstruct(bool(s_column)):
            return [measurement(None, every_row)]
    columns = {**read_columns(table, {"s": s_column}, expected), "position": names, "order": orders, "row": every_row}
    return [measurement(s, rows["row"]) for s, rows in by_station([columns], source)]


def _field(table: InputTable, name: str, like: str | None = None) -> Float[np.ndarray, "rows"]:
    """In T. A remark on the unit of a harmonic holds for its uncertainty too, which is `like` it."""
    advice = f"put the unit in the header, as in '{name} (T)'"
    factor = 1.0 if table.unit(name) else table.remarked_factor(like or name, FIELD, advice)
    return table.numbers(name, FIELD) * factor


def _uncertainty(table: InputTable) -> Float[np.ndarray, "rows"] | None:
    """One figure for both parts: the root mean square of u_B and u_A."""
    if not table.find("u_B", "u_A"):
        return None
    parts = np.array([_field(table, f"u_{name}", like=name) for name in "BA"])
    out_of_range = ((parts < 0) | (parts > _LARGEST)).any(axis=0)
    both_zero = (parts <= 1e-100).all(axis=0)
    if (row := first_row_with(out_of_range | both_zero)) is not None:
        raise InputError(f"{table.place(row)}: u_B and u_A must be positive, and in T")
    return np.asarray(np.sqrt(np.mean(parts**2, axis=0)))


def _in_order(
    table: InputTable, rows: Int[np.ndarray, "own"], orders: Int[np.ndarray, "rows"], place: str
) -> Int[np.ndarray, "own"]:
    rows = rows[np.argsort(orders[rows], kind="stable")]
    for expected, row in enumerate(rows, 1):
        if orders[row] < expected:
            raise InputError(f"{table.place(row)}: order {orders[row]} appears twice")
        if orders[row] > expected:
            raise InputError(f"{place}: order {expected} is missing")
    return rows
