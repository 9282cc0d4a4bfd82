"""Finding readings that are not the field: spikes, saturation, and channels that read nothing.

Arrays may have any axes in front, so that many short measurements are screened in one go.
"""

import math
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float, Int, Real
from bench.signals.scratch import scratch, subtract

ROUNDING_SPIKE = 2.0
"""Rounding alone makes no `lone_spikes` of this many times the resolution."""
OUTLIER = 8.0
"""A turn is an outlier if it strays this many times further from the median turn than turns typically do."""
_SPIKY = 15.0
"""Noise peaks at 3 to 6 times its usual size; a spike, at more than this."""
_SMOOTH = 3.0
"""A sine peaks at 1.6 times its mean size."""
_SAMPLED_TURNS = 64
_FEW_TURNS, _MANY_STEPS = 16, 4096
"""For so few turns with so many steps in all, whole turns are compared faster than each step's readings sorted."""
_HARMLESS = 1e-5
"""A spike that moves the harmonics by less than this share of the signal, 0.1 unit, is let pass."""


class Levels(NamedTuple):
    """Of the readings of each turn."""

    highest: Float[np.ndarray, "... turns"]
    lowest: Float[np.ndarray, "... turns"]
    mean: Float[np.ndarray, "... turns"]

    @classmethod
    def of(cls, readings: Float[np.ndarray, "... turns steps"]) -> "Levels":
        return cls(_of_each_turn(np.maximum, readings), _of_each_turn(np.minimum, readings), _mean(readings))

    @property
    def peak(self) -> Float[np.ndarray, "... turns"]:
        return np.maximum(self.highest, -self.lowest)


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
        smooth[far] = self.worst[far] < _SMOOTH * _mean(self.distance(far))
        return self.worst > limit * np.where(smooth, 1 + (10 / far.shape[-1]) ** 2, 1)

    def spiky(self) -> Bool[np.ndarray, "..."]:
        """Whether most turns have spikes: their worst distance is far above their mean one."""
        # That mean is at least the mean square over the worst, which takes a third of the time and clears most noise.
        in_doubt = self.usual[..., None] > _SPIKY * self.mean_square / np.maximum(self.worst, 1e-300)
        spiky = np.asarray((2 * in_doubt.sum(axis=-1) >= in_doubt.shape[-1]) & (self.usual > 10 * self.floor))
        if spiky.any():
            spiky[spiky.copy()] = self.usual[spiky] > _SPIKY * median(_mean(self.distance(spiky)))
        return spiky


def median(values: Float[np.ndarray, "... count"]) -> Float[np.ndarray, "..."]:
    """Over the last axis. For many short rows, sorting is several times as fast as `np.median`."""
    return _middle(np.sort(values))


def _middle(ordered: Float[np.ndarray, "... count"]) -> Float[np.ndarray, "..."]:
    count = ordered.shape[-1]
    return np.asarray((ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2)


def _of_each_turn(extreme: np.ufunc, values: Float[np.ndarray, "... steps"]) -> Float[np.ndarray, "..."]:
    """For short turns, `reduceat` is up to twice as fast as `reduce`."""
    starts = np.arange(0, values.size, values.shape[-1])
    return extreme.reduceat(values.ravel(), starts).reshape(values.shape[:-1])


def _mean(values: Float[np.ndarray, "... steps"]) -> Float[np.ndarray, "..."]:
    return np.asarray(np.einsum("...s->...", values) / values.shape[-1])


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
    return _middle(by_step)


def strays(
    increments: Float[np.ndarray, "... turns steps"], means: Float[np.ndarray, "... turns"], resolution: Real = 0.0
) -> Strays:
    """Readings that were rounded to a `resolution` differ by that much, however quiet they are."""
    steps = increments.shape[-1]
    median_turn = _median_turn(increments, means)[..., None, :]
    # Each turn's mean is left in the difference and taken out of its extremes and squares, which saves a pass.
    difference = subtract(increments, median_turn, out=scratch("difference", increments.shape))
    highest, lowest = _of_each_turn(np.maximum, difference), _of_each_turn(np.minimum, difference)
    worst = np.maximum(highest - means, means - lowest)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.vecdot(difference, difference)
        mean_square = (1 - 1e-12) * squares / steps - means * (means - 2 * _mean(median_turn))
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
