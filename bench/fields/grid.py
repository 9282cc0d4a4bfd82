"""Finding the grid that a map's rows lie on, and naming what is wrong with it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bench.arrays import Float, Int, Scalar
from bench.errors import InputError
from bench.notices import Notice

_GAP_SHARES = (1e-6, 1e-3, 0.03, 0.3)
"""Coordinates closer than such a share of the widest gap are one node; files round them differently."""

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
    field: Columns
    """In T. It may hold NaN or absurd values where the file has none."""
    place: Callable[[int], str]
    """Where a row is in the file, such as 'line 12'."""
    announced: int | None = None
    """The number of rows that the file's header promises."""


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
    distinct = [np.unique(values) for values in coordinates]
    rounding = 1e-7 * max(float(np.abs(values).max()) for values in distinct)

    def axes_at(share: float) -> list[Nodes]:
        return [_nodes(values, share, rounding) for values in distinct]

    return min(map(axes_at, _GAP_SHARES), key=lambda axes: mismatch(axes, len(coordinates[0])))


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


def row_of_each_node(grid: Grid, coordinates: Columns, samples: Samples) -> NodeRows:
    """Rows with a coordinate of NaN are left out; every node needs exactly one of the others."""
    flat = np.zeros(len(coordinates[0]), int)
    kept = np.ones(len(coordinates[0]), bool)
    for nodes, values in zip(grid.axes, coordinates, strict=True):
        flat = flat * len(nodes) + nearest(nodes, values)
        kept &= ~np.isnan(values)
    rows = np.flatnonzero(kept)
    flat = flat[kept]
    counts = np.bincount(flat, minlength=math.prod(grid.shape))
    problems = []
    if len(repeated := np.flatnonzero(counts > 1)):
        first, second = (samples.place(int(row)) for row in rows[flat == repeated[0]][:2])
        problems.append(f"{second}: the grid point {grid.point(repeated[0])} is repeated from {first}{_more(repeated)}")
    if len(missing := np.flatnonzero(counts == 0)):
        size = " by ".join(map(str, grid.shape))
        problems.append(f"the point {grid.point(missing[0])} is missing from the {size} grid{_more(missing)}")
    if not problems and len(kept) < (samples.announced or 0):
        problems.append(f"has {len(kept):,} of the {samples.announced:,} points in its header; the rest is missing")
    if problems:
        raise InputError(f"{samples.source}: " + "; ".join(problems))
    row_of_node = np.empty_like(counts)
    row_of_node[flat] = rows
    return row_of_node.reshape(grid.shape)


def check_finite(grid: Grid, values: NodeValues, rows: NodeRows, samples: Samples) -> None:
    """Refuse a field that is not a number, or is absurd, at any node."""
    sound = (np.abs(values) < 1e30).all(axis=-1)
    if len(bad := np.flatnonzero(~sound)):
        first = bad[rows.ravel()[bad].argmin()]
        raise InputError(
            f"{samples.source}: {samples.place(int(rows.flat[first]))}: the field is NaN, infinite or blank at "
            f"{grid.point(first)}{_more(bad)}; magnet.map.within can leave that region out"
        )


def grid_warnings(grid: Grid, coordinates: Columns) -> Iterator[Notice]:
    """Whole planes missing from an even grid, and rows that had to be moved to their node."""
    for name, nodes, values in zip(grid.names, grid.axes, coordinates, strict=True):
        if len(nodes) < 2:
            continue
        least_step = np.diff(nodes).min()
        steps = np.diff(nodes) / least_step
        wide = np.flatnonzero(steps > 1.01)
        if 0 < len(wide) <= len(steps) / 4 and np.allclose(steps, np.rint(steps), rtol=0, atol=0.01):
            low, high = map(millimetres, nodes[wide[0] : wide[0] + 2])
            yield Notice("plane-missing", f"the even grid is missing the plane between {name} = {low} and {high} mm")
        moved = np.nanmax(np.abs(values - nodes[nearest(nodes, values)]))
        if moved > 1e-3 * least_step:
            text = f"points lie up to {1e6 * moved:.3g} um off the grid in {name}, and were moved onto it"
            yield Notice("points-off-grid", text)


def _more(found: Int[np.ndarray, "nodes"]) -> str:
    return f" (and {len(found) - 1:,} more)" if len(found) > 1 else ""
