"""Readings that were saved with too few digits, as a spreadsheet does when it saves what it shows."""

from dataclasses import replace

import numpy as np

from bench.arrays import Bool, Float
from bench.formats.signals.readings import signals_of
from bench.formats.signals.turns import Turns
from bench.notices import Notice
from bench.signals.chunks import chunks
from bench.signals.measurement import Record
from bench.signals.screening import saturated

_DIGITS = ("one digit", "two digits", "three digits", "four digits", "five digits")
"""With more, rounding moves no harmonic by 0.01 unit."""
_SAMPLED_TURNS = 6
_FEWEST_LEVELS = 3
_Readings = Float[np.ndarray, "turns readings"]


def with_rounding(record: Record, turns: Turns, signal: str) -> tuple[Record, tuple[Notice, ...]]:
    """The record with the resolution of each channel whose rounding is coarser than its noise, and a warning."""
    stored = signals_of(turns.values)
    digits = {name: count for name, readings in stored.items() if (count := _digits(readings[:_SAMPLED_TURNS]))}
    if not digits:
        return record, ()
    resolution = {}
    clipped = dict(record.saturated or {})
    for name, readings in stored.items():
        if name in digits:
            peak = max(np.abs(readings[part]).max() for part in chunks(readings))
            last_digit = 10.0 ** (_exponent(peak) + 1 - digits[name])
            gain = np.ptp(record.increments[name][:_SAMPLED_TURNS]) / np.ptp(readings[:_SAMPLED_TURNS])
            resolution[name] = float(last_digit * (2 if signal == "flux" else gain))
            clipped[name] = _saturated(readings, last_digit)
        elif name not in clipped:
            clipped[name] = np.concatenate([saturated(readings[part]) for part in chunks(readings)])
    # A fixed number of decimals can leave nothing of a bucked channel.
    erased = [name for name, readings in stored.items() if not readings[:_SAMPLED_TURNS].any()]
    resolution |= dict.fromkeys(erased, max(resolution.values()))
    names = " and ".join(sorted(resolution))
    text = (
        f"the readings of {names} are rounded to {_DIGITS[max(digits.values()) - 1]}, which is coarser "
        "than their noise and widens the uncertainties: save the file with all digits"
    )
    return replace(record, resolution=resolution, saturated=clipped), (Notice("readings-rounded", text),)


def _exponent(sizes: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    return np.asarray(np.floor(np.log10(sizes) + 1e-9))


def _digits(readings: _Readings) -> int | None:
    """The number of significant digits, if they are few and no noise averages the rounding out."""
    sizes = np.abs(readings)
    sizes = sizes[sizes > 1e-100]
    mantissas = sizes / 10.0 ** _exponent(sizes)
    for count in range(1, len(_DIGITS) + 1):
        whole = mantissas * 10.0 ** (count - 1)
        if (np.abs(whole - np.rint(whole)) < 1e-7).all():
            return count if len(np.unique(readings)) >= _FEWEST_LEVELS and _repeats(readings, count) else None
    return None


def _repeats(readings: _Readings, digits: int) -> bool:
    """Whether most large readings are the same in the next turn that runs the same way. One turn cannot show it."""
    if len(readings) == 1:
        return digits < len(_DIGITS)
    apart = min(2, len(readings) - 1)
    is_large = np.abs(readings[apart:]) >= np.median(np.abs(readings))
    return bool(2 * (readings[apart:] == readings[:-apart])[is_large].sum() > is_large.sum())


def _saturated(readings: _Readings, last_digit: float) -> Bool[np.ndarray, "turns"]:
    """On one even grid, the flat top of a rounded wave is told from a rail."""
    return np.concatenate([saturated(np.rint(readings[part, 1:] / last_digit)) for part in chunks(readings)])
