"""A field map together with its grid, and the mirror planes that complete one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.fields.grid import Grid, Nodes, NodeValues, millimetres, range_in_mm
from bench.fields.maps import FieldMap, GridFrame
from bench.fields.spline import Spline
from bench.notices import Notice

SLACK = 3e-7
"""How far in m a point may lie outside the grid: files round their coordinates."""
_MIRRORED_NODES = 48
"""Nodes copied across a mirror plane. A spline forgets its far end to rounding within these."""

Signs = Float[np.ndarray, "3"]
"""The sign that each component of the field takes across a mirror plane."""


@dataclass(frozen=True, eq=False)
class Mapped:
    """A field map with the grid that it came from."""

    name: str
    field: FieldMap
    grid: Grid
    values: NodeValues
    degree: int
    warnings: tuple[Notice, ...]

    @classmethod
    def through(
        cls,
        name: str,
        grid: Grid,
        values: NodeValues,
        frame: GridFrame,
        parity: Float[np.ndarray, "3 3"],
        degree: int | None,
        warnings: tuple[Notice, ...],
    ) -> "Mapped":
        """Interpolate the nodes. The usual degree is 5, or 3 on a midplane, as Hall benches use."""
        degree = degree or (3 if grid.shape[1] == 1 else 5)
        spline = Spline.through(grid.axes, values, [min(degree, count - 1) for count in grid.shape])
        low, high = np.array([nodes[[0, -1]] for nodes in grid.axes]).T
        low = np.where(parity.any(axis=1), -high, low)
        bounds = np.column_stack([low - SLACK, high + SLACK])
        return cls(name, FieldMap(spline, frame, bounds, parity), grid, values, degree, warnings)

    @cached_property
    def rival(self) -> FieldMap:
        """The same nodes through a spline of another degree. The two differ by about the error of `field`."""
        degrees = [self._rival_degree(count) for count in self.grid.shape]
        return self.field._replace(spline=Spline.through(self.grid.axes, self.values, degrees))

    def _rival_degree(self, nodes: int) -> int:
        """A higher degree if there are nodes enough, and otherwise a lower one."""
        highest = nodes - 1
        return min(self.degree + 2, highest) if highest > self.degree else max(highest - 1, 0)

    @property
    def midplane(self) -> bool:
        return self.grid.shape[1] == 1

    def nodes(self, axis: int) -> Nodes:
        """The nodes along an axis, with their mirror images."""
        nodes = self.grid.axes[axis]
        if not self.field.parity[axis].any():
            return nodes
        return np.concatenate([-nodes[nodes > 0][::-1], nodes[nodes >= 0]])

    @property
    def extent(self) -> str:
        ranges = []
        for axis, name in enumerate(self.grid.names):
            low, high = map(millimetres, self.nodes(axis)[[0, -1]])
            ranges.append(f"{name} = {low}" if low == high else f"{name} = {low} to {high}")
        return ", ".join(ranges) + " mm"


def mirror_signs(axis: int, normal: bool) -> Signs:
    """For the plane across an axis, to which the field is normal or else tangential."""
    of_normal_field = 2 * np.eye(3)[axis] - 1
    return of_normal_field if normal else -of_normal_field


def mirrored(grid: Grid, values: NodeValues, axis: int, signs: Signs, subject: str) -> tuple[Grid, NodeValues]:
    """The map on the positive side of a mirror plane, and far enough beyond it to be smooth across.

    `subject` begins the message of an error.
    """
    nodes = grid.axes[axis]
    nodes = np.where(np.abs(nodes) < 1e-6 * np.abs(nodes).max(), 0.0, nodes)
    planes = np.moveaxis(values, axis, 0)
    if nodes[0] < 0:
        nodes = -nodes[::-1]
        planes = planes[::-1] * signs
    if len(nodes) < 2 or not 0 <= nodes[0] <= 0.51 * (nodes[1] - nodes[0]):
        held = range_in_mm(grid.axes[axis])
        raise InputError(f"{subject}: the map must end on the plane and lie on one side of it; it spans {held} mm")
    on_plane = nodes[0] == 0
    if on_plane:
        odd = signs < 0
        if _mean_size(planes[0][..., odd]) > 0.05 * _mean_size(planes[1]):
            direction = "normal" if signs[axis] > 0 else "tangential"
            raise InputError(f"{subject}: the map's field is not {direction} to this plane")
        planes[0][..., odd] = 0
    copied = slice(1 if on_plane else 0, _MIRRORED_NODES)
    axes = list(grid.axes)
    axes[axis] = np.concatenate([-nodes[copied][::-1], nodes])
    planes = np.concatenate([planes[copied][::-1] * signs, planes])
    return Grid(axes, grid.names), np.moveaxis(planes, 0, axis)


def _mean_size(plane: Float[np.ndarray, "rows columns components"]) -> float:
    return np.abs(plane).mean(axis=(0, 1)).sum()
