"""What the numbers in a table of harmonics mean: fields or units, with the dipole as order 0 or as order 1.

The scenario's main order is the witness of both. Where it leaves a doubt, the table is refused.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from bench.arrays import Complex, Float, Int
from bench.errors import InputError
from bench.formats.signals.column_units import remarked_size
from bench.formats.signals.mapping import Expected
from bench.formats.tables.table import InputTable
from bench.formats.tables.units import dimension_of, factor_of
from bench.formats.text import quoted
from bench.scenario.schema.quantities import FIELD, RATIO

_KEY = "input.units.harmonics"
_SET_UNIT = f'set {_KEY} to "T", "mT" or the like, or to "units" with input.main_field'
_TEN_THOUSANDTH = r"(?:1(?:\.0)?e|10\^?)-0?4"
_SAYS_UNITS = re.compile(
    r"(?:\bin|[:=(\[]) ?['\"]?units\b(?! of|\s*[:=])"
    rf"|(?:\bin|\bunits of|\bunits?\W{{1,3}}) ?{_TEN_THOUSANDTH}(?! ?[mk]?[TG]\b)",
    re.IGNORECASE,
)
_HINTS_AT_UNITS = re.compile(r"normali[sz]ed|relative|\bunits of|\bppm\b", re.IGNORECASE)
_SAYS_NO_FIELD = re.compile(r"(?:\bin|[:=(\[]) ?([mk]?[TG][ .*\u00b7/-]?[cm]?m)\b")
"""An integrated field or a gradient."""
_UNITS_IN_HEADER = re.compile(rf"(?:in )?units?(?: of)?\W*{_TEN_THOUSANDTH}|in units|{_TEN_THOUSANDTH} units?", re.I)
_CLEARLY = 10
"""The main harmonic shows the numbering if it is this many times its neighbour."""
_STRONGEST = 20.0
"""In T."""
_FIELD_ERROR = 0.05
"""Higher orders that are below this share of the main one are not in units beside a main field in T."""
_NEAR_MAIN = 0.1
"""The main harmonic of a table in units may be this far from 10000, where a nominal field is the reference."""


class Unit(NamedTuple):
    size: float
    """In T, or as a share of the main field."""
    is_relative: bool = False

    def agrees_with(self, other: "Unit") -> bool:
        return self.is_relative == other.is_relative and math.isclose(self.size, other.size)


TESLA = Unit(1.0)
UNITS = Unit(1e-4, is_relative=True)


def first_order(
    source: str, numbers: Int[np.ndarray, "rows"], sizes: Float[np.ndarray, "rows"], expected: Expected
) -> int:
    """The number that the table gives the dipole. A row 0 may also be a placeholder, or the mean of the signal."""
    if expected.mapping.first_order is not None:
        return expected.mapping.first_order
    if numbers.min() > 0:
        return 1
    if main := expected.main_order:
        by_number = np.bincount(numbers, sizes, minlength=main + 1)
        if by_number.argmax() == main - 1 and by_number[main - 1] > _CLEARLY * by_number[main]:
            return 0
    raise InputError(
        f"{source}: has an order 0, but magnet.main_order does not show that this is the dipole; "
        "set input.first_order to the dipole's number, 0 or 1"
    )


def declared_unit(table: InputTable, name: str, expected: Expected, like: str | None = None) -> Unit | None:
    """What the scenario, the header and the remarks agree on. A remark on a harmonic holds for what is `like` it."""
    key = expected.mapping.units.harmonics
    stated = _unit(key) if key else None
    place = f"{table.source}: column {quoted(name)}"
    if text := table.unit(name):
        written = _unit(text)
        if written is None and (dimension_of(text) or _SAYS_NO_FIELD.match(f"[{text}")):
            raise InputError(f"{place}: {quoted(text)} is not a unit of {FIELD.name}; give the harmonics in T or units")
        if written is None and not stated:
            raise InputError(f"{place}: {quoted(text)} is not a unit of {FIELD.name}; {_SET_UNIT}")
    else:
        written = _remarked_unit(table, like or name, stated)
    if written and stated and not written.agrees_with(stated):
        raise InputError(f"{place} is in {text or 'another unit by a remark'}, but {_KEY} is {key}")
    return stated or written


def _unit(text: str) -> Unit | None:
    if _UNITS_IN_HEADER.fullmatch(text):
        return UNITS
    if size := factor_of(text, FIELD):
        return Unit(size)
    share = factor_of(text, RATIO)
    return Unit(share, is_relative=True) if share else None


def _says_units(table: InputTable) -> bool:
    return any(map(_SAYS_UNITS.search, table.layout.remarks))


def _remarked_unit(table: InputTable, name: str, stated: Unit | None) -> Unit | None:
    if not stated and (match := _SAYS_NO_FIELD.search("\n".join(table.layout.remarks))):
        raise InputError(f"{table.source}: a remark may give the unit as {match[1]}, not as a field; {_SET_UNIT}")
    size = remarked_size(table, name, FIELD)
    if _says_units(table) and (size == 1 or (stated and stated.is_relative)):
        return None  # it is the unit of the main field
    if size:
        return Unit(size)
    if not stated:
        table.remarked_factor(name, FIELD, _SET_UNIT)
    return None


def unit_shown(
    table: InputTable,
    name: str,
    declared: Unit | None,
    orders: Int[np.ndarray, "rows"],
    values: Complex[np.ndarray, "rows"],
    expected: Expected,
) -> Unit:
    """The unit of the harmonics, once their sizes have been heard. `name` is the header of the normal ones."""
    main = expected.main_order or int(orders[np.abs(values).argmax()])
    says_units = _says_units(table)
    if declared and says_units and not declared.is_relative and not _are_fields(orders, values, declared, main):
        raise InputError(f"{table.source}: a remark says units, but the header or {_KEY} gives a field")
    if declared:
        return declared
    is_named_as_units = says_units or not name.startswith("B")
    if expected.mapping.main_field or (is_named_as_units and _has_exactly(values, 1e4)):
        return UNITS
    is_hinted = is_named_as_units or any(map(_HINTS_AT_UNITS.search, table.layout.remarks))
    is_near_ten_thousand = abs(np.abs(values).max() / 1e4 - 1) < _NEAR_MAIN
    if is_near_ten_thousand or (is_hinted and not _are_fields(orders, values, TESLA, main)):
        raise InputError(f"{table.source}: the harmonics may be in units and not in T; {_SET_UNIT}")
    return TESLA


def _has_exactly(values: Complex[np.ndarray, "rows"], size: float) -> bool:
    sizes = np.abs([values, values.real, values.imag])
    return bool(np.isclose(sizes, size, rtol=1e-6, atol=0).any())


def _are_fields(orders: Int[np.ndarray, "rows"], values: Complex[np.ndarray, "rows"], unit: Unit, main: int) -> bool:
    """Whether the main harmonic is a magnet's field, not normalised, and the higher orders are its small errors."""
    mains = values[orders == main]
    strength = np.abs(mains).max(initial=0)
    higher = np.abs(values[orders > main]).max(initial=0)
    is_normalised = _has_exactly(mains, 1) or _has_exactly(mains, 1e4)
    return bool(unit.size * strength < _STRONGEST and higher < _FIELD_ERROR * strength and not is_normalised)


