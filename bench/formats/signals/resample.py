"""Flux or voltage that was sampled in time beside the coil's angle, onto even steps of the angle."""

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.formats.signals.readings import oriented, signals_of
from bench.formats.signals.turns import Rows
from bench.formats.tables.checks import first_row_with
from bench.notices import Notice
from bench.signals.measurement import PerStep, Record

_DEGREE = 5
_ROUNDING = 1e-9
"""In turns."""


def resampled(rows: Rows, voltage: bool, steps: int | None, place: str) -> tuple[Record, tuple[Notice, ...]]:
    """The whole turns, from angle 0 to angle 0, of a coil that turns one way."""
    from scipy.interpolate import make_interp_spline

    if not steps:
        raise InputError(f"{place}: an angle column needs acquisition.steps, the steps to resample a turn to")
    if voltage and "time" not in rows:
        raise InputError(f"{place}: voltages beside an angle column need a time column (input.columns.time)")
    progress, forward = _progress(rows, steps, place)
    first = int(np.ceil(progress[0] - _ROUNDING))
    last = int(np.floor(progress[-1] + _ROUNDING))
    if last <= first:
        raise InputError(f"{place}: the angle covers no whole turn from 0 to 360 degrees; check input.units.angle")
    edges = first + np.arange((last - first) * steps + 1) / steps
    senses = np.full(last - first, forward)

    def at(points: Float[np.ndarray, "points"], values: Float[np.ndarray, "rows"]) -> Float[np.ndarray, "points"]:
        return np.asarray(make_interp_spline(progress, values, _DEGREE)(points))

    def per_step(values: Float[np.ndarray, "turns*steps"], sign: int) -> PerStep:
        return oriented(values.reshape(-1, steps), senses, sign)

    increments = {}
    for name, readings in signals_of(rows).items():
        flux = readings
        if voltage:
            flux = -make_interp_spline(rows["time"], readings, _DEGREE).antiderivative()(rows["time"])
        increments[name] = per_step(-np.diff(at(edges, flux)), -1)
    record = Record(
        increments,
        turns=np.arange(last - first),
        durations=per_step(np.diff(at(edges, rows["time"])), 1) if "time" in rows else None,
        current=per_step(at(edges[:-1] + 0.5 / steps, rows["current"]), 1) if "current" in rows else None,
        forward=None if forward else senses,
    )
    spare = {"first": first - progress[0], "last": progress[-1] - last}
    warnings = [
        Notice("partial-turn", f"partial {which} turn: {360 * turns:.4g} degrees are left out")
        for which, turns in spare.items()
        if turns > _ROUNDING
    ]
    return record, tuple(warnings)


def _progress(rows: Rows, steps: int, place: str) -> tuple[Float[np.ndarray, "rows"], bool]:
    """The angle in turns, counted in the sense of rotation, and whether that is forward."""
    turns = np.unwrap(rows["angle"]) / (2 * np.pi)
    forward = bool(turns[-1] > turns[0])
    progress = turns if forward else -turns
    for name, values in (("angle", progress), ("time", rows.get("time", progress))):
        if (stalled := first_row_with(np.diff(values) <= 0)) is not None:
            raise InputError(f"{place}: data row {stalled + 2}: the {name} does not advance steadily")
    if len(progress) <= _DEGREE or np.diff(progress).max() > 2 / steps:
        raise InputError(
            f"{place}: the samples are too far apart for {steps} steps a turn; "
            "check input.units.angle, or lower acquisition.steps"
        )
    return progress, forward
