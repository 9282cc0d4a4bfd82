"""The forecast of a reconstruction that `stations` gives, and the plan that it chooses for a target."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bench.fields.bore import Section
from bench.fields.orbit import tube
from bench.fields.sampling import evaluate
from bench.scenario.measured_stations import placed, planned_places
from bench.scenario.plan import Plan
from bench.scenario.reconstruction import task_of
from bench.scenario.scenario import Scenario
from bench.sensors.probe import Place
from bench.signals.measurement import Measurement
from bench.signals.spectra import Spectrum, harmonic_sigma
from bench.studies.expansion.path import find_path
from bench.studies.reconstruction.forecast import Forecast, Forecaster, Outlook
from bench.studies.reconstruction.station import Station
from bench.studies.reconstruction.task import Task

_LEAST_NOISE = 1e-20
_SHARE_OF_ROOM = 0.35
"""A chosen probe's sagitta takes at most this share of the room between its wires and the bore."""
_FRINGE = 1e-3
"""Without a range or a plan, stations go as far as the field is this share of its largest."""


def outlook_of(scenario: Scenario) -> Outlook | None:
    """None unless the scenario has a bore, and a magnet with ends."""
    keys = scenario.need("stations")
    if scenario.magnet.bore_radius is None:
        return None
    has_ends = scenario.source is not None and len(find_path(scenario.magnet_model, scenario.orbit_options).slices) > 1
    if keys.target is not None and not has_ends:
        raise scenario.error("stations.target", "needs a magnet with ends: a map, conductors or a reconstruction")
    if not has_ends:
        return None
    task, length = task_of(scenario), scenario.need("probe.length")
    stations_at = partial(_stations_at, scenario, task)
    s = planned_places(scenario, task.orbit, length)
    widest = stations_at(length, s) if s else []
    lengths = _lengths(scenario)
    if keys.target is not None:
        first, last = task.range or ((widest[0].ends[0], widest[-1].ends[1]) if s else _with_field(scenario))
        task = replace(task, range=(first, last))
        lengths = lengths[0], min(lengths[1], (last - first) / 2)
        widest += stations_at(lengths[1], [(first + last) / 2])
    forecaster = Forecaster(task, stations_at, widest, keys.build_error)
    target = None if keys.target is None else 1e4 * keys.target
    chosen = None if target is None else forecaster.fewest_for(target, lengths)
    return Outlook(forecaster.build_error, forecaster.forecast(length, s) if s else None, target, chosen)


def with_plan(scenario: Scenario, plan: Forecast) -> Scenario:
    stations = scenario.need("stations").model_copy(update={"at": list(plan.s)})
    scenario = scenario.with_probe_length(plan.probe_length)
    return replace(scenario, settings=scenario.settings.model_copy(update={"stations": stations}))


def _stations_at(scenario: Scenario, task: Task, length: float, s: Sequence[float]) -> list[Station]:
    scenario = scenario.with_probe_length(length)
    setup = Plan(replace(scenario, source=None, mapped=None)).fit_setup(Measurement(""))
    steps = scenario.need("acquisition.steps")
    sigma = harmonic_sigma(np.maximum(scenario.noise, _LEAST_NOISE), steps, scenario.need("acquisition.turns"))
    spectrum = Spectrum(np.zeros(sigma.shape, complex), sigma, np.inf)
    where = placed(scenario, task.orbit, length, tuple(s))
    return [
        Station(
            f"{own} {position}",
            own,
            position,
            Place(*lateral),
            where.frame(index),
            span,
            length,
            setup,
            spectrum,
            steps,
        )
        for index, (own, span) in enumerate(zip(s, where.span.tolist(), strict=True))
        for position, lateral in zip(setup.names, setup.places.tolist(), strict=True)
    ]


def _lengths(scenario: Scenario) -> tuple[float, float]:
    """Of the shortest probe worth building, and of the longest that has room."""
    magnet, coil = scenario.magnet, scenario.swept_coil
    bore = Section(scenario.need("magnet.bore_radius"), magnet.bore_flat)
    room = bore.radius - coil.radius - float(bore.depth(coil.centres.real, coil.centres.imag).max())
    longest = np.sqrt(8 * _SHARE_OF_ROOM * max(room, 0) / magnet.curvature) if magnet.curvature else np.inf
    return coil.radius, float(max(longest, coil.length))


def _with_field(scenario: Scenario) -> tuple[float, float]:
    path = find_path(scenario.magnet_model, scenario.orbit_options)
    sizes = np.linalg.norm(
        evaluate(scenario.field, tube(path.orbit, np.array([path.semi_axes[0]]), 0.0, path.slices)), axis=0
    ).ravel()
    s = path.slices[sizes > _FRINGE * sizes.max()]
    return float(s[0]), float(s[-1])
