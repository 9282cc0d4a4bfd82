"""Tables of harmonics, a row for each order and position, in place of raw signals."""

import numpy as np

from bench.errors import InputError
from bench.formats.signals.mapping import positions_in
from bench.formats.signals.turns import at_position
from bench.formats.tables.table import Table
from bench.limits import MAX_ORDERS, MAX_POSITIONS
from bench.scenario.schema.quantities import FIELD
from bench.signals.measurement import SINGLE, HarmonicTable, Measurement

NAMES = ("position", "order", "n", "B", "A", "u_B", "u_A")


def is_harmonic_table(table: Table) -> bool:
    return bool(table.find("order", "n") and table.find("B", "A") and not table.find("step", "turn"))


def harmonic_tables(table: Table, source: str, positions: tuple[str, ...]) -> Measurement:
    """B_n + i A_n in T for each position, with every order from 1 to its highest."""
    if not len(table):
        raise InputError(f"{table.source}: has no rows of data")
    orders = table.integers(table.find("order", "n") or "order")
    if (wrong := (orders < 1) | (orders > MAX_ORDERS)).any():
        row = int(wrong.argmax())
        raise InputError(f"{table.place(row)}: order {orders[row]}; expected 1 (the dipole) to {MAX_ORDERS}")
    values = table.numbers("B", FIELD) + 1j * table.numbers("A", FIELD)
    if (wrong := np.abs(values) > 1e6).any():
        raise InputError(f"{table.place(int(wrong.argmax()))}: is not a possible field in T")
    uncertainty = _uncertainty(table)
    named = table.find("position")
    names = positions_in(table, "position", positions) if named else np.full(len(orders), SINGLE)
    found = set(names.tolist())
    if len(found) > MAX_POSITIONS:
        raise InputError(f"{table.source}: has {len(found):,} positions; the limit is {MAX_POSITIONS:,}")
    tables = {}
    for name in [name for name in positions if name in found] + sorted(found - set(positions)):
        rows = _in_order(table, np.flatnonzero(names == name), orders, name)
        tables[name] = HarmonicTable(values[rows], None if uncertainty is None else uncertainty[rows])
    return Measurement(source, tables=tables)


def _uncertainty(table: Table) -> np.ndarray | None:
    """One figure for both parts: the root mean square of u_B and u_A."""
    if not table.find("u_B", "u_A"):
        return None
    parts = np.array([table.numbers(name, FIELD) for name in ("u_B", "u_A")])
    if (wrong := ((parts < 0) | (parts > 1e6)).any(axis=0) | ~(parts > 1e-100).any(axis=0)).any():
        raise InputError(f"{table.place(int(wrong.argmax()))}: u_B and u_A must be positive, and in T")
    return np.asarray(np.sqrt(np.mean(parts**2, axis=0)))


def _in_order(table: Table, rows: np.ndarray, orders: np.ndarray, position: str) -> np.ndarray:
    rows = rows[np.argsort(orders[rows], kind="stable")]
    for expected, row in enumerate(rows, 1):
        if orders[row] < expected:
            raise InputError(f"{table.place(row)}: order {orders[row]} appears twice")
        if orders[row] > expected:
            raise InputError(f"{at_position(table.source, position)}: order {expected} is missing")
    return rows
