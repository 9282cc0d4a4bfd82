"""Finding the grid that a map's rows lie on, and naming what is wrong with it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bench.arrays import Bool, Float, Int, Scalar
from bench.errors import InputError
from bench.notices import Notice

_GAP_SHARES = (1e-6, 1e-3, 0.03, 0.3)
"""Coordinates closer than such a share of the widest gap are one node; files round them differently."""
_PIECE = 2**16
_FEW_GAPS = 0.02

Nodes = Float[np.ndarray, "nodes"]
"""Increasing coordinates along one axis, in m."""
Columns = list[Float[np.ndarray, "rows"]]
"""Three parts of each row of a map."""
NodeValues = Float[np.ndarray, "nx ny nz 3"]
"""The field in T at each node, along the grid's axes."""
NodeRows = Int[np.ndarray, "nx ny nz"]
"""The row of the file at each node."""


@dataclass(frozen=True)
class Samples:
    """The rows of a map, in SI along the file's axes."""

    source: str
    points: Columns
    """In m."""
    field: list[Float[np.ndarray, "rows"] | None]
    """In T. A component that the file lacks is None. It may hold NaN or absurd values."""
    lines: Callable[[Int[np.ndarray, "some"]], Int[np.ndarray, "some"]]
    """Where some rows are in the file."""
    has_axis: tuple[bool, ...]
    """Which coordinates the file gives. The others are 0."""
    is_polar: bool
    """Whether the file gives an angle."""
    along_angle: bool
    """Whether the third coordinate is that angle in rad, round the bend."""
    warnings: tuple[Notice, ...]

    def place(self, row: int) -> str:
        return f"line {self.lines(np.array([row]))[0]}"

    @cached_property
    def sound(self) -> Bool[np.ndarray, "rows"]:
        """Where the field is a number."""
        return np.all([(part > -1e30) & (part < 1e30) for part in self.field if part is not None], axis=0)


@dataclass(frozen=True)
class Grid:
    """Nodes along three axes, and the names of these for messages."""

    axes: list[Nodes]
    names: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    def point(self, flat: int) -> str:
        indices = np.unravel_index(flat, self.shape)
        parts = zip(self.names, self.axes, indices, strict=True)
        return ", ".join(f"{name} = {millimetres(nodes[index])}" for name, nodes, index in parts) + " mm"


def millimetres(length: Scalar) -> str:
    return f"{round(1e3 * float(length), 4) + 0:.8g}"


def range_in_mm(nodes: Nodes) -> str:
    return f"{millimetres(nodes[0])} to {millimetres(nodes[-1])}"


def find_axes(coordinates: Columns) -> list[Nodes]:
    """The nodes along each axis of the grid that comes closest to having one node for each row."""
    distinct = list(map(_distinct, coordinates))
    rounding = 1e-7 * max(float(np.abs(values).max()) for values in distinct)

    def axes_at(share: float) -> list[Nodes]:
        return [_nodes(values, share, rounding) for values in distinct]

    return min(map(axes_at, _GAP_SHARES), key=lambda axes: mismatch(axes, len(coordinates[0])))


