"""Increments, flux or voltage, of either sign and direction, into a record in our own convention."""

import numpy as np

from bench.errors import InputError
from bench.formats.signals.spool import by_chunks
from bench.formats.signals.turns import Turns
from bench.scenario.schema.input import Input
from bench.signals.chunks import chunks
from bench.signals.measurement import Record
from bench.signals.screening import saturated

SIGNAL = "signal:"
"""What the role of a channel's column starts with, so that a channel may have any name."""
_STEPS_TO_CLOSE_BY_SPECTRUM = 96


def to_record(turns: Turns, mapping: Input, steps: int | None, place: str) -> tuple[Record, tuple[str, ...]]:
    """The record of one position, and what there is to say about it."""
    signals = {role: values for role, values in turns.values.items() if role.startswith(SIGNAL)}
    width = next(iter(signals.values())).shape[1]
    steps, warnings = steps or width, turns.warnings
    durations, clipped = None, None
    if mapping.signal != "increments":
        clipped = {role.removeprefix(SIGNAL): _saturated(values) for role, values in signals.items()}
    if "time" in turns.values:
        durations = _durations(turns, steps, mapping.signal == "increments", place)
    if mapping.signal == "flux":
        restarts = width == steps and _restarts(list(signals.values()), bool(turns.following))
        signals = {role: _from_flux(turns, role, steps, restarts) for role in signals}
        if restarts:
            how = "from the rest of the turn" if steps >= _STEPS_TO_CLOSE_BY_SPECTRUM else "assuming no drift"
            warnings += (f"the flux at the end of a turn is not in the file, and is inferred {how}",)
    elif mapping.signal == "voltage":
        if durations is None and mapping.period is None:
            raise InputError(f"{place}: voltages need a time column, or input.period in the scenario")
        signals = {role: _from_voltage(values, durations, mapping.period) for role, values in signals.items()}
    forward = _directions(turns, mapping, place)
    increments = {role.removeprefix(SIGNAL): oriented(values, forward, -1) for role, values in signals.items()}
    current = turns.values.get("current")
    if current is not None and mapping.signal != "increments":
        current = _mid_step(current, steps)
    extras = [None if values is None else oriented(values, forward, 1) for values in (durations, current)]
    senses = None if forward.all() else forward
    return Record(increments, turns.numbers, extras[0], extras[1], senses, clipped), warnings


def _saturated(readings: np.ndarray) -> np.ndarray:
    """The first reading of a turn is not looked at: an integrator that restarts always has 0 there."""
    return np.concatenate([saturated(readings[part, 1:]) for part in chunks(readings)])


def oriented(values: np.ndarray, forward: np.ndarray, sign: int) -> np.ndarray:
    """Backward turns in the order of increasing angle. An increment changes sign with the direction."""
    if forward.all():
        return values
    return by_chunks(lambda part: np.where(forward[part, None], values[part], sign * values[part, ::-1]), values)


def _directions(turns: Turns, mapping: Input, place: str) -> np.ndarray:
    if "direction" not in turns.values:
        if mapping.direction == "alternating":
            skipped = any(text.startswith("partial first") for text in turns.warnings)
            return (turns.numbers - turns.numbers[0] + skipped) % 2 == 0
        return np.full(len(turns.numbers), mapping.direction == "forward")
    if mapping.direction != "forward":
        raise InputError(f"{place}: has a direction column, so input.direction must not be given")
    sense = turns.values["direction"]
    mean = by_chunks(lambda part: sense[part].mean(axis=1), sense)[:, 0]
    if (mixed := np.abs(mean) != 1).any():
        raise InputError(f"{place}: turn {turns.numbers[mixed.argmax()]}: the direction changes within the turn")
    return mean > 0


def _column(values: np.ndarray, index: int) -> np.ndarray:
    return by_chunks(lambda part: values[part, index], values)[:, 0]


