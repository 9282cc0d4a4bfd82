"""The plots of a reconstruction: each harmonic along the orbit, and the stations' residuals."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.fields.basis import UNIT
from bench.report.plots.measurement import draw_harmonics
from bench.report.plots.points import name_points
from bench.report.plots.style import BLUE, GREY, ORANGE, legend_above, panels
from bench.studies.reconstruction.result import AsBuilt, Profile, Reconstruction

_ARC = "arc length s / mm"
_COLUMNS = 3
_PARTS = ("normal", BLUE), ("skew", ORANGE)


def overview(result: Reconstruction) -> Figure:
    """The main field along the orbit, and the integrated harmonics."""
    figure, (along, integrated) = panels(1, 2, height=3.4)
    row, column = result.main_index
    share = result.integrals.basis.shares(result.integrals.orders)[column]
    s, values, spreads = result.profile
    value, spread = share * values[:, row, column], 2 * share * spreads[:, row, column]
    along.plot(1e3 * s, value, color=_PARTS[row][1], linewidth=1)
    along.fill_between(1e3 * s, value - spread, value + spread, color=_PARTS[row][1], alpha=0.25, linewidth=0)
    along.set(xlabel=_ARC, ylabel="main field / T")
    draw_harmonics(integrated, result.integrals)
    legend_above(figure, integrated)
    return figure


def profiles(result: Reconstruction) -> Figure:
    figure, by_order = _bands(result, result.profile)
    used = [station for station in result.stations if station.used]
    if used and not result.integrals.basis.elliptic:
        read = np.array([station.measured for station in used]) / (UNIT * result.peak)
        for order, axes in enumerate(by_order):
            for row, (_, colour) in enumerate(_PARTS):
                axes.plot([1e3 * station.s for station in used], read[:, row, order], ".", color=colour, markersize=4)
    return figure


def differences(result: Reconstruction, as_built: AsBuilt) -> Figure:
    return _bands(result, as_built.difference)[0]


def _bands(result: Reconstruction, profile: Profile) -> tuple[Figure, list[Axes]]:
    """A panel for each order."""
    orders = result.integrals.orders
    columns = min(orders, _COLUMNS)
    figure, grid = panels(math.ceil(orders / columns), columns, height=2.1)
    s = 1e3 * profile.s
    values, spreads = np.array([profile.values, 2 * profile.uncertainty]) / (UNIT * result.peak)
    for order, axes in enumerate(grid[:orders]):
        for row, (name, colour) in enumerate(_PARTS):
            value, spread = values[:, row, order], spreads[:, row, order]
            axes.plot(s, value, color=colour, linewidth=1, label=name)
            axes.fill_between(s, value - spread, value + spread, color=colour, alpha=0.25, linewidth=0)
        axes.set(xlabel=_ARC, ylabel=f"order {order + 1} / units")
    for axes in grid[orders:]:
        axes.remove()
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)
    figure.suptitle(f"One unit is {UNIT * result.peak:.4g} T", x=0.01, ha="left", fontsize="medium")
    return figure, grid[:orders]


def residuals(result: Reconstruction) -> Figure:
    figure, (main, others) = panels(2, height=2.4)
    used = [station for station in result.stations if station.used]
    s = [1e3 * station.s for station in used]
    left = np.reshape([station.residual for station in used], (-1, 2, result.integrals.orders)) / (UNIT * result.peak)
    is_main = np.arange(result.integrals.orders) == result.integrals.main_order - 1
    for axes, chosen, label in ((main, is_main, "main order"), (others, ~is_main, "other orders")):
        for row, (name, colour) in enumerate(_PARTS):
            (line,) = axes.plot(np.repeat(s, chosen.sum()), left[:, row, chosen].ravel(), ".", color=colour, label=name)
            orders = np.flatnonzero(chosen) + 1
            name_points(line, [f"{'BA'[row]}{order} of {station.name}" for station in used for order in orders])
        if dropped := [1e3 * station.s for station in result.stations if not station.used]:
            axes.vlines(dropped, 0, 1, GREY, "dashed", label="left out", transform=axes.get_xaxis_transform())
        axes.set(xlabel=_ARC, ylabel=f"{label} / units")
    others.set_xlim(main.get_xlim())
    figure.legend(*main.get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return figure
