"""A run whose current changes: one measurement for each plateau, or one for a ramp."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bench.signals.chunks import chunks
from bench.signals.corrections import change_in_turn, current_noise
from bench.signals.measurement import Measurement, Record, Treatment

_SHARE, _FLOOR = 1e-4, 2e-3
"""The default tolerance: this share of the largest current, and at least this many amperes."""
_WANDER = 10
"""Over its whole length a plateau may wander by this many tolerances."""


class Options(NamedTuple):
    """The keys of `[analysis]` that prepare a measurement, with their defaults."""

    drift: str | None = None
    ramp: bool = True
    plateaus: bool = True
    plateau_tolerance: float | None = None
    plateau_turns: int = 2


def turn_currents(current: np.ndarray) -> np.ndarray:
    """The mean, the change within the turn and the uncertainty of the mean, (3, turns), in A."""
    rows = [
        (current[part].mean(axis=1), change_in_turn(current[part]), current_noise(current[part]))
        for part in chunks(current)
    ]
    return np.hstack([np.array(row) for row in rows]) / [[1], [1], [np.sqrt(current.shape[1])]]


def find_plateaus(currents: np.ndarray, tolerance: float | None, fewest: int) -> list[slice]:
    """The stretches of turns at a steady current, from `turn_currents`."""
    mean, change, noise = currents
    tolerance = tolerance or max(_SHARE * np.abs(mean).max(), _FLOOR, 8 * float(np.median(noise)))
    moving = (np.abs(change) > tolerance) | (noise > max(5 * float(np.median(noise)), tolerance / 8))
    breaks = (np.abs(np.diff(mean)) > tolerance) | moving[1:] | moving[:-1]
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(mean)]
    return [
        slice(start, stop)
        for start, stop in pairwise(edges)
        if stop - start >= min(fewest, len(mean)) and not moving[start]
        if np.ptp(mean[start:stop]) <= _WANDER * tolerance
    ]


def treated(measurement: Measurement, options: Options) -> Measurement:
    """The measurement with the corrections chosen. A lab's own file keeps the lab's drift correction."""
    by_time = options.drift == "time" if options.drift else "format" not in measurement.metadata
    treatment = Treatment(by_time, options.ramp)
    if all(record.durations is None and record.current is None for record in measurement.records.values()):
        return measurement
    records = {name: replace(record, treatment=treatment) for name, record in measurement.records.items()}
    return replace(measurement, records=records)


def prepare(measurement: Measurement, options: Options) -> list[Measurement]:
    """What is to be fitted: each part holds turns of one field."""
    measurement = treated(measurement, options)
    currents = {
        name: turn_currents(record.current)
        for name, record in measurement.records.items()
        if record.current is not None
    }
    if not currents:
        return [measurement]
    found = {
        name: find_plateaus(values, options.plateau_tolerance, options.plateau_turns)
        for name, values in currents.items()
    }
    if all(found[name] == [slice(0, values.shape[1])] for name, values in currents.items()):
        levels = [values[0].mean() for values in currents.values()]
        if np.ptp(levels) <= (options.plateau_tolerance or max(_SHARE * np.abs(levels).max(), _FLOOR)):
            return [measurement]
    if options.plateaus and len(found) == 1 and (plateaus := next(iter(found.values()))):
        return _split(measurement, plateaus, next(iter(currents.values()))[0])
    return [_as_ramp(measurement, np.concatenate([values[0] for values in currents.values()]), options.ramp)]


def _split(measurement: Measurement, plateaus: list[slice], means: np.ndarray) -> list[Measurement]:
    ((name, record),) = measurement.records.items()
    left_out = len(means) - sum(part.stop - part.start for part in plateaus)
    parts = []
    for number, part in enumerate(plateaus, 1):
        turns, current = record.turns[part], float(means[part].mean())
        note = f"plateau {number} of {len(plateaus)}: turns {turns[0]} to {turns[-1]} at {current:.6g} A"
        note += f"; {left_out} of the run's {len(means)} turns are on no plateau and are left out" * bool(left_out)
        parts.append(
            replace(
                measurement,
                records={name: _some_turns(record, part)},
                metadata=measurement.metadata | {"current": current, "plateau": number},
                warnings=(*measurement.warnings, note),
            )
        )
    return parts


def _some_turns(record: Record, part: slice) -> Record:
    def cut(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else values[part]

    return Record(
        {name: values[part] for name, values in record.increments.items()},
        record.turns[part],
        cut(record.durations),
        cut(record.current),
        cut(record.forward),
        record.saturated and {name: values[part] for name, values in record.saturated.items()},
        record.treatment,
    )


def _as_ramp(measurement: Measurement, means: np.ndarray, correct: bool) -> Measurement:
    note = f"the current is not steady (its mean over a turn is {means.min():.6g} to {means.max():.6g} A)"
    level = float(np.copysign(np.abs(means).mean(), means.sum()))
    if not correct or abs(level) < 10 * _FLOOR:
        return replace(measurement, warnings=(*measurement.warnings, f"{note}, and this is not corrected"))
    note += f": every turn is referred to {level:.6g} A, taking the field as proportional to the current"
    records = {
        name: replace(record, treatment=record.treatment._replace(scale_to=level))
        for name, record in measurement.records.items()
    }
    metadata = measurement.metadata | {"current": level}
    return replace(measurement, records=records, metadata=metadata, warnings=(*measurement.warnings, note))
