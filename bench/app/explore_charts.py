"""The results that follow the sliders."""

import itertools

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import SymLogNorm, to_hex

from bench.analytic.g_matrix import ideal_g
from bench.app.chart import Axis, Chart, round_up
from bench.fields.basis import UNIT
from bench.report.plots.style import BLUE, COLOURS, GREY, ORANGE
from bench.report.uncertainty_quantities import Shown, harmonics_shown
from bench.signals.measurement import Measurement
from bench.studies.uncertainty.result import Uncertainty
from bench.studies.validation import SIGN_OFF, Validation

_MOST_SOURCES = 4
_SMALLEST = 1e-4
_G_COLOURS = colormaps["RdBu_r"]
_G_SCALE = SymLogNorm(0.1, vmin=-1e4, vmax=1e4)


def signal(measurement: Measurement) -> str:
    """The mean turn of each channel. A weak one is magnified by a power of ten."""
    (record,) = measurement.records.values()
    turns = {name: readings.mean(axis=0) for name, readings in record.increments.items()}
    peak = max(np.abs(turn).max() for turn in turns.values())
    unit, scale = ("mV s", 1e3) if peak > 1e-3 else ("µV s", 1e6)
    reach = round_up(scale * peak)
    chart = Chart("The simulated signal", Axis("angle / deg", 0, 360), Axis(f"reading / {unit}", -reach, reach))
    angles = 360 * (np.arange(record.steps) + 0.5) / record.steps
    for (name, turn), colour in zip(turns.items(), itertools.cycle(COLOURS)):
        own_peak = np.abs(turn).max()
        factor = 10 ** int(np.log10(peak / own_peak)) if own_peak > 0 else 1
        chart.line(
            angles, scale * factor * turn, colour, name if factor == 1 else f"{name} \N{MULTIPLICATION SIGN} {factor:g}"
        )
    return chart.svg()


def straight_error(curved: Uncertainty, straight: Uncertainty) -> str:
    errors = {"bend ignored": (straight, ORANGE), "bend included": (curved, BLUE)}
    sizes = {label: _by_order(result, result.linear.bias) for label, (result, _) in errors.items()}
    chart = _chart_by_order("The error of a straight analysis", "|bias|", curved, np.array(list(sizes.values())))
    for label, (result, colour) in errors.items():
        _curve(chart, result, result.linear.bias, colour, label)
    return chart.svg()


def budget(result: Uncertainty) -> str:
    """The whole uncertainty, and the sources that have the largest share in some order."""
    total = _by_order(result, result.linear.uncertainty)
    chart = _chart_by_order("The uncertainty budget", "u", result, total)
    _curve(chart, result, result.linear.uncertainty, "#000000", "total")
    weights = {
        name: np.nan_to_num(_by_order(result, share.uncertainty) / np.maximum(total, _SMALLEST)).max()
        for name, share in result.budget.items()
    }
    leading = sorted(weights, key=weights.__getitem__, reverse=True)[:_MOST_SOURCES]
    varying = [name for name in result.budget if weights[name] > 0]
    for name, colour in zip(varying, itertools.cycle(COLOURS)):
        if name in leading:
            _curve(chart, result, result.budget[name].uncertainty, colour, name)
    return chart.svg()


def g_matrix(validation: Validation) -> str:
    """The normal block of G, less that of a straight and centred coil."""
    orders = len(validation.simulated) // 2
    units = (validation.simulated - ideal_g(orders))[:orders, :orders] / UNIT
    axes = (
        Axis("read as order m", 0.5, orders + 0.5, is_count=True),
        Axis("field order n", orders + 0.5, 0.5, is_count=True),
    )
    chart = Chart(f"G of coil {validation.coil} less the ideal, in units", *axes)
    colours = _G_COLOURS(_G_SCALE(units))
    for row, column in np.argwhere(np.abs(units) > 0.01).tolist():
        name = f"B{row + 1} read as B{column + 1}: {units[row, column]:.4g} units"
        x, y = column + np.array([0.5, 1.5, 1.5, 0.5]), row + np.array([0.5, 0.5, 1.5, 1.5])
        chart.area(x, y, to_hex(colours[row, column]), name=name)
    for size in (-1000, -10, -0.1, 0.1, 10, 1000):
        chart.explain(f"{size:g}", to_hex(_G_COLOURS(_G_SCALE(size))))
    return chart.svg()


def largest(result: Uncertainty, values: np.ndarray, with_main: bool = True) -> tuple[float, Shown] | None:
    """The size of the largest of the harmonics' `values`, and that harmonic. None if none is determined."""
    harmonics = harmonics_shown(result)[0 if with_main else 2 * result.main_order :]
    sizes = _sizes(harmonics, values)
    return (float(np.nanmax(sizes)), harmonics[np.nanargmax(sizes)]) if np.isfinite(sizes).any() else None


def _sizes(harmonics: list[Shown], values: np.ndarray) -> np.ndarray:
    return np.abs([values[each.place] * each.factor for each in harmonics])


def _by_order(result: Uncertainty, values: np.ndarray) -> np.ndarray:
    """The larger of the normal and the skew part."""
    return np.fmax(*_sizes(harmonics_shown(result), values).reshape(-1, 2).T)


def _chart_by_order(title: str, what: str, result: Uncertainty, sizes: np.ndarray) -> Chart:
    unit = harmonics_shown(result)[0].unit
    top = 10.0 ** np.ceil(np.log10(max(1.2 * np.nan_to_num(sizes).max(), 10)))
    orders = Axis("order n", 0.5, result.orders + 0.5, is_count=True)
    chart = Chart(title, orders, Axis(f"{what} of b or a / {unit}", _SMALLEST, top, is_log=True))
    if unit == "units":
        chart.line([orders.low, orders.high], SIGN_OFF / UNIT, GREY, "0.1 unit", dashed=True)
    return chart


def _curve(chart: Chart, result: Uncertainty, values: np.ndarray, colour: str, label: str) -> None:
    sizes, unit = _by_order(result, values), harmonics_shown(result)[0].unit
    orders = np.arange(1, len(sizes) + 1)
    chart.line(orders, sizes, colour)
    names = [f"{label}, order {order}: {size:.3g} {unit}" for order, size in zip(orders, sizes, strict=True)]
    chart.dots(orders, sizes, colour, names, label)
