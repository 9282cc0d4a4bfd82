"""From the rows of a file and the keys of `[magnet.map]` to a field in the magnet's frame."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.errors import InputError
from bench.fields.grid import Columns, Filling, Grid, Nodes, Samples, find_axes, mismatch, nearest, range_in_mm
from bench.fields.mapped import SLACK, GridMap, Mapped
from bench.fields.maps import GridFrame
from bench.fields.mirror import mirror_signs, mirrored
from bench.fields.orbit import Arc, placed, turned
from bench.fields.spline import room_for_values
from bench.notices import Notice, about
from bench.scenario.scenario import Scenario
from bench.scenario.schema.sources import OneMap
from bench.studies.expansion.magnet import Aperture

_MOST_NODES_PER_ROW = 2
_ROWS_TRIED = 10_007


class _Layout(NamedTuple):
    """A frame, the coordinates of the rows in it, and the grid that these come closest to."""

    frame: GridFrame
    coordinates: Columns
    axes: list[Nodes]

    @property
    def mismatch(self) -> tuple[float, float]:
        """In the number of nodes; and how far in m some of the rows are from theirs, beyond rounding."""
        some = (values[:: 1 + len(values) // _ROWS_TRIED] for values in self.coordinates)
        apart = [
            np.abs(values - nodes[nearest(nodes, values)]).max() for nodes, values in zip(self.axes, some, strict=True)
        ]
        return mismatch(self.axes, len(self.coordinates[0])), max(float(max(apart)) - SLACK, 0.0)


def aperture_of(scenario: Scenario) -> Aperture:
    magnet, probe = scenario.magnet, scenario.settings.probe
    of_probe = scenario.settings.farthest_offset + probe.radius + scenario.sagitta if probe else 0.0
    needed = max(
        min(magnet.semi_axes or (magnet.reference_radius,)),
        magnet.extent - magnet.bore_flat,
        of_probe - magnet.bore_flat,
    )
    return Aperture(scenario.design_orbit, needed, magnet.bore_flat, magnet.bore_radius, magnet.main_order, magnet.skew)


def build_map(samples: Samples, keys: OneMap, aperture: Aperture) -> Mapped:
    """A spline if the points fill a grid that is Cartesian or follows the orbit, and otherwise a fit."""
    orbit = aperture.orbit
    if "x" in keys.mirror and orbit.curvature:
        raise InputError(f"{samples.source}: magnet.map.mirror.x: a curved magnet has no such symmetry")
    samples, origin = _in_magnets_axes(samples, keys, orbit)
    endless = not samples.has_axis[2] and samples.has_axis[1]
    if endless and keys.yaw:
        raise InputError(f"{samples.source}: magnet.map.yaw: has no meaning for a cross-section")
    keys = keys.model_copy(update={"coordinates": "orbit"}) if endless else keys
    frame, coordinates, axes = _find_layout(samples.points, keys, orbit, origin)
    samples = _completed(samples, axes)
    if len(axes[1]) == 1 and keys.roll:
        raise InputError(f"{samples.source}: magnet.map.roll: the map holds one plane, which cannot be rolled")
    is_whole = all(part is not None for part in samples.field)
    if is_whole and math.prod(map(len, axes)) <= _MOST_NODES_PER_ROW * len(coordinates[0]):
        axes, coordinates = _cropped(axes, coordinates, keys, samples.source)
        grid = Grid(axes, "xys" if frame.arc.curvature else "xyz")
        filling = Filling(grid, coordinates, samples)
        if filling.is_a_box:
            return _interpolated(grid, filling, frame, samples, keys, endless)
    return _fitted(samples, keys, aperture, endless)


def _in_magnets_axes(samples: Samples, keys: OneMap, orbit: Arc) -> tuple[Samples, float]:
    """From `origin`, with axes that point outward, up and along; and how far out `origin` is from the file's own."""
    points, origin = list(samples.points), list(keys.origin)
    order = ["xyz".index(name[-1]) for name in keys.axes]
    signs = [-1 if name.startswith("-") else 1 for name in keys.axes]
    if samples.along_angle and not orbit.curvature:
        raise InputError(f"{samples.source}: has an angle round the bend, which needs magnet.bend_radius")
    if samples.along_angle:
        points[2] = points[2] / orbit.curvature
    if samples.is_polar and not any(origin) and np.max(signs[0] * points[order[0]]) * orbit.curvature > 0.5:
        origin[order[0]] = signs[0] / orbit.curvature  # its radius is from the bend's centre
    points = [
        part - start if start and given else part
        for part, start, given in zip(points, origin, samples.has_axis, strict=True)
    ]

    def reordered(parts: list) -> list:
        return [
            parts[axis] if sign > 0 or parts[axis] is None else -parts[axis]
            for axis, sign in zip(order, signs, strict=True)
        ]

    has_axis = tuple(samples.has_axis[axis] for axis in order)
    samples = replace(samples, points=reordered(points), field=reordered(samples.field), has_axis=has_axis)
    return samples, signs[0] * origin[order[0]]