def _durations(turns: Turns, steps: int, at_end: bool, place: str) -> np.ndarray:
    """The time of each step, from stamps at the end of each step or at its start.

    One step of each turn reaches into the neighbouring turn. After a pause, or a clock that restarts,
    it is inferred from the step beside it.
    """
    time = turns.values["time"]
    first, last = _column(time, 0), _column(time, -1)
    gaps = first[1:] - last[:-1]
    gaps = np.append(first[0], gaps) if at_end else np.append(gaps, turns.following.get("time", np.nan) - last[-1])

    def convert(part: slice) -> np.ndarray:
        inner = np.diff(time[part], axis=1)
        if (stalled := (inner <= 0).any(axis=1)).any():
            turn = turns.numbers[part][stalled.argmax()]
            raise InputError(f"{place}: turn {turn}: the time does not increase from each step to the next")
        if inner.shape[1] == steps:
            return inner
        near = inner[:, 0 if at_end else -1]
        ratios = gaps[part] / near
        usual = ratios[np.abs(ratios - 1) < 0.5]
        edge = near * (np.median(usual) if len(usual) else 1)
        for recorded in (first[part], gaps[part]) if at_end else (gaps[part],):
            edge = np.where(np.abs(recorded / near - 1) < 0.5, recorded, edge)
        return np.column_stack([edge, inner] if at_end else [inner, edge])

    return by_chunks(convert, time)


def _restarts(fluxes: list[np.ndarray], followed: bool) -> bool:
    """Whether the flux does not run on from turn to turn: there is one turn, or each starts anew."""
    if len(fluxes[0]) == 1:
        return not followed
    for flux in fluxes:
        sample = flux[:64]
        if not np.ptp(sample[:, 0]) and np.ptp(sample[:, 1:], axis=0).any():
            return True
        bends = np.diff(sample.ravel(), 3)
        joins = bends[sample.shape[1] - 2 :: sample.shape[1]]
        if np.abs(joins).max() > 8 * np.abs(np.diff(sample, 3, axis=1)).max() > 0:
            return True
    return False


def _from_flux(turns: Turns, role: str, steps: int, restarts: bool) -> np.ndarray:
    flux = turns.values[role]
    if flux.shape[1] > steps:
        return by_chunks(lambda part: -np.diff(flux[part], axis=1), flux)
    if restarts:
        return by_chunks(lambda part: _closed(flux[part]), flux)
    first, last = _column(flux, 0), _column(flux, -1)
    ends = np.append(first[1:], turns.following[role] if turns.following else last[-1] + first[-1] - last[-2])
    return by_chunks(lambda part: -np.diff(flux[part], axis=1, append=ends[part, None]), flux)


def _closed(flux: np.ndarray) -> np.ndarray:
    """Increments of turns whose closing flux is unknown. An error in it is flat over all orders."""
    increments = -np.diff(flux, axis=1, append=flux[:, :1])
    steps = flux.shape[1]
    if steps >= _STEPS_TO_CLOSE_BY_SPECTRUM:
        last_step_first = np.fft.rfft(np.roll(increments, 1, axis=1))
        increments[:, -1] -= last_step_first[:, 3 * steps // 8 :].real.mean(axis=1)
    return increments


def _from_voltage(voltage: np.ndarray, durations: np.ndarray | None, period: float | None) -> np.ndarray:
    """The integral over each step of a voltage sampled at its start; exact below half the steps in order."""
    steps = voltage.shape[1]
    order = np.arange(steps // 2 + 1)
    mean_over_step = np.exp(1j * np.pi * order / steps) * np.sinc(order / steps)

    def convert(part: slice) -> np.ndarray:
        pace = (period or 0) / steps
        if durations is not None:
            pace = np.fft.irfft(np.fft.rfft(durations[part]) / mean_over_step, steps)
        return np.fft.irfft(np.fft.rfft(voltage[part] * pace) * mean_over_step, steps)

    return by_chunks(convert, voltage, durations)


def _mid_step(values: np.ndarray, steps: int) -> np.ndarray:
    """Samples at the start of each step, moved to its middle."""

    def convert(part: slice) -> np.ndarray:
        rows = values[part]
        rows = np.column_stack([rows, 2 * rows[:, -1] - rows[:, -2]])
        return (rows[:, :steps] + rows[:, 1 : steps + 1]) / 2

    return by_chunks(convert, values)


def mean_of(values: np.ndarray) -> float:
    return sum(float(values[part].sum()) for part in chunks(values)) / values.size
