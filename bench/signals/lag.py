"""How far the field lags a ramping current, as eddy currents make it, from the main flux of each turn.

At one rate of ramp a lag takes a constant from the field. So does remanence, and saturation does much the same.
A lag is therefore found only where the size of the rate varies, and otherwise only suspected.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.notices import Notice
from bench.signals.chunks import chunks
from bench.signals.corrections import change_in_turn, current_noise, ramp_rate
from bench.signals.measurement import Record
from bench.signals.turns import Block, reduce_blocks

LONGEST_LAG = 1.0
"""In s, or in turns where there is no clock."""
_MATTERS = 0.05 * UNIT
_USUAL_LAG = 0.01
"""In s. Where the turns can show no lag at all, this one must not matter."""
_SEEN = 5.0
"""A lag is suspected if it is this many times its uncertainty."""
_SURE = 10.0
"""A lag is found if it is this many times its uncertainty, and the curve of saturation moves it no more."""
_CLEAR_OF_NOISE = 30.0
"""The rate must vary by this many times its noise: that is in the corrected flux too, and would pass for a lag."""
_LEAST_RESPONSE = 0.1
"""Even in deep saturation, the field changes by this share of what is proportional to the current."""
_SATURATION_TERMS = (2, 4)

_PerTurn = Float[np.ndarray, "turns"]


class Lag(NamedTuple):
    seconds: float
    """To correct for; 0 if the data do not fix it."""
    warnings: tuple[Notice, ...]
    follows: bool = True
    """Whether the field moves with the current at all."""


class _Turns(NamedTuple):
    """The sound turns of a ramp. Without a clock, time is counted in turns."""

    gain: _PerTurn
    """The main flux over the current, relative to its mean."""
    current: _PerTurn
    pace: _PerTurn
    """The rate over the current: what a lag of unit time takes from `gain`."""
    pace_noise: float


class Slope(NamedTuple):
    lag: float
    uncertainty: float
    """Infinite if the turns do not tell the lag from the other terms."""
    likeness: float = 0.0
    """The correlation of what is left from one turn to the next, which `uncertainty` does not allow for."""


def lag_of(records: Sequence[Record]) -> Lag:
    """From records whose turns are referred to one current. The one with the most turns decides."""
    record = max((each for each in records if each.current is not None), key=lambda each: len(each.turns))
    timed = all(each.durations is not None for each in records)
    turns = _turns(record if timed else replace(record, durations=None))
    if not turns.pace.any():
        return Lag(0.0, ())
    plain, flexible = (_slope(turns, _other_causes(turns, terms)) for terms in _SATURATION_TERMS)
    doubt = max(flexible.uncertainty, abs(flexible.lag - plain.lag))
    if not timed or not _SURE * doubt < abs(flexible.lag) < LONGEST_LAG:
        return _suspected(turns, timed)
    if abs(flexible.lag * turns.pace).max() < _MATTERS:
        return Lag(0.0, ())
    # The first estimate is of first order in the lag. What it leaves is found in the same way.
    again = _turns(replace(record, treatment=record.treatment._replace(lag=flexible.lag)))
    lag = flexible.lag + _slope(again, _other_causes(again, _SATURATION_TERMS[-1])).lag
    text = (
        f"the field lags the current by {1e3 * lag:.3g} +- {1e3 * doubt:.1g} ms, as the changing rate of the ramp "
        f"shows; correcting that moves the main field by {lag * turns.pace.mean() / UNIT:+.2g} units. "
        "Set analysis.current_lag to use another value, or to 0 for none"
    )
    return Lag(lag, (Notice("lag-corrected", text),))


def _suspected(turns: _Turns, timed: bool) -> Lag:
    """What to say if all that is not proportional to the current were put down to a lag."""
    lag, uncertainty, _ = _slope(turns, np.ones((len(turns.gain), 1)))
    pace = float(turns.pace.mean())
    seen = abs(lag) > _SEEN * uncertainty
    possible = abs(lag) if seen else min(_SEEN * uncertainty, _USUAL_LAG) * timed
    if possible * abs(pace) < _MATTERS:
        return Lag(0.0, ())
    if seen and abs(lag) >= LONGEST_LAG:
        return _out_of_proportion(turns)
    if seen:
        amount = f"{1e3 * lag:.3g} ms" if timed else f"{lag:.3g} turns"
        remedy = f'set analysis.current_lag = "{amount}"' if timed else "record the time and set analysis.current_lag"
        text = (
            f"the field is not proportional to the current, as if it lagged by {amount}. If eddy currents are the "
            f"cause, the main field is {abs(lag * pace) / UNIT:.2g} units {'below' if lag * pace > 0 else 'above'} "
            f"that at a steady current, which its uncertainty does not cover: {remedy}. Remanence and saturation can "
            "look the same; a ramp whose rate varies widely tells them apart"
        )
    else:
        text = (
            "the turns cannot show whether the field lags the current, and each ms would move the main field by "
            f"{1e-3 * abs(pace) / UNIT:.2g} units; set analysis.current_lag, to 0 if there is none"
        )
    return Lag(0.0, (Notice("lag-suspected", text),))


def _out_of_proportion(turns: _Turns) -> Lag:
    size = np.abs(turns.current) / np.abs(turns.current).mean()
    response = np.sum((size - 1) * (turns.gain * size - 1))
    text = (
        f"the field over the current changes by {np.ptp(turns.gain) / UNIT:.0f} units along the ramp, more than a "
        "lag explains; unless the magnet saturates, check the current, or set analysis.ramp = false"
    )
    return Lag(0.0, (Notice("not-proportional", text),), bool(response >= _LEAST_RESPONSE * np.sum((size - 1) ** 2)))


def _sound_harmonics(block: Block) -> tuple[np.ndarray, Float[np.ndarray, "turns channels*harmonics"]]:
    """The rows of a block's sound turns, and the size of each harmonic of each channel in them."""
    sound = block.sound[0]
    sizes = np.abs(np.fft.rfft(block.increments[0][:, sound])[..., 1:])
    return block.rows[sound], np.hstack(list(sizes))


