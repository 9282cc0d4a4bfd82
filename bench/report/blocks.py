"""The parts of which every report is made, and the way that they write numbers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias

from bench.fields.basis import Basis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALIGNMENT_UNITS = {"dx": ("um", 1e6), "dy": ("um", 1e6), "roll": ("mrad", 1e3)}
"""The unit in which each part of the alignment is shown, and the factor from SI."""


class Heading(NamedTuple):
    """The start of a section of a page. The terminal leaves it out."""

    text: str


class Text:
    """Lines that belong together. On a page, each is a paragraph."""

    def __init__(self, *lines: str) -> None:
        self.lines = lines


class Warnings(NamedTuple):
    """A page gathers these under its answer, wherever they are added, so each must say what it concerns.

    The terminal leaves them out: a command gives them on standard error, with or without `--json`.
    """

    texts: Sequence[str]
    tables: Sequence["TextTable"] = ()
    """For warnings about many files or magnets."""


class _Placed(str):
    """The text of a cell or of a table's title, with the name of a place on the page."""

    place: str

    def __new__(cls, text: str, place: str) -> Self:
        cell = super().__new__(cls, text)
        cell.place = place
        return cell


class Anchor(_Placed):
    """It is that place."""


class Link(_Placed):
    """It leads there."""


class TextTable(NamedTuple):
    """A table whose cells are already text. With `is_prose`, they stand to the left and may wrap."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    is_prose: bool = False

    @classmethod
    def of_columns(cls, title: str, columns: Mapping[str, Sequence[str]]) -> Self:
        return cls(title, list(columns), list(zip(*columns.values(), strict=True)))


class Plot(NamedTuple):
    """A figure on a page."""

    figure: "Figure"
    caption: str
    titles: Mapping[str, str] | None = None
    """If its marks have URLs that lead to places on the page, what to show for each place under the pointer."""


class Answer(NamedTuple):
    """What a page opens with, wherever it is added. The terminal leaves it out.

    The sentence claims no more than the result's status and uncertainty support. Of several answers, all the
    sentences and the first plot open the page; the other plots stay where they were added.
    """

    sentence: str
    plot: Plot | None = None
    note: str = ""
    """Small print under the sentence, such as what its uncertainties cover."""


class Fold(NamedTuple):
    """Blocks of a page that show when their title is clicked, or when a link leads into them."""

    title: str
    blocks: "Blocks"


class PageOnly(NamedTuple):
    """Blocks that the terminal passes over unread. From a generator, they then cost nothing and import nothing."""

    blocks: "Blocks"


class TerminalOnly(NamedTuple):
    """The short form of something that the page has in full."""

    blocks: "Blocks"


Block: TypeAlias = Answer | Heading | Text | Warnings | TextTable | Plot | Fold | PageOnly | TerminalOnly
Blocks: TypeAlias = Iterable[Block]


def number(value: float, form: str = ".4g") -> str:
    """A number, or a dash for one that is not determined. Rounding leaves no negative zero."""
    return format(value, "z" + form) if math.isfinite(value) else "-"


def numbers(values: Iterable[float], form: str) -> list[str]:
    return [number(value, form) for value in values]


def as_toml(value: object) -> str:
    """A value as a scenario would have it on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {as_toml(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}"


def order_column(orders: int) -> list[str]:
    return [str(order) for order in range(1, orders + 1)]


def tally(counts: Mapping[str, int]) -> str:
    """'12 ok, 1 error'."""
    return ", ".join(f"{count} {word}" for word, count in counts.items())


def in_mm(length: float, form: str = ".1f") -> str:
    """A length in m as its number of mm."""
    return number(1e3 * length, form)


def field_unit(integrated: bool) -> str:
    return "T m" if integrated else "T"


def basis_label(basis: Basis) -> str:
    return f"{basis.kind} basis, R = {basis.reference_radius * 1e3:g} mm"
