"""Rows of readings into whole turns: sorted, checked for gaps and repeats, partial turns reported."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from bench.errors import InputError
from bench.formats.signals.spool import Spool
from bench.formats.text import quoted
from bench.limits import MAX_POSITIONS, MAX_SORTED_ROWS, MAX_STEPS, MAX_TURNS
from bench.signals.chunks import chunks
from bench.signals.measurement import SINGLE

Columns = dict[str, np.ndarray]
"""Role to its values, (rows,). The roles `position`, `turn` and `step` say where a row belongs."""
_FEWEST_STEPS = 4


@dataclass(frozen=True)
class Turns:
    """The whole turns of one position, as they were stored."""

    values: dict[str, np.ndarray]
    """Role to an array (turns, readings of a turn)."""
    numbers: np.ndarray
    following: dict[str, float]
    """The reading after the last whole turn, where there is one."""
    warnings: tuple[str, ...]


def at_position(source: str, position: str) -> str:
    return source if position == SINGLE else f"{source}: position {quoted(position)}"


def by_position(blocks: Iterable[Columns], source: str) -> Iterator[tuple[str, Columns]]:
    """The rows of each position in their order of measurement. A long file must be in that order already."""
    blocks, start, rows = iter(blocks), [], 0
    for block in blocks:
        start.append(block)
        rows += len(next(iter(block.values())))
        if rows > MAX_SORTED_ROWS:
            break
    if not rows:
        raise InputError(f"{source}: has no rows of data")
    if rows <= MAX_SORTED_ROWS:
        whole = {role: np.concatenate([block[role] for block in start]) for role in start[0]}
        yield from ((name, _sorted(part)) for name, part in _split(whole, source))
    else:
        for block in chain((start.pop(0) for _ in range(len(start))), blocks):
            yield from _split(block, source)


def _split(block: Columns, source: str) -> Iterator[tuple[str, Columns]]:
    names = block.pop("position", None)
    if names is None:
        yield SINGLE, block
        return
    distinct = dict.fromkeys(names.tolist())
    if len(distinct) > MAX_POSITIONS:
        raise InputError(f"{source}: has {len(distinct):,} positions; the limit is {MAX_POSITIONS:,}")
    for name in distinct:
        chosen = names == name
        yield name, {role: values[chosen] for role, values in block.items()}


def _sorted(rows: Columns) -> Columns:
    if "turn" in rows:
        keys = [rows[role] for role in ("time", "step", "direction", "turn") if role in rows]
    elif "time" in rows and _is_shuffled(rows["time"]):
        keys = [rows["time"]]
    elif "step" in rows and len(np.unique(rows["step"])) == len(rows["step"]):
        keys = [rows["step"]]
    else:
        return rows
    order = np.lexsort(keys)
    return {role: values[order] for role, values in rows.items()}


def _is_shuffled(time: np.ndarray) -> bool:
    """A clock that restarts with each turn steps back too, but far less often."""
    return bool((np.diff(time) < 0).sum() > len(time) / 3) and len(np.unique(time)) == len(time)


@dataclass
class _Collector:
    """The readings of one position, and where each turn starts among them."""

    place: str
    spools: dict[str, Spool] = field(default_factory=lambda: defaultdict(Spool))
    starts: list[np.ndarray] = field(default_factory=list)
    """Arrays (3, turns) of the row, the number and the first step of each turn."""
    last: Columns = field(default_factory=dict)
    rows: int = 0

    def add(self, block: Columns) -> None:
        count = len(next(iter(block.values())))
        if count and ("turn" in block or "step" in block):
            self._mark_turns(block, count)
        for role in block.keys() - {"turn", "step"}:
            self.spools[role].append(block[role])
        self.rows += count

    def _mark_turns(self, block: Columns, count: int) -> None:
        roles = [role for role in ("turn", "step", "direction") if role in block]
        change = {role: np.diff(block[role], prepend=self.last.get(role, block[role][:1])) for role in roles}
        new = change["turn"] != 0 if "turn" in block else change["step"] < 0
        new |= change.get("direction", 0) != 0
        new[0] |= not self.rows
        zeros = np.zeros(count, dtype=np.int64)
        turn, step = block.get("turn", zeros), block.get("step", zeros)

        def refuse(wrong: np.ndarray, cause: Callable[[int], str]) -> None:
            if wrong.any():
                row = int(wrong.argmax())
                where = f"turn {turn[row]}" if "turn" in block else f"data row {self.rows + row + 1}"
                raise InputError(f"{self.place}: {where}: {cause(row)}")

        jump = np.where(new, 1, change.get("step", 1))
        disorder = f"is out of order; rows are sorted only by a turn column, in files of up to {MAX_SORTED_ROWS:,}"
        refuse((change.get("turn", 0) < 0) | (jump < 0), lambda row: disorder)
        refuse(jump == 0, lambda row: f"step {step[row]} appears twice")
        refuse(jump > 1, lambda row: f"step {step[row] - jump[row] + 1} is missing")
        self.starts.append(np.stack([self.rows + np.flatnonzero(new), turn[new], step[new]]))
        self.last = {role: block[role][-1:] for role in roles}

    def finish(self, steps: int | None, closing: bool) -> Turns:
        starts, numbers, first_steps = np.hstack(self.starts or [np.zeros((3, 1), dtype=np.int64)])
        if "turn" not in self.last and steps and len(starts) == 1 and self.rows > steps + closing:
            starts, first_steps = self._cut(steps, int(first_steps[0]))
        elif not self.last and not steps:
            raise InputError(f"{self.place}: has no turn or step column; give acquisition.steps in the scenario")
        numbers = numbers if "turn" in self.last else np.arange(len(starts))
        counts = np.diff(starts, append=self.rows)
        width = self._width(counts, steps, closing)
        whole, warnings = self._whole(counts, numbers, first_steps, width)
        begin, end = starts[whole.start], starts[whole.stop - 1] + width
        columns = {role: spool.array() for role, spool in self.spools.items()}
        following = {role: float(values[end]) for role, values in columns.items() if end < self.rows}
        if "time" in columns and not self.last and self.rows > end + closing:
            self._no_lost_rows(columns["time"][:end].reshape(-1, width))
        if closing and self.rows == end + 1:
            warnings = warnings[:-1]  # one flux past the last turn closes it, and is used
        values = {role: values[begin:end].reshape(-1, width) for role, values in columns.items()}
        return Turns(values, numbers[whole], following, warnings)

    def _no_lost_rows(self, time: np.ndarray) -> None:
        """Rows that only their count assigns to turns: one that is lost would turn all later ones."""
        for part in chunks(time):
            steps = np.diff(time[part], axis=1)
            gaps = steps[:, 1:-1] > 1.8 * np.maximum(steps[:, :-2], steps[:, 2:])
            if gaps.any():
                turn, step = np.argwhere(gaps)[0]
                place = f"{self.place}: turn {part.start + turn}"
                raise InputError(f"{place}: the time shows that a row is missing after step {step + 1}")

    def _cut(self, steps: int, first_step: int) -> tuple[np.ndarray, np.ndarray]:
        starts = np.arange(0, self.rows, steps)
        return starts, np.full(len(starts), first_step)

    def _width(self, counts: np.ndarray, steps: int | None, closing: bool) -> int:
        values, frequency = np.unique(np.append(counts[1:-1], counts.max()), return_counts=True)
        width = int(values[frequency == frequency.max()].max())
        if steps and width != steps and not (closing and width == steps + 1):
            raise InputError(f"{self.place}: a turn has {width} steps, but {steps} are stated (acquisition.steps)")
        if not _FEWEST_STEPS <= width <= MAX_STEPS + closing:
            raise InputError(f"{self.place}: a turn has {width:,} steps; expected {_FEWEST_STEPS} to {MAX_STEPS:,}")
        if len(counts) > MAX_TURNS:
            raise InputError(f"{self.place}: has {len(counts):,} turns; the limit is {MAX_TURNS:,}")
        return width

    def _whole(
        self, counts: np.ndarray, numbers: np.ndarray, first_steps: np.ndarray, width: int
    ) -> tuple[slice, tuple[str, ...]]:
        """The turns to keep. The first may have started late and the last may have stopped early."""
        origin = int(first_steps[counts == width][0])
        if origin not in (0, 1):
            raise InputError(f"{self.place}: steps start at {origin}; number them from 0 or 1 in each turn")
        sound = (counts == width) & (first_steps == origin)
        ends_well = first_steps[0] + counts[0] == origin + width or "step" not in self.last
        late = bool(counts[0] < width and ends_well)
        early = bool(counts[-1] < width and first_steps[-1] == origin)
        whole = slice(int(late), len(counts) - early)
        if not sound[whole].all():
            at = whole.start + int(sound[whole].argmin())
            raise InputError(
                f"{self.place}: turn {numbers[at]}: has {counts[at]} steps from step {first_steps[at]}, "
                f"where the others have {width} from step {origin}"
            )
        partial = [(0, "first")] * late + [(-1, "last")] * early
        return whole, tuple(
            f"partial {word} turn: turn {numbers[at]} has {counts[at]} of {width} steps and is left out"
            for at, word in partial
        )


def whole_turns(blocks: Iterable[Columns], source: str, steps: int | None, closing: bool = False) -> dict[str, Turns]:
    """Position name to its turns. With `closing`, a turn may end with a reading at the next one's start."""
    collectors: dict[str, _Collector] = {}
    for name, block in by_position(blocks, source):
        collectors.setdefault(name, _Collector(at_position(source, name))).add(block)
    return {name: collector.finish(steps, closing) for name, collector in collectors.items()}
