"""The plots of a campaign's report."""

import math
from itertools import count, cycle, product, takewhile
from typing import TYPE_CHECKING, TypeAlias, TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bench.arrays import Float
from bench.report.blocks import field_unit
from bench.report.plots.points import name_points
from bench.report.plots.style import BLUE, COLOURS, GREEN, ORANGE, literal, panels
from bench.report.wording import file_name
from bench.studies.campaign.excitation import Columns, branches, hysteresis
from bench.studies.campaign.summary import WARNING_SEPARATOR

if TYPE_CHECKING:
    from bench.scenario.schema.limits import Limits

_MOST_PANELS = 6
_MOST_NAMES = 16
_LOW_CURRENT = 0.05
"""As a share of the largest current."""
_MARKERS = "o" * len(COLOURS) + "s" * len(COLOURS)

_Column: TypeAlias = Float[np.ndarray, "rows"]


class _Style(TypedDict):
    color: str
    marker: str
    markersize: float


def orders_of(family: Columns) -> list[int]:
    """The orders in the table, but the main one."""
    orders = takewhile(lambda order: f"B{order}" in family, count(1))
    return [order for order in orders if order != family["main_order"][0]]


def _bounds(limits: "Limits | None") -> dict[str, tuple[float, float]]:
    return {name.lower(): bounds for name, bounds in limits.harmonics.items()} if limits else {}


def harmonics_to_show(family: Columns, limits: "Limits | None") -> list[str]:
    """Those that have limits, then the largest at the strongest field."""
    strongest = np.abs(np.nan_to_num(family["main_field"])).argmax()
    names = [f"{kind}{order}" for order, kind in product(orders_of(family), "ba")]
    size = {name: abs(family[f"{name}_units"][strongest]) for name in names}
    known = [name for name in size if size[name] > 0]
    chosen = sorted(known, key=lambda name: (name not in _bounds(limits), -size[name]))[:_MOST_PANELS]
    return [name for name in known if name in chosen]


def _band(axes: Axes, bounds: tuple[float, float] | None) -> None:
    if bounds:
        axes.axhspan(*bounds, color=GREEN, alpha=0.12, linewidth=0)


def _sweeps(figure: Figure, curves: dict[str, Columns]) -> list[tuple[Columns, _Style]]:
    """Each curve with its style, and a legend that names them."""
    styles: list[_Style] = [
        {"color": colour, "marker": marker, "markersize": 3.5}
        for colour, marker, _ in zip(cycle(COLOURS), _MARKERS, curves, strict=False)
    ]
    handles = [Line2D([], [], **style) for style in styles]
    figure.legend(handles, [literal(name[-30:]) for name in curves], loc="outside upper center", ncols=4)
    return list(zip(curves.values(), styles, strict=True))


def skips_turns(curve: Columns) -> bool:
    """Whether the points are plateaus of a run, between which turns were left out."""
    return any("ramp-left-out" in (codes or "").split(WARNING_SEPARATOR) for codes in curve["warning_codes"])


def _names(rows: Columns) -> list[str]:
    """Of each measurement: its magnet and its file, or else its whole path."""
    pairs = zip(rows["magnet"], rows["source"], strict=True)
    return [f"{magnet}: {file_name(source)}" if magnet else source for magnet, source in pairs]


def _draw(axes: Axes, curve: Columns, values: _Column, style: _Style, errors: _Column | None = None) -> None:
    for rising, part in branches(curve["current"]):
        spread = None if errors is None else errors[part]
        line = "none" if skips_turns(curve) else "-" if rising else "--"
        drawn = axes.errorbar(curve["current"][part], values[part], spread, linestyle=line, linewidth=1, **style)
        name_points(drawn.lines[0], _names(curve)[part])
    axes.set_xlabel("current / A")


def _powered(curve: Columns, values: _Column) -> _Column:
    """Ratios are left out near zero current, where the remanent field would set the scale of the plot."""
    return np.where(np.abs(curve["current"]) > _LOW_CURRENT * np.abs(curve["current"]).max(), values, np.nan)


