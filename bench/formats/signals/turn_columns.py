"""Tables with a column for each turn, such as `turn1, turn2` or `abs_1, bucked_1, abs_2, bucked_2`."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.formats.signals.column_units import with_units_of_signals
from bench.formats.signals.mapping import Expected, assign_roles, read_columns
from bench.formats.signals.readings import SIGNAL
from bench.formats.signals.turns import Rows
from bench.formats.tables.layout import Layout, fold, number, split
from bench.formats.tables.table import InputTable
from bench.formats.text import quoted
from bench.limits import MAX_STATION_ROWS
from bench.notices import Notice

_GAP = " _.:#-"
_WITH_WORD = re.compile(r"(.*?)(turn|revolution|rev|rotation)[ _.#-]*([0-9]{1,7})(?![0-9])(.*)", re.IGNORECASE)
_ANGLES = ("angle", "theta", "phi", "deg", "degrees")
_FULL_TURNS = (360.0, 2 * np.pi, 2e3 * np.pi, 1.0)
"""In the units that an angle may have."""
_ALIKE = 0.2
"""Turns differ from the median turn by less than this share of it."""

_Groups = dict[str, dict[int, str]]
"""What the columns hold, such as a channel, to each turn's number and its column."""


@dataclass(frozen=True)
class TurnColumns:
    """Which columns make up each turn."""

    layout: Layout
    """The table's, with names for the columns if it has none."""
    by_turn: dict[int, dict[str, str]]
    """The number of a turn to the column of each role."""
    angle: str | None
    """A column that labels the rows with even steps of the angle."""
    warnings: tuple[Notice, ...]
    has_numbers_on_top: bool

    @property
    def roles(self) -> Iterable[str]:
        return next(iter(self.by_turn.values()))

    def rows(self, first: InputTable, rest: Iterable[InputTable], expected: Expected) -> Iterator[Rows]:
        """The readings turn after turn."""
        pieces: dict[int, list[Rows]] = defaultdict(list)
        angles = []
        cells = 0
        for block in chain([_without_first_row(first) if self.has_numbers_on_top else first], rest):
            table = replace(block, layout=self.layout)
            signals = [name for each in self.by_turn.values() for role, name in each.items() if role.startswith(SIGNAL)]
            table = with_units_of_signals(table, signals, expected.mapping)
            cells += len(table) * len(table.names)
            if cells > MAX_STATION_ROWS:
                raise InputError(f"{table.source}: turns in columns are limited to {MAX_STATION_ROWS:,} cells")
            for turn, columns in self.by_turn.items():
                pieces[turn].append(read_columns(table, columns, expected) | {"turn": np.full(len(table), turn)})
            if self.angle:
                angles.append(table.numbers(self.angle))
        if angles and not {"position", "s"}.intersection(self.roles):
            labels = np.concatenate(angles)
            if "step" in self.roles:
                steps = [piece["step"] for piece in next(iter(pieces.values()))]
                labels = labels[np.concatenate(steps).argsort()]
            _check_angles(first.source, labels, expected)
        for turn in self.by_turn:
            yield from pieces.pop(turn)


def header_names(expected: Expected) -> list[str]:
    """Names by which the header of such a table is told from a title."""
    labels = (*expected.channels, *expected.mapping.channels.values())
    forms = ("{}{}", "{}turn{}", "turn{1}{0}")
    return ["turn1", "turn2", "rev1", *(form.format(label, 1) for label in labels for form in forms)]


def turn_columns(table: InputTable, expected: Expected) -> TurnColumns | None:
    """None if the table does not have a column for each turn."""
    mapping = expected.mapping
    if mapping.columns.turn or table.find("turn", *(mapping.channels.values() or expected.channels)):
        return None
    has_numbers_on_top = not mapping.header and _has_numbers_on_top(table)
    if not mapping.header:
        table = _named(_without_first_row(table) if has_numbers_on_top else table, expected)
    groups = _groups(table, expected)
    if not groups:
        return None
    grouped = {name for columns in groups.values() for name in columns.values()}
    angle = None if mapping.columns.angle else table.find(*_ANGLES)
    shared = [name for name in table.names if name not in grouped and fold(name) != fold(angle or "")]
    names = (*groups, *shared)
    as_one_turn = replace(table.layout, header=names, names=names, units=("",) * len(names))
    roles, warnings = assign_roles(replace(table, layout=as_one_turn), expected)
    by_label = {fold(label): columns for label, columns in groups.items()}
    used = {role: by_label[fold(name)] for role, name in roles.items() if fold(name) in by_label}
    if not all(role in used for role in roles if role.startswith(SIGNAL)):
        return None
    by_turn = {}
    for turn in sorted(set().union(*used.values())):
        for role, columns in used.items():
            if turn not in columns:
                raise InputError(f"{table.source}: {quoted(roles[role])} has no column for turn {turn}")
        by_turn[turn] = roles | {role: columns[turn] for role, columns in used.items()}
    return TurnColumns(table.layout, by_turn, angle, warnings, has_numbers_on_top)


