"""The mean turn and the scatter about it, summed chunk by chunk over the sound turns of a batch of records."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Complex, Float
from bench.signals.measurement import Record
from bench.signals.scratch import scratch, subtract
from bench.signals.turns import Block, reduce_blocks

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
    covariance: Float[np.ndarray, "batch channels channels bins"]
    """Of one step's readings, as each harmonic of `transform` shows it, in (V s)^2."""
    drift_change: Float[np.ndarray, "batch channels"]
    """By how much the sum of a turn grows from each turn to the next, in V s."""
    drift_weight: Float[np.ndarray, "batch"]
    """The variance of one step's reading over that of `drift_change`, if the noise is white."""
    turns: Float[np.ndarray, "batch"]
    """How many were used."""
    averaged: Float[np.ndarray, "batch"]
    """How many turns in one direction would leave as little noise."""
    dof: Float[np.ndarray, "batch"]
    """Degrees of freedom behind each `covariance`."""
    peak: Float[np.ndarray, "batch"]
    """The largest sound reading."""
    spiky: Bool[np.ndarray, "batch channels"]
    """Most turns have spikes."""
    spoilt: Bool[np.ndarray, "batch"]
    """No turn is sound, so the faulty ones were used."""
    faults: list[list[Fault]]
    slips: list[list[Slip]]


class _Moments(NamedTuple):
    """The count, the mean and the summed products of deviations of some turns. Without turns, each is a plain zero."""

    turns: Float[np.ndarray, "batch 1 1"] = np.zeros(())
    mean: Complex[np.ndarray, "batch channels bins"] = np.zeros(())
    products: Float[np.ndarray, "batch channels channels bins"] = np.zeros(())

    @classmethod
    def of(
        cls, transforms: Complex[np.ndarray, "batch channels turns bins"], used: Bool[np.ndarray, "batch turns"]
    ) -> "_Moments":
        """The `transforms` are overwritten."""
        batch, channels, _, bins = transforms.shape
        count = used.sum(axis=1)[:, None, None]
        parts = transforms.view(float)
        mean = (used[:, None, None].astype(float) @ parts) / np.maximum(count, 1)[..., None]
        subtract(parts, mean, out=parts)
        parts.swapaxes(1, 2)[~used] = 0
        products = np.empty((batch, channels, channels, bins))
        for one, other in combinations_with_replacement(range(channels), 2):
            of_parts = np.einsum("btk,btk->bk", parts[:, one], parts[:, other])
            products[:, one, other] = products[:, other, one] = of_parts[:, ::2] + of_parts[:, 1::2]
        return cls(count, mean[:, :, 0].view(complex), products)

    def joined(self, other: "_Moments") -> "_Moments":
        if not self.turns.ndim:
            return other
        change = other.mean - self.mean
        share = other.turns / np.maximum(self.turns + other.turns, 1)
        between = real_products(change) * (self.turns * share)[..., None]
        return _Moments(self.turns + other.turns, self.mean + change * share, self.products + other.products + between)


def real_products(
    values: Complex[np.ndarray, "batch channels bins"],
) -> Float[np.ndarray, "batch channels channels bins"]:
    """For each pair of channels, the product of the real parts plus that of the imaginary parts."""
    return np.asarray((values[:, None] * values[:, :, None].conj()).real)


class _Trend(NamedTuple):
    """The sums for a straight line through the drift of some turns, against their row."""

    rows: Float[np.ndarray, "batch 1 3"] = np.zeros(3)
    """Of the row to the powers 0, 1 and 2."""
    drifts: Float[np.ndarray, "batch channels 2"] = np.zeros(2)
    """Of the drift, and of it times the row."""

    @classmethod
    def of(cls, block: Block, drift: Float[np.ndarray, "batch channels turns"]) -> "_Trend":
        rows = block.rows.astype(float)
        powers = block.sound[:, None] * np.array([np.ones_like(rows), rows, rows**2])
        # A backward turn is stored with the opposite sign.
        sums = drift @ powers[:, :2].swapaxes(1, 2) * (1 if block.forward else -1)
        return cls(powers.sum(axis=2)[:, None], sums)

    def joined(self, other: "_Trend") -> "_Trend":
        return _Trend(self.rows + other.rows, self.drifts + other.drifts)

    @property
    def spread(self) -> Float[np.ndarray, "batch 1"]:
        return self.rows[..., 2] - self.rows[..., 1] * self._middle

    @property
    def moment(self) -> Float[np.ndarray, "batch channels"]:
        """The slope times `spread`."""
        return self.drifts[..., 1] - self.drifts[..., 0] * self._middle

    @property
    def _middle(self) -> Float[np.ndarray, "batch 1"]:
        return self.rows[..., 1] / np.maximum(self.rows[..., 0], 1)


