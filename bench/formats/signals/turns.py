"""Rows of readings into whole turns: sorted, checked for gaps and repeats, partial turns reported."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from bench.arrays import Float, Int
from bench.errors import InputError
from bench.formats.signals.spool import Spool
from bench.formats.tables.checks import first_row_with
from bench.formats.text import quoted
from bench.limits import MAX_POSITIONS, MAX_SORTED_ROWS, MAX_STEPS, MAX_TURNS
from bench.notices import Notice
from bench.signals.chunks import chunks
from bench.signals.measurement import SINGLE, PerStep

Rows = dict[str, np.ndarray]
"""Some rows of a file, as a column for each role. The roles `position`, `turn` and `step` say where a row belongs."""
_FEWEST_STEPS = 4


@dataclass(frozen=True)
class Turns:
    """The whole turns of one position, as they were stored."""

    values: dict[str, Float[np.ndarray, "turns readings"]]
    """By role."""
    numbers: Int[np.ndarray, "turns"]
    following: dict[str, float]
    """The reading after the last whole turn, where there is one."""
    started_late: bool
    """A partial turn came before these."""
    warnings: tuple[Notice, ...]
    unmarked: dict[str, Float[np.ndarray, "rows"]] = field(default_factory=dict)
    """By role, all rows, if nothing but their count told the turns apart."""


class _Spans(NamedTuple):
    """Where each turn, whole or not, lies among the rows."""

    first_row: Int[np.ndarray, "turns"]
    rows: Int[np.ndarray, "turns"]
    number: Int[np.ndarray, "turns"]
    first_step: Int[np.ndarray, "turns"]

    def partial(self, index: int, which: str, width: int) -> Notice:
        text = f"partial {which} turn: turn {self.number[index]} has {self.rows[index]} of {width} steps"
        return Notice("partial-turn", f"{text} and is left out")


def row_count(rows: Rows) -> int:
    return len(next(iter(rows.values())))


def at_position(source: str, position: str) -> str:
    return source if position == SINGLE else f"{source}: position {quoted(position)}"


def in_scenario_order(positions: Collection[str], known: Sequence[str]) -> list[str]:
    """The positions of a file: first those that the scenario knows, in its order, then the others by name."""
    return [name for name in known if name in positions] + sorted(set(positions) - set(known))


def check_position_count(count: int, source: str) -> None:
    if count > MAX_POSITIONS:
        raise InputError(f"{source}: has {count:,} positions; the limit is {MAX_POSITIONS:,}")


def by_position(blocks: Iterable[Rows], source: str) -> Iterator[tuple[str, Rows]]:
    """The rows of each position in their order of measurement. A long file must be in that order already."""
    blocks = iter(blocks)
    held: list[Rows] = []
    count = 0
    for block in blocks:
        held.append(block)
        count += row_count(block)
        if count > MAX_SORTED_ROWS:
            break
    if not count:
        raise InputError(f"{source}: has no rows of data")
    if count <= MAX_SORTED_ROWS:
        whole = {}
        for role in held[0]:
            whole[role] = np.concatenate([block[role] for block in held])
        for name, rows in _split(whole, source):
            yield name, _sorted(rows)
    else:
        let_go = (held.pop(0) for _ in range(len(held)))
        for block in chain(let_go, blocks):
            yield from _split(block, source)


def _split(block: Rows, source: str) -> Iterator[tuple[str, Rows]]:
    names = block.pop("position", None)
    if names is None:
        yield SINGLE, block
        return
    distinct = dict.fromkeys(names.tolist())
    check_position_count(len(distinct), source)
    for name in distinct:
        chosen = names == name
        yield name, {role: values[chosen] for role, values in block.items()}


def _sorted(rows: Rows) -> Rows:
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


def _is_shuffled(time: Float[np.ndarray, "rows"]) -> bool:
    """A clock that restarts with each turn steps back too, but far less often."""
    return bool((np.diff(time) < 0).sum() > len(time) / 3) and len(np.unique(time)) == len(time)


@dataclass
class _Collector:
    """The readings of one position, and where each turn starts among them."""

    place: str
    spools: dict[str, Spool] = field(default_factory=lambda: defaultdict(Spool))
    starts: list[Int[np.ndarray, "3 turns"]] = field(default_factory=list)
    """For each block: the first row, the number and the first step of the turns that start in it."""
    last: Rows = field(default_factory=dict)
    """The turn, step and direction of the last row so far, as far as the file has them."""
    rows: int = 0

    def add(self, block: Rows) -> None:
        count = row_count(block)
        if count and ("turn" in block or "step" in block):
            self._mark_turns(block, count)
        for role, values in block.items():
            if role not in ("turn", "step"):
                self.spools[role].append(values)
        self.rows += count

    def _mark_turns(self, block: Rows, count: int) -> None:
        roles = [role for role in ("turn", "step", "direction") if role in block]
        change = {role: np.diff(block[role], prepend=self.last.get(role, block[role][:1])) for role in roles}
        new = change["turn"] != 0 if "turn" in block else change["step"] < 0
        new |= change.get("direction", 0) != 0
        new[0] |= not self.rows
        zeros = np.zeros(count, dtype=np.int64)
        turn = block.get("turn", zeros)
        step = block.get("step", zeros)
        jump = np.where(new, 1, change.get("step", 1))
        if (row := first_row_with((change.get("turn", 0) < 0) | (jump < 0))) is not None:
            cause = f"is out of order; rows are sorted only by a turn column, in files of up to {MAX_SORTED_ROWS:,}"
            raise self._bad_row(block, row, cause)
        if (row := first_row_with(jump == 0)) is not None:
            raise self._bad_row(block, row, f"step {step[row]} appears twice")
        if (row := first_row_with(jump > 1)) is not None:
            raise self._bad_row(block, row, f"step {step[row] - jump[row] + 1} is missing")
        self.starts.append(np.stack([self.rows + np.flatnonzero(new), turn[new], step[new]]))
        self.last = {role: block[role][-1:] for role in roles}

    def _bad_row(self, block: Rows, row: int, cause: str) -> InputError:
        where = f"turn {block['turn'][row]}" if "turn" in block else f"data row {self.rows + row + 1}"
        return InputError(f"{self.place}: {where}: {cause}")

    def finish(self, steps: int | None, closing: bool) -> Turns:
        spans = self._spans(steps, closing)
        width = self._width(spans.rows, steps, closing)
        whole = self._whole(spans, width)
        begin = spans.first_row[whole.start]
        end = spans.first_row[whole.stop - 1] + width
        columns = {role: spool.array() for role, spool in self.spools.items()}
        # With `closing`, one flux past the last turn closes it, and is no partial turn.
        stopped_early = self.rows > end + closing
        if "time" in columns and not self.last and stopped_early:
            self._no_lost_rows(columns["time"][:end].reshape(-1, width))
        started_late = whole.start > 0
        warnings = []
        if started_late:
            warnings.append(spans.partial(0, "first", width))
        if stopped_early:
            warnings.append(spans.partial(-1, "last", width))
        return Turns(
            values={role: values[begin:end].reshape(-1, width) for role, values in columns.items()},
            numbers=spans.number[whole],
            following={role: float(values[end]) for role, values in columns.items() if end < self.rows},
            started_late=started_late,
            warnings=tuple(warnings),
            unmarked=columns if not self.last or len(spans.rows) > sum(each.shape[1] for each in self.starts) else {},
        )

    def _spans(self, steps: int | None, closing: bool) -> _Spans:
        """Where no column tells the turns apart, the rows are cut into turns of the stated `steps`."""
        first_row, number, first_step = np.hstack(self.starts or [np.zeros((3, 1), dtype=np.int64)])
        numbered = "turn" in self.last
        if not numbered and steps and len(first_row) == 1 and self.rows > steps + closing:
            first_row = np.arange(0, self.rows, steps)
            first_step = np.full(len(first_row), first_step[0])
        elif not self.last and not steps:
            raise InputError(f"{self.place}: has no turn or step column; give acquisition.steps in the scenario")
        if not numbered:
            number = np.arange(len(first_row))
        return _Spans(first_row, np.diff(first_row, append=self.rows), number, first_step)

    def _no_lost_rows(self, time: PerStep) -> None:
        """Rows that only their count assigns to turns: one that is lost would turn all later ones."""
        for part in chunks(time):
            durations = np.diff(time[part], axis=1)
            beside = np.maximum(durations[:, :-2], durations[:, 2:])
            gaps = (durations[:, 1:-1] > 1.8 * beside) & (beside > 0)
            if gaps.any():
                turn, step = np.argwhere(gaps)[0]
                place = f"{self.place}: turn {part.start + turn}"
                raise InputError(f"{place}: the time shows that a row is missing after step {step + 1}")

    def _width(self, counts: Int[np.ndarray, "turns"], steps: int | None, closing: bool) -> int:
        """The number of rows in a whole turn: the commonest, leaving the first and the last turn aside."""
        values, frequency = np.unique(np.append(counts[1:-1], counts.max()), return_counts=True)
        width = int(values[frequency == frequency.max()].max())
        if steps and width != steps and not (closing and width == steps + 1):
            raise InputError(f"{self.place}: a turn has {width} steps, but {steps} are stated (acquisition.steps)")
        if not _FEWEST_STEPS <= width <= MAX_STEPS + closing:
            advice = "check acquisition.steps, input.columns.turn and input.columns.step"
            raise InputError(
                f"{self.place}: a turn has {width:,} steps; expected {_FEWEST_STEPS} to {MAX_STEPS:,}; {advice}"
            )
        if len(counts) > MAX_TURNS:
            raise InputError(f"{self.place}: has {len(counts):,} turns; the limit is {MAX_TURNS:,}")
        return width

    def _whole(self, spans: _Spans, width: int) -> slice:
        """The turns to keep. The first may have started late and the last may have stopped early."""
        counts = spans.rows
        first_steps = spans.first_step
        origin = int(first_steps[counts == width][0])
        if origin not in (0, 1):
            advice = "number them from 0 or 1 in each turn, or name another column in input.columns.step"
            raise InputError(f"{self.place}: steps start at {origin}; {advice}")
        sound = (counts == width) & (first_steps == origin)
        ends_well = first_steps[0] + counts[0] == origin + width or "step" not in self.last
        late = bool(counts[0] < width and ends_well)
        early = bool(counts[-1] < width and first_steps[-1] == origin)
        whole = slice(int(late), len(counts) - early)
        if not sound[whole].all():
            at = whole.start + int(sound[whole].argmin())
            raise InputError(
                f"{self.place}: turn {spans.number[at]}: has {counts[at]} steps from step {first_steps[at]}, "
                f"where the others have {width} from step {origin}"
            )
        return whole


def whole_turns(blocks: Iterable[Rows], source: str, steps: int | None, closing: bool = False) -> dict[str, Turns]:
    """Position name to its turns. With `closing`, a turn may end with a reading at the next one's start."""
    collectors: dict[str, _Collector] = {}
    for name, block in by_position(blocks, source):
        collectors.setdefault(name, _Collector(at_position(source, name))).add(block)
    return {name: collector.finish(steps, closing) for name, collector in collectors.items()}
