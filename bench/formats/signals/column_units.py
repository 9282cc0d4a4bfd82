"""The unit of a column, which the scenario, the header and the remarks may each give. They must agree."""

import math
from collections.abc import Sequence
from dataclasses import replace

from bench.errors import InputError
from bench.formats.tables.npz import ArrayFile
from bench.formats.tables.remarks import remarked_factor
from bench.formats.tables.table import InputTable
from bench.formats.tables.units import DIMENSIONS, dimension_of, factor_of, with_shared_unit
from bench.formats.text import quoted
from bench.scenario.schema.input import Input
from bench.scenario.schema.quantities import FIELD, FLUX, VOLTAGE, Dimension

_READINGS = {FLUX: '"increments" or "flux"', VOLTAGE: '"voltage"'}
"""The values of `input.signal` that go with each kind of unit."""
_OTHER_SUBJECTS = ("field", "fields", "harmonics", "multipoles")
"""A remark that names one of these is not about a signal."""
_NO_COLUMN = "\0"
"""No remark names it, so that it has only the units that are given for all columns."""


def remarked_size(table: InputTable, name: str, kind: Dimension) -> float | None:
    """The SI value of the one unit of this kind that the remarks clearly give a column, if they do."""
    if table.unit(name):
        return None
    try:
        return remarked_factor(table.layout, table.layout.names[table.index(name)], kind, strict=False)
    except ValueError:
        return None


def with_units_of_signals(table: InputTable, names: Sequence[str], mapping: Input) -> InputTable:
    """One unit after the last of these columns holds for all. Beside a column that is not in SI, none is assumed."""
    columns = list(map(table.index, names))
    layout = with_shared_unit(table.layout, columns)
    kind = mapping.dimension("signal")
    if not mapping.units.signal and any(factor_of(layout.units[at], kind) not in (None, 1) for at in columns):
        for name, column in zip(names, columns, strict=True):
            if not layout.units[column] and remarked_size(table, name, kind) is None:
                raise InputError(
                    f"{table.source}: column {quoted(name)} has no unit, and another channel is not in SI; "
                    "put its unit in the header or, if they share one, set input.units.signal"
                )
    return table if layout is table.layout else replace(table, layout=layout)


def column_factor(table: InputTable | ArrayFile, name: str, role: str, mapping: Input) -> float:
    """What turns the numbers of a column into SI."""
    kind = mapping.dimension(role)
    key = f"input.units.{role}"
    stated = getattr(mapping.units, role)
    place = f"{table.source}: column {quoted(name)}"
    written = None
    if unit := table.unit(name):
        written = factor_of(unit, kind)
        if written is None and (found := dimension_of(unit)):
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
    for kind in DIMENSIONS:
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
