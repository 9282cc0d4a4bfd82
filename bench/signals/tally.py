"""The mean turn and the scatter about it, summed chunk by chunk over the sound turns of a batch of records."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Complex, Float
from bench.signals.measurement import Record
from bench.signals.turns import Block, blocks

_CLEAR_LAG = 400
"""A lag is read only from a harmonic whose power is this many times its scatter."""


class Fault(NamedTuple):
    """The row of a faulty turn in its record, and what is wrong with it."""

    row: int
    cause: str


class Slip(NamedTuple):
    """The row from which on the turns had slipped, and by how many steps."""

    row: int
    steps: int


class Tally(NamedTuple):
    """What the turns of each record in a batch add up to. `bins` are those of the `rfft` of a turn."""

    transform: Complex[np.ndarray, "batch channels bins"]
    """The `rfft` of the mean turn. Each direction has the same weight."""
    variance: Float[np.ndarray, "batch channels bins"]
    """Of one step's reading, as each harmonic of `transform` shows it, in (V s)^2."""
    turns: Float[np.ndarray, "batch"]
    """How many were used."""
    averaged: Float[np.ndarray, "batch"]
    """How many turns in one direction would leave as little noise."""
    dof: Float[np.ndarray, "batch"]
    """Degrees of freedom behind each `variance`."""
    peak: Float[np.ndarray, "batch"]
    """The largest sound reading."""
    spiky: Bool[np.ndarray, "batch channels"]
    """Most turns have spikes."""
    spoilt: Bool[np.ndarray, "batch"]
    """No turn is sound, so the faulty ones were used."""
    faults: list[list[Fault]]
    slips: list[list[Slip]]


class _Moments(NamedTuple):
    """The count, the mean and the summed squared deviation of some turns. Without turns, each is a plain zero."""

    turns: Float[np.ndarray, "batch 1 1"] = np.zeros(())
    mean: Complex[np.ndarray, "batch channels bins"] = np.zeros(())
    squares: Float[np.ndarray, "batch channels bins"] = np.zeros(())

    def including(
        self, transforms: Complex[np.ndarray, "batch channels turns bins"], used: Bool[np.ndarray, "batch turns"]
    ) -> "_Moments":
        weights = used[:, None, None].astype(float)
        added = used.sum(axis=1)[:, None, None]
        parts = transforms.view(float)
        mean = (weights @ parts) / np.maximum(added, 1)[..., None]
        within = (weights @ np.square(parts - mean))[:, :, 0]
        change = mean[:, :, 0].view(complex) - self.mean
        share = added / np.maximum(self.turns + added, 1)
        between = np.abs(change) ** 2 * self.turns * share
        squares = self.squares + within[..., ::2] + within[..., 1::2] + between
        return _Moments(self.turns + added, self.mean + change * share, squares)


class _Running:
    """The sums over the blocks so far. The moments are kept apart by whether the turns ran forward."""

    def __init__(self, batch: int, channels: int) -> None:
        self.sound: dict[bool, _Moments] = defaultdict(_Moments)
        self.faulty: dict[bool, _Moments] = defaultdict(_Moments)
        self.faults: list[list[Fault]] = [[] for _ in range(batch)]
        self.slips: list[list[Slip]] = [[] for _ in range(batch)]
        self.spiky = np.zeros((batch, channels), bool)
        self.peak = np.zeros(batch)

    def add(self, block: Block) -> None:
        transforms = np.ascontiguousarray(np.fft.rfft(block.increments))
        sound = block.sound
        self.sound[block.forward] = self.sound[block.forward].including(transforms, sound)
        if block.faults:
            self.faulty[block.forward] = self.faulty[block.forward].including(transforms, ~sound)
        for (member, turn), cause in block.faults.items():
            self.faults[member].append(Fault(int(block.rows[turn]), cause))
        for (member, turn), steps in block.slipped.items():
            self.slips[member].append(Slip(int(block.rows[turn]), steps))
        self.spiky |= block.spiky
        peak_of_turn = np.abs(block.increments).max(axis=(1, 3))
        self.peak = np.maximum(self.peak, (peak_of_turn * sound).max(axis=1))

    def used(self, forward: bool, spoilt: Bool[np.ndarray, "batch 1 1"]) -> _Moments:
        """The sound turns of one direction, or the faulty ones of a record that has no others."""
        pairs = zip(self.faulty[forward], self.sound[forward], strict=True)
        return _Moments(*(np.where(spoilt, faulty, sound) for faulty, sound in pairs))


def tally(records: Sequence[Record], channels: Sequence[str]) -> Tally:
    running = _Running(len(records), len(channels))
    for block in blocks(records, channels):
        running.add(block)
    spoilt = np.sum([moments.turns for moments in running.sound.values()], axis=0) == 0
    by_direction = [running.used(forward, spoilt) for forward in running.sound]
    counts = np.array([moments.turns for moments in by_direction])
    means = np.array([moments.mean for moments in by_direction])
    directions = (counts > 0).sum(axis=0)
    dof = 2 * (counts.sum(axis=0) - directions)
    scatter = sum(moments.squares for moments in by_direction) / np.maximum(dof, 1)
    if (directions == 2).all():
        means = _without_lag(means, scatter)
    averaged = directions**2 / ((counts > 0) / np.maximum(counts, 1)).sum(axis=0)
    return Tally(
        transform=means.sum(axis=0) / directions,
        variance=2 / records[0].steps * scatter,
        turns=counts.sum(axis=0).ravel(),
        averaged=averaged.ravel(),
        dof=dof.ravel(),
        peak=running.peak,
        spiky=running.spiky,
        spoilt=spoilt.ravel(),
        faults=running.faults,
        slips=running.slips,
    )


def _without_lag(
    means: Complex[np.ndarray, "2 1 channels bins"], scatter: Float[np.ndarray, "1 channels bins"]
) -> Complex[np.ndarray, "2 1 channels bins"]:
    """Turn the two directions to meet: a plain mean of signals that lag by +-d shrinks order n by cos(n d).

    The lag is read from the strongest harmonic, if that stands well above the noise.
    """
    first, second = means[:, 0, :, 1:]
    channel, index = np.unravel_index(np.abs(first * second).argmax(), first.shape)
    order = index + 1
    product = first[channel, index] * np.conj(second[channel, index])
    if abs(product) <= _CLEAR_LAG * scatter[0, channel, order]:
        return means
    rotation = np.exp(0.5j * np.angle(product) / order * np.arange(means.shape[-1]))
    return np.array([means[0] / rotation, means[1] * rotation])