def _completed(samples: Samples, axes: list[Nodes]) -> Samples:
    """With 0 for the components that a midplane or a cross-section need not give."""
    bx, by, bz = samples.field
    if (bx is None and by is None) or (len(axes[1]) == 1 and by is None):
        raise InputError(f"{samples.source}: has no vertical field, B_y; magnet.map.axes says which of its axes is up")
    none = np.broadcast_to(0.0, len(samples.points[0]))
    warnings = samples.warnings
    if bx is None or by is None:
        lost = "the skew harmonics are" if len(axes[1]) == 1 else f"{'A' if bx is None else 'B'}1 is"
        text = f"holds no {'Bx' if bx is None else 'By'}, so {lost} not measured"
        warnings += (about(samples.source, Notice("components-missing", text)),)
    if len(axes[1]) == 1 and bx is None:
        bx = none
    if bz is None and 1 in map(len, axes[1:]):
        bz = none
    return replace(samples, field=[bx, by, bz], warnings=warnings)


def _find_layout(points: Columns, keys: OneMap, orbit: Arc, origin: float) -> _Layout:
    """That in which the rows come closest to a grid. A sector may also be about the file's own origin."""
    frame = GridFrame(orbit) if keys.coordinates == "orbit" else GridFrame(Arc(), -keys.yaw)
    best = _Layout(frame, points, find_axes(points))
    if keys.coordinates == "cartesian" and orbit.curvature:
        for arc in dict.fromkeys([orbit, Arc(orbit.curvature), *([Arc(1 / origin)] if origin > 0 else [])]):
            if any(best.mismatch):
                best = min(best, _following(arc, keys.yaw, points), key=lambda layout: layout.mismatch)
    return best


def _following(arc: Arc, yaw: float, points: Columns) -> _Layout:
    x, y, z = points
    across, along, _ = GridFrame(arc, yaw).locate(x, z)
    coordinates = [np.array(across), y, np.array(along)]
    return _Layout(GridFrame(arc), coordinates, find_axes(coordinates))


def _cropped(axes: list[Nodes], coordinates: Columns, keys: OneMap, source: str) -> tuple[list[Nodes], Columns]:
    """The nodes in the ranges to keep. The coordinates of the other rows become NaN."""
    axes, coordinates = list(axes), list(coordinates)
    for name, (low, high) in keys.within.items():
        axis = "xyz".index(name)
        nodes = axes[axis]
        slack = 1e-6 * np.abs(nodes).max()
        keep = (nodes >= low - slack) & (nodes <= high + slack)
        if not keep.any():
            raise InputError(f"{source}: magnet.map.within.{name}: keeps nothing of the grid's {range_in_mm(nodes)} mm")
        coordinates[axis] = np.where(keep[nearest(nodes, coordinates[axis])], coordinates[axis], np.nan)
        axes[axis] = nodes[keep]
    return axes, coordinates


def _interpolated(
    grid: Grid, filling: Filling, frame: GridFrame, samples: Samples, keys: OneMap, endless: bool
) -> GridMap:
    rows = filling.row_of_each_node()
    warnings = (*samples.warnings, *(about(samples.source, warning) for warning in filling.warnings()))
    values = room_for_values((*grid.shape, 3))
    for axis, part in enumerate(samples.field):
        assert part is not None
        for plane, own_rows in zip(values, rows, strict=True):
            plane[..., axis] = part[own_rows]
    if frame.arc.curvature and keys.coordinates == "cartesian":
        _, _, heading = frame.arc.at(grid.axes[2])
        values[..., 0], values[..., 2] = turned(values[..., 0], values[..., 2], -heading - keys.yaw)
    values *= keys.scale

    parity = np.zeros((3, 3))
    for name, direction in keys.mirror.items():
        axis = "xyz".index(name)
        parity[axis] = mirror_signs(axis, normal=direction == "normal")
        grid, values = mirrored(grid, values, axis, parity[axis], f"{samples.source}: magnet.map.mirror.{name}")
    return GridMap.through(samples.source, grid, values, frame, parity, keys.degree, warnings, endless)


def _fitted(samples: Samples, keys: OneMap, aperture: Aperture, endless: bool) -> Mapped:
    from bench.studies.reconstruction.scattered import Scattered, fitted_map

    rows = np.flatnonzero(samples.sound)
    x, y, z = (part[rows] for part in samples.points)
    bx, by, bz = (np.full(len(rows), np.nan) if part is None else keys.scale * part[rows] for part in samples.field)
    if keys.coordinates == "orbit":
        place = np.array([x, y, z])
        *_, turn = frames = aperture.orbit.at(z)
        x, y, z = placed(x, y, *frames)
    else:
        turn = np.full(len(rows), -keys.yaw)
        x, z = turned(x, z, turn)
        across, along, _ = aperture.orbit.locate(x, z)
        place = np.array([across, y, along])
    if turn.any():
        bx, bz = turned(bx, bz, turn)
    points = Scattered(np.array([x, y, z]), place, np.array([bx, by, bz]), rows)
    for name, (low, high) in keys.within.items():
        coordinate = points.place["xyz".index(name)]
        points = points.only((coordinate >= low - SLACK) & (coordinate <= high + SLACK))
    for name, direction in keys.mirror.items():
        axis = "xyz".index(name)
        if min(points.place[axis].max(initial=0), -points.place[axis].min(initial=0)) > SLACK:
            raise InputError(f"{samples.source}: magnet.map.mirror.{name}: the map must lie on one side of the plane")
        points = points.with_images(axis, mirror_signs(axis, normal=direction == "normal"))
    return fitted_map(samples, points, aperture, endless)
