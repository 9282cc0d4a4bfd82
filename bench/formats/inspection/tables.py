"""Inspecting a table of signals or of harmonics."""

import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.formats.inspection.result import Column, Inspection, described
from bench.formats.signals import harmonic_table
from bench.formats.signals.column_units import remarked_size
from bench.formats.signals.mapping import ROLES, Expected
from bench.formats.signals.repetition import period_of
from bench.formats.signals.signal_csv import signals_from_tables
from bench.formats.signals.turn_columns import header_names, turn_columns
from bench.formats.tables.header_cells import fold
from bench.formats.tables.layout import NoHeader
from bench.formats.tables.table import InputTable, read_blocks
from bench.formats.tables.units import dimension_of
from bench.formats.tables.workbook import is_workbook
from bench.scenario.schema.input import Input
from bench.scenario.schema.quantities import ANGLE, CURRENT, FLUX, TIME, VOLTAGE
from bench.signals.measurement import Measurement

_BY_UNIT = {TIME: "time", CURRENT: "current", ANGLE: "angle"}
_WANTED = (*ROLES, "s", *harmonic_table.NAMES, *header_names(Expected(Input())))
_FEWEST_STEPS = 8


def inspect_table(path: Path) -> Inspection:
    try:
        table, keys = _first_block(path, header=True), {}
    except NoHeader:
        table, keys = _first_block(path, header=False), {"header": False}
    if not len(table):
        raise InputError(f"{path}: has no rows of numbers")
    layout = described(table.layout, is_workbook(path))
    if harmonic_table.is_harmonic_table(table):
        return _of_harmonics(Inspection(str(path), "harmonics", layout), table)
    return _of_signals(Inspection(str(path), "signals", layout, tables={"input": dict(keys)}), table, path)


def _first_block(path: Path, header: bool) -> InputTable:
    with closing(read_blocks(path, _WANTED, header)) as blocks:
        return next(blocks)


def _of_harmonics(found: Inspection, table: InputTable) -> Inspection:
    known = set(map(fold, (*harmonic_table.NAMES, "s")))
    found.columns = [Column(name, table.unit(name), name * (fold(name) in known)) for name in table.names]
    found.facts = {"rows": len(table)}
    found.unknown = ["the reference radius and the main order (magnet.reference_radius, magnet.main_order)"]
    try:
        harmonic_table.harmonic_tables(table, found.source, Expected(Input(), along=bool(table.find("s"))))
    except InputError as error:
        found.unknown.append(_cause(error, found))
    return found


def _of_signals(found: Inspection, table: InputTable, path: Path) -> Inspection:
    keys = found.tables["input"]
    wide = turn_columns(table, Expected(Input.model_validate(keys)))
    in_turns = {name for columns in wide.by_turn.values() for name in columns.values()} if wide else set()
    roles = {name: _role(table, name, is_wide=bool(wide)) for name in table.names}
    signals = [name for name, role in roles.items() if role == "signal"]
    if wide:
        roles |= {name: f"turn {number}" for number, name in enumerate(filter(in_turns.__contains__, signals), 1)}
    elif not signals:
        raise InputError(f"{path}: is no measurement and no map: none of its columns swings as a coil's signal does")
    found.columns = [Column(name, table.unit(name), role) for name, role in roles.items()]

    is_voltage = any(
        dimension_of(table.unit(name)) is VOLTAGE or remarked_size(table, name, VOLTAGE) for name in signals
    )
    if is_voltage:
        keys["signal"] = "voltage"
    named = {role: name for name, role in roles.items() if role in _BY_UNIT.values() and fold(name) != role}
    if named := {role: name for role, name in named.items() if is_voltage or role != "angle"}:
        keys["columns"] = named
    if not wide and not table.find("turn", "step"):
        keys["channels"] = {(f"channel{name}" if name.isdigit() else name): name for name in signals}
        found.unknown.append("which channel of the probe each signal is: the names on the left in input.channels")
    steps = None if wide or table.find("turn", "step") else _steps(table, signals, found)
    if steps:
        found.tables["acquisition"] = {"steps": steps}
    if not any(table.unit(name) or remarked_size(table, name, VOLTAGE if is_voltage else FLUX) for name in signals):
        found.unknown.append("the unit of the signals: V s is assumed (input.units.signal)")
    found.unknown.append("the sign of the signals and the sense of rotation (input.sign, input.direction)")
    if wide or steps or table.find("turn", "step"):
        _try_reading(found, path, Expected(Input.model_validate(keys), steps=steps, along=True))
    return found


def _role(table: InputTable, name: str, is_wide: bool) -> str:
    """By its name, its unit, or the shape of its values."""
    if fold(name) in (*ROLES, "s"):
        return fold(name)
    try:
        if table.stamps(name) is not None:
            return "time"
        values = table.numbers(name)
    except InputError:
        return ""
    if (dimension := dimension_of(table.unit(name))) and dimension not in (FLUX, VOLTAGE):
        return _BY_UNIT.get(dimension, "")
    values = values / max(np.abs(values).max(), 1e-300)
    rising = np.mean(np.diff(values) > 0) if len(values) > 1 else 0.0
    swings = 0.1 < rising < 0.9 and values.std() > 0.02
    return "signal" if swings or (is_wide and rising < 0.9) else ""


def _steps(table: InputTable, signals: list[str], found: Inspection) -> int | None:
    columns = (np.diff(values / np.abs(values).max()) for values in map(table.numbers, signals))
    periods = [period for values in columns if (period := period_of(values)) and period >= _FEWEST_STEPS]
    if not periods:
        found.unknown.append(f"the steps in a turn, since its {len(table):,} rows do not repeat (acquisition.steps)")
        return None
    steps = max(periods) if math.lcm(*periods) > len(table) else math.lcm(*periods)
    found.unknown.append(
        f"whether a turn is the {steps} rows after which it repeats, or a multiple (acquisition.steps)"
    )
    return steps


def _try_reading(found: Inspection, path: Path, expected: Expected) -> None:
    """With the keys that were proposed."""
    try:
        with closing(read_blocks(path, [*_WANTED, *expected.names], expected.mapping.header)) as blocks:
            measurements = signals_from_tables(next(blocks), blocks, str(path), expected)
    except InputError as error:
        found.unknown.append(_cause(error, found))
        return
    first = measurements[0]
    found.facts = dict(facts_of(first)) | ({"stations": len(measurements)} if first.s is not None else {})
    found.warnings = list(first.warnings)
    if first.evidence and (first.evidence.noise_accumulates or first.evidence.starts_at_zero):
        found.unknown.append('whether the readings are a running sum, as they seem to be (input.signal = "flux")')


def facts_of(measurement: Measurement) -> Iterator[tuple[str, object]]:
    if records := list(measurement.records.values()):
        yield "steps", records[0].steps
        yield "turns", sum(len(record.turns) for record in records)
        yield "channels", list(records[0].increments)
    if len(records) > 1:
        yield "positions", list(measurement.records)
    if lab := measurement.lab:
        yield "main order", lab.main_order
        yield "reference radius / m", lab.reference_radius
    yield from measurement.metadata.items()


def _cause(error: InputError, found: Inspection) -> str:
    return str(error).removeprefix(f"{found.source}: ")
