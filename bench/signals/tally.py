"""The mean turn and the scatter about it, summed chunk by chunk over the sound turns of a batch of records."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.signals.measurement import Record
from bench.signals.turns import Block, blocks


class Tally(NamedTuple):
    """Each array has the batch first. A `transform` is the `rfft` of the increments."""

    transform: np.ndarray
    """Of the mean turn, (batch, channels, steps // 2 + 1). Each direction has the same weight."""
    variance: np.ndarray
    """Of one step's reading, as each harmonic of `transform` shows it, in (V s)^2."""
    turns: np.ndarray
    """How many were used."""
    averaged: np.ndarray
    """How many turns in one direction would leave as little noise."""
    dof: np.ndarray
    """Degrees of freedom behind each `variance`."""
    peak: np.ndarray
    """The largest sound reading."""
    spiky: np.ndarray
    """(batch, channels): most turns have spikes."""
    spoilt: np.ndarray
    """No turn is sound, so the faulty ones were used."""
    faults: list[list[tuple[int, str]]]
    """The row of each faulty turn, and its fault."""
    slips: list[list[tuple[int, int]]]
    """The row from which on the turns had slipped, and by how many steps."""


class _Sums:
    """The count, the mean and the summed squared deviation of the turns so far."""

    def __init__(self) -> None:
        self.count, self.mean, self.squares = np.zeros(()), np.zeros(()), np.zeros(())

    def add(self, transforms: np.ndarray, used: np.ndarray) -> None:
        """Take in the turns `used` (batch, turns) of (batch, channels, turns, harmonics)."""
        weights, count = used[:, None, None].astype(float), used.sum(axis=1)[:, None, None]
        parts = transforms.view(float)
        mean = (weights @ parts) / np.maximum(count, 1)[..., None]
        squares = (weights @ np.square(parts - mean))[:, :, 0]
        change, share = mean[:, :, 0].view(complex) - self.mean, count / np.maximum(self.count + count, 1)
        between = np.abs(change) ** 2 * self.count * share
        self.squares = self.squares + squares[..., ::2] + squares[..., 1::2] + between
        self.count, self.mean = self.count + count, self.mean + change * share


class _Running:
    def __init__(self, batch: int, channels: int) -> None:
        self.sound: dict[bool, _Sums] = defaultdict(_Sums)
        self.faulty: dict[bool, _Sums] = defaultdict(_Sums)
        self.faults: list[list[tuple[int, str]]] = [[] for _ in range(batch)]
        self.slips: list[list[tuple[int, int]]] = [[] for _ in range(batch)]
        self.spiky, self.peak = np.zeros((batch, channels), bool), np.zeros(batch)

    def add(self, block: Block) -> None:
        transforms, sound = np.ascontiguousarray(np.fft.rfft(block.increments)), block.sound
        self.sound[block.forward].add(transforms, sound)
        if block.faults:
            self.faulty[block.forward].add(transforms, ~sound)
        for (member, turn), fault in block.faults.items():
            self.faults[member].append((int(block.rows[turn]), fault))
        for (member, turn), shift in block.slipped.items():
            self.slips[member].append((int(block.rows[turn]), shift))
        self.spiky |= block.spiky
        self.peak = np.maximum(self.peak, (np.abs(block.increments).max(axis=(1, 3)) * sound).max(axis=1))

    def by_direction(self, name: str, spoilt: np.ndarray) -> np.ndarray:
        pairs = [(self.faulty[forward], sums) for forward, sums in self.sound.items()]
        return np.array([np.where(spoilt, *(getattr(sums, name) for sums in pair)) for pair in pairs])


def tally(records: Sequence[Record], channels: Sequence[str]) -> Tally:
    running = _Running(len(records), len(channels))
    for block in blocks(records, channels):
        running.add(block)
    spoilt = np.sum([sums.count for sums in running.sound.values()], axis=0) == 0
    count, means, squares = (running.by_direction(name, spoilt) for name in ("count", "mean", "squares"))
    ways = (count > 0).sum(axis=0)
    dof = 2 * (count.sum(axis=0) - ways)
    scatter = squares.sum(axis=0) / np.maximum(dof, 1)
    if (ways == 2).all():
        means = _without_lag(means, scatter)
    averaged = ways**2 / ((count > 0) / np.maximum(count, 1)).sum(axis=0)
    turns, averaged, dof, spoilt = (each.ravel() for each in (count.sum(axis=0), averaged, dof, spoilt))
    transform, variance = means.sum(axis=0) / ways, 2 / records[0].steps * scatter
    return Tally(
        transform, variance, turns, averaged, dof, running.peak, running.spiky, spoilt, running.faults, running.slips
    )


def _without_lag(means: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Turn the two directions to meet: a plain mean of signals that lag by +-d shrinks order n by cos(n d).

    The lag is read from the strongest harmonic, if that stands well above the noise.
    """
    first, second = means[:, 0, :, 1:]
    channel, index = np.unravel_index(np.abs(first * second).argmax(), first.shape)
    product = first[channel, index] * np.conj(second[channel, index])
    if abs(product) <= 400 * scatter[0, channel, index + 1]:
        return means
    turn = np.exp(0.5j * np.angle(product) / (index + 1) * np.arange(means.shape[-1]))
    return np.array([means[0] / turn, means[1] * turn])
