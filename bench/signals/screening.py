"""Finding readings that are not the field: spikes, saturation, and channels that read nothing.

Arrays are (..., turns, steps), so that many short measurements are screened in one go.
"""

import numpy as np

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


def median(values: np.ndarray) -> np.ndarray:
    """Over the last axis. For many short rows, sorting is several times as fast as `np.median`."""
    ordered, count = np.sort(values), values.shape[-1]
    return np.asarray((ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2)


def strays(increments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each reading's distance from the median turn; which turns are outliers; and whether most have spikes."""
    stray = increments - increments.mean(axis=-1, keepdims=True)
    sample = stray[..., :: -(-stray.shape[-2] // _SAMPLED_TURNS), :]
    typical = median(np.ascontiguousarray(sample.swapaxes(-1, -2)))
    stray -= typical[..., None, :]
    np.abs(stray, out=stray)
    worst, floor = stray.max(axis=-1), 1e-7 * np.abs(typical).max(axis=-1)
    usual, mean = np.maximum(median(worst), floor), stray.mean(axis=-1)
    spiky = (usual > _SPIKY * median(mean)) & (usual > 10 * floor)
    # A smooth stray is one number, such as the ripple of the current, and a few turns know its scatter poorly.
    allowance = np.where(worst < _SMOOTH * mean, 1 + (10 / stray.shape[-2]) ** 2, 1)
    return stray, worst > _OUTLIER * allowance * usual[..., None], spiky


def leads(turns: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By how many steps each of `turns` (turns, steps) is clearly ahead of a `reference`, which is the start of a
    turn or all of it; with the misfit at the best shift, and at none."""
    reach = min(_FARTHEST_SLIP, turns.shape[1] // 16)
    shifts = np.arange(-reach, reach + 1)

    def misfit(shift: int) -> np.ndarray:
        difference = np.roll(turns, shift, axis=1)[:, : len(reference)] - reference
        return median(np.abs(difference - median(difference)[:, None]))

    misfits = np.array([misfit(shift) for shift in shifts])
    best, unmoved = misfits.min(axis=0), misfits[reach]
    return np.where(4 * best < unmoved, shifts[misfits.argmin(axis=0)], 0), best, unmoved


def slips(increments: np.ndarray) -> np.ndarray:
    """By how many steps each turn (turns, steps) of one channel is ahead of the first ones.

    A reading that is lost or doubled moves all later ones, so a slip counts only if it lasts to the end.
    Two turns must agree before it: a single odd first turn is an outlier, not the reference.
    """
    found, best, unmoved = leads(increments, increments[0])
    found[: np.flatnonzero(found == 0)[-1]] = 0
    found[best > _OUTLIER * median(best[1:]) + 1e-7 * unmoved] = 0
    return np.asarray(found * (found[1] == 0) * (found[-1] != 0))


def lone_spikes(increments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step and the size of a spike in each turn, judged by that turn alone; size 0 where there is none.

    The eighth difference takes out the field, which is smooth, and leaves a spike standing.
    """
    steps = increments.shape[-1]
    rough = np.fft.irfft(np.fft.rfft(increments) * np.sin(np.pi * np.arange(steps // 2 + 1) / steps) ** 8, steps)
    rough = np.abs(rough) * 256 / 70
    size = rough.max(axis=-1)
    signal = median(np.abs(increments - increments.mean(axis=-1, keepdims=True)))
    found = (size > _SPIKY * median(rough)) & (2 * size > _HARMLESS * steps * signal) & (steps >= 32)
    return rough.argmax(axis=-1), np.where(found, size, 0.0)


def saturated(readings: np.ndarray) -> np.ndarray:
    """Which turns (..., turns) touch a rail: an extreme value at which the readings pile up."""
    found = np.zeros(readings.shape[:-1], bool)
    for extreme in (np.max, np.min):
        touches = readings == extreme(readings, axis=(-2, -1), keepdims=True)
        for index in map(tuple, np.argwhere(np.count_nonzero(touches, axis=(-2, -1)) >= 3)):
            if _is_rail(readings[index] * (1 if extreme is np.max else -1), touches[index]):
                found[index] |= touches[index].any(axis=-1)
    return found


def _is_rail(readings: np.ndarray, touches: np.ndarray) -> bool:
    """Identical turns and a coarse converter repeat the largest value too, but no more than the next ones."""
    levels, counts = np.unique(readings, return_counts=True)
    starts = np.flatnonzero(np.diff(levels, prepend=-np.inf) > 1e-12 * np.abs(levels).max())
    levels, counts = levels[starts], np.add.reduceat(counts, starts)
    flat = (touches & np.roll(touches, 1, axis=-1) & np.roll(touches, 2, axis=-1)).any()
    if len(levels) < 3:
        return False
    gaps = np.diff(levels) / np.diff(levels).min()
    coarse = gaps.sum() < 1e7 and np.abs(gaps - np.rint(gaps)).max() < 0.02
    if coarse and gaps.sum() < 16:
        return False
    return bool(counts[-1] >= 3 * counts[-4:-1].max() + 5 or (flat and (not coarse or gaps[-1] > 8)))
