"""The plots of a production series. Each mark leads to its magnet or its file."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bench.report.blocks import field_unit
from bench.report.plots.style import BLUE, ORANGE, panels
from bench.report.series_figures import Places, factor, label, telling
from bench.studies.series.files import FIRST_HARMONIC, STRENGTH, groups
from bench.studies.series.sweeps import winding_name

_PANELS = 6
_CROWDED = 3000
"""Beyond so many files, their marks are small."""


def magnets(places: Places, indices: Sequence[int] | None = None) -> Figure:
    """A panel for each of some quantities of the series; by default, for the first few that tell most."""
    series = places.series
    indices = (indices or telling(series))[:_PANELS]
    figure, grid = panels(math.ceil(len(indices) / 2), min(len(indices), 2), height=2.2 if len(indices) > 2 else 3.2)
    odd = {outlier.magnet for outlier in series.outliers if outlier.kind != "measurement"}
    is_odd = np.array([each.name in odd or bool(each.verdict and each.verdict.reasons) for each in series.magnets])
    for axes, index in zip(grid, indices, strict=False):
        values = factor(index) * np.array([magnet.values[index] for magnet in series.magnets])
        known = np.flatnonzero(np.isfinite(values))
        for colour, own in ((BLUE, known[~is_odd[known]]), (ORANGE, known[is_odd[known]])):
            marks = axes.scatter(own + 1, values[own], s=18 if len(known) < 200 else 6, color=colour, linewidths=0)
            marks.set_urls([f"#{places.of_magnet(each)}" for each in own])
        axes.set(xlabel="magnet, by number in the order of names", ylabel=label(series, index))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for axes in grid[len(indices) :]:
        axes.remove()
    return figure


def sweeps(places: Places, winding: int) -> Figure | None:
    """The strength and the largest harmonic against the current. None if that has one value."""
    series = places.series
    files, swept, values, *_ = series._readings
    rows = np.flatnonzero((swept.winding == winding) & swept.is_powered & files.is_ok)
    if len(set(swept.setting[rows])) < 2:
        return None
    curves = {label(series, STRENGTH): values[:, STRENGTH]}
    if not winding:
        per_current = 1e3 * values[:, STRENGTH] / np.where(swept.setting, swept.setting, np.nan)
        curves = {f"strength over current / ({field_unit(series.integrated)}/kA)": per_current}
    for index in [each for each in telling(series) if each >= FIRST_HARMONIC][:1]:
        curves[label(series, index)] = values[:, index]
    figure, grid = panels(1, len(curves), height=3.6)
    every = np.flatnonzero(swept.winding == winding)
    lines = [swept.in_time(every[own]) for own in groups(swept.sweep[every])]
    is_outlier = np.isin(files.columns["source"][rows].astype(str), [each.source for each in series.outliers])
    for axes, (name, heights) in zip(grid, curves.items(), strict=True):
        heights = np.where(swept.is_powered, heights, np.nan)
        paths = [np.column_stack([swept.setting[own], heights[own]]) for own in lines]
        axes.add_collection(LineCollection(paths, colors=BLUE, linewidths=0.6, alpha=0.35))
        plain = 7 if len(rows) <= _CROWDED else 2
        for own, style in ((rows[~is_outlier], (plain, BLUE, "o")), (rows[is_outlier], (50, ORANGE, "X"))):
            own = own[np.isfinite(heights[own])]
            marks = axes.scatter(
                swept.setting[own], heights[own], style[0], style[1], marker=style[2], linewidths=0, zorder=3
            )
            marks.set_urls([f"#{places.of_file(row)}" for row in own])
        axes.autoscale()
        axes.set(xlabel=f"current of the {winding_name(winding)} winding / A", ylabel=name)
        axes.ticklabel_format(axis="y", useOffset=False)
    return figure
