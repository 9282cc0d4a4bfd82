"""Finding readings that are not the field: spikes, saturation, and channels that read nothing.

Arrays may have any axes in front, so that many short measurements are screened in one go.
"""

import math
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float, Int

ROUNDING_SPIKE = 2.0
"""Rounding alone makes no `lone_spikes` of this many times the resolution."""
SPIKY = 15.0
"""Noise peaks at 3 to 6 times its usual size; a spike, at more than this."""
_HARMLESS = 1e-5
"""A spike that moves the harmonics by less than this share of the signal, 0.1 unit, is let pass."""


class Levels(NamedTuple):
    """Of the readings of each turn."""

    highest: Float[np.ndarray, "... turns"]
    lowest: Float[np.ndarray, "... turns"]
    mean: Float[np.ndarray, "... turns"]

    @classmethod
    def of(cls, readings: Float[np.ndarray, "... turns steps"]) -> "Levels":
        return cls(of_each_turn(np.maximum, readings), of_each_turn(np.minimum, readings), mean_of_turn(readings))

    @property
    def peak(self) -> Float[np.ndarray, "... turns"]:
        return np.maximum(self.highest, -self.lowest)


def median(values: Float[np.ndarray, "... count"]) -> Float[np.ndarray, "..."]:
    """Over the last axis. For many short rows, sorting is several times as fast as `np.median`."""
    return middle(np.sort(values))


def middle(ordered: Float[np.ndarray, "... count"]) -> Float[np.ndarray, "..."]:
    count = ordered.shape[-1]
    return np.asarray((ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2)


def of_each_turn(extreme: np.ufunc, values: Float[np.ndarray, "... steps"]) -> Float[np.ndarray, "..."]:
    """For short turns, `reduceat` is up to twice as fast as `reduce`."""
    starts = np.arange(0, values.size, values.shape[-1])
    return extreme.reduceat(values.ravel(), starts).reshape(values.shape[:-1])


def mean_of_turn(values: Float[np.ndarray, "... steps"]) -> Float[np.ndarray, "..."]:
    return np.asarray(np.einsum("...s->...", values) / values.shape[-1])


def lone_spikes(increments: Float[np.ndarray, "... steps"]) -> tuple[Int[np.ndarray, "..."], Float[np.ndarray, "..."]]:
    """The step and the size of a spike in each turn, judged by that turn alone; size 0 where there is none.

    The eighth difference takes out the field, which is smooth, and leaves a spike standing at 70/256 of its size.
    In a magnet's end, the field's high orders can stand out there too. Only a spike also does so in the 32nd.
    """
    steps = increments.shape[-1]
    spectrum = np.fft.rfft(increments)
    difference = np.sin(np.pi * np.arange(steps // 2 + 1) / steps)
    rough = np.abs(np.fft.irfft(spectrum * difference**8, steps)) * 256 / 70
    size = rough.max(axis=-1)
    signal = median(np.abs(increments - increments.mean(axis=-1, keepdims=True)))
    stands_out = size > SPIKY * median(rough)
    matters = 2 * size > _HARMLESS * steps * signal
    found = stands_out & matters & (steps >= 32)
    if found.any():
        sharpest = np.abs(np.fft.irfft(spectrum * difference**32, steps)).max(axis=-1) * 2**32 / math.comb(32, 16)
        found &= sharpest > size / 10
    return rough.argmax(axis=-1), np.where(found, size, 0.0)


def saturated(
    readings: Float[np.ndarray, "... turns steps"], levels: Levels | None = None
) -> Bool[np.ndarray, "... turns"]:
    """Which turns touch a rail: an extreme value at which the readings pile up."""
    highest, lowest, _ = levels or Levels.of(readings)
    reach = np.array([highest, -lowest])
    touching = reach == reach.max(axis=-1, keepdims=True)
    side, *turn = places = touching.nonzero()
    touches = np.zeros(reach.shape, int)
    touches[places] = (readings[*turn] == (reach[places] * (1 - 2 * side))[:, None]).sum(axis=-1)
    repeated = touches.sum(axis=-1) >= 3
    found = np.zeros(highest.shape, bool)
    for bottom, *own in np.argwhere(repeated).tolist() if repeated.any() else ():
        if _is_rail(-readings[*own] if bottom else readings[*own], reach[bottom, *own]):
            found[*own] |= touching[bottom, *own]
    return found


def _histogram(readings: np.ndarray, size: float) -> tuple[Float[np.ndarray, "levels"], Int[np.ndarray, "levels"]]:
    """The values that occur and how often. Those that differ by the rounding errors of `size` are one."""
    levels, counts = np.unique(readings, return_counts=True)
    distinct = np.flatnonzero(np.diff(levels, prepend=-np.inf) > 1e-12 * size)
    return levels[distinct], np.add.reduceat(counts, distinct)


def _piles_up(counts: Int[np.ndarray, "levels"]) -> bool:
    return bool(counts[-1] >= 3 * counts[-4:-1].max() + 5)


def _is_rail(readings: Float[np.ndarray, "turns steps"], highest: Float[np.ndarray, "turns"]) -> bool:
    """Identical turns and a coarse converter repeat the largest value too, but no more than the next ones."""
    top = highest.max()
    size = max(top, -readings.min())
    touches = readings[highest == top] == top
    flat_top = (touches & np.roll(touches, 1, axis=-1) & np.roll(touches, 2, axis=-1)).any()
    # The crests alone mostly clear a channel, and spare us sorting all its readings.
    _, of_crests = _histogram(readings[readings >= highest.min()], size)
    if not flat_top and len(of_crests) > 1 and not _piles_up(of_crests):
        return False
    levels, counts = _histogram(readings, size)
    if len(levels) < 3:
        return False
    gaps = np.diff(levels) / np.diff(levels).min()
    coarse = gaps.sum() < 1e7 and np.abs(gaps - np.rint(gaps)).max() < 0.02
    if coarse and gaps.sum() < 16:
        return False
    return bool(_piles_up(counts) or (flat_top and (not coarse or gaps[-1] > 8)))