def excitation(curves: dict[str, Columns], limits: "Limits | None") -> Figure:
    figure, (field, transfer, loop) = panels(1, 3, height=3.8)
    for name, (curve, style) in zip(curves, _sweeps(figure, curves), strict=True):
        _draw(field, curve, curve["main_field"], style)
        _draw(transfer, curve, 1e3 * _powered(curve, curve["transfer_function"]), style)
        currents, widths = hysteresis(curve)
        (line,) = loop.plot(currents, widths, linewidth=0 if skips_turns(curve) else 1, **style)
        name_points(line, [name] * len(currents))
    unit = field_unit(next(iter(curves.values()))["integrated"][0])
    if limits and limits.transfer_function:
        low, high = limits.transfer_function
        _band(transfer, (1e3 * low, 1e3 * high))
    field.set(title="Excitation curve", ylabel=f"main field / {unit}")
    transfer.set(title="Transfer function", ylabel=f"main field over current / ({unit}/kA)")
    transfer.ticklabel_format(axis="y", useOffset=False)
    loop.set(title="Hysteresis", xlabel="current / A", ylabel="falling less rising / units")
    if not any(np.size(line.get_xdata()) for line in loop.lines):
        loop.text(0.5, 0.5, "needs a rising\nand a falling branch", ha="center", transform=loop.transAxes)
        loop.set(xticks=[], yticks=[])
    return figure


def against_current(curves: dict[str, Columns], names: list[str], limits: "Limits | None") -> Figure:
    figure, grid = panels(math.ceil(len(names) / 3), min(len(names), 3), height=2.8)
    for curve, style in _sweeps(figure, curves):
        for axes, name in zip(grid, names, strict=False):
            _draw(axes, curve, _powered(curve, curve[f"{name}_units"]), style, curve[f"u_{name}_units"])
    for axes, name in zip(grid, names, strict=False):
        axes.set_ylabel(f"{name} / units")
        _band(axes, _bounds(limits).get(name))
    for axes in grid[len(names) :]:
        axes.remove()
    return figure


def spread(peers: Columns, limits: "Limits | None") -> Figure:
    """The harmonics and the strength of each of several magnets; those that fail are orange."""
    figure, (normal, skew, strength) = panels(3, height=1.9)
    sources = _names(peers)
    colours = np.where(peers["verdict"] == "fail", ORANGE, BLUE)
    side = np.linspace(-0.25, 0.25, len(colours) + 2)[1:-1]
    for axes, kind, word in ((normal, "b", "normal"), (skew, "a", "skew")):
        for order in orders_of(peers):
            name_points(axes.scatter(order + side, peers[f"{kind}{order}_units"], s=10, c=colours, zorder=2), sources)
            if bounds := _bounds(limits).get(f"{kind}{order}"):
                axes.fill_between([order - 0.4, order + 0.4], *bounds, color=GREEN, alpha=0.2, linewidth=0)
        axes.set(xlabel="order n", ylabel=f"{word} / units")
        axes.xaxis.set_major_locator(MaxNLocator(nbins=16, integer=True))

    unit = field_unit(peers["integrated"][0])
    if np.isfinite(peers["transfer_function"]).all():
        values = 1e3 * peers["transfer_function"]
        label = f"field over current\n / ({unit}/kA)"
    else:
        values = peers["main_field"]
        label = f"main field / {unit}"
    places = np.arange(1, len(colours) + 1)
    name_points(strength.scatter(places, values, s=14, c=colours), sources)
    strength.set(xlabel="magnet, by name or number", ylabel=label)
    strength.ticklabel_format(axis="y", useOffset=False)
    strength.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(colours) <= _MOST_NAMES:
        names = [
            literal((magnet or source)[-16:]) for magnet, source in zip(peers["magnet"], peers["source"], strict=True)
        ]
        strength.set_xticks(places, names, rotation=30, ha="right")
    if ORANGE in colours:
        marks = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in (ORANGE, BLUE)]
        figure.legend(marks, ["fails", "does not fail"], loc="outside upper center", ncols=2)
    return figure
