"""From the rows of a file to an interpolated field in the magnet's frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bench.errors import InputError
from bench.fields.grid import (
    Grid,
    Samples,
    check_finite,
    find_axes,
    grid_warnings,
    millimetres,
    mismatch,
    nearest,
    row_of_each_node,
)
from bench.fields.maps import FieldMap, GridFrame
from bench.fields.orbit import Arc, turned
from bench.fields.spline import Spline
from bench.scenario.schema.sources import Map

SLACK = 3e-7
"""How far in m a point may lie outside the grid: files round their coordinates."""
_MIRRORED_NODES = 48
"""Nodes copied across a mirror plane. A spline forgets its far end to rounding within these."""


@dataclass(frozen=True, eq=False)
class Mapped:
    """A field map with the grid that it came from."""

    name: str
    field: FieldMap
    grid: Grid
    values: np.ndarray
    """(nx, ny, nz, 3) in T, along the grid's axes."""
    degree: int
    warnings: tuple[str, ...]

    @cached_property
    def rival(self) -> FieldMap:
        """The same nodes through a spline of another degree. The two differ by about the error of `field`."""
        degrees = [
            min(self.degree + 2, count - 1) if count > self.degree + 1 else max(count - 2, 0)
            for count in self.grid.shape
        ]
        return self.field._replace(spline=Spline.through(self.grid.axes, self.values, degrees))

    @property
    def midplane(self) -> bool:
        return self.grid.shape[1] == 1

    def nodes(self, axis: int) -> np.ndarray:
        """The nodes along an axis in m, with their mirror images."""
        nodes = self.grid.axes[axis]
        if not self.field.parity[axis, 0]:
            return nodes
        return np.concatenate([-nodes[nodes > 0][::-1], nodes[nodes >= 0]])

    @property
    def extent(self) -> str:
        ranges = ((name, *map(millimetres, self.nodes(axis)[[0, -1]])) for axis, name in enumerate(self.grid.names))
        return (
            ", ".join(f"{name} = {low}" + (f" to {high}" if high != low else "") for name, low, high in ranges) + " mm"
        )


def build_map(samples: Samples, keys: Map, orbit: Arc) -> Mapped:
    """Recognise the grid, as Cartesian or as following `orbit`, check it and interpolate it."""
    points = _reordered([part - origin for part, origin in zip(samples.points, keys.origin, strict=True)], keys)
    frame, coordinates, axes = _find_frame(samples, points, keys, orbit)
    del points
    names = "xys" if frame.arc.curvature else "xyz"
    grid = Grid(_cropped(axes, coordinates, keys, samples.source), names)
    rows = row_of_each_node(grid, coordinates, samples)
    warnings = tuple(f"{samples.source}: {text}" for text in grid_warnings(grid, coordinates))
    del coordinates
    values = np.stack(_reordered([part[rows] for part in samples.field], keys), axis=-1)
    check_finite(grid, values, rows, samples)
    if frame.arc.curvature and keys.coordinates == "cartesian":
        heading = frame.arc.at(grid.axes[2])[2]
        values[..., 0], values[..., 2] = turned(values[..., 0], values[..., 2], -heading - keys.yaw)
    values *= keys.scale
    if "x" in keys.mirror and orbit.curvature:
        raise InputError(f"{samples.source}: magnet.map.mirror.x: a curved magnet has no such symmetry")
    parity = np.zeros((3, 3))
    for name, kind in keys.mirror.items():
        axis = "xyz".index(name)
        parity[axis] = (2 * np.eye(3)[axis] - 1) * (1 if kind == "normal" else -1)
        grid, values = _mirrored(grid, values, axis, parity[axis], f"{samples.source}: magnet.map.mirror.{name}")
    degree = keys.degree or (3 if grid.shape[1] == 1 else 5)
    spline = Spline.through(grid.axes, values, [min(degree, count - 1) for count in grid.shape])
    field = FieldMap(spline, frame, _bounds(grid, parity), parity)
    return Mapped(samples.source, field, grid, values, degree, warnings)


def _reordered(parts: list[np.ndarray], keys: Map) -> list[np.ndarray]:
    return [parts["xyz".index(name[-1])] * -1 if name[0] == "-" else parts["xyz".index(name)] for name in keys.axes]


