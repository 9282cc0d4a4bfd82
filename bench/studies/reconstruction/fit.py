"""The fit of the wall to all readings: first to some of them, which choose its sizes, and then to all."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bench.errors import InputError
from bench.inference.gaussian import Posterior
from bench.notices import Notice
from bench.studies.reconstruction import misfits, point_screening
from bench.studies.reconstruction.all_readings import MOST_UNKNOWNS, AllReadings
from bench.studies.reconstruction.coil_rows import CoilReading, coil_readings
from bench.studies.reconstruction.contradictions import differs_by, uncontradicted
from bench.studies.reconstruction.design import Design, design_on
from bench.studies.reconstruction.model import Gauge, Model, Solved, learnt
from bench.studies.reconstruction.point_rows import FieldPoints, PointReadings
from bench.studies.reconstruction.prior import allowed_modes, step_hierarchy
from bench.studies.reconstruction.rows import Rows
from bench.studies.reconstruction.screening import left_out
from bench.studies.reconstruction.solenoid import skew_size, solenoid_rows
from bench.studies.reconstruction.station import Station
from bench.studies.reconstruction.task import Layout, Task
from bench.studies.reconstruction.wall import Amplitudes, Wall

Progress = Callable[[float], None]
"""Is told the share of the work that is done."""

_FEW_ROWS, _FEW_COIL_ROWS = 2500, 1400
"""No more than so many rows choose the sizes."""
_FEWEST_POINTS = 20
_FIRST_ROUNDS, _FURTHER_ROUNDS, _JOINT_ROUNDS = 6, 4, 3
_MOST_SCREENINGS = 6
_LEAST_SOLENOID = 1e-4
_SHIFTED_FAR = 0.01
"""A design that moves by this share of the wall's radius is put on the wall again at its new place."""


class Fitted(NamedTuple):
    """The posterior, and the stations that it rests on. `few` is the fit of the readings that chose the sizes."""

    model: Model
    posterior: Posterior
    few: Solved
    coils: list[CoilReading]
    warnings: list[Notice]


