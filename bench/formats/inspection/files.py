"""Telling the kinds of input apart."""

from pathlib import Path

from bench.errors import InputError
from bench.formats.inspection.maps import inspect_map
from bench.formats.inspection.result import Inspection
from bench.formats.inspection.tables import facts_of, inspect_table
from bench.formats.maps.openpmd import HDF5
from bench.formats.signals.measurements import TABLE, Candidate, Unreadable, read_measurements, reader_of


def inspect_file(path: Path) -> Inspection:
    file = Candidate(path, None)
    if not file.head.startswith(HDF5) and (name := reader_of(file).name) != TABLE:
        return _of_measurements(path, name)
    return inspect_map(path) or inspect_table(path)


def _of_measurements(path: Path, layout: str) -> Inspection:
    """A file or a run that needs no keys to be read. The facts are those of its first measurement."""
    found = Inspection(str(path), "measurement", layout)
    count = 0
    for each in read_measurements(path, along=True):
        if isinstance(each, Unreadable):
            found.unknown.append(str(each.error))
            continue
        count += 1
        found.facts = found.facts or dict(facts_of(each))
        found.warnings += [warning for warning in each.warnings if warning not in found.warnings]
        if each.lab is None:
            found.kind = "signals"
    if not count:
        raise InputError(found.unknown[0] if found.unknown else f"{path}: holds no measurement")
    found.facts["measurements"] = count
    return found
