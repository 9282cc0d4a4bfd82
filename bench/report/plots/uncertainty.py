"""The plots of an uncertainty study."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from bench.report.plots.style import BLUE, COLOURS, GREEN, GREY, ORANGE, decades, literal, panels
from bench.report.uncertainty_quantities import (
    ErrorPart,
    Shown,
    harmonics_shown,
    leading,
    shown,
    sweep_values,
    total_error,
)
from bench.studies.uncertainty.result import Uncertainty

_DECADES = 5


def _unit(each: Shown) -> str:
    return each.unit if each.unit == "units" else each.unit.replace("u", "µ")


def total_errors(result: Uncertainty) -> Figure:
    """The error of each harmonic, in the colour of its largest source."""
    harmonics = harmonics_shown(result)
    errors = np.array([total_error(result, each) for each in harmonics])
    sources = np.array([result.limiting(each.place) or "" for each in harmonics])
    figure, (axes,) = panels(height=3.6)
    drawn = (sources != "") & (errors > 0)
    styles = ((colour, hatch) for hatch in cycle(("", "//", "..")) for colour in COLOURS)
    for source, (colour, hatch) in zip(dict.fromkeys(sources[drawn]), styles, strict=False):
        own = np.flatnonzero(drawn & (sources == source))
        axes.bar(own, errors[own], 0.7, color=colour, hatch=hatch, label=literal(source))
    if harmonics[0].unit == "units":
        axes.axhline(0.1, color="k", linestyle="--", linewidth=0.8, label="0.1 unit")
    if drawn.any():
        axes.set_ylim(min(errors[drawn].min(), 0.1) / 3, 2 * max(errors[drawn].max(), 0.1))
        decades(axes, "y")
    axes.set_xticks(range(len(harmonics)), [each.name for each in harmonics], rotation=90 * (len(harmonics) > 20))
    axes.set(xlabel="harmonic", ylabel=f"r.m.s. error / {_unit(harmonics[0])}")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False, fontsize="small"
    )
    return figure


def budget_map(result: Uncertainty) -> Figure:
    """Every source against every harmonic."""
    harmonics = harmonics_shown(result)
    sizes = np.array([np.linalg.norm(share, axis=0) for share in result.budget.values()])
    sizes = np.abs(sizes[:, [each.place for each in harmonics]] * [each.factor for each in harmonics])
    top = max(np.nan_to_num(sizes).max(), 1e-6)
    figure, (axes,) = panels(height=1.6 + 0.22 * len(sizes))
    norm = LogNorm(top / 10**_DECADES, top, clip=True)
    image = axes.imshow(sizes, aspect="auto", norm=norm, cmap=colormaps["YlGnBu"].with_extremes(bad="white"))
    axes.set_xticks(range(len(harmonics)), [each.name for each in harmonics], rotation=90)
    axes.set_yticks(range(len(sizes)), list(result.budget))
    axes.set(xlabel="harmonic", ylabel="source")
    axes.grid(False)
    figure.colorbar(image, label=f"r.m.s. error / {_unit(harmonics[0])}")
    return figure


def budget_bars(result: Uncertainty) -> Figure:
    """The largest sources of the lowest harmonics, each in its three parts."""
    quantities = leading(result, 6)
    figure, axes = panels((len(quantities) + 1) // 2, 2, height=2.5)
    shares = np.array(list(result.budget.values()))
    for panel, each in zip(axes, quantities, strict=False):
        parts = np.nan_to_num(np.abs(shares[..., each.place] * each.factor))
        order = np.argsort(np.linalg.norm(parts, axis=1))[-6:]
        kinds = zip(parts[order].T, ("first order", "bias", "second order"), (BLUE, ORANGE, GREEN), strict=True)
        for shift, (sizes, label, colour) in enumerate(kinds):
            panel.barh(np.arange(len(order)) + 0.27 * (1 - shift), sizes, 0.27, label=label, color=colour)
        panel.set_yticks(range(len(order)), np.array(list(result.budget))[order])
        panel.set(xlabel=f"error of {each.name} / {_unit(each)}", ylabel="source")
        panel.locator_params(axis="x", nbins=5)
    axes[0].legend(loc="lower right")
    axes[-1].set_visible(len(axes) == len(quantities))
    return figure


def distributions(result: Uncertainty) -> Figure:
    """The Monte Carlo's histograms under the normal curves of the linear result."""
    statistics = result.statistics
    assert statistics is not None
    doubtful = [each for each in shown(result) if result.names[each.place] in result.untrusted]
    quantities = list(dict.fromkeys(doubtful[:3] + leading(result, 6)))[:6]
    figure, axes = panels((len(quantities) + 2) // 3, 3, height=2.6)
    for panel, each in zip(axes, quantities, strict=False):
        low, high = result.best.interval[:, each.place]
        margin = max(0.4 * (high - low), 1e-6 * result.unit[each.place])
        edges = np.linspace(low - margin, high + margin, 46)
        size = abs(each.factor)
        density = statistics.density(each.place, edges) / size
        panel.stairs(density, edges * each.factor, fill=True, alpha=0.6, label="Monte Carlo")
        if (spread := result.linear.uncertainty[each.place]) > margin / 100:
            x = np.linspace(edges[0], edges[-1], 400)
            normal = np.exp(-0.5 * ((x - result.linear.bias[each.place]) / spread) ** 2) / (spread * np.sqrt(2 * np.pi))
            panel.plot(x * each.factor, normal / size, color=ORANGE, label="linear")
        for end in (low, high):
            panel.axvline(end * each.factor, color=GREY, linestyle=":")
        panel.set(xlabel=f"error of {each.name} / {_unit(each)}", ylabel=f"density / (1 / {_unit(each)})")
        panel.locator_params(axis="x", nbins=4)
    for panel in axes[len(quantities) :]:
        panel.set_visible(False)
    figure.legend(*axes[len(quantities) - 1].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def correlations(result: Uncertainty) -> Figure:
    quantities = shown(result)
    index = [each.place for each in quantities]
    names = [each.name for each in quantities]
    figure, (axes,) = panels(height=7.0)
    colours = colormaps["RdBu_r"].with_extremes(bad="#cccccc")
    image = axes.imshow(result.correlation()[np.ix_(index, index)], vmin=-1, vmax=1, cmap=colours)
    axes.set_xticks(range(len(names)), names, rotation=90)
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="harmonic or alignment", ylabel="harmonic or alignment")
    axes.grid(False)
    figure.colorbar(image, label="correlation coefficient")
    return figure


def sweep_curves(results: Sequence[Uncertainty]) -> Figure:
    """The uncertainty and the bias of the lowest harmonics at each point of a sweep."""
    figure, axes = panels(1, 2, height=4.0)
    labels = [literal(", ".join(map(str, result.changes.values()))) for result in results]
    quantities = leading(results[0], 6)
    step = 1 + len(results) // 16
    parts: dict[ErrorPart, str] = {"uncertainty": "standard uncertainty", "bias": "|bias|"}
    for panel, (part, name) in zip(axes, parts.items(), strict=True):
        for each in quantities:
            panel.plot(np.abs(sweep_values(results, each.label, part)).clip(1e-7), "o-", label=each.name)
        panel.set_xticks(range(0, len(labels), step), labels[::step], rotation=30, horizontalalignment="right")
        panel.set(
            xlabel=literal(", ".join(results[0].changes) + " / as stated, or SI"),
            ylabel=f"{name} / {_unit(quantities[0])}",
            yscale="log",
        )
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=6)
    return figure