def _find_frame(
    samples: Samples, points: list[np.ndarray], keys: Map, orbit: Arc
) -> tuple[GridFrame, list[np.ndarray], list[np.ndarray]]:
    """The frame in which the points form a grid, their coordinates in it, and the grid's axes."""
    rows, axes = len(points[0]), find_axes(points)
    frame = GridFrame(orbit) if keys.coordinates == "orbit" else GridFrame(Arc(), -keys.yaw)
    found = frame, points, axes
    if keys.coordinates == "cartesian" and orbit.curvature:
        for arc in dict.fromkeys([orbit, Arc(orbit.curvature)]):
            if mismatch(found[2], rows) > 0:
                across, along, _ = map(np.array, GridFrame(arc, keys.yaw).locate(points[0], points[2]))
                coordinates = [across, points[1], along]
                if mismatch(axes := find_axes(coordinates), rows) < mismatch(found[2], rows):
                    found = GridFrame(arc), coordinates, axes
    if np.prod([float(len(nodes)) for nodes in found[2]]) > 2 * rows:
        counts = " by ".join(f"{len(nodes):,}" for nodes in found[2])
        raise InputError(
            f"{samples.source}: its {rows:,} points do not fill a grid: they have {counts} distinct coordinates, "
            "so most grid points are missing; a curved grid needs the right magnet.bend_radius and magnet.map.origin"
        )
    return found


def _cropped(axes: list[np.ndarray], coordinates: list[np.ndarray], keys: Map, source: str) -> list[np.ndarray]:
    """The nodes in the ranges to keep. The coordinates of the other rows become NaN."""
    axes = list(axes)
    for name, (low, high) in keys.within.items():
        axis = "xyz".index(name)
        nodes, slack = axes[axis], 1e-6 * np.abs(axes[axis]).max()
        keep = (nodes >= low - slack) & (nodes <= high + slack)
        if not keep.any():
            held = " to ".join(map(millimetres, nodes[[0, -1]]))
            raise InputError(f"{source}: magnet.map.within.{name}: keeps nothing of the grid's {held} mm")
        coordinates[axis][~keep[nearest(nodes, coordinates[axis])]] = np.nan
        axes[axis] = nodes[keep]
    return axes


def _mirrored(grid: Grid, values: np.ndarray, axis: int, signs: np.ndarray, place: str) -> tuple[Grid, np.ndarray]:
    """The map on the positive side of a mirror plane, and far enough beyond it to be smooth across."""
    nodes, values = grid.axes[axis], np.moveaxis(values, axis, 0)
    nodes = np.where(np.abs(nodes) < 1e-6 * np.abs(nodes).max(), 0.0, nodes)
    if nodes[0] < 0:
        nodes, values = -nodes[::-1], values[::-1] * signs
    if len(nodes) < 2 or not 0 <= nodes[0] <= 0.51 * (nodes[1] - nodes[0]):
        held = " to ".join(map(millimetres, grid.axes[axis][[0, -1]]))
        raise InputError(f"{place}: the map must end on the plane and lie on one side of it; it spans {held} mm")
    on_plane = int(nodes[0] == 0)
    if on_plane:
        vanishing, whole = (np.abs(part).mean(axis=(0, 1)).sum() for part in (values[0][..., signs < 0], values[1]))
        if vanishing > 0.05 * whole:
            kind = "normal" if signs[axis] > 0 else "tangential"
            raise InputError(f"{place}: the map's field is not {kind} to this plane")
        values[0][..., signs < 0] = 0
    copied = slice(on_plane, _MIRRORED_NODES)
    axes = list(grid.axes)
    axes[axis] = np.concatenate([-nodes[copied][::-1], nodes])
    return Grid(axes, grid.names), np.moveaxis(np.concatenate([values[copied][::-1] * signs, values]), 0, axis)


def _bounds(grid: Grid, parity: np.ndarray) -> np.ndarray:
    """The grid's limits with their mirror images."""
    bounds = np.array([nodes[[0, -1]] for nodes in grid.axes])
    bounds[:, 0] = np.where(parity[:, 0], -bounds[:, 1], bounds[:, 0])
    return bounds + np.array([-SLACK, SLACK])
