"""One measurement from the separate files that `[positions]` names."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import PurePath

import numpy as np

from bench.errors import InputError
from bench.notices import about
from bench.scenario.scenario import Scenario
from bench.signals.labels import Labels
from bench.signals.measurement import SINGLE, LabSetup, Measurement

SAME_CURRENT = 0.02
"""Currents that differ by less than this share of the largest one are the same setting."""


def joined(scenario: Scenario, measurements: Sequence[Measurement]) -> Measurement:
    """The labels and evidence are the home position's. A lone file that names its positions is left alone."""
    if len(measurements) == 1 and SINGLE not in (measurements[0].records or measurements[0].tables):
        return measurements[0]
    positions = scenario.settings.positions
    files = {name: _file_of(scenario, name, measurements) for name in positions}
    _check_each_used_once(scenario, files, measurements)
    home = files[next(name for name, position in positions.items() if position.is_home)]
    for measurement in measurements:
        _check_alike(measurement, home, own_probe=not (scenario.settings.probe or scenario.settings.calibration))
    _check_currents(scenario, files, home)
    return Measurement(
        source=" + ".join(dict.fromkeys(file.source for file in files.values())),
        records={name: file.records[SINGLE] for name, file in files.items() if file.records},
        tables={name: file.tables[SINGLE] for name, file in files.items() if not file.records},
        lab=home.lab,
        metadata=home.metadata,
        evidence=home.evidence,
        warnings=tuple(about(f"position {name}", each) for name, file in files.items() for each in file.warnings),
    )


def _file_of(scenario: Scenario, name: str, measurements: Sequence[Measurement]) -> Measurement:
    pattern = f"/{scenario.settings.positions[name].file}"
    paths = {f"/{PurePath(each.source).as_posix()}": each for each in measurements}
    found = [each for path, each in paths.items() if path.endswith(pattern) or fnmatchcase(path, f"*{pattern}")]
    if len(found) != 1:
        listed = ", ".join(each.source for each in (found or measurements)[:6])
        cause = f"fits {len(found)} measurements, and must fit one" if found else "fits none of the measurements given"
        raise scenario.error(f"positions.{name}.file", f"'{pattern[1:]}' {cause}: {listed}")
    return found[0]


def _check_each_used_once(
    scenario: Scenario, files: dict[str, Measurement], measurements: Sequence[Measurement]
) -> None:
    """But a run that records its current may hold a plateau for each of several positions."""
    for measurement in measurements:
        names = [name for name, file in files.items() if file is measurement]
        if not names:
            raise InputError(f"{measurement.source}: is the file of no position in {scenario.name}")
        if list(measurement.records or measurement.tables) != [SINGLE]:
            raise InputError(
                f"{measurement.source}: names positions of its own, so it cannot be the file of {names[0]}"
            )
        currents = {scenario.settings.positions[name].current for name in names}
        if len(names) > (len(currents) if _varies(measurement) else 1):
            raise scenario.error(f"positions.{names[1]}.file", f"{measurement.source} is already that of {names[0]}")


def _varies(measurement: Measurement) -> bool:
    """Whether it holds more than one setting of the current."""
    current = measurement.records[SINGLE].current if measurement.records else None
    return current is not None and bool(np.ptp(current) > 5 * SAME_CURRENT * np.abs(current).max())


def _check_alike(measurement: Measurement, home: Measurement, own_probe: bool) -> None:
    if bool(measurement.records) != bool(home.records):
        raise InputError(f"{measurement.source}: cannot be fitted with {home.source}: one is a table of harmonics")
    if own_probe and home.lab and not (measurement.lab and _same_probe(measurement.lab, home.lab)):
        cause = "their probes or their reference radii differ"
        raise InputError(f"{measurement.source}: cannot be fitted with {home.source}: {cause}")


def _same_probe(one: LabSetup, other: LabSetup) -> bool:
    if (one.reference_radius, *one.sensitivity) != (other.reference_radius, *other.sensitivity):
        return False
    return all(np.array_equal(values, other.sensitivity[name]) for name, values in one.sensitivity.items())


def _check_currents(scenario: Scenario, files: dict[str, Measurement], home: Measurement) -> None:
    """Only their sizes: a lab may reverse the field by changing over the leads."""
    if not (at_home := Labels.of(home.metadata).current):
        return
    for name, file in files.items():
        position, recorded = scenario.settings.positions[name], Labels.of(file.metadata).current
        if recorded is None or position.background or _varies(file):
            continue
        stated = at_home if position.current is None else position.current
        if abs(abs(recorded) - abs(stated)) > SAME_CURRENT * abs(at_home):
            said = "missing" if position.current is None else f"is {stated:g} A"
            raise scenario.error(f"positions.{name}.current", f"{said}, but {file.source} was taken at {recorded:g} A")
