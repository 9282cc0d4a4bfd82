"""The plots of a whole run."""

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from bench.analytic.g_matrix import ideal_g
from bench.report.fitted_signal import signals_of
from bench.report.plots import measurement
from bench.report.plots.style import BLUE, GREEN, GREY, ORANGE, bars, decades, error_bars, legend_above, literal, panels
from bench.report.wording import main_index
from bench.scenario.run import Run
from bench.signals.other_end import read_backward
from bench.studies.length_scan import LengthScan
from bench.studies.validation import Validation


def coil_path(run: Run) -> Figure:
    """The probe's axis as the magnet sees it, and its wires in the cross-section."""
    scenario = run.scenario
    figure, (plan, section) = panels(1, 2, width_ratios=(3, 2), fixed=True, above=0.35)
    z = np.linspace(-0.5, 0.5, 101) * float(scenario.probe.length)
    curvature = scenario.magnet.curvature
    plan.axhline(0, color=GREY, linestyle="--", label="orbit")
    psi = np.linspace(0, 2 * np.pi, 181)
    a, b = scenario.basis().aperture
    section.plot(1e3 * a * np.cos(psi), 1e3 * b * np.sin(psi), "--", color=GREY)
    for name in scenario.positions:
        pose = scenario.forward_pose(name)
        x = (np.hypot(1 + curvature * pose.dx, curvature * z) - 1) / curvature if curvature else pose.dx + 0 * z
        (line,) = plan.plot(1e3 * z, 1e3 * x, label=literal(name) or "probe axis")
        centre = complex(pose.dx, pose.dy)
        wires = 1e3 * (centre + np.asarray(scenario.forward_probe.wires) @ [1, 1j] * np.exp(1j * pose.roll)).T
        swept = 1e3 * (centre + run.problem.coil_radius * np.exp(1j * psi))
        section.plot(wires.real, wires.imag, "o-", color=line.get_color(), markersize=3, linewidth=1)
        section.plot(swept.real, swept.imag, color=line.get_color(), linewidth=0.7)
    plan.set(xlabel="z along the probe / mm", ylabel="x from the orbit / mm")
    legend_above(figure, plan)
    section.set(xlabel="x / mm", ylabel="y / mm")
    section.set_aspect("equal", adjustable="datalim")
    return figure


def signal_and_residual(run: Run) -> Figure:
    """The mean turn of each channel at the reference position, and what the fit leaves of it."""
    reversed_ = run.scenario.settings.probe_reversed
    forward = read_backward(run.measurement) if reversed_ else run.measurement
    signal, *_ = signals_of(run.fit, forward, run.problem, run.scenario.noise, reversed_)
    return measurement.signal_and_residual(signal, "simulated")


def harmonics(run: Run) -> Figure:
    """Recovered and true harmonics, and their difference with error bars."""
    fit = run.fit
    values, spread, unit = measurement.in_shown_unit(fit)
    truth = fit.in_units(run.truth.coefficients) if unit == "units" else run.truth.coefficients
    orders = np.arange(1, fit.orders + 1)
    minor = np.ones(values.shape, bool)
    minor[main_index(fit)] = unit != "units"
    figure, (sizes, errors) = panels(1, 2, fixed=True, above=0.35)
    for row, (label, colour, shift) in enumerate(measurement.PARTS):
        places, own = orders + shift, minor[row]
        bars(sizes, places[own], truth[row, own], colour, f"true {label}")
        error_bars(sizes, places[own], values[row, own], spread[row, own], colour, label)
        error_bars(errors, places, values[row] - truth[row], spread[row], colour, label)
    for axes, label in ((sizes, "harmonic"), (errors, "fitted minus true")):
        measurement.order_axis(axes, fit.orders, f"{label} / {unit}", ticks=8)
    legend_above(figure, sizes)
    return figure


def g_matrices(validation: Validation) -> Figure:
    """The normal-cosine block of G less the identity, and what each formula leaves of it."""
    orders = len(validation.simulated) // 2
    shown = {"simulated G - I": validation.simulated - ideal_g(orders)}
    if validation.analytic is not None and validation.published is not None:
        shown["corrected formula - I"] = validation.analytic - ideal_g(orders)
        shown["simulated - corrected"] = validation.simulated - validation.analytic
        shown["simulated - published"] = validation.simulated - validation.published
    figure, axes = panels(1, len(shown), height=2.7, sharey=True, fixed=True, above=0.3)
    figure.subplots_adjust(right=0.87)
    for each, (title, matrix) in zip(axes, shown.items(), strict=True):
        image = each.imshow(
            1e4 * matrix[:orders, :orders],
            cmap="RdBu_r",
            norm=SymLogNorm(0.1, vmin=-1e4, vmax=1e4),
            extent=(0.5, orders + 0.5, orders + 0.5, 0.5),
        )
        ticks = FixedLocator(range(1, orders + 1, max(1, orders // 4)))
        each.set_xlabel("signal harmonic m")
        for axis in (each.xaxis, each.yaxis):
            axis.set_major_locator(ticks)
        each.set_title(title, fontsize="medium", y=1)
        each.grid(False)
        each.yaxis.set_visible(each is axes[0])
    axes[0].set_ylabel("field order n")
    scale = figure.add_axes((0.89, 0.2, 0.012, 0.68))
    figure.colorbar(image, scale, label="entry / units", ticks=[-1e4, -100, -1, 0, 1, 100, 1e4], format="%g")
    scale.minorticks_off()
    return figure


def error_against_length(run: Run, scan: LengthScan) -> Figure:
    """Feed-down by simulation and by both rules, and the errors in this magnet."""
    figure, (rule, magnet) = panels(1, 2, fixed=True)
    basis = run.validation.basis
    lengths = 1e3 * scan.lengths
    sagitta = 1e4 * scan.lengths**2 * basis.curvature / (24 * basis.reference_radius)
    rule.plot(lengths, scan.feed_down, "o", markersize=3, label="bend, simulated")
    rule.plot(lengths, sagitta, color=BLUE, linewidth=1, label="bend, corrected rule")
    rule.plot(lengths, 2 * sagitta, ":", color=ORANGE, label="bend, published rule")
    if run.balance:
        level = 1e4 * run.balance.offset_tolerance / float(basis.reference_radius)
        rule.axhline(level, color=GREEN, label=f"offset of {1e3 * run.balance.offset_tolerance:g} mm")
        rule.plot(1e3 * run.balance.length, level, "k*", markersize=10, label="balanced length")
    rule.set_ylabel("B₂ read as B₁ / units")
    magnet.plot(lengths, scan.straight_error, label="if the bend is ignored")
    magnet.plot(lengths, scan.noise, color=ORANGE, label="from noise")
    magnet.axhline(0.1, color=GREY, linestyle="--", label="0.1 unit")
    magnet.axvline(1e3 * float(run.scenario.probe.length), color=GREY, linewidth=0.8, label="this probe")
    magnet.set_ylabel("largest error of a harmonic / units")
    decades(magnet, "y")
    for axes in (rule, magnet):
        axes.set_xlabel("full length of the probe / mm")
        axes.legend(fontsize="small")
    return figure
