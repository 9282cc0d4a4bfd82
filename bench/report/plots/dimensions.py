"""The dimensions and labels of a drawing. Points are x + iy in mm."""

from matplotlib.axes import Axes

from bench.report.plots.style import GREY
from bench.scenario.design.tables import quantity

ARROWS = {"shrinkA": 0, "shrinkB": 0, "mutation_scale": 8, "color": "black", "linewidth": 0.5}
SIZES_IN_MM = "Sizes in mm, to the centres of wires"
"""formats/output_kinds.py knows a drawing by these words."""


def mm(value: float) -> str:
    """A number of mm with all its digits."""
    return quantity(value / 1e3, "mm").removesuffix(" mm")


def label(axes: Axes, at: complex, text: str, shift: tuple[float, float], rotation: float = 0) -> None:
    """`shift` is in points."""
    box = {"color": "white", "pad": 0.4, "alpha": 0.85}
    words = axes.annotate(text, (at.real, at.imag), shift, textcoords="offset points", annotation_clip=False)
    words.set(ha="center", va="center", size=8, bbox=box, rotation=rotation)


def dimension(axes: Axes, first: complex, second: complex, level: float, text: str, upright: bool = False) -> None:
    """A horizontal dimension at the height `level`, or an `upright` one at that x, with its extension lines."""
    ends = [complex(level, end.imag) if upright else complex(end.real, level) for end in (first, second)]
    for point, end in zip((first, second), ends, strict=True):
        axes.plot([point.real, end.real], [point.imag, end.imag], color=GREY, linewidth=0.4)
    head, tail = ((each.real, each.imag) for each in ends)
    axes.annotate("", head, tail, arrowprops={"arrowstyle": "<|-|>", **ARROWS}, annotation_clip=False)
    label(axes, sum(ends) / 2, text, (-6, 0) if upright else (0, 5), rotation=90 * upright)


def centre_lines(axes: Axes) -> None:
    for line in (axes.axhline, axes.axvline):
        line(0, color=GREY, linewidth=0.4, linestyle=(0, (12, 3, 2, 3)))
