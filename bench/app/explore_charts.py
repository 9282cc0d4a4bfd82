"""The results that follow the sliders."""

import itertools

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import SymLogNorm

from bench.analytic.g_matrix import ideal_g
from bench.app.chart import Axis, Chart, round_up
from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.report.plots.style import BLUE, COLOURS, GREY, ORANGE
from bench.report.uncertainty_quantities import harmonics_shown
from bench.signals.measurement import Measurement
from bench.studies.uncertainty.result import Uncertainty
from bench.studies.validation import SIGN_OFF, Validation

_MOST_SOURCES = 4
_SMALLEST = 1e-4
_G_LEGEND = (-1000, -10, -0.1, 0.1, 10, 1000)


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
        label = name if factor == 1 else f"{name} \N{MULTIPLICATION SIGN} {factor:g}"
        chart.line(angles, scale * factor * turn, colour, label)
    return chart.svg()


def straight_error(straight: Uncertainty) -> str:
    (sizes,), unit = harmonic_sizes(straight, straight.linear.bias)
    normal, skew = sizes.T
    curves = [("normal", normal, BLUE), ("skew", skew, ORANGE)]
    return _by_order("The error of a straight analysis", "|error|", unit, curves)


def budget(result: Uncertainty) -> str:
    """The whole uncertainty, and the sources with the largest share in some order. Each keeps its colour."""
    shares = (share.uncertainty for share in result.budget.values())
    sizes, unit = harmonic_sizes(result, result.linear.uncertainty, *shares)
    total, *sources = np.fmax(sizes[..., 0], sizes[..., 1])
    weights = np.nan_to_num(np.array(sources) / np.maximum(total, _SMALLEST)).max(axis=1)
    leading = [index for index in np.argsort(-weights)[:_MOST_SOURCES] if weights[index] > 0]
    curves = list(zip(result.budget, sources, itertools.cycle(COLOURS)))
    shown = [*(curves[index] for index in sorted(leading)), ("total", total, "#000000")]
    return _by_order("The uncertainty budget", "u of b or a", unit, shown)


def g_matrix(validation: Validation) -> str:
    """The normal block of G, less that of a straight and centred coil."""
    orders = len(validation.simulated) // 2
    units = (validation.simulated - ideal_g(orders))[:orders, :orders] / UNIT
    read_as = Axis("read as order m", 0.5, orders + 0.5, is_count=True)
    of_field = Axis("field order n", orders + 0.5, 0.5, is_count=True)
    chart = Chart(f"G of coil {validation.coil} less the ideal, in units", read_as, of_field)
    rows, columns = np.nonzero(np.abs(units) > 0.01)
    names = [f"B{n + 1} read as B{m + 1}: {units[n, m]:.4g} units" for n, m in zip(rows, columns, strict=True)]
    chart.cells(columns + 1, rows + 1, _g_colours(units[rows, columns]), names)
    for size, colour in zip(_G_LEGEND, _g_colours(np.array(_G_LEGEND, float)), strict=True):
        chart.explain(f"{size:g}", colour)
    return chart.svg()


def harmonic_sizes(result: Uncertainty, *vectors: np.ndarray) -> tuple[Float[np.ndarray, "vectors orders 2"], str]:
    """The sizes of the normal and the skew harmonics in each of the result's vectors, and their unit."""
    harmonics = harmonics_shown(result)
    sizes = np.array(vectors)[:, [each.place for each in harmonics]] * [each.factor for each in harmonics]
    return np.abs(sizes).reshape(len(vectors), -1, 2), harmonics[0].unit


def _g_colours(units: np.ndarray) -> list[str]:
    shares = SymLogNorm(0.1, vmin=-1e4, vmax=1e4)(units) if len(units) else units
    return [f"#{bytes(colour[:3]).hex()}" for colour in colormaps["RdBu_r"](shares, bytes=True)]


def _by_order(title: str, what: str, unit: str, curves: list[tuple[str, np.ndarray, str]]) -> str:
    """Each curve is a label, a size for each order, and a colour."""
    every = np.nan_to_num([sizes for _, sizes, _ in curves])
    orders = np.arange(1, every.shape[1] + 1)
    top = 10.0 ** np.ceil(np.log10(max(1.2 * every.max(), 10)))
    across = Axis("order n", 0.5, len(orders) + 0.5, is_count=True)
    chart = Chart(title, across, Axis(f"{what} / {unit}", _SMALLEST, top, is_log=True))
    if unit == "units":
        chart.line([across.low, across.high], SIGN_OFF / UNIT, GREY, "0.1 unit", dashed=True)
    for label, sizes, colour in curves:
        names = [f"{label}, order {order}: {size:.3g} {unit}" for order, size in zip(orders, sizes, strict=True)]
        chart.line(orders, sizes, colour)
        chart.dots(orders, sizes, colour, names, label)
    return chart.svg()
