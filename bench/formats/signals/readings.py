"""Increments, flux or voltage, of either sign and direction, into a record in our own convention."""

from collections.abc import Mapping

import numpy as np

from bench.arrays import Bool, Float
from bench.errors import InputError
from bench.formats.signals.spool import by_chunks
from bench.formats.signals.turns import Turns
from bench.formats.tables.checks import first_row_with
from bench.notices import Notice
from bench.scenario.schema.input import Input
from bench.signals.chunks import chunks
from bench.signals.measurement import PerStep, Record
from bench.signals.screening import saturated

SIGNAL = "signal:"
"""What the role of a channel's column starts with, so that a channel may have any name."""
_STEPS_TO_CLOSE_BY_SPECTRUM = 96
_FINEST_TICK = 9e-5
"""In s."""
_Stored = Float[np.ndarray, "turns readings"]
"""A reading for each step, and perhaps one more that closes the turn."""


def signals_of(by_role: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The values of the channels, under their names."""
    return {role.removeprefix(SIGNAL): values for role, values in by_role.items() if role.startswith(SIGNAL)}


def to_record(turns: Turns, mapping: Input, steps: int | None, place: str) -> tuple[Record, tuple[Notice, ...]]:
    """The record of one position, and what there is to say about it."""
    signals = signals_of(turns.values)
    width = next(iter(signals.values())).shape[1]
    steps = steps or width
    warnings = turns.warnings
    sampled = mapping.signal != "increments"
    clipped = {name: _saturated(values) for name, values in signals.items()} if sampled else None
    durations = _durations(turns, steps, at_end=not sampled, place=place) if "time" in turns.values else None
    if mapping.signal == "flux":
        restarts = width == steps and _restarts(list(signals.values()), bool(turns.following))
        signals = {name: _from_flux(turns, SIGNAL + name, steps, restarts) for name in signals}
        if restarts:
            how = "from the rest of the turn" if steps >= _STEPS_TO_CLOSE_BY_SPECTRUM else "assuming no drift"
            text = f"the flux at the end of a turn is not in the file, and is inferred {how}"
            warnings += (Notice("closing-flux-inferred", text),)
    elif mapping.signal == "voltage":
        if durations is None and mapping.period is None:
            raise InputError(f"{place}: voltages need a time column (input.columns.time), or input.period")
        signals = {name: _from_voltage(values, durations, mapping.period) for name, values in signals.items()}
    forward = _directions(turns, mapping, place)
    current = turns.values.get("current")
    if current is not None and sampled:
        current = _mid_step(current, steps)
    record = Record(
        increments={name: oriented(values, forward, -1) for name, values in signals.items()},
        turns=turns.numbers,
        durations=None if durations is None else oriented(durations, forward, 1),
        current=None if current is None else oriented(current, forward, 1),
        forward=None if forward.all() else forward,
        saturated=clipped,
    )
    return record, warnings


def _saturated(readings: _Stored) -> Bool[np.ndarray, "turns"]:
    """The first reading of a turn is not looked at: an integrator that restarts always has 0 there."""
    return np.concatenate([saturated(readings[part, 1:]) for part in chunks(readings)])


def oriented(values: PerStep, forward: Bool[np.ndarray, "turns"], sign: int) -> PerStep:
    """Backward turns in the order of increasing angle. An increment changes sign with the direction."""
    if forward.all():
        return values
    return by_chunks(lambda part: np.where(forward[part, None], values[part], sign * values[part, ::-1]), values)


def _directions(turns: Turns, mapping: Input, place: str) -> Bool[np.ndarray, "turns"]:
    if "direction" not in turns.values:
        if mapping.direction == "alternating":
            return (turns.numbers - turns.numbers[0] + turns.started_late) % 2 == 0
        return np.full(len(turns.numbers), mapping.direction == "forward")
    if mapping.direction != "forward":
        raise InputError(f"{place}: has a direction column, so input.direction must not be given")
    sense = turns.values["direction"]
    mean = by_chunks(lambda part: sense[part].mean(axis=1), sense)[:, 0]
    if (mixed := first_row_with(np.abs(mean) != 1)) is not None:
        raise InputError(f"{place}: turn {turns.numbers[mixed]}: the direction changes within the turn")
    return mean > 0


def _column(values: _Stored, index: int) -> Float[np.ndarray, "turns"]:
    return by_chunks(lambda part: values[part, index], values)[:, 0]


def _durations(turns: Turns, steps: int, at_end: bool, place: str) -> PerStep:
    """The time of each step, from stamps at the end of each step or at its start.

    One step of each turn reaches into the neighbouring turn. After a pause, or a clock that restarts,
    it is inferred from the step beside it.
    """
    time = turns.values["time"]
    first = _column(time, 0)
    last = _column(time, -1)
    gaps = first[1:] - last[:-1]
    last_gap = turns.following.get("time", np.nan) - last[-1]
    gaps = np.append(first[0], gaps) if at_end else np.append(gaps, last_gap)

    def convert(part: slice) -> PerStep:
        inner = np.diff(time[part], axis=1)
        if _only_ticks(inner, may_stall=at_end):
            return np.full((len(inner), steps), inner.mean())
        if at_end and not inner.any() and last[-1] > first[0]:  # the clock ticks only between turns
            return np.full((len(inner), steps), (last[-1] - first[0]) / (time.size - steps))
        if (stalled := first_row_with((inner <= 0).any(axis=1))) is not None:
            turn = turns.numbers[part][stalled]
            raise InputError(f"{place}: turn {turn}: the time does not increase from each step to the next")
        if inner.shape[1] == steps:
            return inner
        near = inner[:, 0 if at_end else -1]
        ratios = gaps[part] / near
        usual = ratios[np.abs(ratios - 1) < 0.5]
        edge = near * (np.median(usual) if len(usual) else 1)
        candidates = [first[part], gaps[part]] if at_end else [gaps[part]]
        for recorded in candidates:
            edge = np.where(np.abs(recorded / near - 1) < 0.5, recorded, edge)
        return np.column_stack([edge, inner] if at_end else [inner, edge])

    return by_chunks(convert, time)


def _only_ticks(durations: PerStep, may_stall: bool) -> bool:
    """Whether they differ by one tick of a coarse clock alone, and so show nothing of the speed but its mean."""
    shortest, longest = durations.min(), durations.max()
    tick = longest - shortest
    if tick < _FINEST_TICK or shortest < (0 if may_stall else tick / 2):
        return False
    return bool(np.abs(durations / tick - np.rint(durations / tick)).max() < 0.01)


def _restarts(fluxes: list[_Stored], followed: bool) -> bool:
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


def _from_flux(turns: Turns, role: str, steps: int, restarts: bool) -> PerStep:
    flux = turns.values[role]
    if flux.shape[1] > steps:
        return by_chunks(lambda part: -np.diff(flux[part], axis=1), flux)
    if restarts:
        return by_chunks(lambda part: _closed(flux[part]), flux)
    first = _column(flux, 0)
    last = _column(flux, -1)
    final = turns.following[role] if turns.following else last[-1] + first[-1] - last[-2]
    ends = np.append(first[1:], final)
    return by_chunks(lambda part: -np.diff(flux[part], axis=1, append=ends[part, None]), flux)


def _closed(flux: PerStep) -> PerStep:
    """Increments of turns whose closing flux is unknown. An error in it is flat over all orders."""
    increments = -np.diff(flux, axis=1, append=flux[:, :1])
    steps = flux.shape[1]
    if steps >= _STEPS_TO_CLOSE_BY_SPECTRUM:
        last_step_first = np.fft.rfft(np.roll(increments, 1, axis=1))
        increments[:, -1] -= last_step_first[:, 3 * steps // 8 :].real.mean(axis=1)
    return increments


def _from_voltage(voltage: PerStep, durations: PerStep | None, period: float | None) -> PerStep:
    """The integral over each step of a voltage sampled at its start; exact below half the steps in order."""
    steps = voltage.shape[1]
    order = np.arange(steps // 2 + 1)
    mean_over_step = np.exp(1j * np.pi * order / steps) * np.sinc(order / steps)

    def convert(part: slice) -> PerStep:
        pace = (period or 0) / steps
        if durations is not None:
            pace = np.fft.irfft(np.fft.rfft(durations[part]) / mean_over_step, steps)
        return np.fft.irfft(np.fft.rfft(voltage[part] * pace) * mean_over_step, steps)

    return by_chunks(convert, voltage, durations)


def _mid_step(values: _Stored, steps: int) -> PerStep:
    """Samples at the start of each step, moved to its middle."""

    def convert(part: slice) -> PerStep:
        rows = values[part]
        rows = np.column_stack([rows, 2 * rows[:, -1] - rows[:, -2]])
        return (rows[:, :steps] + rows[:, 1 : steps + 1]) / 2

    return by_chunks(convert, values)


def mean_of(values: PerStep) -> float:
    return sum(float(values[part].sum()) for part in chunks(values)) / values.size
