"""The turns of a record, a chunk at a time: corrected, and each either sound or marked with its fault."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.signals import screening
from bench.signals.chunks import chunks
from bench.signals.corrections import corrected
from bench.signals.measurement import Record


class Block(NamedTuple):
    """Turns that ran the same way, of each record in a batch."""

    rows: np.ndarray
    """Which of a record's turns these are, (turns,)."""
    forward: bool
    increments: np.ndarray
    """(batch, channels, turns, steps)."""
    faults: dict[tuple[int, int], str]
    """The record and the turn, counted in this block, to what is wrong with it."""
    spiky: np.ndarray
    """(batch, channels): most of the turns have spikes, so that none stands out."""
    slipped: dict[tuple[int, int], int]
    """The record and the turn from which on all turns are ahead by some steps. They have been moved back."""

    @property
    def sound(self) -> np.ndarray:
        """(batch, turns)."""
        sound = np.ones((len(self.increments), len(self.rows)), bool)
        for index in self.faults:
            sound[index] = False
        return sound


def blocks(records: Sequence[Record], channels: Sequence[str]) -> Iterator[Block]:
    """The turns of records of one shape. Long records, and those with turns in both directions, must come singly."""
    first, tracks = records[0], {True: _Track(channels), False: _Track(channels)}
    for part in chunks(*first.increments.values(), first.durations, first.current):
        raw = np.array([[record.increments[name][part] for name in channels] for record in records], float)
        values, faults = _corrected(records, channels, part, raw)
        senses = np.ones(raw.shape[2], bool) if first.forward is None else first.forward[part]
        for forward in dict.fromkeys(senses.tolist()):
            own = np.flatnonzero(senses == forward)
            place = {turn: index for index, turn in enumerate(own.tolist())}
            known = {(member, place[turn]): text for (member, turn), text in faults.items() if turn in place}
            chosen = values if len(own) == len(senses) else values[:, :, own]
            yield tracks[forward].screened(part.start + own, forward, chosen, known)


@dataclass
class _Track:
    """The turns of one direction from chunk to chunk. A slip in one chunk lasts through the later ones."""

    channels: Sequence[str]
    ahead: int = 0
    before: np.ndarray | None = None
    """The last two sound turns so far, (channels, 2, steps)."""

    def screened(self, rows: np.ndarray, forward: bool, values: np.ndarray, known: dict[tuple[int, int], str]) -> Block:
        values = np.roll(values, self.ahead, axis=-1) if self.ahead else values
        (spikes, spiky), slipped = _spikes(values, self.channels), {}
        suspects = {member for member, _ in spikes} | ({0} if self._has_slipped(values[0]) else set())
        if len(rows) >= 3 and (slipped := self._realign(values, suspects)):
            spikes, spiky = _spikes(values, self.channels)
            self.ahead += slipped[max(slipped)]
        faults = spikes | known
        for member in suspects if self.before is None else ():
            if (member, 0) in faults:
                faults[member, 0] += _doubt_of_angle(_loudest(values[member]))
        # The turn in which a slip happened is faulty, so the slip is named by the turn after it.
        slipped = {(m, min(turn + ((m, turn) in faults), len(rows) - 1)): by for (m, turn), by in slipped.items()}
        block = Block(rows, forward, values, faults, spiky, slipped)
        if len(last := np.flatnonzero(block.sound[0])[-2:]) == 2:
            self.before = values[0][:, last]
        return block

    def _has_slipped(self, values: np.ndarray) -> bool:
        """A slip between two chunks leaves no turn that differs from the others of its own."""
        if self.before is None:
            return False
        pair = _loudest(np.stack([self.before[:, -1], values[:, -1]], axis=1))
        return bool(screening.leads(pair[1:], pair[0])[0][0])

    def _realign(self, values: np.ndarray, members: set[int]) -> dict[tuple[int, int], int]:
        """Undo, in place, the slips in some records of a batch, and give the first turn of each slip."""
        slipped = {}
        for member in members:
            own = values[member]
            joined = own if self.before is None else np.concatenate([self.before, own], axis=1)
            shifts = screening.slips(_loudest(joined))[-own.shape[1] :]
            for turn in np.flatnonzero(shifts).tolist():
                own[:, turn] = np.roll(own[:, turn], shifts[turn], axis=-1)
                if shifts[turn] not in shifts[:turn]:
                    slipped[member, turn] = int(shifts[turn])
        return slipped


def _loudest(turns: np.ndarray) -> np.ndarray:
    """The channel of (channels, turns, steps) with the largest signal."""
    return np.asarray(turns[screening.median(np.abs(turns[:, 0])).argmax()])


def _doubt_of_angle(turns: np.ndarray) -> str:
    """What to add to the fault of a first turn that starts out of step with the later ones: either may be right."""
    steps = turns.shape[1]
    lead = screening.leads(turns[-1:], turns[0, : max(8, steps // 8)])[0][0]
    if not lead:
        return ""
    return (
        f"; the later turns are {lead:+d} steps ahead of its start, so that if a reading was lost or doubled, "
        f"the roll is {2e3 * np.pi * abs(lead) / steps:.3g} mrad off"
    )


def audible(values: np.ndarray) -> np.ndarray:
    """Which channels (batch, channels) hold more than the rounding errors of a perfectly bucked signal."""
    size = np.abs(values.reshape(*values.shape[:2], -1)[..., :4096]).mean(axis=-1)
    return np.asarray(size > 1e-9 * size.max(axis=1, keepdims=True))


def _corrected(
    records: Sequence[Record], channels: Sequence[str], part: slice, raw: np.ndarray
) -> tuple[np.ndarray, dict[tuple[int, int], str]]:
    clipped = screening.saturated(raw) & audible(raw)[..., None]
    faults: dict[tuple[int, int], str] = {}
    for member, record in enumerate(records):
        if record.saturated is not None:
            clipped[member] = [record.saturated[name][part] for name in channels]
        if record.durations is not None or record.current is not None:
            raw[member], lost = corrected(record, part, raw[member])
            faults |= {(member, int(turn)): "the ramping current is too near zero" for turn in np.flatnonzero(lost)}
    for member, channel, turn in np.argwhere(clipped).tolist():
        faults[member, turn] = f"saturation in channel {channels[channel]}"
    return raw, faults


def _spikes(values: np.ndarray, channels: Sequence[str]) -> tuple[dict[tuple[int, int], str], np.ndarray]:
    """With three turns or more, the others are the judge of each; with fewer, its own smoothness is."""
    heard, found = audible(values), {}
    if values.shape[2] >= 3:
        stray, outliers, spiky = screening.strays(values)
        for member, channel, turn in np.argwhere(outliers).tolist():
            own = stray[member, channel, turn]
            if own.max() > 1e-9 * np.abs(values[member, :, turn]).max():
                found[member, turn] = (
                    f"spike or outlier in channel {channels[channel]}, "
                    f"{own.max():.3g} V s away from the other turns at step {own.argmax()}"
                )
        return found, spiky & heard
    steps, sizes = screening.lone_spikes(values)
    for member, channel, turn in np.argwhere(sizes * heard[..., None]).tolist():
        index = member, channel, turn
        found[member, turn] = f"spike in channel {channels[channel]}, {sizes[index]:.3g} V s at step {steps[index]}"
    return found, np.zeros_like(heard)