def _groups(table: InputTable, expected: Expected) -> _Groups:
    groups: _Groups = defaultdict(dict)
    known = {fold(name) for name in expected.names}
    for name in table.names:
        if fold(name) in known or not (found := _label_and_turn(name, known)):
            continue
        label, turn = found
        columns = groups[fold(label or _only_channel(table.source, expected))]
        if turn in columns:
            raise InputError(f"{table.source}: columns {quoted(columns[turn])} and {quoted(name)} are the same turn")
        columns[turn] = name
    return groups


def _label_and_turn(name: str, known: set[str]) -> tuple[str, int] | None:
    """A bare number counts turns only after a name that the scenario knows: `coil1` and `coil2` are two coils."""
    if match := _WITH_WORD.fullmatch(name[:200]):
        return (match[1] + match[4]).strip(_GAP), int(match[3])
    digits = len(name) - len(name.rstrip("0123456789"))
    for count in range(1, min(digits, 7) + 1):
        label = name[:-count].rstrip(_GAP)
        if fold(label) in known:
            return label, int(name[-count:])
    return None


def _only_channel(source: str, expected: Expected) -> str:
    """What columns hold that are named after their turn alone."""
    if len(expected.channels) > 1:
        raise InputError(
            f"{source}: has a column for each turn of one channel, but the probe has {', '.join(expected.channels)}; "
            "keep only the channel that was recorded in probe.channels, "
            f"or name the columns like '{expected.channels[0]} turn 1'"
        )
    return next(iter(expected.mapping.channels.values() or expected.channels), "signal")


def _has_numbers_on_top(table: InputTable) -> bool:
    """Whether the first row numbers the turns, perhaps after a cell for the steps."""
    cells = split(table.body.partition("\n")[0], table.layout.separator)
    numbers = [number(cell) for cell in cells]
    counts = [list(range(start, start + len(cells))) for start in (0, 1)]
    return len(cells) > 2 and any(numbers == count or numbers[1:] == count[:-1] for count in counts)


def _without_first_row(table: InputTable) -> InputTable:
    return replace(table, body=table.body.partition("\n")[2], first_line=table.first_line + 1)


def _named(table: InputTable, expected: Expected) -> InputTable:
    """A table without a header, with the names that its numbers show. It is unchanged if they are not turns."""
    stated = expected.mapping.columns.model_dump(exclude_none=True).values()
    columns = {name: table.numbers(name) for name in table.names if name not in stated}
    names = {}
    for name, values in list(columns.items())[:2]:
        if _is_even(values):
            names[name] = "step" if values[0] in (0, 1) and (np.diff(values) == 1).all() else "angle"
            del columns[name]
    alternate = expected.mapping.direction == "alternating"
    if len(columns) < 2 or not _are_alike(np.array(list(columns.values())), alternate):
        return table
    names |= {name: f"turn {turn}" for turn, name in enumerate(columns, 1)}
    header = tuple(names.get(name, name) for name in table.layout.names)
    return replace(table, layout=replace(table.layout, header=header, names=header))


def _is_even(values: Float[np.ndarray, "rows"]) -> bool:
    """Whether the values advance in equal steps, but for rounding."""
    if len(values) < 4 or np.abs(values).max() > 1e60:
        return False
    step = (values[-1] - values[0]) / (len(values) - 1)
    return bool(np.abs(values - np.linspace(values[0], values[-1], len(values))).max() < 0.2 * abs(step))


def _are_alike(turns: Float[np.ndarray, "turns steps"], alternate: bool) -> bool:
    if turns.shape[1] < 4 or np.abs(turns).max() > 1e60:
        return False
    shapes = turns - turns.mean(axis=1, keepdims=True)
    if alternate:
        shapes = np.abs(np.fft.rfft(shapes))
    usual = np.median(shapes, axis=0)
    return bool(np.linalg.norm(shapes - usual, axis=1).max() < _ALIKE * np.linalg.norm(usual))


def _check_angles(source: str, angles: Float[np.ndarray, "rows"], expected: Expected) -> None:
    """The rows must be the even steps of one turn. A flux may have one more, which closes it."""
    mapping = expected.mapping
    if not _is_even(angles):
        raise InputError(
            f"{source}: the angle does not advance in even steps; "
            "name it in input.columns.angle to have flux or voltage resampled"
        )
    step = (angles[-1] - angles[0]) / (len(angles) - 1)
    steps = expected.steps or len(angles)
    full = min(_FULL_TURNS, key=lambda full: abs(abs(step) * steps - full))
    if abs(abs(step) * steps - full) > 0.4 * abs(step):
        raise InputError(
            f"{source}: {steps} steps of {step:.6g} in the angle are not one turn; check acquisition.steps, "
            "or name the column in input.columns if it is no angle"
        )
    start = math.remainder(angles[0], full) / step
    # An increment may be labelled by the start, the middle or the end of its step.
    if not -0.1 < start < (1.1 if mapping.signal == "increments" else 0.1):
        raise InputError(
            f"{source}: the angle starts at {angles[0]:g} and not at 0; name it in input.columns.angle to have flux or "
            "voltage resampled, or remove the column and state that angle as probe.roll"
        )
    if step < 0 and "direction" not in mapping.model_fields_set:
        raise InputError(f"{source}: the angle falls from row to row; state the sense of rotation as input.direction")