class _Sums(NamedTuple):
    """What one block adds."""

    forward: bool
    sound: _Moments
    faulty: _Moments | None
    """Only if a record has no sound turn here, and so may have none at all."""
    trend: _Trend
    faults: list[tuple[int, Fault]]
    """Each with its member of the batch."""
    slips: list[tuple[int, Slip]]
    spiky: Bool[np.ndarray, "batch channels"]
    peak: Float[np.ndarray, "batch"]

    @classmethod
    def of(cls, block: Block) -> "_Sums":
        *front, steps = block.increments.shape
        # The screening is done with this memory, and has left it in the cache.
        transforms = np.fft.rfft(block.increments, out=scratch("difference", (*front, steps // 2 + 1), complex))
        sound = block.sound
        trend = _Trend.of(block, transforms[..., 0].real.copy())
        faulty = None if sound.any(axis=1).all() else _Moments.of(transforms.copy(), ~sound)
        return cls(
            forward=block.forward,
            sound=_Moments.of(transforms, sound),
            faulty=faulty,
            trend=trend,
            faults=[(member, Fault(block.rows.item(turn), cause)) for (member, turn), cause in block.faults.items()],
            slips=[(member, Slip(block.rows.item(turn), ahead)) for (member, turn), ahead in block.slipped.items()],
            spiky=block.spiky,
            peak=(block.levels.peak * sound[:, None]).max(axis=(1, 2)),
        )


class _Running:
    """The sums over the blocks so far. The moments are kept apart by whether the turns ran forward."""

    def __init__(self, batch: int, channels: int) -> None:
        self.sound: dict[bool, _Moments] = defaultdict(_Moments)
        self.faulty: dict[bool, _Moments] = defaultdict(_Moments)
        self.trends: dict[bool, _Trend] = defaultdict(_Trend)
        self.faults: list[list[Fault]] = [[] for _ in range(batch)]
        self.slips: list[list[Slip]] = [[] for _ in range(batch)]
        self.spiky = np.zeros((batch, channels), bool)
        self.peak = np.zeros(batch)

    def add(self, sums: _Sums) -> None:
        self.sound[sums.forward] = self.sound[sums.forward].joined(sums.sound)
        self.trends[sums.forward] = self.trends[sums.forward].joined(sums.trend)
        if sums.faulty is not None:
            self.faulty[sums.forward] = self.faulty[sums.forward].joined(sums.faulty)
        for member, fault in sums.faults:
            self.faults[member].append(fault)
        for member, slip in sums.slips:
            self.slips[member].append(slip)
        self.spiky |= sums.spiky
        self.peak = np.maximum(self.peak, sums.peak)

    def used(self, forward: bool, spoilt: Bool[np.ndarray, "batch 1 1"]) -> _Moments:
        """The sound turns of one direction, or the faulty ones of a record that has no others."""
        if not spoilt.any():
            return self.sound[forward]
        chosen = zip((spoilt, spoilt, spoilt[..., None]), self.faulty[forward], self.sound[forward], strict=True)
        return _Moments(*(np.where(*each) for each in chosen))


def tally(records: Sequence[Record], channels: Sequence[str]) -> Tally:
    running = _Running(len(records), len(channels))
    for sums in reduce_blocks(records, channels, _Sums.of):
        running.add(sums)
    spoilt = np.sum([moments.turns for moments in running.sound.values()], axis=0) == 0
    by_direction = [running.used(forward, spoilt) for forward in running.sound]
    counts = np.array([moments.turns for moments in by_direction])
    means = np.array([moments.mean for moments in by_direction])
    directions = (counts > 0).sum(axis=0)
    dof = 2 * (counts.sum(axis=0) - directions)
    scatter = sum(moments.products for moments in by_direction) / np.maximum(dof, 1)[..., None]
    if (directions == 2).all():
        means = _without_lag(means, np.einsum("bccn->bcn", scatter))
    averaged = directions**2 / ((counts > 0) / np.maximum(counts, 1)).sum(axis=0)
    spread = np.sum([trend.spread for trend in running.trends.values()], axis=0)
    return Tally(
        transform=means.sum(axis=0) / directions,
        covariance=2 / records[0].steps * scatter,
        drift_change=sum(trend.moment for trend in running.trends.values()) / np.where(spread > 0, spread, np.inf),
        drift_weight=spread.ravel() / records[0].steps,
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
