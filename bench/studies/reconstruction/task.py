"""What a reconstruction is asked for, and the wall that this and the readings call for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.errors import InputError, bad_key
from bench.fields.basis import Basis
from bench.fields.bore import Bore, Section
from bench.fields.orbit import Orbit
from bench.notices import Notice, first_few
from bench.studies.reconstruction.design import DesignModel
from bench.studies.reconstruction.point_rows import FieldPoints
from bench.studies.reconstruction.station import Station
from bench.studies.reconstruction.wall import Wall

_ASSUMED_BORE = 1.6
"""Without a stated bore, sources are taken to be this many times as far out as the farthest reading."""
_LARGEST_OFFSET = 0.01
"""As a share of the bore's radius."""
_MOST_UNKNOWNS = 150_000


class Tolerance(NamedTuple):
    """A stated error of a station's place, whose effect in an end is not that in an endless magnet."""

    name: str
    """`x`, `y`, `axial_position`, `pitch` or `yaw`."""
    size: float
    shared: bool
    """Whether it is the same at every station."""


@dataclass(frozen=True, kw_only=True)
class Task:
    """Lengths are in m.

    Attributes:
        name: of the scenario, for messages.
        joints: the arc lengths at which the orbit's curvature jumps.
        limit: how far the orbit runs before it has turned half a circle.
        bore_radius, flat: the `Section` that is free of sources. The radius may be unknown.
        range: the arc lengths between which to integrate. None is as far as the readings go.
        screens: whether to leave out stations that the others contradict.
    """

    name: str
    orbit: Orbit
    joints: tuple[float, ...]
    limit: float
    bore_radius: float | None
    flat: float
    range: tuple[float, float] | None
    basis: Basis
    orders: int
    main_order: int
    skew: bool
    design: DesignModel | None
    tolerances: tuple[Tolerance, ...]
    screens: bool

    def error(self, key: str, cause: str) -> InputError:
        return bad_key(self.name, key, cause)


class Layout(NamedTuple):
    """Where the readings lie.

    Attributes:
        bore: where the fitted field holds.
        cover: the arc lengths between which there are readings.
        span: those between which to integrate.
        points: those inside the bore, in the order of their s.
    """

    wall: Wall
    bore: Bore
    cover: tuple[float, float]
    span: tuple[float, float]
    points: list[FieldPoints]
    warnings: list[Notice]


def layout_of(task: Task, stations: Sequence[Station], points: Sequence[FieldPoints]) -> Layout:
    section, warnings = Section(task.bore_radius or np.inf, task.flat), []
    reach = max((station.reach(task.orbit, section) for station in stations), default=0.0)
    if reach > section.radius:
        cause = f"is {1e3 * section.radius:.4g} mm, but the probe's wires reach {1e3 * reach:.4g} mm from the orbit"
        raise task.error("magnet.bore_radius", f"{cause}; a flat bore also needs magnet.bore_half_width")
    ends, inside = [end for station in stations for end in station.ends], []
    for readings in points:
        depth, s = _located(task, section, readings)
        outside = depth > section.radius
        if outside.any():
            warnings.append(Notice("outside-bore", f"{named(readings, outside)} outside the bore, and left out"))
        if not outside.all():
            inside.append(readings.only(np.argsort(np.where(outside, np.inf, s), kind="stable")[: np.sum(~outside)]))
            reach = max(reach, float(depth[~outside].max()))
            ends += [s[~outside].min(), s[~outside].max()]
    if not stations and not inside:
        raise InputError(f"nothing is left to fit: {'; '.join(warnings)}")
    cover = float(min(ends)), float(max(ends))
    span = task.range or cover
    if span[0] >= cover[1] or span[1] <= cover[0]:
        raise task.error("orbit.range", f"holds no reading; they lie from s = {cover[0]:.4g} to {cover[1]:.4g} m")
    reach = max(reach, float(section.depth(*np.diag(np.array(task.basis.aperture))).max()) * 0.7)
    if task.bore_radius is None:
        section = section._replace(radius=_ASSUMED_BORE * reach)
        text = f"magnet.bore_radius is not stated, and is taken as {1e3 * section.radius:.3g} mm"
        warnings.append(Notice("bore-assumed", text))
    whole = min(span[0], cover[0]), max(span[1], cover[1])
    _check_size(task, whole, section)
    wall = Wall.around(task.orbit, whole, section, reach, task.orders)
    offset = max((each.size for each in task.tolerances if each.name in ("x", "y")), default=0.0)
    if offset > _LARGEST_OFFSET * section.radius:
        text = f"an offset that is uncertain by {1e3 * offset:.2g} mm is more than the uncertainties cover"
        warnings.append(Notice("alignment-not-fitted", f"{text}; find it with `fit`, and state it in probe.offset"))
    room = section.radius * np.array([-1, 1])
    holds = section._replace(radius=min(section.radius, wall.section.radius - wall.step / 2))
    return Layout(wall, Bore.along(task.orbit, tuple(whole + room), holds), cover, span, inside, warnings)


def named(readings: FieldPoints, chosen: np.ndarray) -> str:
    """Such as 'hall.csv: the points on lines 4, 9 are'."""
    lines = np.sort(readings.lines[chosen])
    which = f"points on lines {first_few(lines)} are" if len(lines) > 1 else f"point on line {first_few(lines)} is"
    return f"{readings.source}: the {which}"


def _located(task: Task, section: Section, readings: FieldPoints) -> tuple[np.ndarray, np.ndarray]:
    """The `Section.depth` and the arc length of each point."""
    x, y, z = readings.points
    farthest = min(2 * np.hypot(x, z).max() + task.basis.reference_radius, task.limit)
    line = Bore.along(task.orbit, (-farthest, farthest), Section(float(task.basis.reference_radius)))
    pieces = np.array_split(np.arange(len(x)), 1 + len(x) // 5000)
    across, s = np.hstack([line.locate(x[piece], z[piece]) for piece in pieces])
    return np.asarray(section.depth(across, y)), s


def _check_size(task: Task, span: tuple[float, float], section: Section) -> None:
    if max(-span[0], span[1]) + 2 * section.radius > task.limit:
        raise task.error("orbit.arc_length", "missing, and needed: the readings run half a turn round the bend")
    if task.basis.curvature * (section.radius + section.flat) > 0.5:
        raise task.error("magnet.bore_radius", "must be less than half of magnet.bend_radius")
    if 30 * section.perimeter * (span[1] - span[0]) / section.radius**2 > _MOST_UNKNOWNS:
        cause = f"from s = {span[0]:.4g} to {span[1]:.4g} m is too long for a bore of {1e3 * section.radius:.3g} mm"
        raise task.error("orbit.range", f"{cause}; check the units of s and of the points, or fit the magnet in parts")
