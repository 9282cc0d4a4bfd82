"""The units of columns that hold one kind of quantity, from the header, the remarks and the scenario."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.formats.tables.header_cells import in_symbols
from bench.formats.tables.layout import Layout
from bench.formats.tables.remarks import remarked_factor
from bench.formats.tables.table import InputTable
from bench.formats.text import quoted
from bench.scenario.schema.quantities import ANGLE, CURRENT, FIELD, FLUX, LENGTH, TIME, VOLTAGE, Dimension

DIMENSIONS = FLUX, VOLTAGE, FIELD, TIME, CURRENT, ANGLE, LENGTH
_SCALED = re.compile(r"(?:x ?)?(10\^[-+]?\d{1,2}|\d{1,9}(?:\.\d+)?(?:e[-+]?\d{1,2})?)[ *]*(.*)", re.IGNORECASE)
_OF_H = "A/m", "kA/m"


class Quantity(NamedTuple):
    """What some columns hold."""

    dimension: Dimension
    advice: str
    """How to give its unit, such as 'give magnet.map.length_unit'."""
    key: str = ""
    stated: str | None = None
    """The unit that the scenario gives in `key`."""
    default: float | None = 1.0
    """The SI value of the unit where nothing names one. With None, that is an error."""


def with_shared_unit(layout: Layout, columns: Sequence[int]) -> Layout:
    """One unit after the last of these columns holds for them all."""
    last = max(columns, default=0)
    if [column for column in columns if layout.units[column]] != [last]:
        return layout
    return replace(layout, units=tuple(layout.units[last if at in columns else at] for at in range(len(layout.units))))


def unit_factors(layout: Layout, columns: Sequence[int], quantity: Quantity, source: str) -> list[float]:
    """The SI value of the unit of each of these columns."""
    layout = with_shared_unit(layout, columns)
    found = {}
    for column in columns:
        try:
            found[column] = _factor(layout, layout.names[column], layout.units[column], quantity)
        except ValueError as error:
            raise InputError(f"{source}: column {quoted(layout.names[column])} {error}") from error
    alike = [*found.values(), *(factor_of(unit, quantity.dimension) for unit in layout.units if unit not in _OF_H)]
    in_doubt = quantity.default is None or any(factor not in (None, quantity.default) for factor in alike)
    for column, factor in found.items():
        if factor is None and in_doubt:
            raise InputError(f"{source}: column {quoted(layout.names[column])} has no unit; {quantity.advice}")
    return [factor or quantity.default or 1.0 for factor in found.values()]


def in_si(
    table: InputTable, names: Sequence[str], quantity: Quantity, blank: float | None = None
) -> list[Float[np.ndarray, "rows"]]:
    """These columns. An empty cell is an error, unless `blank` gives its value."""
    factors = unit_factors(table.layout, list(map(table.index, names)), quantity, table.source)
    with np.errstate(over="ignore"):
        return [factor * table.numbers(name, blank=blank) for name, factor in zip(names, factors, strict=True)]


def _factor(layout: Layout, name: str, unit: str, quantity: Quantity) -> float | None:
    dimension = quantity.dimension
    stated = dimension.factor(quantity.stated) if quantity.stated else None
    if unit:
        written = factor_of(unit, dimension)
        if written is None and (other := dimension_of(unit)):
            raise ValueError(f"is in {unit}, which measures {other.name} and not {dimension.name}")
        if written is None and stated is None:
            raise ValueError(f"is in {quoted(unit)}, which is no known unit of {dimension.name}; {quantity.advice}")
    else:
        try:
            written = remarked_factor(layout, name, dimension, strict=stated is None)
        except ValueError as error:
            raise ValueError(f"has no unit, and {error}; {quantity.advice}") from error
    if written and stated and not math.isclose(written, stated):
        said = unit or "another unit by the file's remarks"
        raise ValueError(f"is in {said}, but {quantity.key} is {quantity.stated}")
    return stated or written


def factor_of(unit: str, dimension: Dimension) -> float | None:
    """The SI value of a unit as a header has it, such as `MM`, `mV-sec` or `1e-6 V s`, if it is of this kind."""
    scale = 1.0
    if match := _SCALED.fullmatch(unit):
        scale, unit = float(match[1].replace("10^", "1e")), match[2]
    try:
        return scale * dimension.factor(in_symbols(unit).replace("-", "").removesuffix("ec"), any_case=True) or None
    except ValueError:
        return None


def dimension_of(unit: str) -> Dimension | None:
    """None if what a header has in brackets is a note, and no unit."""
    return next((each for each in DIMENSIONS if factor_of(unit, each)), None)
