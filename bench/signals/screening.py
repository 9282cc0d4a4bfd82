"""Finding readings that are not the field: spikes, saturation, and channels that read nothing.

Arrays may have any axes in front, so that many short measurements are screened in one go.
"""

import math
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float, Int, Real

ROUNDING_SPIKE = 2.0
"""Rounding alone makes no `lone_spikes` of this many times the resolution."""
_OUTLIER = 8.0
"""A turn is an outlier if it strays this many times further from the median turn than turns typically do."""
_SPIKY = 15.0
"""Noise peaks at 3 to 6 times its usual size; a spike, at more than this."""
_SMOOTH = 3.0
"""A sine peaks at 1.6 times its mean size."""
_FARTHEST_SLIP = 8
_SAMPLED_TURNS = 64
_HARMLESS = 1e-5
"""A spike that moves the harmonics by less than this share of the signal, 0.1 unit, is let pass."""


class Strays(NamedTuple):
    """How turns differ from the median turn."""

    distance: Float[np.ndarray, "... turns steps"]
    outliers: Bool[np.ndarray, "... turns"]
    spiky: Bool[np.ndarray, "..."]
    """Most turns have spikes."""


class Leads(NamedTuple):
    """How turns are shifted against a reference."""

    steps: Int[np.ndarray, "turns"]
    """By how many steps each is clearly ahead."""
    best_misfit: Float[np.ndarray, "turns"]
    unmoved_misfit: Float[np.ndarray, "turns"]


def median(values: Float[np.ndarray, "... count"]) -> Float[np.ndarray, "..."]:
    """Over the last axis. For many short rows, sorting is several times as fast as `np.median`."""
    ordered = np.sort(values)
    count = values.shape[-1]
    return np.asarray((ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2)


def strays(increments: Float[np.ndarray, "... turns steps"], resolution: Real = 0.0) -> Strays:
    """Readings that were rounded to a `resolution` differ by that much, however quiet they are."""
    turns = increments.shape[-2]
    distance = increments - increments.mean(axis=-1, keepdims=True)
    sample = distance[..., :: math.ceil(turns / _SAMPLED_TURNS), :]
    median_turn = median(np.ascontiguousarray(sample.swapaxes(-1, -2)))
    distance -= median_turn[..., None, :]
    np.abs(distance, out=distance)
    worst = distance.max(axis=-1)
    mean = distance.mean(axis=-1)
    floor = np.maximum(1e-7 * np.abs(median_turn).max(axis=-1), resolution)
    usual = np.maximum(median(worst), floor)
    spiky = (usual > _SPIKY * median(mean)) & (usual > 10 * floor)
    # A smooth stray is one number, such as the ripple of the current, and a few turns know its scatter poorly.
    allowance = np.where(worst < _SMOOTH * mean, 1 + (10 / turns) ** 2, 1)
    return Strays(distance, worst > _OUTLIER * allowance * usual[..., None], spiky)


def follows_neighbours(
    increments: Float[np.ndarray, "turns steps"], distance: Float[np.ndarray, "turns steps"], turn: int
) -> bool:
    """Whether a ramp explains a turn's `distance` from the median turn: it came there smoothly, or its noise was
    scaled up like that of the turns beside it."""
    near = [other for other in range(max(turn - 2, 0), min(turn + 3, len(increments))) if other != turn]
    worst = distance[turn].max()
    if worst < _SMOOTH * distance[turn].mean():
        return bool(np.ptp(increments[near] - increments[turn], axis=-1).min() / 2 < 0.7 * worst)
    usual = median(distance.max(axis=-1))
    return bool(worst < min(_OUTLIER / 2 * distance[near].max(axis=-1).min(), _OUTLIER**2 * usual))


def leads(turns: Float[np.ndarray, "turns steps"], reference: Float[np.ndarray, "first_steps"]) -> Leads:
    """The `reference` is the start of a turn, or all of it."""
    reach = min(_FARTHEST_SLIP, turns.shape[1] // 16)
    shifts = np.arange(-reach, reach + 1)

    def misfit(shift: int) -> Float[np.ndarray, "turns"]:
        difference = np.roll(turns, shift, axis=1)[:, : len(reference)] - reference
        return median(np.abs(difference - median(difference)[:, None]))

    misfits = np.array([misfit(shift) for shift in shifts])
    best = misfits.min(axis=0)
    unmoved = misfits[reach]
    return Leads(np.where(4 * best < unmoved, shifts[misfits.argmin(axis=0)], 0), best, unmoved)


def slips(increments: Float[np.ndarray, "turns steps"]) -> Int[np.ndarray, "turns"]:
    """By how many steps each turn of one channel is ahead of the first ones.

    A reading that is lost or doubled moves all later ones, so a slip counts only if it lasts to the end.
    Two turns must agree before it: a single odd first turn is an outlier, not the reference.
    """
    ahead, best, unmoved = leads(increments, increments[0])
    last_in_step = np.flatnonzero(ahead == 0)[-1]
    ahead[:last_in_step] = 0
    ahead[best > _OUTLIER * median(best[1:]) + 1e-7 * unmoved] = 0
    return ahead if ahead[1] == 0 and ahead[-1] != 0 else np.zeros_like(ahead)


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
    stands_out = size > _SPIKY * median(rough)
    matters = 2 * size > _HARMLESS * steps * signal
    found = stands_out & matters & (steps >= 32)
    if found.any():
        sharpest = np.abs(np.fft.irfft(spectrum * difference**32, steps)).max(axis=-1) * 2**32 / math.comb(32, 16)
        found &= sharpest > size / 10
    return rough.argmax(axis=-1), np.where(found, size, 0.0)


def saturated(readings: Float[np.ndarray, "... turns steps"]) -> Bool[np.ndarray, "... turns"]:
    """Which turns touch a rail: an extreme value at which the readings pile up."""
    found = np.zeros(readings.shape[:-1], bool)
    for extreme, sign in ((np.max, 1), (np.min, -1)):
        touches = readings == extreme(readings, axis=(-2, -1), keepdims=True)
        repeated = np.count_nonzero(touches, axis=(-2, -1)) >= 3
        for index in map(tuple, np.argwhere(repeated)):
            if _is_rail(sign * readings[index], touches[index]):
                found[index] |= touches[index].any(axis=-1)
    return found


def _is_rail(readings: Float[np.ndarray, "turns steps"], touches: Bool[np.ndarray, "turns steps"]) -> bool:
    """Identical turns and a coarse converter repeat the largest value too, but no more than the next ones."""
    levels, counts = np.unique(readings, return_counts=True)
    distinct = np.flatnonzero(np.diff(levels, prepend=-np.inf) > 1e-12 * np.abs(levels).max())
    levels = levels[distinct]
    counts = np.add.reduceat(counts, distinct)
    if len(levels) < 3:
        return False
    gaps = np.diff(levels) / np.diff(levels).min()
    coarse = gaps.sum() < 1e7 and np.abs(gaps - np.rint(gaps)).max() < 0.02
    if coarse and gaps.sum() < 16:
        return False
    piles_up = counts[-1] >= 3 * counts[-4:-1].max() + 5
    flat_top = (touches & np.roll(touches, 1, axis=-1) & np.roll(touches, 2, axis=-1)).any()
    return bool(piles_up or (flat_top and (not coarse or gaps[-1] > 8)))
