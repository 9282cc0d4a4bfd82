"""Judging each turn by the others: how far it strays from the median turn. Arrays may have any axes in front."""

import math
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float, Real
from bench.signals.scratch import scratch, subtract
from bench.signals.screening import SPIKY, mean_of_turn, median, middle, of_each_turn

OUTLIER = 8.0
"""A turn is an outlier if it strays this many times further from the median turn than turns typically do."""
_SMOOTH = 3.0
"""A sine peaks at 1.6 times its mean size."""
_SAMPLED_TURNS = 64
_FEW_TURNS, _MANY_STEPS = 16, 4096
"""For so few turns with so many steps in all, whole turns are compared faster than each step's readings sorted."""


class Strays(NamedTuple):
    """How turns differ from the median turn."""

    increments: Float[np.ndarray, "... turns steps"]
    means: Float[np.ndarray, "... turns"]
    median_turn: Float[np.ndarray, "... 1 steps"]
    """Of the turns less their means."""
    mean_square: Float[np.ndarray, "... turns"]
    """Of the `distance`. Rounding may make it too small, but not too large."""
    worst: Float[np.ndarray, "... turns"]
    """The largest `distance`."""
    usual: Float[np.ndarray, "..."]
    """The median of that."""
    floor: Float[np.ndarray, "..."]
    """A distance that rounding explains."""

    def distance(self, which: tuple[int, ...] | Bool[np.ndarray, "*some"]) -> Float[np.ndarray, "... steps"]:
        """Of each reading of some turns."""
        median_turn = np.broadcast_to(self.median_turn, self.increments.shape)
        return np.asarray(np.abs(self.increments[which] - median_turn[which] - self.means[which][..., None]))

    def only(self, *index: int) -> "Strays":
        return Strays(*(part[index] for part in self))

    def outliers(self) -> Bool[np.ndarray, "... turns"]:
        limit = OUTLIER * np.maximum(self.usual, self.floor)[..., None]
        far = self.worst > limit
        if not far.any():
            return far
        # A smooth stray is one number, such as the ripple of the current, and a few turns know its scatter poorly.
        smooth = np.zeros_like(far)
        smooth[far] = self.worst[far] < _SMOOTH * mean_of_turn(self.distance(far))
        return self.worst > limit * np.where(smooth, 1 + (10 / far.shape[-1]) ** 2, 1)

    def spiky(self) -> Bool[np.ndarray, "..."]:
        """Whether most turns have spikes: their worst distance is far above their mean one."""
        # That mean is at least the mean square over the worst, which takes a third of the time and clears most noise.
        in_doubt = self.usual[..., None] > SPIKY * self.mean_square / np.maximum(self.worst, 1e-300)
        spiky = np.asarray((2 * in_doubt.sum(axis=-1) >= in_doubt.shape[-1]) & (self.usual > 10 * self.floor))
        if spiky.any():
            spiky[spiky.copy()] = self.usual[spiky] > SPIKY * median(mean_of_turn(self.distance(spiky)))
        return spiky


def _median_of_rows(rows: list[np.ndarray]) -> np.ndarray:
    """Batcher's merge exchange sorts every column at once. The rows are overwritten."""
    count = len(rows)
    spare = np.empty_like(rows[0])
    bits = [2**power for power in reversed(range((count - 1).bit_length()))]
    for index, bit in enumerate(bits):
        for apart, wanted in [(bit, 0), *((higher - bit, bit) for higher in bits[:index])]:
            for low in range(count - apart):
                if low & bit == wanted:
                    np.minimum(rows[low], rows[low + apart], out=spare)
                    np.maximum(rows[low], rows[low + apart], out=rows[low + apart])
                    rows[low], spare = spare, rows[low]
    return np.asarray((rows[count // 2] + rows[(count - 1) // 2]) / 2)


def _median_turn(
    increments: Float[np.ndarray, "... turns steps"], means: Float[np.ndarray, "... turns"]
) -> Float[np.ndarray, "... steps"]:
    """Of a sample of the turns, each less its mean."""
    *front, turns, steps = increments.shape
    if turns <= _FEW_TURNS and increments.size >= turns * _MANY_STEPS:
        by_turn = scratch("difference", (turns, *front, steps))
        np.subtract(increments, means[..., None], out=np.moveaxis(by_turn, 0, -2))
        return _median_of_rows(list(by_turn))
    sampled = np.s_[..., :: math.ceil(turns / _SAMPLED_TURNS), :]
    sample = increments[sampled]
    # Rows whose length is a power of two would evict one another from the cache as they are transposed.
    centred = scratch("difference", (*front, sample.shape[-2], steps + 8))[..., :steps]
    subtract(sample, means[..., None][sampled], out=centred)
    by_step = scratch("sample", (*front, steps, sample.shape[-2]))
    by_step[...] = centred.swapaxes(-1, -2)
    by_step.sort()
    return middle(by_step)


def strays(
    increments: Float[np.ndarray, "... turns steps"], means: Float[np.ndarray, "... turns"], resolution: Real = 0.0
) -> Strays:
    """Readings that were rounded to a `resolution` differ by that much, however quiet they are."""
    steps = increments.shape[-1]
    median_turn = _median_turn(increments, means)[..., None, :]
    # Each turn's mean is left in the difference and taken out of its extremes and squares, which saves a pass.
    difference = subtract(increments, median_turn, out=scratch("difference", increments.shape))
    highest, lowest = of_each_turn(np.maximum, difference), of_each_turn(np.minimum, difference)
    worst = np.maximum(highest - means, means - lowest)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.vecdot(difference, difference)
        mean_square = (1 - 1e-12) * squares / steps - means * (means - 2 * mean_of_turn(median_turn))
    mean_square[~np.isfinite(mean_square)] = 0
    floor = np.maximum(1e-7 * np.abs(median_turn).max(axis=(-2, -1)), resolution)
    return Strays(increments, means, median_turn, mean_square, worst, median(worst), floor)


def follows_neighbours(increments: Float[np.ndarray, "turns steps"], own: Strays, turn: int) -> bool:
    """Whether a ramp explains a turn's distance from the median turn: it came there smoothly, or its noise was
    scaled up like that of the turns beside it."""
    near = [other for other in range(max(turn - 2, 0), min(turn + 3, len(increments))) if other != turn]
    worst = own.worst[turn]
    if worst < _SMOOTH * own.distance((turn,)).mean():
        return bool(np.ptp(increments[near] - increments[turn], axis=-1).min() / 2 < 0.7 * worst)
    return bool(worst < min(OUTLIER / 2 * own.worst[near].min(), OUTLIER**2 * own.usual))
