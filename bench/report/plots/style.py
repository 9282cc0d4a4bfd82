"""The look of every plot. Figures are made without pyplot, so they need no display and leave no state behind."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from PIL import Image

from bench.arrays import Float

BLUE = "#0072b2"
ORANGE = "#d55e00"
GREEN = "#009e73"
PURPLE = "#cc79a7"
GREY = "#666666"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#e69f00", "#56b4e9", GREY)
_DOTS_PER_INCH = 120
PAGE_WIDTH = 9.6
"""In inches, as are the margins of a fixed figure."""
_LEFT, _BELOW, _GAP = 1.0, 0.52, 0.15

_Values = Float[np.ndarray, "points"]


def panels(
    rows: int = 1,
    columns: int = 1,
    height: float = 3.4,
    *,
    sharex: bool = False,
    sharey: bool = False,
    width_ratios: Sequence[float] | None = None,
    fixed: bool = False,
    above: float = 0.15,
) -> tuple[Figure, list[Axes]]:
    """A figure of page width, and its axes row by row; `height` is that of one row, in inches.

    A `fixed` figure is drawn in about half the time, since its margins are set and not found from its text. They hold
    a label and short numbers on each axis, and `above` inches for titles and a legend.
    """
    figure = Figure(figsize=(PAGE_WIDTH, height * rows), layout=None if fixed else "constrained")
    if fixed:
        figure.set_layout_engine("none")  # whatever the user's matplotlibrc says
        figure.subplots_adjust(**_margins(rows, columns, height * rows, above, sharex, sharey))
    grid = figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey, width_ratios=width_ratios)
    for axes in grid.flat:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
        if fixed:
            axes.ticklabel_format(axis="y", scilimits=(-4, 6))  # no longer number than the margins hold
    return figure, list(grid.flat)


def _margins(rows: int, columns: int, height: float, above: float, sharex: bool, sharey: bool) -> dict[str, float]:
    across, down = _GAP if sharey else _LEFT + _GAP, _GAP if sharex else _BELOW + _GAP
    panel_width = (PAGE_WIDTH - _LEFT - _GAP - (columns - 1) * across) / columns
    panel_height = (height - above - _BELOW - (rows - 1) * down) / rows
    return {
        "left": _LEFT / PAGE_WIDTH,
        "right": 1 - _GAP / PAGE_WIDTH,
        "bottom": _BELOW / height,
        "top": 1 - above / height,
        "wspace": across / panel_width,
        "hspace": down / panel_height,
    }


def bars(axes: Axes, x: _Values, heights: _Values, colour: str, label: str | None = None) -> None:
    """Pale bars a third wide. They are one outline, which is far quicker to draw than a patch for each."""
    corners = np.add.outer(x, [-0.17, -0.17, 0.17, 0.17]), np.outer(np.nan_to_num(heights), [0, 1, 1, 0])
    axes.fill(*(each.ravel() for each in corners), color=colour, alpha=0.3, linewidth=0, label=label)


def error_bars(axes: Axes, x: _Values, y: _Values, errors: _Values, colour: str, label: str) -> None:
    """Points with a line through each."""
    ends = y[:, None] + np.outer(errors, [-1, 1, np.nan])
    axes.plot(np.repeat(x, 3), ends.ravel(), color=colour, solid_capstyle="butt")
    axes.plot(x, y, "o", color=colour, markersize=3.5, label=label)


def legend_above(figure: Figure, axes: Axes) -> None:
    """One row over the whole figure, where it hides no point."""
    handles, labels = axes.get_legend_handles_labels()
    place: Any = "outside upper center" if figure.get_constrained_layout() else "upper center"
    figure.legend(handles, labels, loc=place, ncols=len(labels), frameon=False, borderaxespad=0)


def decades(axes: Axes, name: Literal["x", "y"]) -> None:
    """A logarithmic axis with plain numbers. The usual powers of ten start matplotlib's slow parser of mathematics."""
    axes.set(**{f"{name}scale": "log"})
    axis = axes.xaxis if name == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    if high < 6.25 * low:  # so short a range may hold just one of 1, 2 and 5
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5), numticks=10))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def literal(text: str) -> str:
    """A user's text as a label: not read as mathematics, and not hidden from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def png(figure: Figure) -> bytes:
    """Half the time of `savefig`'s encoding goes on transparency, and on packing that hardly shrinks a plot."""
    figure.set_dpi(_DOTS_PER_INCH)
    canvas = FigureCanvasAgg(figure)
    with _any_letters():
        canvas.draw()
    image = io.BytesIO()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(image, "png", compress_level=3)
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
