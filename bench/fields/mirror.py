"""The mirror planes that complete a map."""

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.fields.grid import Grid, NodeValues, range_in_mm

_MIRRORED_NODES = 48
"""Nodes copied across a mirror plane. A spline forgets its far end to rounding within these."""

Signs = Float[np.ndarray, "3"]
"""The sign that each component of the field takes across a mirror plane."""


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
