"""Which column of a table, or array of an npz file, plays which role, and its values in SI."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bench.arrays import Float
from bench.errors import InputError, suggestion
from bench.formats.signals.column_units import column_factor, with_units_of_signals
from bench.formats.signals.readings import SIGNAL
from bench.formats.signals.turns import Rows
from bench.formats.tables.checks import first_row_with
from bench.formats.tables.layout import fold, number
from bench.formats.tables.npz import ArrayFile
from bench.formats.tables.table import InputTable
from bench.formats.text import quoted
from bench.notices import Notice
from bench.scenario.schema.input import Input

ROLES = ("position", "turn", "step", "time", "current", "direction")
_SENSES = {"forward": 1.0, "backward": -1.0, "+": 1.0, "-": -1.0}
_LARGEST = 1e60
_NAMES_SHOWN = 12
_Columnar = InputTable | ArrayFile


@dataclass(frozen=True)
class Expected:
    """What the scenario says of a signal file."""

    mapping: Input
    channels: tuple[str, ...] = ()
    positions: tuple[str, ...] = ()
    steps: int | None = None
    along: bool = False
    """Whether a column `s` tells stations apart."""
    main_order: int | None = None
    skew: bool = False

    @property
    def roles(self) -> tuple[str, ...]:
        return (*ROLES, "s") if self.along else ROLES

    @property
    def names(self) -> list[str]:
        """Every name that the header may hold."""
        named = self.mapping.columns.model_dump(exclude_none=True).values()
        return [*self.roles, *named, *self.mapping.channels.values(), *self.channels]


def spelt_as(name: str, known: Iterable[str]) -> str:
    """The scenario's spelling of a name, if it differs from the file's only in letter case."""
    same = [other for other in known if other.casefold() == name.casefold()]
    return same[0] if len(same) == 1 else name


def assign_roles(table: _Columnar, expected: Expected) -> tuple[dict[str, str], tuple[Notice, ...]]:
    """Role to the name of its column, and a warning about columns that go unused."""
    mapping = expected.mapping
    columns = mapping.columns.model_dump(exclude_none=True)
    columns |= {SIGNAL + channel: name for channel, name in mapping.channels.items()}
    _check_named(table, columns)
    taken = {fold(name) for name in (*columns.values(), *expected.channels)}
    columns = {role: role for role in expected.roles if table.find(role) and fold(role) not in taken} | columns
    spare = [name for name in table.names if fold(name) not in map(fold, columns.values())]
    if not mapping.channels:
        found = [name for name in expected.channels if table.find(name)] if expected.channels else spare
        if not found:
            wanted = " or ".join(map(quoted, expected.channels)) or "any signal"
            present = ", ".join(map(quoted, table.names[:_NAMES_SHOWN]))
            raise InputError(
                f"{table.source}: has no column for {wanted}, only {present}; "
                "map the columns with input.channels in the scenario"
            )
        columns |= {SIGNAL + name: name for name in found}
    _check_channels(table.source, mapping, expected.channels, columns)
    unused = [name for name in spare if fold(name) not in map(fold, columns.values())]
    if unused and not mapping.channels:
        names = ", ".join(map(quoted, unused[:_NAMES_SHOWN]))
        return columns, (Notice("unused-columns", f"not a channel of the probe, and not used: {names}"),)
    return columns, ()


def _check_named(table: _Columnar, columns: dict[str, str]) -> None:
    for role, name in columns.items():
        if not table.find(name):
            key = f"channels.{role.removeprefix(SIGNAL)}" if role.startswith(SIGNAL) else f"columns.{role}"
            what = "column" if isinstance(table, InputTable) else "array"
            hint = suggestion(name, table.names)
            raise InputError(f"{table.source}: has no {what} {quoted(name)}, which input.{key} names; {hint}")


def _check_channels(source: str, mapping: Input, known: tuple[str, ...], columns: dict[str, str]) -> None:
    known = known or tuple(role.removeprefix(SIGNAL) for role in columns if role.startswith(SIGNAL))
    for key, names in (("channels", mapping.channels), ("sign", mapping.sign)):
        if not isinstance(names, dict):
            continue
        for name in names:
            if name not in known:
                raise InputError(f"{source}: input.{key}.{name}: is not a channel; {suggestion(name, known)}")


def read_columns(table: _Columnar, columns: dict[str, str], expected: Expected) -> Rows:
    """The values of each role in one piece of a file, in SI and with our sign."""
    if isinstance(table, InputTable):
        signals = [name for role, name in columns.items() if role.startswith(SIGNAL)]
        table = with_units_of_signals(table, signals, expected.mapping)
    values = {}
    for role, name in columns.items():
        if role == "position":
            values[role] = positions_in(table, name, expected.positions)
        elif role == "direction":
            values[role] = _senses(table, name)
        elif role in ("turn", "step"):
            values[role] = table.integers(name)
        elif role.startswith(SIGNAL):
            sign = expected.mapping.sign_of(role.removeprefix(SIGNAL))
            values[role] = sign * _quantity(table, name, "signal", expected.mapping)
        else:
            values[role] = _quantity(table, name, role, expected.mapping)
    return values


def positions_in(table: _Columnar, name: str, known: tuple[str, ...]) -> np.ndarray:
    """The name of each row's position."""
    cells = table.texts(name)
    if "" in cells:
        raise InputError(f"{table.place(cells.index(''))}: column {quoted(name)}: the position is missing")
    spellings = {cell: spelt_as(cell, known) for cell in dict.fromkeys(cells)}
    return np.array([spellings[cell] for cell in cells], dtype=object)


def _senses(table: _Columnar, name: str) -> Float[np.ndarray, "rows"]:
    cells = table.texts(name)
    meaning = {cell: _SENSES.get(cell.lower()) or number(cell) for cell in dict.fromkeys(cells)}
    for cell, sense in meaning.items():
        if sense not in (1, -1):
            place = f"{table.place(cells.index(cell))}: column {quoted(name)}"
            raise InputError(f"{place}: expected 1, -1, forward or backward, got {quoted(cell)}")
    return np.array([meaning[cell] for cell in cells], dtype=float)


def _quantity(table: _Columnar, name: str, role: str, mapping: Input) -> Float[np.ndarray, "rows"]:
    if role == "time" and isinstance(table, InputTable) and (seconds := table.stamps(name)) is not None:
        return seconds
    values = table.numbers(name)
    if (row := first_row_with(np.abs(values) > _LARGEST)) is not None:
        raise InputError(f"{table.place(row)}: column {quoted(name)}: {values[row]:g} is not a possible reading")
    return values * column_factor(table, name, role, mapping)
