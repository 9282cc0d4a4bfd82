"""The plots of one measurement: its harmonics, its signal, and what the fit leaves of that."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bench.arrays import Float
from bench.report.blocks import field_unit
from bench.report.fitted_signal import FittedSignal
from bench.report.plots.style import BLUE, GREY, ORANGE, bars, decades, error_bars, legend_above, literal, panels
from bench.report.wording import minor_harmonics
from bench.studies.fit.result import FitResult

PARTS = (("normal", BLUE, -0.17), ("skew", ORANGE, 0.17))
"""The name and the colour of each row of the coefficients, and how far it stands beside its order."""
_PREFIXES = ("", "m", "µ", "n", "p", "f", "a")
_DECADES_BELOW_NOISE = 2
_WAVE: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 0.8, "label": "with the channels' difference"}
_WAVE_SHOWN = 0.5
"""The share of a residual's variance from which the difference between the channels is drawn."""


def harmonics(result: FitResult) -> Figure:
    """All but the main one, with their standard uncertainties: in units, or in tesla without a main field."""
    figure, (axes,) = panels(height=3.2, fixed=True, above=0.35)
    draw_harmonics(axes, result)
    legend_above(figure, axes)
    return figure


def draw_harmonics(axes: Axes, result: FitResult) -> None:
    values, spread, unit = in_shown_unit(result)
    orders = np.arange(1, result.orders + 1)
    shown = minor_harmonics(result)
    for row, (label, colour, shift) in enumerate(PARTS):
        places, own = orders[shown[row]] + shift, values[row, shown[row]]
        bars(axes, places, own, colour)
        error_bars(axes, places, own, spread[row, shown[row]], colour, label)
    order_axis(axes, result.orders, f"harmonic / {unit}")


def in_shown_unit(result: FitResult) -> tuple[Float[np.ndarray, "2 orders"], Float[np.ndarray, "2 orders"], str]:
    """The coefficients, their uncertainties, and the unit of both."""
    if np.isfinite(result.main):
        return result.in_units(), result.uncertainty_in_units, "units"
    return result.coefficients, result.uncertainty, field_unit(result.integrated)


def order_axis(axes: Axes, orders: int, label: str, ticks: int = 16) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="order n", ylabel=label, xlim=(0.4, orders + 0.6))
    axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, min_n_ticks=1))


def signal_and_residual(signal: FittedSignal, label: str = "measured") -> Figure:
    """A column for each channel: its mean turn under the fit, and their difference. `label` names the readings."""
    count = len(signal.channels)
    figure, axes = panels(2, count, height=2.3, sharex=True, fixed=count <= 3, above=0.6)
    steps = signal.measured.shape[1]
    angles = 360 * (np.arange(steps) + 0.5) / steps
    size = 4 if steps <= 256 else 2
    for index, (top, bottom) in enumerate(zip(axes[:count], axes[count:], strict=True)):
        factor, unit = _in_volt_seconds(signal.measured[index])
        top.plot(angles, factor * signal.measured[index], ".", markersize=size, label=label)
        top.plot(angles, factor * signal.fitted[index], linewidth=1, label="fit")
        wave = signal.left_to_others[index]
        has_wave = np.var(wave) > _WAVE_SHOWN * np.var(signal.residual[index])
        if has_wave:
            top.plot(angles, factor * (signal.fitted[index] + wave), **_WAVE)
        top.set_title(literal(signal.channels[index]), fontsize="medium", y=1)
        top.set_ylabel(f"reading / {unit}")
        factor, unit = _in_volt_seconds(signal.residual[index])
        bottom.plot(angles, factor * signal.residual[index], ".", markersize=size)
        if has_wave:
            bottom.plot(angles, factor * wave, **_WAVE)
        bottom.set(xlabel="angle / deg", ylabel=f"residual / {unit}", xticks=range(0, 361, 90))
    legend_above(figure, max(axes[:count], key=lambda top: len(top.lines)))
    return figure


def residual_spectrum(signal: FittedSignal) -> Figure:
    """For each channel, the harmonics of the residual beside those of the noise."""
    count = len(signal.channels)
    figure, grid = panels(1, count, height=3.0, fixed=count <= 3, above=0.6)
    for axes, name, sizes, noise, used in zip(
        grid, signal.channels, signal.residual_amplitudes, signal.noise, signal.used, strict=True
    ):
        n = np.arange(1, len(sizes) + 1)
        noise = np.where(np.isfinite(noise), noise, np.nan)
        floor = np.nanmin(noise, initial=max(sizes.max(), 1e-30)) / 10**_DECADES_BELOW_NOISE
        sizes = np.maximum(sizes, floor)
        axes.plot(n[used], sizes[used], "o", color=BLUE, markersize=3, label="residual")
        if not signal.used.all():
            others = "residual, where another channel is used"
            axes.plot(n[~used], sizes[~used], "o", color=GREY, fillstyle="none", markersize=3, label=others)
        axes.plot(n, noise, color=ORANGE, linewidth=1, label="noise")
        axes.set_title(literal(name), fontsize="medium", y=1)
        axes.set(xlabel="harmonic of the signal", ylabel="amplitude / V s")
        decades(axes, "x")
        decades(axes, "y")
    legend_above(figure, grid[0])
    return figure


def _in_volt_seconds(values: Float[np.ndarray, "steps"]) -> tuple[float, str]:
    """The factor that brings the largest value between 1 and 1000, and the unit that it gives."""
    largest = np.abs(values).max()
    thousands = int(np.clip(-np.floor(np.log10(largest) / 3), 0, len(_PREFIXES) - 1)) if largest > 0 else 0
    return 1e3**thousands, f"{_PREFIXES[thousands]}V s"
