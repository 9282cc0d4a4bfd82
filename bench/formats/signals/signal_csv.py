"""Signals in columns: our own Measurement CSV, and other labs' CSV, xlsx and npz through a mapping."""

import csv
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.formats.output import atomic
from bench.formats.signals.mapping import Expected, assign_roles, read_columns
from bench.formats.signals.readings import SIGNAL, mean_of, to_record
from bench.formats.signals.resample import resampled
from bench.formats.signals.turns import Columns, at_position, by_position, whole_turns
from bench.formats.tables.npz import ArrayFile
from bench.formats.tables.table import Table
from bench.formats.text import quoted
from bench.limits import MAX_SORTED_ROWS
from bench.signals.chunks import chunks
from bench.signals.measurement import SINGLE, Measurement, Record


def signals_from_tables(first: Table, rest: Iterable[Table], source: str, expected: Expected) -> Measurement:
    columns, warnings = assign_roles(first, expected)
    blocks = (read_columns(table, columns, expected) for table in chain([first], rest))
    return _measurement(blocks, source, expected, expected.steps, warnings)


def signals_from_arrays(archive: zipfile.ZipFile, source: str, expected: Expected) -> Measurement:
    """An npz file, whose signals are (turns, steps), or flat like the columns of a table."""
    arrays = ArrayFile(archive, source)
    columns, warnings = assign_roles(arrays, expected)
    name = next(name for role, name in columns.items() if role.startswith(SIGNAL))
    shape, steps = arrays.shape(name), expected.steps
    if not shape or (len(shape) == 2 and steps and shape[1] not in (steps, steps + 1)):
        wanted = f"(turns, {steps or 'steps'})"
        raise InputError(f"{source}: array {quoted(name)}: has shape {shape}; expected {wanted}, or flat")

    def blocks() -> Iterator[Columns]:
        start = 0
        for piece in arrays.pieces(list(dict.fromkeys(columns.values())), shape, columns.get("step")):
            block = read_columns(piece, columns, expected)
            rows = start + np.arange(len(next(iter(block.values()))))
            start += len(rows)
            yield ({"turn": rows // shape[1]} if len(shape) == 2 else {}) | block

    return _measurement(blocks(), source, expected, steps, warnings)


def _measurement(
    blocks: Iterable[Columns], source: str, expected: Expected, steps: int | None, warnings: tuple[str, ...]
) -> Measurement:
    mapping, parts = expected.mapping, {}
    if mapping.columns.angle:
        for name, rows in by_position(blocks, source):
            if name in parts:
                raise InputError(f"{source}: with an angle column, the limit is {MAX_SORTED_ROWS:,} rows")
            parts[name] = resampled(rows, mapping.signal == "voltage", steps, at_position(source, name))
    else:
        for name, turns in whole_turns(blocks, source, steps, closing=mapping.signal == "flux").items():
            parts[name] = to_record(turns, mapping, steps, at_position(source, name))
    known = [name for name in expected.positions if name in parts]
    records = {name: parts[name][0] for name in known + sorted(parts.keys() - set(known))}
    for name in records:
        prefix = "" if name == SINGLE else f"position {quoted(name)}: "
        warnings += tuple(prefix + text for text in parts[name][1])
    currents = [mean_of(record.current) for record in records.values() if record.current is not None]
    metadata: dict[str, str | float] = {"current": float(np.mean(currents))} if currents else {}
    return Measurement(source, records, metadata=metadata, warnings=warnings)


def write_measurement(measurement: Measurement, path: Path) -> None:
    """Write the Measurement CSV, with every digit, so that reading it gives the same numbers back."""
    named = list(measurement.records) != [SINGLE]
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        for index, (position, record) in enumerate(measurement.records.items()):
            for count, columns in enumerate(_as_acquired(record)):
                if index == count == 0:
                    writer.writerow(["position"] * named + list(columns))
                rows = zip(*(values.ravel().tolist() for values in columns.values()), strict=True)
                writer.writerows(((position, *row) for row in rows) if named else rows)


def _as_acquired(record: Record) -> Iterator[Columns]:
    """The columns of each chunk of turns, with backward turns in their order of time again."""
    clock = 0.0
    for part in chunks(*record.increments.values(), record.durations, record.current):
        turn, step = np.meshgrid(record.turns[part], np.arange(record.steps), indexing="ij")
        forward = np.full((len(turn), 1), True) if record.forward is None else record.forward[part, None]
        columns = {"turn": turn, "step": step}
        for name, values in record.increments.items():
            columns[name] = np.where(forward, values[part], -values[part, ::-1])
        for name, extra in (("time", record.durations), ("current", record.current)):
            if extra is not None:
                columns[name] = np.where(forward, extra[part], extra[part, ::-1])
        if record.durations is not None:
            columns["time"] = clock + np.cumsum(columns["time"])
            clock = columns["time"][-1]
        if record.forward is not None:
            columns["direction"] = np.broadcast_to(np.where(forward, 1, -1), turn.shape)
        yield columns