def fitted(
    task: Task, layout: Layout, stations: Sequence[Station], holes: Sequence[float], progress: Progress
) -> Fitted:
    """`holes` are the arc lengths at which a station is missing."""
    size = _size(task, layout, stations)
    coils = coil_readings(task, layout.wall, stations, size)
    work = _Work(task, layout.wall, size, coils, holes, list(layout.points), progress)
    few = work.of_few()
    model, posterior = work.with_all(few)
    warnings = [*work.warnings, *misfits.scatter_warnings(model), *misfits.scale_warnings(model, posterior.mean)]
    return Fitted(model, posterior, few, work.coils, warnings)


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
    holes: Sequence[float]
    points: list[FieldPoints]
    progress: Progress
    warnings: list[Notice] = field(default_factory=list)
    assumed: list[Rows] = field(default_factory=list)
    """Rows that are no readings."""

    @property
    def _few_coils(self) -> list[CoilReading]:
        each = len(self.coils[0].orders) if self.coils else 1
        return [self.coils[index] for index in _spread(len(self.coils), _FEW_COIL_ROWS // each)]

    @property
    def _has_hall(self) -> bool:
        return not all(readings.is_nmr for readings in self.points)

    def _few_points(self, rows: int) -> list[FieldPoints]:
        """Some of the points of each file, with about so many readings in all."""
        share = rows / max(sum(readings.count for readings in self.points), 1)
        chosen = []
        for readings in self.points:
            count = len(readings.lines)
            some = np.random.default_rng(0).permutation(count)[: max(math.floor(share * count), _FEWEST_POINTS)]
            chosen.append(readings.only(np.sort(some)))
        return chosen

    def _first_rows(self, field: Amplitudes | None = None) -> list[Rows]:
        """Those of stations, which cannot be far wrong in scale, or else of Hall points."""
        if self.coils:
            return [coil.rows(field) for coil in self._few_coils]
        of_hall = [readings for readings in self._few_points(_FEW_ROWS // 2) if not readings.is_nmr]
        return [PointReadings(readings, self.wall, self.size, field).rows() for readings in of_hall]

    def _model(self, design: Design | None) -> Model:
        task = self.task
        hierarchy = step_hierarchy(self.wall, task.main_order, task.skew, self.size, design and design.amplitudes)
        return Model(
            self.wall, hierarchy, hierarchy.centre, allowed_modes(self.wall, task.main_order, task.skew), design
        )

    def _rough_fit(self, design: Design | None) -> Solved:
        """With no stated error that all readings share, since the `Gauge` needs a field."""
        blocks = [
            rows._replace(causes={cause: own for cause, own in rows.causes.items() if cause.owner or cause.guess})
            for rows in self._first_rows()
        ]
        return learnt(self._model(design), blocks, _FIRST_ROUNDS)

    def _gauged(self, rough: Solved, rounds: int = 0) -> Solved:
        """With the errors of place, and with those that all readings share."""
        blocks = self._first_rows(rough.amplitudes)
        is_placed = rough.model.design is not None or self._has_hall
        gauge = Gauge.of(rough.amplitudes, blocks, None if is_placed else self._model(None))
        return learnt(replace(rough.model, gauge=gauge), blocks, rounds)

    def of_few(self) -> Solved:
        """The fit of the readings that choose the sizes, with the sizes for the last fit."""
        rough = self._first_fit()
        solved = self._gauged(rough) if self.points else rough
        self._keep_readable(solved, joint=False)
        if any(readings.is_nmr for readings in self.points):
            self.coils = [coil.with_free_scale() for coil in self.coils]
            solved = self._gauged(solved)
        solved = self._joint_fit(solved) or self._gauged(rough, _FURTHER_ROUNDS)
        self.progress(0.3)
        if not self._has_hall:
            differences = solved.model.differences(solved.posterior.mean[:, None])
            size = max(skew_size(solved.model, differences), _LEAST_SOLENOID * self.size)
            self.assumed = [solenoid_rows(solved.model, size)]
        return learnt(solved.model.cautious(solved.posterior), [*solved.rows.blocks, *self.assumed], 0)

    def _joint_fit(self, first: Solved) -> Solved | None:
        """With the files of points that it bears out, if any. Only those can put a station out."""
        coils = self.coils
        while self.points:
            count = len(self.points)
            joint, accused = self._with_points(first)
            self._keep_readable(joint, joint=True)
            if len(self.points) == count:
                self.warnings += accused
                return joint
            self.coils = coils
        return None

    def _keep_readable(self, solved: Solved, joint: bool) -> None:
        """Leave out the files of points that a fit contradicts, if it rests on other readings."""
        kept = []
        for readings in self.points:
            if readings.is_nmr and not joint:
                readings, warnings = point_screening.sound_nmr(readings, solved)
                self.warnings += warnings
            elif self.coils and (doubt := point_screening.misread(readings, solved, joint)):
                self.warnings.append(doubt)
                continue
            kept += [readings] if readings.count else []
        self.points = kept

    def _with_points(self, first: Solved) -> tuple[Solved, list[Notice]]:
        """The fit, and a warning for each station that it leaves out."""
        solved, accused = self._without_wild_points(first), []
        for _ in range(min(_MOST_SCREENINGS, len(self.coils) // 4) * self.task.screens):
            if not (found := misfits.misplaced(solved, self._few_coils)):
                break
            coil, units = found
            accused.append(left_out(coil.station, differs_by(units)))
            self.coils = [each for each in self.coils if each is not coil]
            solved = self._without_wild_points(self._gauged(self._rough_fit(first.model.design)))
        return solved, accused

    def _first_fit(self) -> Solved:
        every_coil = self.coils
        design = self._design(np.zeros(6))
        self.progress(0.05)
        wrong_stations = self._screen(every_coil, design)
        solved = self._rough_fit(design)
        if design is not None and self._has_moved(solved):
            design = self._design(design.pose + solved.model.design_change(solved.posterior.mean)[1:])
            solved = self._rough_fit(design)
        if design is not None and (doubt := misfits.other_magnet(solved, self._few_coils)):
            self.warnings.append(doubt)
            wrong_stations = self._screen(every_coil, None)
            solved = self._rough_fit(None)
        self.warnings += wrong_stations
        self.progress(0.15)
        return solved

    def _screen(self, coils: list[CoilReading], design: Design | None) -> list[Notice]:
        """Keep those that the others bear out, and say what is wrong with the rest."""
        self.coils, warnings = (
            uncontradicted(self._model(design), coils, self.holes, self._has_hall) if self.task.screens else (coils, [])
        )
        return warnings

    def _design(self, pose: np.ndarray) -> Design | None:
        if self.task.design is None:
            return None
        design = design_on(self.wall, self.task.design, pose)
        scale = 0.0 if design is None else misfits.scale_of(design, self._first_rows())
        if design is None or not scale:
            text = "the design model has no field where the readings are, and is not used; check its origin and units"
            self.warnings.append(Notice("design-differs", text))
            return None
        return design.scaled(scale)

    def _has_moved(self, solved: Solved) -> bool:
        change = np.abs(solved.model.design_change(solved.posterior.mean))
        return bool(change[1:4].max() > _SHIFTED_FAR * self.wall.section.radius or change[4:].max() > _SHIFTED_FAR)

    def _without_wild_points(self, first: Solved) -> Solved:
        """They stay among the `points`, for the last fit to name."""
        points = self._few_points(_FEW_ROWS - sum(len(coil.orders) for coil in self._few_coils))
        solved = first
        for _ in range(_MOST_SCREENINGS):
            of_coils = [coil.rows(solved.amplitudes) for coil in self._few_coils]
            of_points = [PointReadings(readings, self.wall, self.size, solved.amplitudes).rows() for readings in points]
            solved = learnt(solved.model.about(solved.amplitudes), of_coils + of_points, _JOINT_ROUNDS)
            wild = list(point_screening.wild_points(solved, points))
            if not any(map(np.any, wild)):
                return self._in_own_field(solved, points)
            points = [readings.only(~own) for readings, own in zip(points, wild, strict=True) if not own.all()]
            if not points:
                break
        return solved

    def _in_own_field(self, solved: Solved, points: list[FieldPoints]) -> Solved:
        """With the sensors' errors worked out anew. A coil's rough field is too far off for a Hall probe's gain."""
        field = solved.amplitudes
        blocks = [coil.rows(field) for coil in self._few_coils]
        for readings, last in zip(points, solved.rows.blocks[len(blocks) :], strict=True):
            rows = PointReadings(readings, self.wall, self.size, field).rows(with_slopes=readings.is_nmr)
            blocks.append(rows if readings.is_nmr else rows._replace(slopes=last.slopes))
        return learnt(solved.model.about(field), blocks, 1)

    def with_all(self, few: Solved) -> tuple[Model, Posterior]:
        rows = sum(len(coil.orders) for coil in self.coils) + sum(readings.count for readings in self.points)
        if rows + sum(len(each.values) for each in self.assumed) == len(few.rows.values):
            return few.model, few.posterior
        readings = AllReadings(few, self.coils, self.points, self.assumed, self.size)
        if not readings.are_few and readings.model.unknowns > MOST_UNKNOWNS:
            raise self.task.error("orbit.range", f"is too long for {rows:,} readings; fit the magnet in parts")
        posterior = readings.posterior(lambda share: self.progress(0.3 + 0.6 * share))
        pairs = zip(self.points, readings.wild, strict=True)
        self.warnings += [point_screening.left_out(points, wild) for points, wild in pairs if wild.any()]
        return readings.model, posterior
