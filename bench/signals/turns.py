"""The turns of a record, a chunk at a time: corrected, and each either sound or marked with its fault."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float, Int
from bench.signals import screening
from bench.signals.chunks import chunks
from bench.signals.corrections import corrected
from bench.signals.measurement import Record, resolutions

_Increments = Float[np.ndarray, "batch channels turns steps"]
_Faults = dict[tuple[int, int], str]
"""The member of a batch and its turn, to what is wrong with that turn."""
_Slips = dict[tuple[int, int], int]
"""The member of a batch and the turn from which on all are ahead, to the number of steps."""
_FEWEST_TO_COMPARE = 3
"""It takes this many turns to tell which of them is the odd one."""


class Block(NamedTuple):
    """Turns that ran the same way, of each record in a batch. `faults` and `slipped` count turns within the block."""

    rows: Int[np.ndarray, "turns"]
    """Which of a record's turns these are."""
    forward: bool
    increments: _Increments
    faults: _Faults
    spiky: Bool[np.ndarray, "batch channels"]
    """Most of the turns have spikes, so that none stands out."""
    slipped: _Slips
    """These turns have been moved back."""

    @property
    def sound(self) -> Bool[np.ndarray, "batch turns"]:
        sound = np.ones((len(self.increments), len(self.rows)), bool)
        for index in self.faults:
            sound[index] = False
        return sound


def blocks(records: Sequence[Record], channels: Sequence[str]) -> Iterator[Block]:
    """The turns of records of one shape. Long records, and those with turns in both directions, must come singly."""
    first = records[0]
    ramps = np.array([record.treatment.scale_to is not None for record in records])
    tracks = {forward: _Track(channels, resolutions(records, channels), ramps, forward) for forward in (True, False)}
    for part in chunks(*first.increments.values(), first.durations, first.current):
        values = np.array([_readings(record, channels, part) for record in records], float)
        faults = _correct(records, channels, part, values)
        senses = np.ones(values.shape[2], bool) if first.forward is None else first.forward[part]
        for forward in dict.fromkeys(senses.tolist()):
            own = np.flatnonzero(senses == forward)
            place = {turn: index for index, turn in enumerate(own.tolist())}
            known = {(member, place[turn]): text for (member, turn), text in faults.items() if turn in place}
            chosen = values if len(own) == len(senses) else values[:, :, own]
            yield tracks[forward].screened(part.start + own, chosen, known)


def _readings(record: Record, channels: Sequence[str], part: slice) -> list[Float[np.ndarray, "turns steps"]]:
    return [record.increments[name][part] for name in channels]


@dataclass
class _Track:
    """The turns of one direction from chunk to chunk. A slip in one chunk lasts through the later ones."""

    channels: Sequence[str]
    resolution: Float[np.ndarray, "batch channels"]
    ramps: Bool[np.ndarray, "batch"]
    forward: bool
    ahead: int = 0
    before: Float[np.ndarray, "channels 2 steps"] | None = None
    """The last two sound turns so far."""

    def screened(self, rows: Int[np.ndarray, "turns"], values: _Increments, known: _Faults) -> Block:
        if self.ahead:
            values = np.roll(values, self.ahead, axis=-1)
        spikes, spiky = _spikes(values, self.channels, self.resolution, self.ramps)
        suspects = {member for member, _ in spikes}
        if self._has_slipped(values[0]):
            suspects.add(0)
        slips = self._realign(values, suspects) if len(rows) >= _FEWEST_TO_COMPARE else {}
        if slips:
            spikes, spiky = _spikes(values, self.channels, self.resolution, self.ramps)
            self.ahead += slips[max(slips)]
        faults = spikes | known
        if self.before is None:
            for member in suspects:
                if (member, 0) in faults:
                    faults[member, 0] += _angle_remark(_loudest(values[member]))
        slipped = {}
        for (member, turn), steps in slips.items():
            # The turn in which a slip happened is faulty, so the slip is named by the turn after it.
            named = turn + 1 if (member, turn) in faults else turn
            slipped[member, min(named, len(rows) - 1)] = steps
        block = Block(rows, self.forward, values, faults=faults, spiky=spiky, slipped=slipped)
        last_sound = np.flatnonzero(block.sound[0])[-2:]
        if len(last_sound) == 2:
            self.before = values[0][:, last_sound]
        return block

    def _has_slipped(self, values: Float[np.ndarray, "channels turns steps"]) -> bool:
        """A slip between two chunks leaves no turn that differs from the others of its own."""
        if self.before is None:
            return False
        earlier, later = _loudest(np.stack([self.before[:, -1], values[:, -1]], axis=1))
        return bool(screening.leads(later[None], earlier).steps[0])

    def _realign(self, values: _Increments, members: set[int]) -> _Slips:
        """Undo, in place, the slips in some records of a batch, and give the first turn of each slip."""
        slips = {}
        for member in members:
            own = values[member]
            joined = own if self.before is None else np.concatenate([self.before, own], axis=1)
            shifts = screening.slips(_loudest(joined))[-own.shape[1] :]
            for turn in np.flatnonzero(shifts).tolist():
                own[:, turn] = np.roll(own[:, turn], shifts[turn], axis=-1)
                if shifts[turn] not in shifts[:turn]:
                    slips[member, turn] = int(shifts[turn])
        return slips


