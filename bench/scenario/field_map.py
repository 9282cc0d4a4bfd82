"""From the rows of a file and the keys of `[magnet.map]` to an interpolated field in the magnet's frame."""

import math
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.fields.grid import (
    Columns,
    Grid,
    Nodes,
    Samples,
    check_finite,
    find_axes,
    grid_warnings,
    mismatch,
    nearest,
    range_in_mm,
    row_of_each_node,
)
from bench.fields.mapped import Mapped, mirror_signs, mirrored
from bench.fields.maps import GridFrame
from bench.fields.orbit import Arc, turned
from bench.notices import about
from bench.scenario.schema.sources import Map


class _Layout(NamedTuple):
    """A frame, the coordinates of the rows in it, and the grid that these come closest to."""

    frame: GridFrame
    coordinates: Columns
    axes: list[Nodes]

    @property
    def mismatch(self) -> float:
        return mismatch(self.axes, len(self.coordinates[0]))


def build_map(samples: Samples, keys: Map, orbit: Arc) -> Mapped:
    """Recognise the grid, as Cartesian or as following `orbit`, check it and interpolate it."""
    frame, coordinates, axes = _find_layout(samples, keys, orbit)
    names = "xys" if frame.arc.curvature else "xyz"
    grid = Grid(_cropped(axes, coordinates, keys, samples.source), names)
    rows = row_of_each_node(grid, coordinates, samples)
    warnings = tuple(about(samples.source, warning) for warning in grid_warnings(grid, coordinates))
    del coordinates  # A large map's coordinates take as much memory as its field.

    values = np.stack(_reordered([part[rows] for part in samples.field], keys), axis=-1)
    check_finite(grid, values, rows, samples)
    if frame.arc.curvature and keys.coordinates == "cartesian":
        _, _, heading = frame.arc.at(grid.axes[2])
        values[..., 0], values[..., 2] = turned(values[..., 0], values[..., 2], -heading - keys.yaw)
    values *= keys.scale

    if "x" in keys.mirror and orbit.curvature:
        raise InputError(f"{samples.source}: magnet.map.mirror.x: a curved magnet has no such symmetry")
    parity = np.zeros((3, 3))
    for name, direction in keys.mirror.items():
        axis = "xyz".index(name)
        parity[axis] = mirror_signs(axis, normal=direction == "normal")
        grid, values = mirrored(grid, values, axis, parity[axis], f"{samples.source}: magnet.map.mirror.{name}")
    return Mapped.through(samples.source, grid, values, frame, parity, keys.degree, warnings)


def _reordered(parts: list[Float[np.ndarray, "*rows"]], keys: Map) -> list[Float[np.ndarray, "*rows"]]:
    """Parts along the file's axes, as parts that point outward, up and along the orbit."""
    along_file = dict(zip("xyz", parts, strict=True))
    return [-along_file[name[1:]] if name.startswith("-") else along_file[name] for name in keys.axes]


def _find_layout(samples: Samples, keys: Map, orbit: Arc) -> _Layout:
    """The layout in which the rows fill a grid."""
    points = _reordered([part - origin for part, origin in zip(samples.points, keys.origin, strict=True)], keys)
    frame = GridFrame(orbit) if keys.coordinates == "orbit" else GridFrame(Arc(), -keys.yaw)
    best = _Layout(frame, points, find_axes(points))
    if keys.coordinates == "cartesian" and orbit.curvature:
        whole_circle = Arc(orbit.curvature)
        for arc in dict.fromkeys([orbit, whole_circle]):
            if best.mismatch > 0:
                best = min(best, _following(arc, keys.yaw, points), key=lambda layout: layout.mismatch)
    rows = len(points[0])
    if math.prod(map(len, best.axes)) > 2 * rows:
        counts = " by ".join(f"{len(nodes):,}" for nodes in best.axes)
        raise InputError(
            f"{samples.source}: its {rows:,} points do not fill a grid: they have {counts} distinct coordinates, "
            "so most grid points are missing; a curved grid needs the right magnet.bend_radius and magnet.map.origin"
        )
    return best


def _following(arc: Arc, yaw: float, points: Columns) -> _Layout:
    x, y, z = points
    across, along, _ = GridFrame(arc, yaw).locate(x, z)
    coordinates = [np.array(across), y, np.array(along)]
    return _Layout(GridFrame(arc), coordinates, find_axes(coordinates))


def _cropped(axes: list[Nodes], coordinates: Columns, keys: Map, source: str) -> list[Nodes]:
    """The nodes in the ranges to keep. The coordinates of the other rows become NaN."""
    axes = list(axes)
    for name, (low, high) in keys.within.items():
        axis = "xyz".index(name)
        nodes = axes[axis]
        slack = 1e-6 * np.abs(nodes).max()
        keep = (nodes >= low - slack) & (nodes <= high + slack)
        if not keep.any():
            raise InputError(f"{source}: magnet.map.within.{name}: keeps nothing of the grid's {range_in_mm(nodes)} mm")
        coordinates[axis][~keep[nearest(nodes, coordinates[axis])]] = np.nan
        axes[axis] = nodes[keep]
    return axes
