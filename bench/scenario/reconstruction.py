"""The reconstruction that a scenario asks for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bench.fields.orbit import Continued, Orbit
from bench.notices import Notice
from bench.scenario.measured_stations import currents_of, stations_of
from bench.scenario.plan import Plan
from bench.scenario.scenario import Scenario
from bench.signals.measurement import Measurement
from bench.studies.campaign.verdict import judged
from bench.studies.expansion.path import find_path, half_turn
from bench.studies.reconstruction.design import DesignModel
from bench.studies.reconstruction.fit import Progress
from bench.studies.reconstruction.point_rows import FieldPoints, PointErrors
from bench.studies.reconstruction.reconstruct import Readings, reconstruct
from bench.studies.reconstruction.result import Reconstruction
from bench.studies.reconstruction.task import Task, Tolerance


def reconstruction_of(
    scenario: Scenario,
    plan: Plan,
    source: str,
    measurements: Sequence[Measurement],
    points: Sequence[FieldPoints],
    progress: Progress,
) -> Reconstruction:
    task, sensors = task_of(scenario), scenario.settings.sensors
    placed = stations_of(scenario, plan, task.orbit, measurements)
    of_hall, of_nmr = PointErrors(**sensors.hall.model_dump()), PointErrors(sensors.nmr.noise)
    points = [replace(each, errors=of_nmr if each.is_nmr else of_hall) for each in points]
    warnings = [*_notes_on(scenario), *placed.warnings]
    if scenario.magnet.reconstruction:
        text = "the uncertainties leave out those of magnet.reconstruction, which is taken as an exact design"
        warnings.append(Notice("design-uncertain", text))
    result = reconstruct(task, Readings(source, placed.stations, points, placed.planned, warnings), progress)
    integrals = replace(result.integrals, metadata=_in_common(measurements))
    if placed.status != "ok":
        integrals = replace(integrals, status=placed.status)
    limits = scenario.settings.limits
    return replace(result, integrals=judged(integrals, limits) if limits else integrals)


def _in_common(measurements: Sequence[Measurement]) -> dict[str, str | float]:
    """The metadata that all stations share, and their mean current."""
    if not measurements:
        return {}
    first = measurements[0].metadata
    shared = {
        key: value for key, value in first.items() if all(each.metadata.get(key) == value for each in measurements)
    }
    if currents := list(currents_of(measurements).values()):
        shared["current"] = float(np.mean(currents))
    return shared


def task_of(scenario: Scenario) -> Task:
    magnet, settings, arc = scenario.magnet, scenario.settings, scenario.design_orbit
    if settings.fit.orders == "auto":
        raise scenario.error("fit.orders", "must be a number, so that the harmonics can be integrated")
    if settings.is_reversal:
        raise scenario.error("positions", "describe a reversal, which only `fit` takes")
    return Task(
        name=scenario.name,
        orbit=_tracked(scenario) if settings.orbit.rigidity else arc,
        joints=(-arc.half_length, arc.half_length) if arc.curvature else (),
        limit=math.inf if settings.orbit.rigidity else half_turn(arc),
        bore_radius=magnet.bore_radius,
        flat=magnet.bore_flat,
        range=settings.orbit.range,
        basis=scenario.basis(settings.fit.basis),
        orders=scenario.need("fit.orders"),
        main_order=magnet.main_order,
        skew=magnet.skew,
        design=_design(scenario),
        tolerances=tuple(_tolerances(scenario)),
        screens=settings.stations is None or settings.stations.screen,
    )


def _notes_on(scenario: Scenario) -> list[Notice]:
    """The keys of `[fit]` that ask for what a reconstruction does not do."""
    fit = scenario.settings.fit
    asked = {"offset": fit.offset == "free", "roll": fit.roll == "free", "zero": fit.zero, "calibrate": fit.calibrate}
    if keys := [f"fit.{key}" for key, given in asked.items() if given]:
        text = f"{' and '.join(keys)} not used: the harmonics are about the orbit on which the stations are said to lie"
        return [Notice("alignment-not-fitted", text)]
    return []


def _tracked(scenario: Scenario) -> Orbit:
    if scenario.source is None:
        raise scenario.error("orbit.rigidity", "needs a design model to follow: a map, conductors or a reconstruction")
    path = find_path(scenario.magnet_model, scenario.orbit_options)
    return Continued(path.orbit, *path.ends)


def _design(scenario: Scenario) -> DesignModel | None:
    field, mapped = scenario.source, scenario.mapped
    if field is None:
        return None
    if mapped is not None and mapped.midplane:
        raise scenario.error("magnet.map", "holds one horizontal plane, and a design model must fill the bore")
    return DesignModel(field, scenario.magnet_model.covers)


def _tolerances(scenario: Scenario) -> Iterator[Tolerance]:
    for name in ("axial_position", "pitch", "yaw"):
        for error in getattr(scenario.settings.imperfections, name):
            if error.mean:
                yield Tolerance(name, abs(float(error.mean)), shared=True)
            if error.spread:
                yield Tolerance(name, float(error.spread), shared=error.per in (None, "probe"))
    for error in scenario.settings.imperfections.offset:
        for name, spread in zip("xy", np.broadcast_to(error.spread, 2).tolist(), strict=True):
            if spread:
                yield Tolerance(name, spread, shared=error.per in (None, "probe"))
