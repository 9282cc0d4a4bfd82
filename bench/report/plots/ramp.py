"""The plots of a ramp's report. Turns are points, so nothing is drawn where none was fitted."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.arrays import Float, Int
from bench.fields.names import harmonic_name
from bench.report.blocks import field_unit
from bench.report.plots.points import name_points
from bench.report.plots.style import BLUE, GREEN, GREY, ORANGE, panels
from bench.studies.ramp.decay import SHAPES
from bench.studies.ramp.result import Decay, Plateau, Ramp

_COLOURS = {"rising": BLUE, "falling": ORANGE, "steady": GREEN}
_LOW_CURRENT = 0.05
"""As a share of the largest current."""
_MOST_BARS = 400
_COLUMNS = 3

_PerTurn = Float[np.ndarray, "turns"]
_Rows = Int[np.ndarray, "rows"]


def _turns(axes: Axes, ramp: Ramp, rows: _Rows, x: _PerTurn, y: _PerTurn, form: str = ".", **style: Any) -> None:
    """The marks of some turns, each with its name."""
    (line,) = axes.plot(x, y, form, markersize=3.5 if form == "." else 6, **style)
    numbers, faults = ramp.turns.number[rows].tolist(), ramp.turns.fault[rows].tolist()
    name_points(
        line, [f"turn {n}: {fault}" if fault else f"turn {n}" for n, fault in zip(numbers, faults, strict=True)]
    )


def _by_branch(axes: Axes, ramp: Ramp, x: _PerTurn, y: _PerTurn, errors: _PerTurn | None = None) -> None:
    branch = ramp.turns.branch
    for name, colour in _COLOURS.items():
        rows = np.flatnonzero((branch == name) & ramp.turns.sound)
        if not len(rows):
            continue
        _turns(axes, ramp, rows, x[rows], y[rows], color=colour, label=name)
        if errors is not None:
            some = rows[:: math.ceil(len(rows) / _MOST_BARS)]
            axes.vlines(x[some], (y - errors)[some], (y + errors)[some], color=colour, linewidth=0.6, alpha=0.5)
    axes.ticklabel_format(axis="y", useOffset=False)


def powered(ramp: Ramp, values: _PerTurn) -> _PerTurn:
    """Ratios are left out near zero current, where the remanent field would set their scale."""
    size = np.abs(ramp.turns.current)
    return np.where(size >= _LOW_CURRENT * size.max(), values, np.nan)


def _time_label(ramp: Ramp) -> str:
    return "time / s" if ramp.timed else "time / turns"


def _grid(count: int) -> tuple[Figure, list[Axes]]:
    figure, grid = panels(math.ceil(count / _COLUMNS), min(count, _COLUMNS), height=2.6)
    for axes in grid[count:]:
        axes.remove()
    return figure, grid[:count]


def _legend(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, markerscale=2)


def main_field(ramp: Ramp) -> Figure:
    figure, (cycle, field, in_time, in_current) = panels(2, 2, height=2.9)
    turns, unit = ramp.turns, field_unit(ramp.integrated)
    _by_branch(cycle, ramp, turns.time, turns.current)
    if len(faulty := np.flatnonzero(~turns.sound)):
        _turns(cycle, ramp, faulty, turns.time[faulty], turns.current[faulty], "x", color="black", label="faulty turn")
    cycle.set(xlabel=_time_label(ramp), ylabel="current / A")
    _by_branch(field, ramp, turns.current, ramp.main)
    field.set(xlabel="current / A", ylabel=f"main field / {unit}")
    transfer = 1e3 * powered(ramp, ramp.transfer_function)
    errors = np.abs(transfer) * ramp.u_main / np.maximum(np.abs(ramp.main), 1e-300)
    for axes, x, label in ((in_time, turns.time, _time_label(ramp)), (in_current, turns.current, "current / A")):
        _by_branch(axes, ramp, x, transfer, errors)
        axes.set(xlabel=label, ylabel=f"transfer function / ({unit}/kA)")
    _legend(figure, cycle)
    return figure


def harmonics(ramp: Ramp, shown: Sequence[tuple[int, int]], against: Literal["time", "current"]) -> Figure:
    figure, grid = _grid(len(shown))
    x, label = (ramp.turns.time, _time_label(ramp)) if against == "time" else (ramp.turns.current, "current / A")
    _harmonics_on(grid, ramp, shown, x, label)
    _legend(figure, grid[0])
    return figure


def overview(ramp: Ramp, harmonic: tuple[int, int] | None) -> Figure:
    """The main field against time, and one harmonic against current."""
    figure, (field, *others) = panels(1, 2 if harmonic else 1, height=3.4)
    _by_branch(field, ramp, ramp.turns.time, ramp.main)
    field.set(xlabel=_time_label(ramp), ylabel=f"main field / {field_unit(ramp.integrated)}")
    _harmonics_on(others, ramp, [harmonic] if harmonic else [], ramp.turns.current, "current / A")
    _legend(figure, field)
    return figure


def _harmonics_on(grid: list[Axes], ramp: Ramp, shown: Sequence[tuple[int, int]], x: _PerTurn, label: str) -> None:
    units, uncertainty = ramp.in_units(), ramp.uncertainty_in_units
    for axes, (row, column) in zip(grid, shown, strict=True):
        _by_branch(axes, ramp, x, powered(ramp, units[:, row, column]), uncertainty[:, row, column])
        axes.set(xlabel=label, ylabel=f"{harmonic_name(row, column)} / units")


def decays(ramp: Ramp, shown: Sequence[tuple[Plateau, Decay]]) -> Figure:
    figure, grid = _grid(len(shown))
    turns = ramp.turns
    for axes, (plateau, decay) in zip(grid, shown, strict=True):
        time = turns.time - plateau.start
        rows = np.flatnonzero((time > 0) & (time < plateau.duration) & turns.sound)
        index = rows, "BA".index(decay.harmonic[0]), int(decay.harmonic[1:]) - 1
        values = 1e6 * (turns.coefficients[index] - turns.coefficients[index][0])
        _turns(axes, ramp, rows, time[rows], values, color=GREEN)
        if math.isfinite(decay.time_constant):
            curve = 1e6 * decay.amplitude * SHAPES[decay.law](time[rows] / decay.time_constant)
            offset = np.average(values - curve, weights=turns.uncertainty[index] ** -2)
            axes.plot(time[rows], curve + offset, color=GREY, linewidth=1)
        axes.set_title(f"{plateau.current:.6g} A, from turn {plateau.first_turn}: {decay.law}", fontsize=10)
        axes.set(xlabel=_time_label(ramp), ylabel=f"change of {decay.harmonic} / u{field_unit(ramp.integrated)}")
    return figure
