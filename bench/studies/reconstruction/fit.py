"""The fit of the wall to all readings: first to some of them, which choose its sizes, and then to all."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bench.errors import InputError
from bench.inference.gaussian import Linear, OfFewReadings, OfManyReadings, Posterior
from bench.notices import Notice
from bench.sensors.charge_flux import ChargeFlux
from bench.sensors.probe import outer_radius
from bench.studies.reconstruction import misfits
from bench.studies.reconstruction.coil_rows import CoilReading
from bench.studies.reconstruction.design import Design, design_on
from bench.studies.reconstruction.model import Model, Solved, Stacked, learnt
from bench.studies.reconstruction.point_rows import FieldPoints, point_rows
from bench.studies.reconstruction.prior import step_hierarchy
from bench.studies.reconstruction.rows import Rows
from bench.studies.reconstruction.station import Station
from bench.studies.reconstruction.task import Layout, Task
from bench.studies.reconstruction.wall import Amplitudes, Wall

Progress = Callable[[float], None]
"""Is told the share of the work that is done."""

_FEW_ROWS, _FEW_COIL_ROWS = 2600, 1800
"""No more than so many rows choose the sizes."""
_FIRST_ROUNDS, _FURTHER_ROUNDS, _JOINT_ROUNDS = 6, 4, 4
_SHIFTED_FAR = 0.01
"""A design that moves by this share of the wall's radius is put on the wall again at its new place."""
_MOST_FOR_MANY = 16_000
_BLOCK_POINTS, _BLOCK_RANK = 1000, 400
_BLOCK_LENGTH = 1.0
"""Over this many radii of the wall, the field inside it has no more than `_BLOCK_RANK` shapes that a probe resolves."""


class Fitted(NamedTuple):
    """The posterior, and the readings that it rests on. `few` is the fit of those that chose the sizes."""

    model: Model
    posterior: Posterior
    few: Solved
    coils: list[CoilReading]
    points: list[FieldPoints]
    size: float
    warnings: list[Notice]


def fitted(task: Task, layout: Layout, stations: Sequence[Station], progress: Progress) -> Fitted:
    size = _size(task, layout, stations)
    free_scale = any(readings.is_nmr for readings in layout.points)
    coils = coil_readings(task, layout.wall, stations, size, free_scale)
    work = _Work(task, layout.wall, size, coils, list(layout.points), progress)
    first = work.first_fit()
    progress(0.2)
    few = work.with_points(first)
    progress(0.3)
    model, posterior = work.with_all(few)
    return Fitted(model, posterior, few, work.coils, work.points, size, work.warnings)


def coil_readings(
    task: Task, wall: Wall, stations: Sequence[Station], size: float, free_scale: bool
) -> list[CoilReading]:
    tables: dict[object, ChargeFlux] = {}
    for station in stations:
        if station.setup not in tables:
            clearance = min(
                0.85 * (wall.section.radius - wall.reach), wall.section.radius - outer_radius(station.probe.wires)
            )
            farthest = 1.1 * (np.ptp(wall.s) + wall.section.perimeter)
            tables[station.setup] = ChargeFlux(station.probe, wall.highest_order + 2, clearance, farthest)
    return [CoilReading(each, wall, tables[each.setup], size, task.tolerances, free_scale) for each in stations]


def _size(task: Task, layout: Layout, stations: Sequence[Station]) -> float:
    """That of the field at the wall, in T."""
    wall, main = layout.wall, task.main_order
    of_coils = [
        np.abs(station.coil_frame[:main]).max()
        * (wall.section.radius / station.setup.basis.reference_radius) ** (main - 1)
        for station in stations
    ]
    of_points = [
        np.nanmax(np.abs(each.values)) * (wall.section.radius / wall.reach) ** (main - 1) for each in layout.points
    ]
    size = float(max(of_coils or of_points))
    if not size > 0:
        raise InputError("every reading is zero")
    return size


def _spread(count: int, most: int) -> np.ndarray:
    """At most `most` of `count` indices, evenly."""
    return np.unique(np.linspace(0, count - 1, min(count, max(most, 1))).round().astype(int))


