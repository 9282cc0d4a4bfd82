"""The three ways in which FFMM stores readings: lines of text, rows of floats, and the integrators' records.

Each gives blocks of rows in our sign; the lab stores +(flux_k+1 - flux_k). A value that is missing is NaN.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise
from typing import IO

import numpy as np

from bench.arrays import Float, Int
from bench.errors import InputError
from bench.formats.signals.calibration import ABSOLUTE, COMPENSATED
from bench.formats.signals.mapping import Expected, read_columns
from bench.formats.signals.readings import SIGNAL
from bench.formats.signals.turns import Rows
from bench.formats.tables.checks import first_row_with
from bench.formats.tables.layout import number, split
from bench.formats.tables.table import InputTable, stream_blocks
from bench.formats.text import quoted
from bench.notices import Notice
from bench.scenario.schema.input import Input

FURTHER = "column "
"""With the column's number, the role of each column after the channels. Any of them may be the current."""
_LEADING = ("time", SIGNAL + ABSOLUTE, SIGNAL + COMPENSATED)
_MOST_COLUMNS = 16
_NOT_FINITE = re.compile(r"1\.#(?:qnan|snan|ind|inf)0*|nan(?:\(\w{1,4}\))?|inf(?:inity)?", re.I)
"""As C libraries print it."""
_STAND_IN = "1e59"
"""Takes a value that is not finite through the reader of tables, which allows none."""
_LARGEST_READING = 1e30
_TICKS_PER_SECOND = 20e6
_RECORD = np.dtype([("increment", "<f4"), ("tick", "<u4")])
_BACKWARDS = 2**31
"""A difference of the tick counter above this is a step back in time."""
_PIECE_BYTES = 2**22


def _by_role(columns: list[Float[np.ndarray, "rows"]], place: str) -> Rows:
    if not len(_LEADING) <= len(columns) <= _MOST_COLUMNS:
        raise InputError(
            f"{place}: expected time, absolute, compensated and any currents in {len(_LEADING)} to "
            f"{_MOST_COLUMNS} columns, got {len(columns)}"
        )
    further = [f"{FURTHER}{index + 1}" for index in range(len(_LEADING), len(columns))]
    readings = (np.where(np.abs(values) < _LARGEST_READING, values, np.nan) for values in columns)
    return dict(zip([*_LEADING, *further], readings, strict=True))


def text_rows(stream: IO[bytes], place: str) -> Iterator[Rows]:
    expected = Expected(Input(sign=-1))
    for stored in stream_blocks(stream, place, header=False):
        _check_first_row(stored)
        body = _without_cut_line(stored)
        if "n" in body or "N" in body:
            body = _NOT_FINITE.sub(_STAND_IN, body)
        table = replace(stored, body=body)
        roles = [*_LEADING, *["current"] * len(table.names)]
        pairs = zip(roles, table.names, strict=False)
        yield _by_role([read_columns(table, {role: name}, expected)[role] for role, name in pairs], place)


def _check_first_row(table: InputTable) -> None:
    """A damaged first row would pass for a title, and every turn would then start one step late."""
    for line in table.layout.remarks[-1:]:
        if re.match(r"\d+[.,]\d", line) and len(split(line, table.layout.separator)) == len(table.names):
            raise InputError(f"{table.source}: the first row, {quoted(line)}, does not hold finite numbers")


def _without_cut_line(table: InputTable) -> str:
    """The text without a last line that stops short, as when the run was stopped while it was being written."""
    above, _, last_line = table.body.rpartition("\n")
    cells = split(last_line, table.layout.separator)
    if not above or not cells:
        return table.body
    rows_above = [split(line, table.layout.separator) for line in above.rsplit("\n", 32)[1:]]
    widths = {len(row[-1].lstrip("-")) for row in rows_above if row}
    value = number(cells[-1])
    lacks_digits = len(widths) == 1 and len(cells[-1].lstrip("-")) < min(widths)
    is_cut = len(cells) < len(table.names) or value is None or lacks_digits
    return above if is_cut else table.body


