"""Measurements as stations: where along the orbit each was taken, and what its coil read."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.errors import InputError, suggestion
from bench.fields.orbit import Orbit
from bench.notices import Notice, about, code_of
from bench.scenario.plan import Plan
from bench.scenario.scenario import Scenario
from bench.sensors.probe import Place
from bench.signals.labels import Labels
from bench.signals.measurement import SINGLE, Measurement
from bench.signals.spectra import Spectrum
from bench.studies.fit.matching import spectra_of
from bench.studies.fit.measurements import fit_alone
from bench.studies.fit.observed import Observed
from bench.studies.fit.plausibility import with_doubts
from bench.studies.fit.result import Status
from bench.studies.fit.setup import FitSetup
from bench.studies.reconstruction.station import Station
from bench.studies.stations.placing import Stations, place
from bench.studies.stations.plan import StationPlan

_LENGTH_IN_NAME = re.compile(r"((?:(?<![\d.])[-+])?\d+(?:\.\d+)?) ?(mm|cm|m)(?![a-z])", re.IGNORECASE)
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}
_SAME_CURRENT = 1e-3


class Placed(NamedTuple):
    stations: list[Station]
    planned: list[float]
    warnings: list[Notice]
    status: Status
    """Not `ok` if the strongest station is surely misread, as by a wrong unit or main order."""


class _Read(NamedTuple):
    measurement: Measurement
    position: str
    setup: FitSetup
    spectrum: Spectrum
    steps: int | None


def stations_of(scenario: Scenario, plan: Plan, orbit: Orbit, measurements: Sequence[Measurement]) -> Placed:
    if not measurements:
        return Placed([], [], [], "ok")
    length = _probe_length(scenario)
    planned = planned_places(scenario, orbit, length)
    _check_one_current(measurements)
    stations, reads, warnings = [], [], []
    for measurement, s in zip(measurements, _arc_lengths(scenario, measurements, planned), strict=True):
        name = f"{measurement.source}: the station at s = {round(s, 6):zg} m"
        where = placed(scenario, orbit, length, (s,))
        warnings += [about(name, warning) for warning in measurement.warnings]
        for read in _reads(plan, measurement):
            own_name = f"{name}, position {read.position}," if read.position else name
            lateral = Place(*read.setup.places[read.setup.names.index(read.position)].tolist())
            frame, span = where.frame(0), float(where.span[0])
            stations.append(Station(own_name, s, read.position, lateral, frame, span, length, *read[2:]))
            reads.append(read)
            warnings += [about(own_name.rstrip(","), warning) for warning in read.spectrum.warnings]
    strongest = max(range(len(stations)), key=lambda index: np.abs(stations[index].coil_frame).max())
    status, doubts = _doubts(reads[strongest])
    warnings += [about(stations[strongest].name.rstrip(","), doubt) for doubt in doubts]
    return Placed(stations, planned, _once(warnings), status)


def _probe_length(scenario: Scenario) -> float:
    probe, stations = scenario.settings.probe, scenario.settings.stations
    if probe:
        return probe.length
    if stations is None or stations.probe_length is None:
        raise scenario.error("stations.probe_length", "missing, and needed where [probe] does not describe the coil")
    return stations.probe_length


def placed(scenario: Scenario, orbit: Orbit, length: float, at: tuple[float, ...] | None) -> Stations:
    keys, limits = scenario.settings.stations, scenario.settings.orbit.range
    plan = StationPlan(
        at=at,
        count=len(at) if at else scenario.need("stations.count"),
        spacing=keys.spacing if keys else None,
        chord=bool(keys and keys.placement == "chord"),
        search_coil=None,
    )
    middle = float(np.mean(limits)) if limits and not limits[0] <= 0 <= limits[1] else 0.0
    return place(scenario.name, scenario.design_orbit, orbit, plan, length, middle)


def planned_places(scenario: Scenario, orbit: Orbit, length: float) -> list[float]:
    keys = scenario.settings.stations
    if keys is None or not (keys.at or keys.count):
        return []
    return list(keys.at or placed(scenario, orbit, length, None).s.tolist())


def _arc_lengths(scenario: Scenario, measurements: Sequence[Measurement], planned: list[float]) -> list[float]:
    """From a column, or else from the files' names, or else from the plan in the order of the names."""
    stated = [measurement.s for measurement in measurements]
    unplaced = [measurement for measurement, s in zip(measurements, stated, strict=True) if s is None]
    found = _from_names([measurement.source for measurement in unplaced])
    if (keys := scenario.settings.stations) and keys.segments:
        of_shaft = found or [0.0] * len(unplaced)
        found = [s + _along_shaft(scenario, keys.segments, each) for s, each in zip(of_shaft, unplaced, strict=True)]
    if found is None:
        if not len(measurements) == len(unplaced) == len(planned):
            counts = f"gives {len(planned)} places for {len(unplaced)} measurements" if planned else "missing"
            raise scenario.error(
                "stations",
                f"{counts}, and {unplaced[0].source} does not say where it was taken; add a column s, put s in each "
                "name, as in 'at_-700mm.csv', or list one place for each in stations.at",
            )
        in_order = sorted(range(len(unplaced)), key=lambda index: _natural(unplaced[index].source))
        found = [planned[in_order.index(index)] for index in range(len(unplaced))]
    places = iter(found)
    return [next(places) if s is None else float(s) for s in stated]


