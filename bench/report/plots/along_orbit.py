"""The plots along the orbit: the slices of an expansion, and the stations of a measurement."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.report.plots.measurement import order_axis
from bench.report.plots.style import BLUE, COLOURS, GREY, ORANGE, legend_above, panels
from bench.studies.expansion.result import Expansion
from bench.studies.stations.result import Survey

_ARC = "arc length s / mm"


def _profiles(expansion: Expansion, main: Axes, others: Axes) -> None:
    """The main field along the orbit, and the three strongest other harmonics."""
    s = 1e3 * expansion.path.slices
    values = expansion.slices.values
    main.plot(s, expansion.main(values), color=BLUE, label="slices")
    strong = s[np.abs(values).max(axis=(1, 2)) >= 3e-4 * np.abs(values).max()]
    left = 1.1 * strong[0] - 0.1 * strong[-1] - 1
    right = 1.1 * strong[-1] - 0.1 * strong[0] + 1
    main.set_xlim(max(s[0], left), min(s[-1], right))
    main.set(ylabel=f"main field (order {expansion.main_order}) / T")

    size = np.abs(values).max(axis=0)
    size[int(expansion.skew), expansion.main_order - 1] = -1
    strongest = np.argsort(-size, axis=None)[: min(3, size.size - 1)]
    for index in strongest:
        row, order = np.unravel_index(index, size.shape)
        others.plot(s, 1e3 * values[:, row, order], label=f"{'BA'[row]}{order + 1}")
    others.set(ylabel="harmonic / mT")
    others.legend()


def slices(expansion: Expansion) -> Figure:
    figure, (main, others, residual) = panels(3, height=2.4, sharex=True)
    _profiles(expansion, main, others)
    residual.semilogy(1e3 * expansion.path.slices, np.maximum(expansion.slices.residual, 1e-16), color=GREY)
    residual.set(xlabel=_ARC, ylabel="residual, rms / T")
    return figure


def errors_by_cause(survey: Survey, labels: Mapping[str, str]) -> Figure:
    """Causes of one sign are stacked."""
    figure, grid = panels(1, 2, height=3.4, sharey=True)
    orders = np.arange(1, survey.measured.orders + 1)
    causes = np.nan_to_num(survey.in_units(np.array(list(survey.errors.values()))))
    starts = np.where(causes > 0, causes.clip(min=0).cumsum(axis=0), causes.clip(max=0).cumsum(axis=0)) - causes
    for row, (axes, title) in enumerate(zip(grid, ("normal", "skew"), strict=True)):
        axes.use_sticky_edges = False
        for name, sizes, start, colour in zip(survey.errors, causes[:, row], starts[:, row], COLOURS, strict=False):
            axes.bar(orders, sizes, 0.6, start, color=colour, label=labels[name])
        axes.plot(orders, survey.in_units(survey.error)[row], "ko", markersize=4, label="error")
        order_axis(axes, len(orders), "measured less true / units" * (not row))
        axes.set_title(title, fontsize="medium")
    legend_above(figure, grid[0])
    return figure


def stations(survey: Survey) -> Figure:
    figure, (main, others, local) = panels(3, height=2.4, sharex=True)
    truth, places = survey.truth, survey.places
    _profiles(truth, main, others)
    s = 1e3 * places.s
    half = 1e3 * places.span / 2
    main.errorbar(s, truth.main(survey.readings), xerr=half, fmt=".", color=ORANGE, label="stations")
    main.legend()
    left, right = main.get_xlim()
    main.set_xlim(min(left, s[0] - half[0]), max(right, s[-1] + half[-1]))
    for middle, reach in zip(s[survey.non_uniform], half[survey.non_uniform], strict=True):
        local.axvspan(middle - reach, middle + reach, color=ORANGE, alpha=0.08, linewidth=0)
    for values, label in (
        (survey.variation, "variation along the probe"),
        (survey.misreading, "reading - true mean"),
    ):
        local.semilogy(s, np.maximum(values, 1e-16), "o-", label=label)
    local.set(xlabel=_ARC, ylabel="largest of any harmonic / T")
    local.legend()
    return figure
