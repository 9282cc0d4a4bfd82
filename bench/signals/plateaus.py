"""A run whose current changes: one measurement for each plateau, or one for a ramp."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.notices import Notice
from bench.signals.chunks import chunks
from bench.signals.corrections import change_in_turn, current_noise
from bench.signals.lag import lag_of
from bench.signals.measurement import Measurement, Record, Treatment
from bench.signals.movement import moving_harmonics

_TOLERATED_SHARE = 1e-4
"""The default tolerance is this share of the largest current."""
_LEAST_TOLERANCE = 2e-3
"""In A."""
_WANDER = 10
"""Over its whole length a plateau may wander by this many tolerances."""
_EACH_TURN = "; `coilbench ramp` fits every turn by itself"


class Options(NamedTuple):
    """The keys of `[analysis]` that prepare a measurement, with their defaults."""

    drift: str | None = None
    ramp: bool = True
    plateaus: bool = True
    plateau_tolerance: float | None = None
    plateau_turns: int = 2
    current_lag: float | None = None


class _TurnCurrents(NamedTuple):
    """The current of each turn, in A."""

    mean: Float[np.ndarray, "turns"]
    change: Float[np.ndarray, "turns"]
    """From the turn's start to its end."""
    uncertainty: Float[np.ndarray, "turns"]
    """Of the mean."""


def _turn_currents(current: Float[np.ndarray, "turns steps"]) -> _TurnCurrents:
    pieces = []
    for part in chunks(current):
        readings = current[part]
        uncertainty = current_noise(readings) / np.sqrt(current.shape[1])
        pieces.append([readings.mean(axis=1), change_in_turn(readings), uncertainty])
    return _TurnCurrents(*np.hstack(pieces))


def _default_tolerance(currents: Float[np.ndarray, "count"]) -> float:
    return max(_TOLERATED_SHARE * np.abs(currents).max(), _LEAST_TOLERANCE)


def _find_plateaus(currents: _TurnCurrents, options: Options) -> list[slice]:
    """The stretches of turns at a steady current."""
    mean, change, uncertainty = currents
    usual_uncertainty = float(np.median(uncertainty))
    tolerance = options.plateau_tolerance or max(_default_tolerance(mean), 8 * usual_uncertainty)
    moving = (np.abs(change) > tolerance) | (uncertainty > max(5 * usual_uncertainty, tolerance / 8))
    breaks = (np.abs(np.diff(mean)) > tolerance) | moving[1:] | moving[:-1]
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(mean)]
    fewest = min(options.plateau_turns, len(mean))
    steady = [slice(start, stop) for start, stop in pairwise(edges) if stop - start >= fewest and not moving[start]]
    return [part for part in steady if np.ptp(mean[part]) <= _WANDER * tolerance]


def plateaus_of(current: Float[np.ndarray, "turns steps"], options: Options) -> list[slice]:
    return _find_plateaus(_turn_currents(current), options)


def treated(measurement: Measurement, options: Options) -> Measurement:
    """The measurement with the corrections chosen. Unless `drift` is, each record keeps its own drift correction."""
    if all(record.durations is None and record.current is None for record in measurement.records.values()):
        return measurement
    records = {}
    for name, record in measurement.records.items():
        by_time = options.drift == "time" if options.drift else record.treatment.drift_by_time
        lag = options.current_lag or 0.0
        untimed = record.current if record.durations is None else None
        if lag and options.ramp and untimed is not None and _turn_currents(untimed).change.any():
            raise InputError(f"{measurement.source}: analysis.current_lag: needs the time of each step, which it lacks")
        records[name] = replace(record, treatment=Treatment(drift_by_time=by_time, ramp=options.ramp, lag=lag))
    return replace(measurement, records=records)


def prepare(measurement: Measurement, options: Options) -> list[Measurement]:
    """What is to be fitted: each part holds turns of one field."""
    measurement = treated(measurement, options)
    currents = [_turn_currents(record.current) for record in measurement.records.values() if record.current is not None]
    if not currents:
        return [measurement]
    plateaus = [_find_plateaus(each, options) for each in currents]
    if plateaus == [[slice(0, len(each.mean))] for each in currents]:
        levels = np.array([each.mean.mean() for each in currents])
        if np.ptp(levels) <= (options.plateau_tolerance or _default_tolerance(levels)):
            return [measurement]
    if options.plateaus and len(plateaus) == 1 and plateaus[0]:
        return _split(measurement, plateaus[0], currents[0].mean)
    return [_as_ramp(measurement, np.concatenate([each.mean for each in currents]), options)]


def _split(measurement: Measurement, plateaus: list[slice], means: Float[np.ndarray, "turns"]) -> list[Measurement]:
    ((name, record),) = measurement.records.items()
    left_out = len(means) - sum(part.stop - part.start for part in plateaus)
    between = Notice("ramp-left-out", f"the field between the plateaus is not known from them{_EACH_TURN}")
    parts = []
    for number, part in enumerate(plateaus, 1):
        turns = record.turns[part]
        current = float(means[part].mean())
        text = f"plateau {number} of {len(plateaus)}: turns {turns[0]} to {turns[-1]} at {current:.6g} A"
        if left_out:
            text += f"; {left_out} of the run's {len(means)} turns are on no plateau and are left out"
        parts.append(
            replace(
                measurement,
                records={name: _some_turns(record, part)},
                metadata=measurement.metadata | {"current": current, "plateau": number},
                warnings=(*measurement.warnings, Notice("plateau", text), *[between] * bool(left_out)),
            )
        )
    return parts


def _some_turns(record: Record, part: slice) -> Record:
    def cut(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else values[part]

    return replace(
        record,
        increments={name: values[part] for name, values in record.increments.items()},
        turns=record.turns[part],
        durations=cut(record.durations),
        current=cut(record.current),
        forward=cut(record.forward),
        saturated=record.saturated and {name: values[part] for name, values in record.saturated.items()},
    )


def _as_ramp(measurement: Measurement, means: Float[np.ndarray, "turns"], options: Options) -> Measurement:
    text = f"the current is not steady (its mean over a turn is {means.min():.6g} to {means.max():.6g} A)"
    level = float(np.copysign(np.abs(means).mean(), means.sum()))
    if not options.ramp or abs(level) < 10 * _LEAST_TOLERANCE:
        warning = Notice("ramp-not-corrected", f"{text}, and this is not corrected{_EACH_TURN}")
        return replace(measurement, warnings=(*measurement.warnings, warning))
    text += f": every turn is referred to {level:.6g} A, taking the field as proportional to the current"
    if options.current_lag:
        text += f" {1e3 * options.current_lag:.3g} ms earlier"
    records = _with_treatment(measurement.records, scale_to=level)
    of_lag: tuple[Notice, ...] = ()
    if options.current_lag is None:
        lag, of_lag, follows = lag_of(list(records.values()))
        records = _with_treatment(records, lag=lag, mistaken=not follows)
    moving = moving_harmonics(list(records.values()))
    return replace(
        measurement,
        records=records,
        metadata=measurement.metadata | {"current": level},
        warnings=(*measurement.warnings, Notice("ramp-corrected", text + _EACH_TURN), *of_lag, *moving),
    )


def _with_treatment(records: dict[str, Record], **changes: Any) -> dict[str, Record]:
    return {name: replace(record, treatment=record.treatment._replace(**changes)) for name, record in records.items()}
