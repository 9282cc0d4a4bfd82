"""One acquisition of CERN's FFMM as a measurement, whichever way it was stored."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from bench.arrays import Bool
from bench.errors import InputError
from bench.formats.signals.calibration import ABSOLUTE, COMPENSATED, channel_table, connected, to_sensitivity
from bench.formats.signals.ffmm_columns import channel_order, find_current
from bench.formats.signals.ffmm_files import FLUXES, STREAMING
from bench.formats.signals.ffmm_parameters import Parameters
from bench.formats.signals.ffmm_rows import FURTHER, float_rows, integrator_rows, text_rows
from bench.formats.signals.ffmm_run import Acquisition, label_of
from bench.formats.signals.readings import SIGNAL, mean_of, signals_of, to_record
from bench.formats.signals.spool import Spool
from bench.formats.signals.turns import Rows, Turns, whole_turns
from bench.formats.tables.checks import first_row_with
from bench.formats.tables.layout import number
from bench.notices import Notice
from bench.scenario.schema.input import Input
from bench.signals.chunks import chunks
from bench.signals.measurement import EVEN_DRIFT, SINGLE, LabSetup, Measurement, PerStep, Record

_SKEW = "magnetInfo.magnetNormSkew"
_SPEED_TOLERANCE = 0.25


def read_acquisition(
    acquisition: Acquisition, own_probe: bool = True, current_column: str | None = None
) -> Measurement:
    """One measurement. Without `own_probe` the scenario describes the probe, and no K_n file is needed.

    `current_column` is a column's number from 1. A name is meant for other files, and is passed over.
    """
    place = acquisition.place
    steps = acquisition.parameters.steps()
    metadata = _metadata(acquisition)
    lab = _setup(acquisition) if own_probe else None
    channels = list(lab.sensitivity) if lab else [ABSOLUTE, COMPENSATED]
    warnings: list[Notice] = []
    with acquisition.files.open(acquisition.raw) as stream:
        blocks = _until_readings_end(_rows(acquisition, stream, warnings), channels, place, warnings)
        stored = whole_turns(blocks, place, steps)[SINGLE]
    signals = signals_of(stored.values)
    are_swapped, of_channels = channel_order(signals, lab)
    warnings += of_channels
    if are_swapped:
        signals = {ABSOLUTE: signals[COMPENSATED], COMPENSATED: signals[ABSOLUTE]}
    values = {SIGNAL + name: signals[name] for name in channels} | {"time": stored.values["time"]}
    current = _current(acquisition, stored, signals[ABSOLUTE], current_column, warnings)
    if current is not None:
        values["current"] = current
    turns = _complete_turns(replace(stored, values=values), warnings)
    record, turn_warnings = to_record(turns, Input(), steps, place)
    if record.current is not None:
        metadata["current"] = mean_of(record.current)
    warnings += _parameter_warnings(acquisition.parameters, record, len(stored.numbers), own_probe)
    if STREAMING.fullmatch(acquisition.raw.name):
        text = (
            "the reader of streaming runs has been tested on simulated files only; "
            "if FFMM has already corrected the readings for a ramp, set analysis.ramp = false"
        )
        warnings.append(Notice("untested-format", text))
    return Measurement(
        acquisition.source,
        records={SINGLE: replace(record, treatment=EVEN_DRIFT)},
        lab=lab,
        metadata=metadata,
        warnings=(*turn_warnings, *warnings),
    )


def _rows(acquisition: Acquisition, stream: IO[bytes], warnings: list[Notice]) -> Iterator[Rows]:
    name = acquisition.raw.name.lower()
    steps = acquisition.parameters.steps()
    if name.endswith(FLUXES):
        return integrator_rows(stream, acquisition.place, steps, *acquisition.integrators(), warnings)
    if name.endswith(".bin"):
        return float_rows(stream, acquisition.place, steps, warnings)
    return text_rows(stream, acquisition.place)


def _until_readings_end(
    blocks: Iterable[Rows], channels: list[str], place: str, warnings: list[Notice]
) -> Iterator[Rows]:
    """The rows before a tail of NaN. A gap further up is refused: the turns after it may be out of step."""
    kept = 0
    tail = 0
    for block in blocks:
        present = np.isfinite(np.sum([block[SIGNAL + name] for name in channels], axis=0))
        first_missing = 0 if tail else first_row_with(~present)
        count = len(present) if first_missing is None else first_missing
        kept += count
        tail += len(present) - count
        if present[count:].any() or (tail and not kept):
            raise InputError(f"{place}: data row {kept + 1}: a channel's reading is not a finite number")
        if count:
            yield {role: values[:count] for role, values in block.items()}
    if tail:
        warnings.append(Notice("turn-left-out", f"the last {tail} rows lack a channel's reading, and are left out"))


def _current(
    acquisition: Acquisition, stored: Turns, absolute: PerStep, column: str | None, warnings: list[Notice]
) -> PerStep | None:
    further = {role.removeprefix(FURTHER): values for role, values in stored.values.items() if role.startswith(FURTHER)}
    if not (column and column.isdecimal()):
        column, of_current = find_current(further, absolute, _currents_on(acquisition), acquisition.place)
        warnings += of_current
    elif column not in further:
        choices = ", ".join(further) or "none"
        raise InputError(f"{acquisition.place}: input.columns.current is {column}; columns of currents: {choices}")
    return further[column] if column else None


def _currents_on(acquisition: Acquisition) -> list[float]:
    """The set currents that are not zero, or else one zero. A streaming run has none."""
    currents = list(acquisition.set_currents().values())
    return [current for current in currents if current] or currents[:1]


def _complete_turns(turns: Turns, warnings: list[Notice]) -> Turns:
    """The turns that have their current and their time. A column that no turn has in full is dropped instead."""
    values = dict(turns.values)
    kept = np.ones(len(turns.numbers), bool)
    for role in [role for role in ("current", "time") if role in values]:
        known = np.concatenate([np.isfinite(values[role][part]).all(axis=1) for part in chunks(values[role])])
        lost = turns.numbers[kept & ~known]
        if len(lost) == kept.sum():
            del values[role]
            text = f"no turn has its {role} at every step, so the {role} is not used"
            warnings.append(Notice("time-uncertain" if role == "time" else "current-uncertain", text))
        elif len(lost):
            kept &= known
            text = f"{len(lost)} of {len(kept)} turns, from turn {lost[0]}, have NaN for the {role} and are left out"
            warnings.append(Notice("turn-left-out", text))
    if not kept.all():
        values = {role: _selected(readings, kept) for role, readings in values.items()}
    return replace(turns, values=values, numbers=turns.numbers[kept])


def _selected(values: PerStep, kept: Bool[np.ndarray, "turns"]) -> PerStep:
    spool = Spool()
    for part in chunks(values):
        spool.append(values[part][kept[part]])
    return spool.array().reshape(-1, values.shape[1])


def _parameter_warnings(parameters: Parameters, record: Record, turns: int, own_probe: bool) -> Iterator[Notice]:
    planned = number(parameters.get("Measurement.turns")) or 0
    if turns < planned and parameters.get("Measurement.runInfinite").lower() != "true":
        yield Notice("fewer-turns-than-planned", f"the raw data hold {turns} whole turns of the {planned:g} planned")
    for key in ("Measurement.angular_offset", "magnetAnalyzer.offset"):
        if number(parameters.get(key)):
            text = f"{parameters.label(key)} is {parameters.get(key)}, and is not applied to the roll"
            yield Notice("angular-offset-not-applied", text)
    if own_probe and not parameters.has(_SKEW):
        yield Notice("main-harmonic-guessed", f"{parameters.label(_SKEW)} is missing, so the magnet is taken as normal")
    if record.durations is not None and (stated := parameters.turn_time()):
        taken = mean_of(record.durations) * record.steps
        if abs(taken / stated - 1) > _SPEED_TOLERANCE:
            text = f"{record.steps} steps take {taken:.3g} s, but a turn at the motor's stated speed {stated:.3g} s"
            yield Notice("time-uncertain", f"{text}; check {parameters.label('Measurement.samples')}")


def _setup(acquisition: Acquisition) -> LabSetup:
    files = acquisition.files
    parameters = acquisition.parameters
    table = acquisition.kn_file()
    radius = parameters.number("magnetAnalyzer.refRadius", 1e-4, 1)
    order = parameters.main_order()
    skew = parameters.has(_SKEW) and bool(parameters.choice(_SKEW, ("normal", "skew")))
    channels = connected(channel_table(files.text(table), files.label(table)))
    resolved_orders = (parameters.steps() - 1) // 2
    used = {name: values[:resolved_orders] for name, values in channels.items()}
    if len(used[ABSOLUTE]) < order:
        raise InputError(f"{files.label(table)}: the K_n or the steps stop before the main order, {order}")
    return LabSetup(radius, order, skew, to_sensitivity(used, radius), integrated=False)


def _metadata(acquisition: Acquisition) -> dict[str, str | float]:
    found: dict[str, str | float] = {"format": "ffmm"}
    if magnet := acquisition.parameters.get("magnetInfo.magnetname"):
        found["magnet"] = magnet
    if len(acquisition.run_segments) > 1 or STREAMING.fullmatch(acquisition.raw.name):
        found["segment"] = label_of(acquisition.segment, acquisition.run_segments)
    if moment := re.search(r"(?<!\d)(\d{4})(\d\d)(\d\d)_(\d\d)(\d\d)(\d\d)_", acquisition.raw.name):
        found["time"] = "{}-{}-{}T{}:{}:{}".format(*moment.groups())
    found |= acquisition.set_currents()
    if len(currents := _currents_on(acquisition)) == 1:
        found["current"] = currents[0]
    return found