def with_main_field(
    source: str, shares: Complex[np.ndarray, "orders"], expected: Expected
) -> tuple[Complex[np.ndarray, "orders"], float]:
    """Harmonics from order 1 as shares of the main field, the main one among them, and the field in T that 1 is."""
    field = expected.mapping.main_field
    main = expected.main_order
    if not field or not main:
        raise InputError(
            f"{source}: the harmonics are in units of the main field; "
            "give that field at the reference radius as input.main_field"
        )
    if len(shares) < main:
        raise InputError(f"{source}: has no row for the main harmonic; check magnet.main_order and input.first_order")
    shares = shares.copy()
    direction = 1j if expected.skew else 1
    if not shares[main - 1] and expected.mapping.first_order is not None and np.abs(shares).max() < 1 - _NEAR_MAIN:
        shares[main - 1] = direction
    entry = shares[main - 1]
    if abs(max(abs(entry.real), abs(entry.imag)) - 1) > _NEAR_MAIN and abs(abs(entry) - 1) > _NEAR_MAIN:
        raise InputError(
            f"{source}: the main harmonic, of order {main}, is {1e4 * abs(entry):.6g} units and not 10000; "
            f"check magnet.main_order, {_KEY} and input.main_field. If it is written as 0, set input.first_order"
        )
    # A table whose main harmonic is -10000 has its signs already.
    return shares, abs(field) if (entry / direction).real < 0 else field
