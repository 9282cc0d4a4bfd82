"""Signals in columns: our own Measurement CSV, and other labs' CSV, xlsx and npz through a mapping."""

import csv
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from bench.errors import InputError, NotAMeasurement
from bench.formats.output import atomic
from bench.formats.signals.evidence import cut_wrongly, evidence_of
from bench.formats.signals.mapping import Expected, assign_roles, read_columns
from bench.formats.signals.readings import SIGNAL, mean_of, oriented, to_record
from bench.formats.signals.resample import resampled
from bench.formats.signals.rounding import with_rounding
from bench.formats.signals.stations import at_station, by_station, pointing_to_reconstruct
from bench.formats.signals.turn_columns import turn_columns
from bench.formats.signals.turns import Rows, at_position, by_position, in_scenario_order, row_count, whole_turns
from bench.formats.tables.npz import ArrayFile
from bench.formats.tables.table import InputTable
from bench.formats.text import quoted
from bench.limits import MAX_SORTED_ROWS
from bench.notices import Notice, about
from bench.signals.chunks import chunks
from bench.signals.measurement import SINGLE, Evidence, Measurement, Record


def signals_from_tables(
    first: InputTable, rest: Iterable[InputTable], source: str, expected: Expected
) -> list[Measurement]:
    with pointing_to_reconstruct(not expected.along and bool(first.find("s"))):
        if wide := turn_columns(first, expected):
            return _measurements(wide.rows(first, rest, expected), "s" in wide.roles, source, expected, wide.warnings)
        _check_recognised(first, source, expected)
        columns, warnings = assign_roles(first, expected)
        blocks = (read_columns(table, columns, expected) for table in chain([first], rest))
        return _measurements(blocks, "s" in columns, source, expected, warnings)


def _check_recognised(table: InputTable, source: str, expected: Expected) -> None:
    if expected.mapping.channels or table.find("turn", "step", *expected.channels):
        return
    if not expected.mapping.header:
        raise InputError(
            f"{source}: its columns are not the turns of one channel; "
            'number them in input.channels, as in { absolute = "1" }'
        )
    raise NotAMeasurement(
        f"{source}: is not a measurement: neither an LNLS or FFMM file, nor a table with the columns turn and step; "
        "other columns need input.channels in a scenario, and columns without names input.header = false"
    )


def signals_from_arrays(archive: zipfile.ZipFile, source: str, expected: Expected) -> list[Measurement]:
    """An npz file, whose signals are (turns, steps), or flat like the columns of a table."""
    arrays = ArrayFile(archive, source)
    columns, warnings = assign_roles(arrays, expected)
    name = next(name for role, name in columns.items() if role.startswith(SIGNAL))
    shape = arrays.shape(name)
    steps = expected.steps
    if not shape or (len(shape) == 2 and steps and shape[1] not in (steps, steps + 1)):
        wanted = f"(turns, {steps or 'steps'})"
        raise InputError(f"{source}: array {quoted(name)}: has shape {shape}; expected {wanted}, or flat")

    def blocks() -> Iterator[Rows]:
        start = 0
        for piece in arrays.pieces(list(dict.fromkeys(columns.values())), shape, columns.get("step")):
            block = read_columns(piece, columns, expected)
            rows = start + np.arange(row_count(block))
            start += len(rows)
            if len(shape) == 2:
                block.setdefault("turn", rows // shape[1])
            yield block

    return _measurements(blocks(), "s" in columns, source, expected, warnings)


def _measurements(
    blocks: Iterable[Rows], has_s: bool, source: str, expected: Expected, warnings: tuple[Notice, ...]
) -> list[Measurement]:
    """One for each station."""
    if not has_s:
        return [_measurement(blocks, source, expected, warnings)]
    return [
        replace(_measurement([rows], at_station(source, s), expected, warnings), source=source, s=s)
        for s, rows in by_station(blocks, source)
    ]


def _measurement(blocks: Iterable[Rows], source: str, expected: Expected, warnings: tuple[Notice, ...]) -> Measurement:
    found, evidence = _by_position(blocks, source, expected)
    records = {}
    for name in in_scenario_order(found, expected.positions):
        records[name], own_warnings = found[name]
        subject = "" if name == SINGLE else f"position {quoted(name)}"
        warnings += tuple(about(subject, warning) for warning in own_warnings)
    currents = [mean_of(record.current) for record in records.values() if record.current is not None]
    metadata: dict[str, str | float] = {"current": float(np.mean(currents))} if currents else {}
    return Measurement(source, records, metadata=metadata, warnings=warnings, evidence=evidence)


def _by_position(
    blocks: Iterable[Rows], source: str, expected: Expected
) -> tuple[dict[str, tuple[Record, tuple[Notice, ...]]], Evidence]:
    mapping = expected.mapping
    evidence = Evidence(mapping.signal)
    found = {}
    if mapping.columns.angle:
        for name, rows in by_position(blocks, source):
            if name in found:
                raise InputError(f"{source}: with an angle column, the limit is {MAX_SORTED_ROWS:,} rows")
            found[name] = resampled(rows, mapping.signal == "voltage", expected.steps, at_position(source, name))
    else:
        for name, turns in whole_turns(blocks, source, expected.steps, closing=mapping.signal == "flux").items():
            record, warnings = to_record(turns, mapping, expected.steps, at_position(source, name))
            record, rounded = with_rounding(record, turns, mapping.signal)
            found[name] = record, (*cut_wrongly(turns, mapping), *rounded, *warnings)
            evidence = evidence_of(turns, mapping)
    return found, evidence


def write_measurement(measurement: Measurement, path: Path) -> None:
    """Write the Measurement CSV, with every digit, so that reading it gives the same numbers back."""
    write_measurements([measurement], path)


def write_measurements(stations: Sequence[Measurement], path: Path) -> None:
    """The same for several, which their `s` tells apart."""
    has_header = False
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        for labels, record in _labelled_records(stations):
            for columns in _as_acquired(record):
                if not has_header:
                    writer.writerow([*labels, *columns])
                    has_header = True
                rows = zip(*(values.ravel().tolist() for values in columns.values()), strict=True)
                writer.writerows((*labels.values(), *row) for row in rows)


def _labelled_records(stations: Sequence[Measurement]) -> Iterator[tuple[dict[str, float | str], Record]]:
    for station in stations:
        for position, record in station.records.items():
            labels: dict[str, float | str] = {} if station.s is None else {"s": round(station.s, 12)}
            yield labels | ({} if list(station.records) == [SINGLE] else {"position": position}), record


def _as_acquired(record: Record) -> Iterator[Rows]:
    """The columns of each chunk of turns, with backward turns in their order of time again."""
    clock = 0.0
    for part in chunks(*record.increments.values(), record.durations, record.current):
        turn, step = np.meshgrid(record.turns[part], np.arange(record.steps), indexing="ij")
        forward = np.full(len(turn), True) if record.forward is None else record.forward[part]
        columns = {"turn": turn, "step": step}
        for name, values in record.increments.items():
            columns[name] = oriented(values[part], forward, -1)
        if record.durations is not None:
            columns["time"] = clock + np.cumsum(oriented(record.durations[part], forward, 1))
            clock = columns["time"][-1]
        if record.current is not None:
            columns["current"] = oriented(record.current[part], forward, 1)
        if record.forward is not None:
            columns["direction"] = np.broadcast_to(np.where(forward[:, None], 1, -1), turn.shape)
        yield columns
