"""The turns of a record, a chunk at a time: corrected, and each either sound or marked with its fault."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from bench.arrays import Bool, Float, Int
from bench.errors import InputError
from bench.signals import screening
from bench.signals.chunks import is_finite, parts_of, release
from bench.signals.corrections import corrected
from bench.signals.measurement import Record, resolutions
from bench.signals.scratch import scratch
from bench.signals.screening import Levels
from bench.signals.slips import Landmark, is_shifted, leads, loudest, slips
from bench.signals.strays import follows_neighbours, strays
from bench.threads import map_if_several, one_blas_thread

Reduced = TypeVar("Reduced")
_Increments = Float[np.ndarray, "batch channels turns steps"]
_Faults = dict[tuple[int, int], str]
"""The member of a batch and its turn, to what is wrong with that turn."""
_Slips = dict[tuple[int, int], int]
"""The member of a batch and the turn from which on all are ahead, to the number of steps."""
_CHUNKS_IN_TASK = 4
_FEWEST_TO_COMPARE = 3
"""It takes this many turns to tell which of them is the odd one."""


class Block(NamedTuple):
    """Turns that ran the same way, of each record in a batch. `faults` and `slipped` count turns within the block."""

    rows: Int[np.ndarray, "turns"]
    """Which of a record's turns these are."""
    forward: bool
    increments: _Increments
    """In `scratch` memory, which the next chunk takes over."""
    levels: Levels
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


def reduce_blocks(
    records: Sequence[Record], channels: Sequence[str], reduce: Callable[[Block], Reduced]
) -> Iterator[Reduced]:
    """What `reduce` makes of each block, in order. It is called in threads, and may be twice for the same turns.

    The records have one shape. Long records, and those with turns in both directions, must come singly.

    Only a slip ties a chunk to those before it. So chunks are screened side by side as if none had slipped anew,
    and one that may have is screened again in its turn. The result is that of taking them one by one.
    """
    ramps = np.array([record.treatment.scale_to is not None for record in records])
    resolution = resolutions(records, channels)
    tracks = {forward: _Track(channels, resolution, ramps) for forward in (True, False)}

    def in_turn(part: slice) -> list[Reduced]:
        with one_blas_thread():
            return [reduce(tracks[block.forward].screened(block)) for block in _read(records, channels, part)]

    def in_advance(part: slice) -> list[tuple[_Ending, Reduced]]:
        guesses = (tracks[block.forward].guessed(block) for block in _read(records, channels, part))
        return [(ending, reduce(block)) for ending, block in guesses]

    def several_in_advance(parts: list[slice]) -> list[list[tuple[_Ending, Reduced]]]:
        with one_blas_thread():
            return list(map(in_advance, parts))

    first, *later = parts_of(records[0].increments[channels[0]])
    yield from in_turn(first)
    tasks = [later[index : index + _CHUNKS_IN_TASK] for index in range(0, len(later), _CHUNKS_IN_TASK)]
    for part, guesses in zip(later, chain.from_iterable(map_if_several(several_in_advance, tasks)), strict=True):
        if all(tracks[ending.forward].bears_out(ending) for ending, _ in guesses):
            for ending, reduced in guesses:
                tracks[ending.forward].move_on(ending)
                yield reduced
        else:
            yield from in_turn(part)


def _read(records: Sequence[Record], channels: Sequence[str], part: slice) -> Iterator[Block]:
    """A chunk's turns of each direction, corrected, but not yet compared with one another."""
    first = records[0]
    readings = [record.increments[name][part] for record in records for name in channels]
    values = scratch("increments", (len(records), len(channels), *readings[0].shape))
    np.concatenate(readings, out=values.reshape(-1, values.shape[-1]))
    levels = Levels.of(values)
    unused = [each[part] for record in records for name, each in record.increments.items() if name not in channels]
    if not all(map(is_finite, [levels.mean, *unused])):
        raise InputError(f"turns {first.turns[part.start]} to {first.turns[part.stop - 1]}: a reading is not a number")
    levels, faults = _correct(records, channels, part, values, levels)
    release(*first.increments.values(), first.durations, first.current)
    rows = np.arange(part.start, part.stop)
    none_spiky = np.zeros(values.shape[:2], bool)
    if first.forward is None:
        yield Block(rows, True, values, levels, faults, none_spiky, {})
        return
    senses = first.forward[part]
    for forward in dict.fromkeys(senses.tolist()):
        own = np.flatnonzero(senses == forward)
        place = {turn: index for index, turn in enumerate(own.tolist())}
        known = {(member, place[turn]): text for (member, turn), text in faults.items() if turn in place}
        chosen = scratch("one direction", (*values.shape[:2], len(own), values.shape[3]))
        values.take(own, axis=2, out=chosen, mode="clip")  # the default mode would make a copy first
        yield Block(rows[own], forward, chosen, Levels(*(each[..., own] for each in levels)), known, none_spiky, {})


