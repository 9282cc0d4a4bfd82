"""The name and the unit in a cell of a header: `x (mm)`, `x[mm]`, `x / mm` or `x_mm`."""

import re
from collections.abc import Collection

UNIT = (
    r"(?:[kmunp\u00b5\u03bc]?(?:V[ *._\u00b7-]?s(?:ec)?|Wb|V|A/m|A|T(?:[ *._\u00b7]?m)?|G|s|rad|m)|cm|deg|\u00b0"
    r"|(?i:[kmunp](?:vs|wb)|tesla|k?gauss|met(?:re|er)s?|inch|degrees?|units?))"
)
"""The units that are known without brackets round them."""
_IN_BRACKETS = re.compile(r"(.*[^(\[\s])\s*[(\[]([^()\[\]]*)[)\]]")
_AFTER_MARK = re.compile(rf"(.*?\S)(\s*/\s*|_| in | )({UNIT})")
_LONGEST = 200
_PREFIXES = {"kilo": "k", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}
_SYMBOLS = {"tesla": "T", "gauss": "G", "meter": "m", "metre": "m", "volt": "V", "weber": "Wb", "second": "s"}
_IN_WORDS = re.compile(rf"\b({'|'.join(_PREFIXES)})[ -]?({'|'.join(_SYMBOLS)})s?\b", re.IGNORECASE)
_SPELLINGS = {unit.upper(): unit for unit in ("mm", "cm", "mT", "kG", "mV s", "uV s", "deg")}
_SPELLINGS |= {"Gs": "gauss", "kGs": "kG", "Oe": "gauss", "inches": "inch"}
_OTHER_SPELLING = re.compile(rf"\b(?:{'|'.join(_SPELLINGS)})\b")


def fold(name: str) -> str:
    """A column's name without the letter case, blanks and underscores in which spellings differ."""
    return re.sub(r"[\s_\u200b]+", "", name).casefold()


def in_symbols(text: str) -> str:
    """With `mT` for `millitesla` or `MT`, and so on."""
    text = _IN_WORDS.sub(lambda match: _PREFIXES[match[1].lower()] + _SYMBOLS[match[2].lower()], text)
    return _OTHER_SPELLING.sub(lambda match: _SPELLINGS[match[0]], text)


def _with_symbol_last(cell: str) -> str:
    match = re.fullmatch(r"(.*[_/] ?|\S+ (?:in )?)([^_/]+)", cell)
    return match[1] + in_symbols(match[2]) if match else cell


def name_and_unit(cell: str, wanted: Collection[str] = ()) -> tuple[str, str]:
    """One letter after an underscore, as in `coil_A`, is a unit only if what stands before it is a `wanted` name.

    Those names are folded.
    """
    if len(cell) > _LONGEST:
        return cell, ""
    if match := _IN_BRACKETS.fullmatch(cell):
        return match[1], match[2].strip()
    if match := _AFTER_MARK.fullmatch(_with_symbol_last(cell)):
        name, mark, unit = match.groups()
        is_wanted_without_it = fold(name) in wanted and fold(cell) not in wanted
        if len(unit) > 1 or is_wanted_without_it or (mark not in "_ " and fold(cell) not in wanted):
            return name, unit.replace("_", " ").replace("-", " ").removesuffix("ec")
    return cell, ""


def with_units_joined(cells: list[str]) -> list[str]:
    """A unit in a cell of its own belongs to the cell before it."""
    joined: list[str] = []
    for cell in cells:
        if joined and joined[-1] and re.fullmatch(r"[(\[][^()\[\]]*[)\]]", cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined
