"""The unit of a column, which the scenario, the header and the remarks may each give. They must agree."""

import math
import re
from dataclasses import replace

from bench.errors import InputError
from bench.formats.tables.npz import ArrayFile
from bench.formats.tables.table import InputTable
from bench.formats.text import quoted
from bench.scenario.schema.input import Input
from bench.scenario.schema.quantities import ANGLE, CURRENT, FIELD, FLUX, LENGTH, TIME, VOLTAGE, Dimension

_KINDS = (FLUX, VOLTAGE, FIELD, TIME, CURRENT, ANGLE, LENGTH)
_READINGS = {FLUX: '"increments" or "flux"', VOLTAGE: '"voltage"'}
"""The values of `input.signal` that go with each kind of unit."""
_SCALED = re.compile(r"(?:x ?)?(?:1(?:\.0)?e|10\^)([-+]?\d{1,2})[ *]*(.*)", re.IGNORECASE)
_OTHER_SUBJECTS = ("field", "fields", "harmonics", "multipoles")
"""A remark that names one of these is not about a signal."""
_NO_COLUMN = "\0"
"""No remark names it, so that it has only the units that are given for all columns."""
_MARK = 2.0**-400
"""`remarked_factor` gives 1 both for SI and for no unit. Units that are scaled by this tell the two apart."""


def size_of(unit: str, kind: Dimension) -> float | None:
    """The SI value of a unit as a header has it, such as `mVs` or `1e-6 V s`; None if it is not of this kind."""
    scale = 1.0
    if match := _SCALED.fullmatch(unit):
        scale = float(f"1e{match[1]}")
        unit = match[2]
    try:
        return scale * kind.factor(unit.replace("-", "").removesuffix("ec"), any_case=True)
    except ValueError:
        return None


def is_unit(text: str) -> bool:
    """Whether what a header has in brackets is a unit of any kind, and not a note."""
    return any(size_of(text, kind) for kind in _KINDS)


def remarked_size(table: InputTable, name: str, kind: Dimension) -> float | None:
    """The SI value of the one unit of this kind that the remarks clearly give a column, if they do."""
    marked = replace(kind, units={unit: _MARK * size for unit, size in kind.units.items()})
    try:
        size = table.remarked_factor(name, marked, "", strict=False)
    except InputError:
        return None
    return None if size == 1 else size / _MARK


def column_factor(table: InputTable | ArrayFile, name: str, role: str, mapping: Input) -> float:
    """What turns the numbers of a column into SI."""
    kind = mapping.dimension(role)
    key = f"input.units.{role}"
    stated = getattr(mapping.units, role)
    place = f"{table.source}: column {quoted(name)}"
    written = None
    if unit := table.unit(name):
        written = size_of(unit, kind)
        if written is None and is_unit(unit):
            found = next(other for other in _KINDS if size_of(unit, other))
            raise InputError(f"{place}: {quoted(unit)} is not a unit of {kind.name}; {_remedy(role, found)}")
        if written is None and not stated:
            raise InputError(f"{place}: {quoted(unit)} is not a unit of {kind.name} such as {kind.example}; set {key}")
    elif isinstance(table, InputTable) and table.layout.remarks:
        written = remarked_size(table, name, kind)
        if written is None and role == "signal" and (remarked := _remarked_kind(table, name, kind)):
            cause = f"a remark gives it a unit of {remarked.name}, not of {kind.name}"
            raise InputError(f"{place}: {cause}; {_remedy(role, remarked)}")
        if not stated:
            return table.remarked_factor(name, kind, f"set {key}", strict=role == "signal")
    if not stated:
        return written or 1.0
    if written and not math.isclose(written, kind.factor(stated)):
        raise InputError(f"{place} is in {unit or 'another unit by a remark'}, but {key} is {stated}")
    return kind.factor(stated)


def _remarked_kind(table: InputTable, name: str, right: Dimension) -> Dimension | None:
    """The wrong kind of unit that the remarks give a signal, if any.

    One of time, current or angle counts only beside the column's name, since it may be meant for another column.
    """
    layout = table.layout
    added = (*(subject for subject in _OTHER_SUBJECTS if subject != name.lower()), _NO_COLUMN)
    widened = replace(
        layout, header=layout.header + added, names=layout.names + added, units=layout.units + ("",) * len(added)
    )
    table = replace(table, layout=widened)
    names = set(layout.names)
    for kind in _KINDS:
        # A channel may be called T or V.
        units = replace(kind, units={unit: size for unit, size in kind.units.items() if unit not in names})
        if kind is right or remarked_size(table, name, units) is None:
            continue
        if kind in (FLUX, VOLTAGE, FIELD) or remarked_size(table, _NO_COLUMN, units) is None:
            return kind
    return None


def _remedy(role: str, found: Dimension) -> str:
    if role != "signal":
        return f"name the right column in input.columns.{role}"
    if found in _READINGS:
        return f"set input.signal = {_READINGS[found]}, or correct the unit in the file"
    return "name the right column in input.channels, or correct the unit in the file"