class _Ending(NamedTuple):
    """What ties a block of one record to the next."""

    forward: bool
    ahead: int
    """By how many steps its turns were moved back."""
    last: Float[np.ndarray, "channels steps"]
    last_sound: Float[np.ndarray, "channels turns steps"]
    """Up to two turns."""

    @classmethod
    def of(cls, block: Block, ahead: int) -> "_Ending":
        turns = block.increments[0]
        return cls(block.forward, ahead, turns[:, -1].copy(), turns[:, np.flatnonzero(block.sound[0])[-2:]])


@dataclass
class _Track:
    """The turns of one direction from chunk to chunk. A slip in one chunk lasts through the later ones."""

    channels: Sequence[str]
    resolution: Float[np.ndarray, "batch channels"]
    ramps: Bool[np.ndarray, "batch"]
    ahead: int = 0
    before: Float[np.ndarray, "channels 2 steps"] | None = None
    """The last two sound turns so far."""
    landmark: Landmark | None = None

    def guessed(self, block: Block) -> tuple[_Ending, Block]:
        """A later block, screened as if there were no further slip up to its end. The track does not change."""
        ahead = self.ahead
        block = _moved_back(block, ahead)
        spikes, spiky = self._spikes(block)
        block = block._replace(faults=spikes | block.faults, spiky=spiky)
        return _Ending.of(block, ahead), block

    def bears_out(self, guess: _Ending) -> bool:
        """Whether the guess for the next block was right. A slip counts only if it shows in the last turn."""
        if self.before is None or guess.ahead != self.ahead:
            return False
        self.landmark = self.landmark or Landmark.of(self.before[:, 0])
        return not self.landmark.is_shifted(self.before[:, 0], guess.last)

    def move_on(self, ending: _Ending) -> None:
        if ending.last_sound.shape[1] == 2:
            self.before = ending.last_sound

    def screened(self, block: Block) -> Block:
        """The next block, with its slips undone."""
        block = _moved_back(block, self.ahead)
        rows, values = block.rows, block.increments
        spikes, spiky = self._spikes(block)
        suspects = {member for member, _ in spikes}
        # A slip between two chunks leaves no turn that differs from the others of its own.
        if self.before is not None and is_shifted(self.before[:, -1], values[0, :, -1]):
            suspects.add(0)
        undone = self._realign(values, suspects) if len(rows) >= _FEWEST_TO_COMPARE else {}
        if undone:
            spikes, spiky = self._spikes(block)
            self.ahead += undone[max(undone)]
        faults = spikes | block.faults
        if self.before is None:
            for member in suspects:
                if (member, 0) in faults:
                    faults[member, 0] += _angle_remark(_loudest(values[member]))
        slipped = {}
        for (member, turn), steps in undone.items():
            # The turn in which a slip happened is faulty, so the slip is named by the turn after it.
            named = turn + 1 if (member, turn) in faults else turn
            slipped[member, min(named, len(rows) - 1)] = steps
        block = block._replace(faults=faults, spiky=spiky, slipped=slipped)
        self.move_on(_Ending.of(block, self.ahead))
        return block

    def _spikes(self, block: Block) -> tuple[_Faults, Bool[np.ndarray, "batch channels"]]:
        return _spikes(block.increments, block.levels, self.channels, self.resolution, self.ramps)

    def _realign(self, values: _Increments, members: set[int]) -> _Slips:
        """Undo, in place, the slips in some records of a batch, and give the first turn of each slip."""
        undone = {}
        for member in members:
            own = values[member]
            joined = own if self.before is None else np.concatenate([self.before, own], axis=1)
            shifts = slips(_loudest(joined))[-own.shape[1] :]
            for turn in np.flatnonzero(shifts).tolist():
                own[:, turn] = np.roll(own[:, turn], shifts[turn], axis=-1)
                if shifts[turn] not in shifts[:turn]:
                    undone[member, turn] = int(shifts[turn])
        return undone