def _distinct(values: Float[np.ndarray, "rows"]) -> Float[np.ndarray, "values"]:
    """Those of a grid repeat, and pieces that fit in the cache sort faster than the whole."""
    return np.unique(np.concatenate([np.unique(piece) for piece in np.array_split(values, 1 + len(values) // _PIECE)]))


def mismatch(axes: list[Nodes], rows: int) -> float:
    """How far the number of nodes is from the number of rows, as the logarithm of their ratio."""
    return abs(math.log(math.prod(map(len, axes)) / rows))


def _nodes(distinct: Float[np.ndarray, "values"], share: float, rounding: float) -> Nodes:
    """The mean of each run of coordinates that lie close together."""
    gaps = np.diff(distinct)
    apart = gaps > max(share * gaps.max(initial=0), rounding)
    starts = np.flatnonzero(np.concatenate([[True], apart]))
    return np.add.reduceat(distinct, starts) / np.diff(starts, append=len(distinct))


def nearest(nodes: Nodes, values: Float[np.ndarray, "rows"]) -> Int[np.ndarray, "rows"]:
    return np.searchsorted((nodes[1:] + nodes[:-1]) / 2, values)


class Filling:
    """How the rows of a map fill a grid. Rows with a coordinate of NaN are left out."""

    def __init__(self, grid: Grid, coordinates: Columns, samples: Samples) -> None:
        self._grid, self._samples = grid, samples
        count = len(coordinates[0])
        self._node_of_row = np.zeros(count, np.int32)
        self._moved = np.zeros(3)
        kept = np.ones(count, bool)
        for start in range(0, count, _PIECE):
            piece = slice(start, start + _PIECE)
            for axis, (nodes, values) in enumerate(zip(grid.axes, coordinates, strict=True)):
                index = nearest(nodes, values[piece])
                self._node_of_row[piece] = self._node_of_row[piece] * len(nodes) + index
                kept[piece] &= ~np.isnan(values[piece])
                self._moved[axis] = np.fmax.reduce(np.abs(values[piece] - nodes[index]), initial=self._moved[axis])
        self._rows = np.arange(count, dtype=np.int32)
        if not kept.all():
            self._rows, self._node_of_row = self._rows[kept], self._node_of_row[kept]
        self._counts = np.bincount(self._node_of_row, minlength=math.prod(grid.shape))
        self._unsound = np.flatnonzero(~samples.sound[kept])

    @property
    def is_a_box(self) -> bool:
        """Whether the rows were meant to fill it: gaps that are few, or all in one plane, are damage and no shape."""
        is_gap = self._counts == 0
        is_gap[self._node_of_row[self._unsound]] = True
        if not is_gap.any():
            return True
        gaps = np.unravel_index(np.flatnonzero(is_gap), self._grid.shape)
        in_one_plane = any(count > 2 and not np.ptp(index) for index, count in zip(gaps, self._grid.shape, strict=True))
        repeats_along = any(
            count > 2 and not np.diff(is_gap.reshape(self._grid.shape), axis=axis).any()
            for axis, count in enumerate(self._grid.shape)
        )
        return bool(in_one_plane or (is_gap.mean() < _FEW_GAPS and not repeats_along))

    def row_of_each_node(self) -> NodeRows:
        """Every node needs exactly one row, whose field is a number."""
        grid, samples, problems = self._grid, self._samples, []
        if len(repeated := np.flatnonzero(self._counts > 1)):
            first, second = map(samples.place, self._rows[self._node_of_row == repeated[0]][:2])
            problems.append(
                f"{second}: the grid point {grid.point(repeated[0])} is repeated from {first}{_more(repeated)}"
            )
        if len(missing := np.flatnonzero(self._counts == 0)):
            size = " by ".join(map(str, grid.shape))
            problems.append(f"the point {grid.point(missing[0])} is missing from the {size} grid{_more(missing)}")
        if not problems and len(bad := self._unsound):
            problems.append(
                f"{samples.place(self._rows[bad[0]])}: the field is NaN, infinite or blank at "
                f"{grid.point(self._node_of_row[bad[0]])}{_more(bad)}; magnet.map.within can leave that region out"
            )
        if problems:
            raise InputError(f"{samples.source}: " + "; ".join(problems))
        row_of_node = np.empty(len(self._counts), np.int32)
        row_of_node[self._node_of_row] = self._rows
        return row_of_node.reshape(grid.shape)

    def warnings(self) -> Iterator[Notice]:
        """Whole planes missing from an even grid, and rows that had to be moved to their node."""
        for name, nodes, moved in zip(self._grid.names, self._grid.axes, self._moved, strict=True):
            if len(nodes) < 2:
                continue
            least_step = np.diff(nodes).min()
            steps = np.diff(nodes) / least_step
            wide = np.flatnonzero(steps > 1.01)
            if 0 < len(wide) <= len(steps) / 4 and np.allclose(steps, np.rint(steps), rtol=0, atol=0.01):
                low, high = map(millimetres, nodes[wide[0] : wide[0] + 2])
                yield Notice(
                    "plane-missing", f"the even grid is missing the plane between {name} = {low} and {high} mm"
                )
            if moved > 1e-3 * least_step:
                text = f"points lie up to {1e6 * moved:.3g} um off the grid in {name}, and were moved onto it"
                yield Notice("points-off-grid", text)


def _more(found: Int[np.ndarray, "nodes"]) -> str:
    return f" (and {len(found) - 1:,} more)" if len(found) > 1 else ""
