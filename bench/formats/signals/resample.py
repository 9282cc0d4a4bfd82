"""Flux or voltage that was sampled in time beside the coil's angle, onto even steps of the angle."""

import numpy as np

from bench.errors import InputError
from bench.formats.signals.readings import SIGNAL, oriented
from bench.formats.signals.turns import Columns
from bench.signals.measurement import Record

_DEGREE = 5


def resampled(rows: Columns, voltage: bool, steps: int | None, place: str) -> tuple[Record, tuple[str, ...]]:
    """The whole turns, from angle 0 to angle 0, of a coil that turns one way."""
    from scipy.interpolate import make_interp_spline

    if not steps:
        raise InputError(f"{place}: an angle column needs acquisition.steps, the steps to resample a turn to")
    if voltage and "time" not in rows:
        raise InputError(f"{place}: voltages beside an angle column need a time column")
    progress, forward = _progress(rows, steps, place)
    first, last = int(np.ceil(progress[0] - 1e-9)), int(np.floor(progress[-1] + 1e-9))
    if last <= first:
        raise InputError(f"{place}: the angle covers no whole turn from 0 to 360 degrees; check its unit")
    edges = first + np.arange((last - first) * steps + 1) / steps
    senses = np.full(last - first, forward)

    def at(points: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.asarray(make_interp_spline(progress, values, _DEGREE)(points))

    def per_step(values: np.ndarray, sign: int) -> np.ndarray:
        return oriented(values.reshape(-1, steps), senses, sign)

    increments = {}
    for role in (role for role in rows if role.startswith(SIGNAL)):
        flux = rows[role]
        if voltage:
            flux = -make_interp_spline(rows["time"], flux, _DEGREE).antiderivative()(rows["time"])
        increments[role.removeprefix(SIGNAL)] = per_step(-np.diff(at(edges, flux)), -1)
    durations = per_step(np.diff(at(edges, rows["time"])), 1) if "time" in rows else None
    current = per_step(at(edges[:-1] + 0.5 / steps, rows["current"]), 1) if "current" in rows else None
    record = Record(increments, np.arange(last - first), durations, current, None if forward else senses)
    spare = {"first": first - progress[0], "last": progress[-1] - last}
    return record, tuple(
        f"partial {word} turn: {360 * turns:.4g} degrees are left out" for word, turns in spare.items() if turns > 1e-9
    )


def _progress(rows: Columns, steps: int, place: str) -> tuple[np.ndarray, bool]:
    """The angle in turns, counted in the sense of rotation, and whether that is forward."""
    turns = np.unwrap(rows["angle"]) / (2 * np.pi)
    forward = bool(turns[-1] > turns[0])
    progress = turns if forward else -turns
    for name, values in (("angle", progress), ("time", rows.get("time", progress))):
        if (stalled := np.diff(values) <= 0).any():
            raise InputError(f"{place}: data row {stalled.argmax() + 2}: the {name} does not advance steadily")
    if len(progress) <= _DEGREE or np.diff(progress).max() > 2 / steps:
        raise InputError(
            f"{place}: the samples are too far apart for {steps} steps a turn; "
            "check the angle's unit, or lower acquisition.steps"
        )
    return progress, forward