def _moved_back(block: Block, steps: int) -> Block:
    if not steps:
        return block
    values, moved = block.increments, scratch("moved back", block.increments.shape)
    seam = -steps % values.shape[-1]
    return block._replace(increments=np.concatenate([values[..., seam:], values[..., :seam]], axis=-1, out=moved))


def _loudest(turns: Float[np.ndarray, "channels turns steps"]) -> Float[np.ndarray, "turns steps"]:
    return np.asarray(turns[loudest(turns[:, 0])])


def _angle_remark(turns: Float[np.ndarray, "turns steps"]) -> str:
    """What to add to the fault of a first turn that starts out of step with the later ones: either may be right."""
    steps = turns.shape[1]
    start = turns[0, : max(8, steps // 8)]
    lead = leads(turns[-1:], start).steps[0]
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


def _correct(
    records: Sequence[Record], channels: Sequence[str], part: slice, values: _Increments, levels: Levels
) -> tuple[Levels, _Faults]:
    """Correct raw readings in place. Give their levels then, and the turns that are saturated or beyond correction."""
    clipped = np.zeros(values.shape[:3], bool)
    if any(record.saturated is None for record in records):
        clipped = screening.saturated(values, levels)
    if clipped.any():
        clipped &= _audible(values)[..., None]
    faults: _Faults = {}
    changed = False
    for member, record in enumerate(records):
        if record.saturated is not None:
            clipped[member] = [record.saturated[name][part] for name in channels]
        if record.durations is not None or record.current is not None:
            values[member], lost = corrected(record, part, values[member])
            changed = True
            faults |= {(member, int(turn)): "the ramping current is too near zero" for turn in np.flatnonzero(lost)}
    for member, channel, turn in _places(clipped):
        faults[member, turn] = f"saturation in channel {channels[channel]}"
    return Levels.of(values) if changed else levels, faults


def _places(found: Bool[np.ndarray, "batch channels turns"]) -> list[list[int]]:
    return np.argwhere(found).tolist() if found.any() else []


def _spikes(
    values: _Increments,
    levels: Levels,
    channels: Sequence[str],
    resolution: Float[np.ndarray, "batch channels"],
    ramps: Bool[np.ndarray, "batch"],
) -> tuple[_Faults, Bool[np.ndarray, "batch channels"]]:
    """The turns with a spike, and the channels that have one in most turns.

    Given enough turns, the others are the judge of each; with fewer, its own smoothness is.
    """
    faults = {}
    if values.shape[2] >= _FEWEST_TO_COMPARE:
        found = strays(values, levels.mean, resolution)
        for member, channel, turn in _places(found.outliers()):
            own = found.only(member, channel)
            if ramps[member] and follows_neighbours(values[member, channel], own, turn):
                continue
            distance = own.distance((turn,))
            if distance.max() > 1e-9 * np.abs(values[member, :, turn]).max():
                faults[member, turn] = (
                    f"spike or outlier in channel {channels[channel]}, "
                    f"{distance.max():.3g} V s away from the other turns at step {distance.argmax()}"
                )
        spiky = found.spiky()
        return faults, spiky & _audible(values) if spiky.any() else spiky
    steps, sizes = screening.lone_spikes(values)
    sizes[sizes < screening.ROUNDING_SPIKE * resolution[..., None]] = 0
    for member, channel, turn in _places((sizes != 0) & _audible(values)[..., None]):
        index = member, channel, turn
        faults[member, turn] = f"spike in channel {channels[channel]}, {sizes[index]:.3g} V s at step {steps[index]}"
    return faults, np.zeros(values.shape[:2], bool)