def _along_shaft(scenario: Scenario, segments: Mapping[str, float], measurement: Measurement) -> float:
    name = Labels.of(measurement.metadata).segment or ""
    if name not in segments:
        cause = f"lacks '{name}', the segment of {measurement.source}; {suggestion(name, segments)}"
        raise scenario.error("stations.segments", cause if name else f"{measurement.source} names no segment")
    return segments[name]


def _from_names(sources: Sequence[str]) -> list[float] | None:
    """The one length with a unit that differs between the names, if there is just one."""
    lengths = [
        [float(number) * _METRES[unit.lower()] for number, unit in _LENGTH_IN_NAME.findall(source)]
        for source in sources
    ]
    if len({len(each) for each in lengths}) > 1:
        return None
    varying = [list(each) for each in zip(*lengths, strict=True) if len(set(each)) > 1]
    return varying[0] if len(varying) == 1 else None if sources else []


def _natural(name: str) -> list[str | int]:
    """A key that puts 'seg2' before 'seg10'."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]


def currents_of(measurements: Sequence[Measurement]) -> dict[str, float]:
    """In A, by the name of each station that tells it."""
    stated = {
        each.source if each.s is None else f"{each.source} at s = {each.s:g} m": Labels.of(each.metadata).current
        for each in measurements
    }
    return {name: current for name, current in stated.items() if current is not None}


def _check_one_current(measurements: Sequence[Measurement]) -> None:
    currents = currents_of(measurements)
    if currents and np.ptp(list(currents.values())) > _SAME_CURRENT * max(map(abs, currents.values())):
        low, high = (pick(currents, key=currents.__getitem__) for pick in (min, max))
        raise InputError(
            f"{low} was taken at {currents[low]:g} A and {high} at {currents[high]:g} A; "
            "give the stations of one current"
        )


def _reads(plan: Plan, measurement: Measurement) -> Iterator[_Read]:
    """One for each lateral position that it holds."""
    setup = plan.fit_setup(measurement)
    part, *others = plan.parts(measurement)
    if others:
        raise InputError(f"{measurement.source}: has {1 + len(others)} plateaus of current; give the turns of one")
    for name in part.records or part.tables:
        position = _position(name, setup, measurement.source)
        record = part.records.get(name)
        alone = replace(
            part, records={position: record} if record else {}, tables={} if record else {position: part.tables[name]}
        )
        (spectrum,) = spectra_of(alone, _at(setup, position), plan.noise(setup))
        yield _Read(alone, position, setup, spectrum, record.steps if record else None)


def _position(name: str, setup: FitSetup, source: str) -> str:
    same = [known for known in setup.names if known.lower() == name.strip().lower()]
    if same or (len(setup.names) == 1 and SINGLE in (name, setup.names[0])):
        return (same or setup.names)[0]
    cause = f"position '{name}' is not in [positions]; {suggestion(name, setup.names)}"
    raise InputError(f"{source}: {cause if name else 'names no position, and [positions] has several'}")


def _at(setup: FitSetup, position: str) -> FitSetup:
    return replace(setup, positions=((position, dict(setup.positions)[position]),), reference=None)


def _doubts(read: _Read) -> tuple[Status, tuple[Notice, ...]]:
    """Those that `fit` would have about one station."""
    setup = _at(read.setup, read.position)
    setup = replace(setup, free_offset=False, free_roll=False, zero=(), method="joint", follows_orbit=False)
    setup = replace(setup, basis=replace(setup.basis, kind="circular", curvature=0.0), optimiser="gauss-newton")
    alone = replace(fit_alone(setup, Observed.of([[read.spectrum]], setup.harmonics)), status="ok", warnings=())
    (doubted,) = with_doubts([alone], setup, [(read.measurement, [read.spectrum])])
    return doubted.status, doubted.warnings


def _once(warnings: Sequence[Notice]) -> list[Notice]:
    """What holds for the reading of every station is said of the first alone."""
    general = ("no-turn-scatter", "unused-columns", "untested-format", "closing-flux-inferred", "ramp-corrected")
    first = {code_of(warning): warning for warning in reversed(warnings)}
    return [each for each in warnings if code_of(each) not in general or first[code_of(each)] is each]
