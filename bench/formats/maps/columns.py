"""Which columns of a map hold the points and the field, in which units, and their values along Cartesian axes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.formats.maps.headers import Header
from bench.formats.maps.names import meaning
from bench.formats.tables.header_cells import fold
from bench.formats.tables.layout import Layout
from bench.formats.tables.units import Quantity, factor_of, unit_factors
from bench.scenario.schema.quantities import ANGLE
from bench.scenario.schema.sources import MAP_FIELD, MAP_LENGTH, OneMap

CARTESIAN = ("x", "y", "z", "Bx", "By", "Bz")
_ALONG_ORBIT = {"s": "z", "Bs": "Bz", "r": "x", "Br": "Bx", "Btheta": "Bz"}
_ADVICE = "a map has x, y, z, Bx, By, Bz, or magnet.map.columns says which they are"

Roles = dict[str, int]
"""The index of the column for each of `x`, `y`, `z`, `r` and `theta` that there is, and for these after `B`."""
Values = Float[np.ndarray, "rows"]


def find_roles(layout: Layout, source: str, keys: OneMap) -> Roles:
    meanings = list(map(meaning, layout.names, layout.units))
    roles = _named(layout, meanings, source) if keys.columns is None else _chosen(layout, keys.columns, source)
    coordinates = [column for role, column in roles.items() if not role.startswith("B")]
    if keys.coordinates == "cartesian":
        if any(meanings[column] == "s" for column in coordinates):
            raise InputError(f'{source}: has the arc length s as a coordinate; set magnet.map.coordinates = "orbit"')
        return {role.replace("Bs", "Bz"): column for role, column in roles.items()}
    roles = {_ALONG_ORBIT.get(role, role): column for role, column in roles.items()}
    if "z" in roles and (meanings[roles["z"]] == "theta" or factor_of(layout.units[roles["z"]], ANGLE)):
        roles["theta"] = roles.pop("z")
    if len(roles) - sum(role.startswith("B") for role in roles) < len(coordinates) or {"z", "theta"} <= set(roles):
        raise InputError(f"{source}: magnet.map.columns must say which columns point outward, up and along the orbit")
    return roles


def _named(layout: Layout, meanings: list[str], source: str) -> Roles:
    if not any(each.startswith("B") for each in meanings):
        meanings = [each.replace("H", "B") for each in meanings]
    found = set(meanings)
    is_polar = {"r", "theta"} <= found and not {"x", "y"} <= found
    axes = ["r", "theta", "y" if "y" in found else "z"] if is_polar else ["x", "y", "z" if "z" in found else "s"]
    components = [f"B{axis}" for axis in axes]
    if not (is_polar and {"Br", "Btheta"} & found):
        components = ["Bx", "By", "Bz" if "Bz" in found else "Bs"]
    among = ", ".join(layout.names)[:200]
    for role in (*axes, *components):
        if meanings.count(role) > 1:
            raise InputError(f"{source}: has several columns for {role} among {among}; {_ADVICE}")
    roles = {role: meanings.index(role) for role in (*axes, *components) if role in found}
    # A scan or a cross-section may lack some, but a column that is not understood may be the very one that is missing.
    has_others = len(roles) < len([name for name in layout.names if name])
    for group in (axes, components):
        lacking = [role.replace("s", "z") for role in group if role not in roles]
        may_be_among_others = has_others and "" in meanings and (len(lacking) == 1 and group is components)
        if len(lacking) == len(group) or (may_be_among_others and all(axis in roles for axis in axes)):
            raise InputError(f"{source}: has no column for {lacking[0]} among {among}; {_ADVICE}")
    if "r" in found and not is_polar and "x" not in found:
        raise InputError(f"{source}: has r and no angle; magnet.map.columns can take r as x, with 0 for z")
    return roles


def _chosen(layout: Layout, chosen: list[str | int], source: str) -> Roles:
    roles = {role: _index(layout, name, source) for role, name in zip(CARTESIAN, chosen, strict=True) if name != 0}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{source}: magnet.map.columns: names one column twice")
    return roles


def _index(layout: Layout, name: str | int, source: str) -> int:
    if isinstance(name, int):
        found = [name - 1] if 1 <= name <= len(layout.names) else []
    else:
        spellings = zip(layout.names, layout.header, strict=True)
        found = [index for index, pair in enumerate(spellings) if fold(name) in map(fold, pair)]
    if len(found) != 1:
        raise InputError(
            f"{source}: magnet.map.columns: {len(found)} of its columns are {name!r}; "
            f"it has {', '.join(layout.names)[:200]}"
        )
    return found[0]


def factors_of(header: Header, roles: Roles, source: str, keys: OneMap) -> dict[str, float]:
    """The SI value of the unit of each role."""
    return {
        role: factor
        for group, quantity in quantities(header, roles, keys)
        for role, factor in zip(
            group, unit_factors(header.layout, [roles[each] for each in group], quantity, source), strict=True
        )
    }


def quantities(header: Header, roles: Roles, keys: OneMap) -> list[tuple[list[str], Quantity]]:
    """The roles that share a kind of unit: lengths, the angle, and the components."""
    components = [role for role in roles if role.startswith("B")]
    is_h = any(meaning(header.layout.names[roles[role]]).startswith("H") for role in components)
    kinds = (
        ([role for role in roles if role in "xyzr"], MAP_LENGTH, "length_unit", not header.program),
        ([role for role in roles if role == "theta"], ANGLE, "angle_unit", False),
        (components, MAP_FIELD, "field_unit", not (header.program or is_h)),
    )
    return [
        (
            group,
            Quantity(
                dimension, f"give magnet.map.{key}", f"magnet.map.{key}", getattr(keys, key), 1.0 if in_si else None
            ),
        )
        for group, dimension, key, in_si in kinds
        if group
    ]


class Cartesian(NamedTuple):
    """Along the file's x, y and z. None is what the file does not hold."""

    points: list[Values | None]
    field: list[Values | None]


def along_axes(values: Mapping[str, Values], source: str) -> Cartesian:
    """An angle runs from x toward y about the axis z, or from x toward z about the axis y."""
    found = dict(values)
    if "r" in found:
        second = "z" if "y" in found else "y"
        cosine, sine = np.cos(found["theta"]), np.sin(found["theta"])
        found["x"], found[second] = found["r"] * cosine, found["r"] * sine
        if "Br" in found or "Btheta" in found:
            if not ("Br" in found and "Btheta" in found):
                raise InputError(f"{source}: has only one of the components along r and along theta; both are needed")
            found["Bx"] = found["Br"] * cosine - found["Btheta"] * sine
            found["B" + second] = found["Br"] * sine + found["Btheta"] * cosine
    elif "theta" in found:
        found["z"] = found["theta"]
    return Cartesian([found.get(role) for role in CARTESIAN[:3]], [found.get(role) for role in CARTESIAN[3:]])
