"""Finding turns that are some steps ahead of the earlier ones, because a reading was lost or doubled."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Float, Int
from bench.signals.screening import median
from bench.signals.strays import OUTLIER

_FARTHEST_SLIP = 8
_CLEARLY = 4
"""A shift counts if it makes the misfit this many times smaller."""
_SHIFTED_AT_ONCE = 8

_Turn = Float[np.ndarray, "channels steps"]


class Leads(NamedTuple):
    """How turns are shifted against a reference."""

    steps: Int[np.ndarray, "turns"]
    """By how many steps each is clearly ahead."""
    best_misfit: Float[np.ndarray, "turns"]
    unmoved_misfit: Float[np.ndarray, "turns"]


def _misfits(
    turns: Float[np.ndarray, "turns steps"], reference: Float[np.ndarray, "first_steps"]
) -> Float[np.ndarray, "turns shifts"]:
    """For each shift from the farthest back to the farthest on, the median deviation of the difference."""
    steps = turns.shape[1]
    reach = min(_FARTHEST_SLIP, steps // 16)
    wrapped = np.concatenate([turns[:, steps - reach :], turns, turns[:, :reach]], axis=1)
    rolled = np.lib.stride_tricks.sliding_window_view(wrapped, steps, axis=1)[:, ::-1]
    difference = rolled[..., : len(reference)] - reference
    return median(np.abs(difference - median(difference)[..., None]))


def leads(turns: Float[np.ndarray, "turns steps"], reference: Float[np.ndarray, "first_steps"]) -> Leads:
    """The `reference` is the start of a turn, or all of it."""
    firsts = range(0, len(turns), _SHIFTED_AT_ONCE)
    misfits = np.concatenate([_misfits(turns[first : first + _SHIFTED_AT_ONCE], reference) for first in firsts])
    reach = misfits.shape[1] // 2
    best = misfits.min(axis=1)
    unmoved = misfits[:, reach]
    return Leads(np.where(_CLEARLY * best < unmoved, misfits.argmin(axis=1) - reach, 0), best, unmoved)


def slips(increments: Float[np.ndarray, "turns steps"]) -> Int[np.ndarray, "turns"]:
    """By how many steps each turn of one channel is ahead of the first ones.

    A reading that is lost or doubled moves all later ones, so a slip counts only if it lasts to the end.
    Two turns must agree before it: a single odd first turn is an outlier, not the reference.
    """
    if not leads(increments[-1:], increments[0]).steps[0]:
        return np.zeros(len(increments), int)
    ahead, best, unmoved = leads(increments, increments[0])
    last_in_step = np.flatnonzero(ahead == 0)[-1]
    ahead[:last_in_step] = 0
    ahead[best > OUTLIER * median(best[1:]) + 1e-7 * unmoved] = 0
    return ahead if ahead[1] == 0 and ahead[-1] != 0 else np.zeros_like(ahead)


def loudest(turn: _Turn) -> int:
    """The channel with the largest signal."""
    return int(median(np.abs(turn)).argmax())


def is_shifted(earlier: _Turn, later: _Turn) -> bool:
    channel = loudest(earlier)
    return bool(leads(later[channel, None], earlier[channel]).steps[0])


class Landmark(NamedTuple):
    """A turn by which others are seen to be in step with one another, without trying every shift on them."""

    turn: _Turn
    misfit: Float[np.ndarray, "channels"]
    """The least that any shift leaves between the turn and itself."""

    @classmethod
    def of(cls, turn: _Turn) -> "Landmark":
        misfits = np.concatenate([_misfits(own[None], own) for own in turn])
        misfits[:, misfits.shape[1] // 2] = np.inf
        return cls(turn, misfits.min(axis=1))

    def is_shifted(self, earlier: _Turn, later: _Turn) -> bool:
        """The same answer as the function's.

        What is added to two turns changes a misfit by no more than its range. So two that are near the landmark have
        a misfit of at most `apart` as they are, and of at least the landmark's less `apart` if shifted.
        """
        channel = loudest(earlier)
        own = self.turn[channel]
        apart = np.ptp(earlier[channel] - own) + np.ptp(later[channel] - own)
        return not apart < _CLEARLY * (self.misfit[channel] - apart) and is_shifted(earlier, later)