def _turns(record: Record) -> _Turns:
    assert record.current is not None
    sizes, rows, main = [], [], None
    for sound_rows, harmonics in reduce_blocks([record], list(record.increments), _sound_harmonics):
        if len(sound_rows):
            main = harmonics.mean(axis=0).argmax() if main is None else main
            sizes += harmonics[:, main].tolist()
            rows += sound_rows.tolist()
    if not any(sizes):
        return _Turns(np.zeros(0), np.zeros(0), np.zeros(0), 0.0)
    pieces = []
    for part in chunks(record.current, record.durations):
        readings = record.current[part]
        durations = np.full(readings.shape, 1 / record.steps) if record.durations is None else record.durations[part]
        rate = ramp_rate(readings, durations) * (change_in_turn(readings) != 0)
        noise = current_noise(readings) * np.sqrt(12 / record.steps) / durations.sum(axis=1)
        pieces.append([readings.mean(axis=1), rate, noise])
    current, rate, noise = np.hstack(pieces)[:, rows]
    sense = 1 if record.forward is None else np.where(record.forward[rows], 1, -1)
    pace_noise = float(np.sqrt(np.mean((noise / current) ** 2)))
    return _Turns(np.array(sizes) / np.mean(sizes), current, sense * rate / current, pace_noise)


def _other_causes(turns: _Turns, saturation_terms: int) -> Float[np.ndarray, "turns causes"]:
    """What else moves the gain: saturation, remanence, and hysteresis, which follows only the sign of the rate."""
    size = np.abs(turns.current)
    scaled = 2 * (size - size.min()) / max(np.ptp(size), 1e-300) - 1
    inverse = size.min() / turns.current
    saturation = np.polynomial.legendre.legvander(scaled, saturation_terms)
    return np.column_stack([saturation, inverse, np.sign(turns.pace) * np.abs(inverse), np.sign(turns.pace)])


def _slope(turns: _Turns, others: Float[np.ndarray, "turns causes"]) -> Slope:
    return lag_slope(turns.gain, turns.pace, turns.pace_noise, others)


def lag_slope(field: _PerTurn, rate: _PerTurn, rate_noise: float, others: Float[np.ndarray, "turns causes"]) -> Slope:
    """The lag by least squares, from the part of the `rate` that the `others` cannot imitate."""
    both = np.column_stack([rate, field])
    terms, _, rank, _ = np.linalg.lstsq(others, both, rcond=1e-12)
    pace, gain = (both - others @ terms).T
    dof = len(gain) - int(rank) - 1
    least = max(_CLEAR_OF_NOISE * rate_noise, 1e-5 * np.abs(rate).max())
    if dof < 1 or np.sqrt(np.mean(pace**2)) <= least:
        return Slope(0.0, np.inf)
    lag = -float(pace @ gain / (pace @ pace))
    left = gain + lag * pace
    scatter = np.sqrt(left @ left / dof / (pace @ pace))
    likeness = float(left[1:] @ left[:-1] / max(left @ left, 1e-300))
    # The scatter of a few turns may be small by chance.
    return Slope(lag, float(scatter * (1 + 20 / dof**3)), likeness)
