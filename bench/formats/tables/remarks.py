"""The unit of a column, where a comment or a title gives it: `# units: mVs`, or `time in ms, abs in 1e-6 V s`."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple, Protocol

from bench.formats.tables.header_cells import UNIT, in_symbols
from bench.formats.tables.layout import Layout, fold, number
from bench.formats.text import quoted

_NUMBER = r"(?:10\^[-+]?\d{1,2}|\d+(?:\.\d*)?(?:[eE][-+]?\d{1,2})?)"
_MENTION = re.compile(rf"(?<![\w/^.'-])(?:({_NUMBER})[\s,;*]*)?(?!(?i:units?)\b)({UNIT})(?![\w/^])(\W{{0,4}}\d)?")
_MICRO = str.maketrans("\u00b5\u03bc'\"", "uu  ")
_INSTRUMENT = re.compile(r"(?:gauss|tesla|flux)[ -]?met(?:er|re)", re.IGNORECASE)
_AFTER_NAME = re.compile(rf"(?:(?<=[Ff]ield)|(?<=[Ff]lux)|(?<=\b[BHxyz])|(?<=\b[BH][xyz])) ?[/_] ?(?={UNIT}\b)")
_LIST_OF_UNITS = re.compile(r"\bunits?\s*[:=]", re.IGNORECASE)
_POWER = re.compile(r"1(?:\.0*)?[eE].*|10\^.*")
_WORDS = re.compile(r"[^\W_]+")
_DECLARING = frozenset({"unit", "units", "in"})
_PLAIN = re.compile(
    "a|all|and|are|both|in|is|of|the|given|measured|stored|written|expressed|raw|data|integrated|integrator|output|coil|"
    "delta|time|current|flux(es)?|magnetic|density|b|x|y|z|xyz|"
    "(angle|length|coordinate|position|distance|dimension|component|"
    "unit|column|channel|value|reading|signal|increment|voltage|field|harmonic|multipole)s?"
)
"""A clause of these words speaks of the table's columns. With any other, such as "noise", it may not."""


class Units(Protocol):
    """A kind of quantity, such as `bench.scenario.schema.quantities.LENGTH`."""

    def factor(self, unit: str, any_case: bool = False) -> float: ...


class _Mention(NamedTuple):
    line: str
    unit: str
    scale: float
    columns: frozenset[str]
    """Those that its clause names, folded."""
    is_clear: bool
    """Whether it surely gives the unit of columns."""


def remarked_factor(layout: Layout, name: str, units: Units, strict: bool = True) -> float | None:
    """The SI value of the unit that the remarks give a column, if they give one.

    Raises:
        ValueError: if they give it two, or if `strict` and they mention one that may or may not be the column's.
    """
    found: dict[_Mention, float] = {}
    for mention in _mentions(layout.remarks, layout.names):
        try:
            found[mention] = mention.scale * units.factor(mention.unit, any_case=True)
        except ValueError:
            continue  # of another quantity
    clear = {mention: factor for mention, factor in found.items() if mention.is_clear}
    own = {mention: factor for mention, factor in clear.items() if fold(name) in mention.columns}
    general = {mention: factor for mention, factor in clear.items() if not mention.columns}
    if declared := own or general:
        return _agreed(declared)
    for mention, factor in found.items():
        if strict and factor != 1 and not mention.is_clear:
            raise ValueError(f"the remark {quoted(mention.line)} may give its unit as {mention.unit}")
    understood = {mention.line for mention in _mentions(layout.remarks, layout.names)}
    for line in layout.remarks if strict else ():
        if _LIST_OF_UNITS.search(line) and line not in understood and not re.search(r"\b(SI|MKSA?)\b", line):
            raise ValueError(f"the remark {quoted(line)} gives a unit that is not known")
    return None


def _agreed(factors: Mapping[_Mention, float]) -> float:
    first, *others = factors
    for other in others:
        if abs(factors[other] - factors[first]) > 1e-9 * factors[first]:
            raise ValueError(f"the remarks give its unit both as {first.unit} and as {other.unit}")
    return factors[first]


@lru_cache(maxsize=8)
def _mentions(remarks: tuple[str, ...], names: tuple[str, ...]) -> list[_Mention]:
    return [mention for line in remarks for mention in _mentions_in(line, names)]


def _plainly(line: str) -> str:
    """With the symbol of each unit, and with blanks round it."""
    line = in_symbols(_INSTRUMENT.sub("probe", line.translate(_MICRO)))
    line = _AFTER_NAME.sub(" in ", line)
    if listed := _LIST_OF_UNITS.search(line):
        line = line[: listed.end()] + re.sub(r"(?<![AV\de^])[/-]", " ", line[listed.end() :])
    return line


def _mentions_in(written: str, names: tuple[str, ...]) -> Iterator[_Mention]:
    """A unit beside a number belongs to that quantity, as in "range 10 mVs", unless the number scales the unit."""
    line, start = _plainly(written), 0
    for match in _MENTION.finditer(line):
        scale, unit, number_after = match.groups()
        before, after = line[start : match.start()].rstrip(",;\t "), line[match.end(2) :]
        start = match.end(2)
        columns, words = _columns_and_words(_last_clause(before, names), names)
        is_plain = all(map(_PLAIN.fullmatch, words))
        in_brackets = before.endswith(("(", "["))
        is_declared = in_brackets or bool(words & _DECLARING)
        is_scaled = scale and is_plain and (words & _DECLARING or (in_brackets and _POWER.fullmatch(scale)))
        is_key = number_after and not words & {"unit", "units"} and (not is_declared or re.search("[:=]", number_after))
        is_initial = len(unit) == 1 and not is_declared and (not is_plain or after.startswith("."))
        if (scale and not is_scaled) or is_key or is_initial:
            continue
        size = number(scale.replace("10^", "1e")) if scale else 1.0
        is_clear = is_plain and bool(size) and not re.match(r"\s*[x\u00d7*/]\s*\d", after)
        yield _Mention(written, unit.replace("-", "").removesuffix("ec"), size or 1.0, columns, is_clear)


def _last_clause(text: str, names: tuple[str, ...]) -> str:
    """A comma in a list of columns ends none."""
    *earlier, clause = re.split(r"[,;|]|\. ", text)
    while earlier and (found := _columns_and_words(earlier[-1], names))[0] and not found[1]:
        clause = f"{earlier.pop()} {clause}"
    return clause


def _columns_and_words(clause: str, names: tuple[str, ...]) -> tuple[frozenset[str], set[str]]:
    """The columns that a clause names, and its other words."""
    columns = set()
    for name in sorted(filter(None, names), key=len, reverse=True):
        clause, count = re.subn(rf"(?<!\w){re.escape(name)}(?!\w)", " ", clause, flags=re.IGNORECASE)
        if count:
            columns.add(fold(name))
    return frozenset(columns), set(_WORDS.findall(clause.lower()))
