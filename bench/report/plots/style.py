"""The look of every plot. Figures are made without pyplot, so they need no display and leave no state behind."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE = "#0072b2"
ORANGE = "#d55e00"
GREEN = "#009e73"
PURPLE = "#cc79a7"
GREY = "#666666"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#e69f00", "#56b4e9", GREY)
PAGE_WIDTH = 9.6
"""In inches."""


def panels(
    rows: int = 1,
    columns: int = 1,
    height: float = 3.4,
    *,
    sharex: bool = False,
    sharey: bool = False,
    width_ratios: Sequence[float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure of page width, and its axes row by row; `height` is that of one row, in inches."""
    figure = Figure(figsize=(PAGE_WIDTH, height * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey, width_ratios=width_ratios)
    for axes in grid.flat:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    return figure, list(grid.flat)


def literal(text: str) -> str:
    """A user's text as a label: not read as mathematics, and not hidden from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with _any_letters():
        figure.savefig(image, format="png", dpi=120)
    return image.getvalue()


def svg(figure: Figure) -> str:
    """With its text as text, and the same bytes each time."""
    text = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "coilbench"}), _any_letters():
        figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()


@contextmanager
def _any_letters() -> Iterator[None]:
    """A user's name may have letters that the font lacks, which is not worth a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