@dataclass
class _Work:
    task: Task
    wall: Wall
    size: float
    coils: list[CoilReading]
    points: list[FieldPoints]
    progress: Progress
    warnings: list[Notice] = field(default_factory=list)

    @property
    def few_coils(self) -> list[CoilReading]:
        each = len(self.coils[0].rows().values) if self.coils else 1
        return [self.coils[index] for index in _spread(len(self.coils), _FEW_COIL_ROWS // each)]

    def few_points(self, rows: int, nmr: bool) -> list[FieldPoints]:
        """Some of the points of each file, with about so many readings in all."""
        share = rows / max(sum(readings.count for readings in self.points), 1)
        chosen = []
        for readings in self.points:
            count = len(readings.lines)
            if nmr or not readings.is_nmr:
                some = np.random.default_rng(0).permutation(count)[: max(math.floor(share * count), 20)]
                chosen.append(readings.only(np.sort(some)))
        return chosen

    def first_rows(self, field: Amplitudes | None = None) -> list[Rows]:
        """Those of stations, which cannot be far wrong in scale, or else of Hall points."""
        if self.coils:
            return [coil.rows(field) for coil in self.few_coils]
        return [
            point_rows(each, self.wall, self.size, field) for each in self.few_points(_FEW_COIL_ROWS // 2, nmr=False)
        ]

    def model(self, design: Design | None) -> Model:
        task = self.task
        hierarchy = step_hierarchy(self.wall, task.main_order, task.skew, self.size, design and design.amplitudes)
        return Model(self.wall, hierarchy, hierarchy.centre, design)

    def first_fit(self) -> Solved:
        design = self._design(np.zeros(6))
        self.progress(0.1)
        solved = self._screened(design)
        if design is not None and self._has_moved(solved):
            design = self._design(design.pose + solved.model.design_change(solved.posterior.mean)[1:])
            solved = learnt(self.model(design), self.first_rows(), _FIRST_ROUNDS)
        if design is not None and (doubt := misfits.other_magnet(solved, self.few_coils, self.size)):
            self.warnings.append(doubt)
            solved = self._screened(None)
        return learnt(solved.model, self.first_rows(solved.amplitudes), _FURTHER_ROUNDS)

    def _design(self, pose: np.ndarray) -> Design | None:
        if self.task.design is None:
            return None
        design = design_on(self.wall, self.task.design, pose)
        scale = 0.0 if design is None else misfits.scale_of(design, self.first_rows())
        if design is None or not scale:
            text = "the design model has no field where the readings are, and is not used; check its origin and units"
            self.warnings.append(Notice("design-differs", text))
            return None
        return design.scaled(scale)

    def _has_moved(self, solved: Solved) -> bool:
        change = np.abs(solved.model.design_change(solved.posterior.mean))
        return bool(change[1:4].max() > _SHIFTED_FAR * self.wall.section.radius or change[4:].max() > _SHIFTED_FAR)

    def _screened(self, design: Design | None) -> Solved:
        """The fit without the stations that the others contradict."""
        solved = learnt(self.model(design), self.first_rows(), _FIRST_ROUNDS)
        return solved

    def with_points(self, first: Solved) -> Solved:
        if not self.points:
            return first
        rounds = _JOINT_ROUNDS if self.coils else 2 * _JOINT_ROUNDS
        solved = first
        for some_rounds in (rounds // 2, rounds - rounds // 2):
            solved = learnt(solved.model, self._few_rows(solved.amplitudes), some_rounds)
        return solved

    def _few_rows(self, field: Amplitudes) -> list[Rows]:
        of_coils = [coil.rows(field) for coil in self.few_coils]
        points = self.few_points(_FEW_ROWS - sum(len(rows.values) for rows in of_coils), nmr=True)
        return of_coils + [point_rows(readings, self.wall, self.size, field) for readings in points]

    def with_all(self, few: Solved) -> tuple[Model, Posterior]:
        rows = sum(len(coil.rows().values) for coil in self.coils) + sum(readings.count for readings in self.points)
        if rows == len(few.rows.values):
            return few.model, few.posterior
        of_coils = [coil.rows(few.amplitudes) for coil in self.coils]
        model = few.model.for_rows([*few.rows.blocks, *of_coils])
        parts = self._parts(model, of_coils, few.amplitudes)
        if rows < model.unknowns / 2:
            return model, OfFewReadings(Linear(*map(np.hstack, zip(*parts, strict=True))))
        if model.unknowns > _MOST_FOR_MANY:
            raise self.task.error("orbit.range", f"is too long for {rows:,} readings; fit the magnet in parts")
        guess = np.zeros(model.unknowns)
        guess[: model.of_design.stop] = few.posterior.mean[: model.of_design.stop]
        return model, OfManyReadings(parts, guess)

    def _parts(self, model: Model, of_coils: list[Rows], field: Amplitudes) -> Iterator[Linear]:
        blocks = [block for readings in self.points for block in self._blocks(readings)]
        for start in range(0, len(of_coils), 25):
            yield model.linear(Stacked(of_coils[start : start + 25]))
        for done, block in enumerate(blocks):
            yield model.linear(Stacked([point_rows(block, self.wall, self.size, field)])).sketched(_BLOCK_RANK)
            self.progress(0.3 + 0.6 * done / len(blocks))

    def _blocks(self, readings: FieldPoints) -> Iterator[FieldPoints]:
        """Neighbouring points, few enough to hold their slopes and near enough to be told by fewer rows."""
        length = _BLOCK_LENGTH * self.wall.section.radius
        start = 0
        while start < len(readings.lines):
            ahead = readings.points[:, start : start + _BLOCK_POINTS]
            _, _, heading = self.wall.orbit.at(0.0)
            count = max(int(np.sum(np.linalg.norm(ahead - ahead[:, :1], axis=0) < 2.5 * length)), _BLOCK_RANK // 3)
            yield readings.only(np.arange(start, min(start + count, len(readings.lines))))
            start += count
