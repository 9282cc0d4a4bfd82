"""The plots of a design."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from bench.report.plots.style import BLUE, GREEN, GREY, ORANGE, panels
from bench.scenario.design.result import Design
from bench.studies.design.length_scan import LengthScan
from bench.studies.design.search import SearchResult

MERIT = "error / target, root mean square"


def before_and_after(design: Design) -> Figure:
    """The total error of each target, and what the answer's is made of."""
    figure, (totals, budget) = panels(1, 2, width_ratios=(3, 2))
    targets = design.targets
    places = np.arange(len(targets.names))
    for errors, shift, colour, label in ((design.before, -0.2, GREY, "before"), (design.after, 0.2, BLUE, "after")):
        if errors is not None:
            values = errors.total[targets.indices]
            totals.bar(places + shift, np.where(np.isfinite(values), values, np.nan), 0.4, color=colour, label=label)
    totals.hlines(targets.allowed, places - 0.45, places + 0.45, color=ORANGE, label="target")
    totals.set(
        xticks=places,
        xticklabels=targets.names,
        xlabel="harmonic, or the field",
        ylabel="total error / units",
        yscale="log",
    )
    totals.set_ylim(bottom=totals.get_ylim()[0] / 10)
    totals.legend(fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))

    variances = [("bias", design.after.bias**2), *zip(design.terms, design.after.variances, strict=True)]
    squares: dict[str, float] = {}
    for name, variance in variances:
        squares[name] = squares.get(name, 0.0) + np.mean(variance[targets.indices] / targets.allowed**2)
    names = sorted((name for name in squares if np.isfinite(squares[name])), key=squares.__getitem__)
    budget.barh(names, [squares[name] ** 0.5 for name in names], color=BLUE)
    budget.set(xlabel=MERIT, ylabel="source of error, after")
    return figure


def convergence(found: SearchResult) -> Figure:
    figure, (axes,) = panels()
    for index, descent in enumerate(found.starts):
        merits = np.exp(descent.history)
        if index == 0:
            axes.plot(merits, ".-", linewidth=1, zorder=3, label="the scenario's probe")
        else:
            axes.plot(merits, ".-", linewidth=1, zorder=2, color=GREY, label="random starts" if index == 1 else None)
    if found.rounded:
        steps = len(found.relaxed.history) + np.arange(len(found.rounded.history))
        axes.plot(
            steps, np.exp(found.rounded.history), "o-", color=GREEN, markersize=4, label="the best, in whole numbers"
        )
    axes.set(xlabel="step", ylabel=MERIT, yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(fontsize="small")
    return figure


def error_against_length(design: Design, scan: LengthScan) -> Figure:
    figure, (axes,) = panels()
    lengths = 1e3 * scan.lengths
    axes.plot(lengths, scan.total, color="black", label="total")
    axes.plot(lengths, scan.bias, "--", color=ORANGE, label="bias")
    axes.plot(lengths, scan.uncertainty, "--", color=BLUE, label="uncertainty")
    if not scan.allowed.all():
        axes.plot(lengths[~scan.allowed], scan.total[~scan.allowed], "x", color=GREY, label="breaks a constraint")
    axes.plot(1e3 * design.length, design.merit, "*", color=GREEN, markersize=13, label="the design")
    axes.set(xlabel="full length / mm", ylabel=MERIT, xscale="log", yscale="log")
    axes.set_ylim(np.nanmin(scan.total) / 10, np.nanmax(scan.total) * 1.5)
    axes.xaxis.set_major_formatter(LogFormatter(labelOnlyBase=False))
    axes.xaxis.set_minor_formatter(LogFormatter(labelOnlyBase=False, minor_thresholds=(2, 0.5)))
    axes.legend(fontsize="small")
    return figure