def float_rows(stream: IO[bytes], place: str, steps: int, warnings: list[Notice]) -> Iterator[Rows]:
    """Rows with no header, so that only the time in the first column shows their type and their width."""
    kind, width = _float_layout(stream.read(max(2 * steps, 256) * 8 * _MOST_COLUMNS), place)
    stream.seek(0)
    row_bytes = width * kind.itemsize
    was_coarse = False
    while piece := stream.read(max(1, _PIECE_BYTES // (steps * row_bytes)) * steps * row_bytes):
        time, *others = _columns(piece, kind, width)
        rows = _by_role([time, *(-values for values in others[:2]), *others[2:]], place)
        whole = rows["time"][: len(time) // steps * steps].reshape(-1, steps)
        rounding = np.finfo(kind).eps * np.abs(whole[:, -1])
        coarse = rounding > 0.1 * (whole[:, -1] - whole[:, 0]) / steps
        whole[coarse] = _straightened(whole[coarse])
        was_coarse |= bool(coarse.any())
        yield rows
    if was_coarse:
        text = f"as {kind.name} the later times are too coarse for one step, so the speed is taken as even in a turn"
        warnings.append(Notice("time-uncertain", text))


def _columns(raw: bytes, kind: np.dtype, width: int) -> Float[np.ndarray, "width rows"]:
    """The whole rows among some bytes."""
    count = len(raw) // (width * kind.itemsize)
    with np.errstate(invalid="ignore"):
        values = np.frombuffer(raw, kind, count * width).astype(float)
    return values.reshape(count, width).T


def _float_layout(head: bytes, place: str) -> tuple[np.dtype, int]:
    """The shortest row whose first value is a clock: any multiple of it shows a clock too."""
    layouts = [(np.dtype(kind), width) for kind in ("<f8", "<f4") for width in range(1, _MOST_COLUMNS + 1)]
    for kind, width in sorted(layouts, key=lambda layout: layout[0].itemsize * layout[1]):
        if _is_clock(_columns(head, kind, width)[0]):
            return kind, width
    raise InputError(
        f"{place}: expected rows of {len(_LEADING)} to {_MOST_COLUMNS} little-endian float64 or float32 values, "
        "but in no such layout does the first column hold a rising time"
    )


def _is_clock(values: Float[np.ndarray, "rows"]) -> bool:
    """Rounding may hold a clock for a few rows, and it may restart with each turn."""
    time = values[np.abs(values) < _LARGEST_READING]
    if len(time) < 16:
        return False
    return bool(np.mean(np.diff(time) >= 0) > 0.96 and np.mean(time[8:] - time[:-8] > 1e-6) > 0.7)


def _straightened(time: Float[np.ndarray, "turns steps"]) -> Float[np.ndarray, "turns steps"]:
    """The best straight line through the times of each turn."""
    step = np.arange(time.shape[1]) - (time.shape[1] - 1) / 2
    middle = time.mean(axis=1, keepdims=True)
    pace = (time - middle) @ step / (step @ step)
    return np.asarray(middle + pace[:, None] * step)


def integrator_rows(
    stream: IO[bytes], place: str, steps: int, pair: tuple[int, int], integrators: int, warnings: list[Notice]
) -> Iterator[Rows]:
    """A turn is a block of records from each integrator in turn. The tick counter wraps round."""
    turn_bytes = integrators * steps * _RECORD.itemsize
    piece_bytes = max(1, _PIECE_BYTES // turn_bytes) * turn_bytes
    pieces = iter(lambda: stream.read(piece_bytes), b"")
    done = 0
    last_ticks = np.zeros((2, 1), np.uint32)
    clock = 0.0
    for raw, following in pairwise(chain(pieces, [b""])):
        whole, spare_bytes = divmod(len(raw), turn_bytes)
        stored = np.frombuffer(raw, _RECORD, whole * integrators * steps).reshape(-1, integrators, steps)
        records = stored[:, list(pair)].swapaxes(0, 1)
        elapsed = np.diff(records["tick"].reshape(2, -1), prepend=last_ticks).reshape(records.shape)
        in_last_turn = elapsed[:, -1:, 1:]
        fault = ""
        if spare_bytes:
            fault = f"has {spare_bytes} of {turn_bytes} bytes"
        elif not following and ((in_last_turn > _BACKWARDS) | (in_last_turn == 0)).any():
            whole -= 1
            fault = "ends in old data from the integrator's buffer"
        if fault:
            warnings.append(Notice("partial-turn", f"partial last turn: turn {done + whole} {fault} and is left out"))
        if whole:
            _check_records(records[:, :whole], elapsed[:, :whole], place, done)
            ticks = clock + np.cumsum(elapsed[0, :whole], dtype=float)
            absolute, compensated = -records["increment"][:, :whole].astype(float).reshape(2, -1)
            yield {SIGNAL + ABSOLUTE: absolute, SIGNAL + COMPENSATED: compensated, "time": ticks / _TICKS_PER_SECOND}
            done += whole
            last_ticks = records["tick"][:, -1, -1:]
            clock = ticks[-1]


def _check_records(records: np.ndarray, elapsed: Int[np.ndarray, "2 turns steps"], place: str, first_turn: int) -> None:
    """Two integrators see the same encoder pulses. If their clocks disagree, the layout is not as assumed."""
    not_finite = ~np.isfinite(records["increment"]).all(axis=(0, 2))
    own, other = elapsed[..., 1:].astype(float)
    disagree = (np.abs(own - other) > 0.25 * own).any(axis=1)
    run_backwards = (elapsed[0] > _BACKWARDS).any(axis=1)
    faults = {
        "a reading is not a finite number": not_finite,
        "the clocks of the two integrators disagree; is Parameters.Measurement.samples right?": disagree
        | run_backwards,
    }
    for cause, wrong in faults.items():
        if (turn := first_row_with(wrong)) is not None:
            raise InputError(f"{place}: turn {first_turn + turn}: {cause}")