def _loudest(turns: Float[np.ndarray, "channels turns steps"]) -> Float[np.ndarray, "turns steps"]:
    """The channel with the largest signal."""
    return np.asarray(turns[screening.median(np.abs(turns[:, 0])).argmax()])


def _angle_remark(turns: Float[np.ndarray, "turns steps"]) -> str:
    """What to add to the fault of a first turn that starts out of step with the later ones: either may be right."""
    steps = turns.shape[1]
    start = turns[0, : max(8, steps // 8)]
    lead = screening.leads(turns[-1:], start).steps[0]
    if not lead:
        return ""
    return (
        f"; the later turns are {lead:+d} steps ahead of its start, so that if a reading was lost or doubled, "
        f"the roll is {2e3 * np.pi * abs(lead) / steps:.3g} mrad off"
    )


def _audible(values: _Increments) -> Bool[np.ndarray, "batch channels"]:
    """Which channels hold more than the rounding errors of a perfectly bucked signal."""
    first_readings = values.reshape(*values.shape[:2], -1)[..., :4096]
    size = np.abs(first_readings).mean(axis=-1)
    return np.asarray(size > 1e-9 * size.max(axis=1, keepdims=True))


def _correct(records: Sequence[Record], channels: Sequence[str], part: slice, values: _Increments) -> _Faults:
    """Correct raw readings in place, and give the turns that are saturated or cannot be corrected."""
    clipped = screening.saturated(values) & _audible(values)[..., None]
    faults: _Faults = {}
    for member, record in enumerate(records):
        if record.saturated is not None:
            clipped[member] = [record.saturated[name][part] for name in channels]
        if record.durations is not None or record.current is not None:
            values[member], lost = corrected(record, part, values[member])
            faults |= {(member, int(turn)): "the ramping current is too near zero" for turn in np.flatnonzero(lost)}
    for member, channel, turn in np.argwhere(clipped).tolist():
        faults[member, turn] = f"saturation in channel {channels[channel]}"
    return faults


def _spikes(
    values: _Increments,
    channels: Sequence[str],
    resolution: Float[np.ndarray, "batch channels"],
    ramps: Bool[np.ndarray, "batch"],
) -> tuple[_Faults, Bool[np.ndarray, "batch channels"]]:
    """The turns with a spike, and the channels that have one in most turns.

    Given enough turns, the others are the judge of each; with fewer, its own smoothness is.
    """
    audible = _audible(values)
    faults = {}
    if values.shape[2] >= _FEWEST_TO_COMPARE:
        strays = screening.strays(values, resolution)
        for member, channel, turn in np.argwhere(strays.outliers).tolist():
            own = member, channel
            if ramps[member] and screening.follows_neighbours(values[own], strays.distance[own], turn):
                continue
            distance = strays.distance[member, channel, turn]
            if distance.max() > 1e-9 * np.abs(values[member, :, turn]).max():
                faults[member, turn] = (
                    f"spike or outlier in channel {channels[channel]}, "
                    f"{distance.max():.3g} V s away from the other turns at step {distance.argmax()}"
                )
        return faults, strays.spiky & audible
    steps, sizes = screening.lone_spikes(values)
    sizes[sizes < screening.ROUNDING_SPIKE * resolution[..., None]] = 0
    for member, channel, turn in np.argwhere(sizes * audible[..., None]).tolist():
        index = member, channel, turn
        faults[member, turn] = f"spike in channel {channels[channel]}, {sizes[index]:.3g} V s at step {steps[index]}"
    return faults, np.zeros_like(audible)
