"""The plots of a board's design."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.report.plots.design import MERIT
from bench.report.plots.style import BLUE, GREEN, GREY, ORANGE, decades, legend_above, panels
from bench.scenario.board.result import BoardDesign
from bench.studies.board.design import Recommendation

_SHOWN = 1e-3
"""Errors are drawn down to this share of the smallest target."""


def errors_by_harmonic(design: BoardDesign) -> Figure:
    found, (names, indices) = design.found, design.reported
    figure, (axes,) = panels(height=3.6)
    places = np.arange(len(names))
    least = _SHOWN * found.targets.allowed.min()
    own = np.asarray(found.budget.errors.total)[indices]
    axes.bar(places + 0.19, own, 0.38, color=BLUE, label="this board")
    if found.textbook:
        textbook = found.textbook.classical.total[indices]
        axes.bar(places - 0.19, textbook, 0.38, color="#bbbbbb", label="textbook probe, classical analysis")
    floor = np.asarray(found.floor.total)[indices]
    axes.hlines(np.where(floor > least, floor, np.nan), places - 0.42, places + 0.42, color="black", label="floor")
    with_target = np.array([names.index(name) for name in found.targets.names])
    axes.hlines(found.targets.allowed, with_target - 0.42, with_target + 0.42, color=ORANGE, label="target")
    axes.set(xticks=places, xticklabels=["main", *names[1:]], xlabel="harmonic", ylabel="expected error / units")
    axes.tick_params(axis="x", labelsize=8 if len(names) < 30 else 6)
    axes.set_yscale("log")
    axes.set_ylim(bottom=least)
    decades(axes, "y")
    legend_above(figure, axes)
    return figure


def _against_length(axes: Axes, found: Recommendation) -> None:
    trade = found.trade
    axes.plot(1e3 * trade.lengths, trade.recommended, "o-", color=BLUE, markersize=3, label="this layout")
    if np.isfinite(trade.textbook).any():
        axes.plot(1e3 * trade.lengths, trade.textbook, "o-", color=GREY, markersize=3, label="textbook, classical")
    if floor := found.targets.merit(found.floor):
        axes.axhline(floor, color="black", linestyle=":", label="floor")
    axes.plot(1e3 * found.board.length, found.merit, "*", color=GREEN, markersize=13, label="recommended")
    axes.set(xlabel="full length / mm", ylabel=MERIT)
    decades(axes, "x")
    decades(axes, "y")
    axes.legend(fontsize="small")


def length_and_limits(found: Recommendation) -> Figure:
    """Error against length, and the share of each source in the error."""
    figure, (trade, limits) = panels(1, 2, height=3.8, width_ratios=(3, 2))
    _against_length(trade, found)
    merits = {name: merit for name, merit in reversed(found.merit_by_source.items()) if merit > 0.01 * found.merit}
    limits.barh([name.replace(" through ", " through\n") for name in merits], list(merits.values()), color=BLUE)
    limits.set(xlabel=MERIT, ylabel="source of error")
    limits.tick_params(axis="y", labelsize=9)
    return figure
