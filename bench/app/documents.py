"""Reading and changing the tables of a scenario that may not be complete or valid yet."""

import tomllib
from contextlib import suppress
from typing import Any

from bench.errors import InputError
from bench.scenario.schema.quantities import ANGLE, FIELD, FLUX, LENGTH, RATIO, TIME

Document = dict[str, Any]
Place = tuple[str | int, ...]
"""The names that lead to a value. A last number is its index in a pair."""

_DIMENSIONS = {"m": LENGTH, "mm": LENGTH, "µm": LENGTH, "deg": ANGLE, "mrad": ANGLE, "ppm": RATIO}
_DIMENSIONS |= {"s": TIME, "mT": FIELD, "nV s": FLUX}


def parsed(text: str) -> Document:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the scenario is not valid TOML: {error}") from None


def place_of(key: str) -> Place:
    return tuple(int(part) if part.isdigit() else part for part in key.split("."))


def value_at(document: Document, place: Place) -> Any:
    """None if there is none."""
    value: Any = document
    for part in place:
        if isinstance(part, int):
            value = value[part] if isinstance(value, list) and part < len(value) else None
        else:
            value = value.get(part) if isinstance(value, dict) else None
    return value


def table_at(document: Document, *place: str) -> Document:
    """Empty if there is none."""
    table = value_at(document, place)
    return table if isinstance(table, dict) else {}


def put(document: Document, place: Place, value: object) -> None:
    """Set a value. None removes it, and the tables that this leaves empty."""
    if isinstance(index := place[-1], int):
        pair = [value_at(document, (*place[:-1], each)) or 0 for each in range(2)]
        pair[index] = value or 0
        return put(document, place[:-1], pair if any(pair) else None)
    name, *rest = place
    if rest:
        table = document.setdefault(str(name), {})
        if not isinstance(table, dict):
            raise InputError(
                f"{name} is written in a way that the form does not cover; change it in the scenario's text"
            )
        put(table, tuple(rest), value)
        value = table or None
    if value is None:
        document.pop(str(name), None)
    else:
        document[str(name)] = value


def in_unit(quantity: object, unit: str) -> float | None:
    """A scenario's quantity as a number of this unit; None if it is no such quantity."""
    dimension = _DIMENSIONS[unit]
    with suppress(ValueError):
        return float(f"{dimension(quantity) / dimension.factor(unit):.12g}")
    return None
