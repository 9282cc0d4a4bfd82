"""Inspecting a field map."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.fields.grid import find_axes
from bench.formats.inspection.result import Column, Inspection, described
from bench.formats.maps.columns import CARTESIAN, Roles, Values, find_roles, quantities
from bench.formats.maps.headers import Header
from bench.formats.maps.names import meaning
from bench.formats.maps.rows import MapFile, count_warnings
from bench.formats.tables.units import unit_factors
from bench.formats.tables.workbook import is_workbook
from bench.scenario.schema.sources import OneMap


def inspect_map(path: Path) -> Inspection | None:
    """None if the file does not look like a map."""
    keys: dict[str, object] = {"file": str(path)}
    file = MapFile(path, OneMap(file=str(path)))
    header, layout = file.header, file.header.layout
    meanings = list(map(meaning, layout.names, layout.units))
    has_field = any(each[:1] in ("B", "H") for each in meanings)
    found = Inspection(str(path), "map", header.program or described(layout, is_workbook(path)))
    if not has_field and not header.program and _starts_with_grid(file):
        keys["columns"] = [1, 2, 3, 4, 5, 6]
        found.unknown.append("which column is which: they are taken as x, y, z, Bx, By, Bz (magnet.map.columns)")
    elif not header.program and not (has_field and {"x", "y", "z", "r"} & set(meanings)):
        return None
    if "s" in meanings and "z" not in meanings:
        keys["coordinates"] = "orbit"
    found.tables = {"magnet": {"map": keys}}
    stated = OneMap.model_validate(keys)
    try:
        roles = find_roles(layout, str(path), stated)
    except InputError as error:
        roles = {}
        found.unknown.append(str(error).removeprefix(f"{path}: "))
    by_column = {column: role for role, column in roles.items()}
    found.columns = [Column(name, layout.units[at], by_column.get(at, "")) for at, name in enumerate(layout.names)]
    if roles:
        values = file.values(roles)
        found.facts = _facts(values)
        found.unknown += [*_unknown_units(header, roles, stated), *_unknown_frame(values)]
        found.warnings = [*header.warnings, *count_warnings(len(next(iter(values.values()))), header.rows)]
    return found


def _starts_with_grid(file: MapFile) -> bool:
    """Whether a table has six columns or more, of which the first three are the nodes of a grid."""
    if len(file.header.layout.names) < len(CARTESIAN):
        return False
    try:
        points = list(file.values({"x": 0, "y": 1, "z": 2}).values())
    except InputError:
        return False
    counts = sorted(len(np.unique(part)) for part in points)
    return counts[1] > 2 and min(part.min() for part in points) < 0 and math.prod(counts) <= 2 * len(points[0])


def _facts(values: dict[str, Values]) -> dict[str, object]:
    """In the file's own units."""
    points = {role: part for role, part in values.items() if not role.startswith("B")}
    if not all(np.abs(part).max() < 1e30 for part in points.values()):
        return {}
    rows = len(next(iter(points.values())))
    counts = list(map(len, find_axes(list(points.values()))))
    sizes = np.concatenate([np.abs(part[np.isfinite(part)]) for role, part in values.items() if role not in points])
    return {
        "points": rows,
        "grid": counts if math.prod(counts) == rows else None,
        **{f"range of {role}": [float(part.min()), float(part.max())] for role, part in points.items()},
        "largest component": float(sizes.max(initial=0)),
    }


def _unknown_units(header: Header, roles: Roles, keys: OneMap) -> Iterator[str]:
    for group, quantity in quantities(header, roles, keys):
        columns = [roles[role] for role in group]
        try:
            unit_factors(header.layout, columns, quantity._replace(default=None), "")
        except InputError as error:
            assumed = ", or SI is assumed" if quantity.default and not any(header.layout.units) else ""
            yield f"the unit of {', '.join(group)}{error}{assumed}"


def _unknown_frame(values: dict[str, Values]) -> Iterator[str]:
    for axis in filter(values.__contains__, "xyz"):
        low, high = values[axis].min(), values[axis].max()
        if low < high and 0 in (low, high):
            yield f"whether it is to be mirrored in {axis} = 0, where it ends (magnet.map.mirror)"
        elif low > 0 or high < 0:
            yield f"where the magnet's middle is, since {axis} = 0 lies outside the map (magnet.map.origin)"
    yield "whether its x, y and z point outward, up and along the beam (magnet.map.axes)"
