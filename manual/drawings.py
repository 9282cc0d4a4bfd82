"""The pictures of the README and the explanations. Each curve in them is computed by coilbench."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

import bench
from bench.report.plots.style import BLUE, GREEN, GREY, ORANGE
from manual import sketches

CENTRED = {"probe.offset": None, "probe.roll": None}
TIGHT_BEND = CENTRED | {"magnet.basis": "sector", "magnet.bend_radius": "5 m", "probe.length": "400 mm"}


def draw_all(folder: Path) -> None:
    pictures = {
        "overview": (probe_with_sagitta, errors_by_order),
        "frame": (sketches.frame_from_above, sketches.cross_section),
        "bases": (sketches.flat_gap, dipoles_in_a_bend),
        "sagitta": (probe_with_sagitta, probe_seen_from_the_orbit),
        "misreading": (errors_by_order, errors_by_length),
        "g-matrix": (g_matrix, length_term),
        "coverage": (noise_only, with_tolerances),
        "turns-and-pitch": (sketches.printed_spiral, sketches.tilted_probe),
    }
    for name, panels in pictures.items():
        figure = Figure(figsize=(9, 2.4 if name == "turns-and-pitch" else 3.4), layout="constrained")
        for draw, axes in zip(panels, figure.subplots(1, 2), strict=True):
            axes.spines[["top", "right"]].set_visible(False)
            draw(axes)
        figure.savefig(folder / f"{name}.png", dpi=120, metadata={"Software": None})


def probe_with_sagitta(axes: Axes) -> None:
    sketches.probe_in_bend(axes, "A straight probe in a bent magnet")
    sketches.sagitta(axes)


def probe_seen_from_the_orbit(axes: Axes) -> None:
    z = np.linspace(-300, 300, 61)
    x = z**2 / (2 * 52_500)
    axes.plot(z, x, color=BLUE, linewidth=4)
    axes.axhline(0, color=GREY, linestyle="--")
    axes.axhline(x.max() / 3, color=ORANGE)
    axes.text(0, x.max() / 3 + 0.02, "the mean: sagitta / 3", color=ORANGE, ha="center")
    axes.text(300, 0.02, "orbit", color=GREY, ha="right")
    axes.set(xlabel="along the probe / mm", ylabel="distance from the orbit / mm")
    axes.set_title("A 600 mm probe as SIS100 sees it")


def harmonic_errors(analysis: str, length: float = 0.4) -> np.ndarray:
    """Of b_n in units, in a dipole with the harmonics of `sis100` and a bend radius of 5 m."""
    fit = {"orders": 14, "analysis": analysis}
    scenario = bench.load_scenario("sis100", TIGHT_BEND | {"probe.length": length, "fit": fit})
    result = bench.fit(bench.simulate(scenario), scenario)
    return result.in_units(result.coefficients[:, :13] - scenario.coefficients)[0]


def errors_by_order(axes: Axes) -> None:
    orders = np.arange(2, 11)
    axes.axhspan(-0.1, 0.1, color=GREEN, alpha=0.2, label="±0.1 units")
    axes.bar(orders, harmonic_errors("straight")[orders - 1], 0.5, color=ORANGE, label="straight analysis")
    axes.plot(orders, harmonic_errors("curved")[orders - 1], "o", color=BLUE, label="coilbench")
    axes.set(xlabel="order n", ylabel="error of $b_n$ / units", xticks=orders)
    axes.set_title("A 400 mm probe in a 5 m bend, simulated")
    axes.set_ylim(top=0.45)
    axes.legend(frameon=False, loc="upper center", ncols=3, columnspacing=0.8, handletextpad=0.3, fontsize=9)


def errors_by_length(axes: Axes) -> None:
    lengths = np.geomspace(50, 500, 7)
    for analysis, colour, name in (("straight", ORANGE, "straight analysis"), ("curved", BLUE, "coilbench")):
        errors = [np.abs(harmonic_errors(analysis, length / 1e3)[1:10]).max() for length in lengths]
        axes.semilogy(lengths, errors, "o-", color=colour, label=name)
    axes.set(xlabel="probe length / mm", ylabel="largest error of $b_2$ to $b_{10}$ / units")
    axes.set_title("Other probe lengths")
    axes.legend(frameon=False)


def dipoles_in_a_bend(axes: Axes) -> None:
    x = np.linspace(-0.04, 0.04, 21)
    for kind, colour in (("sector", BLUE), ("toroidal", ORANGE)):
        dipole = bench.Multipoles(bench.Basis(kind, 0.04, 1 / 52.5), np.array([[1.0], [0.0]]))
        axes.plot(1e3 * x, 1e4 * (dipole(x, 0 * x, 0 * x)[1] - 1), color=colour, label=f"{kind} $B_1$")
    axes.set(xlabel="x / mm", ylabel="$B_y$ less its value on the orbit / units", title="A pure dipole in SIS100")
    axes.legend(frameon=False)


def centred_g(length: float) -> bench.Validation:
    return bench.validate(bench.load_scenario("sis100", CENTRED | {"probe.length": length, "fit": {"orders": 5}}))


def g_matrix(axes: Axes) -> None:
    units = 1e4 * (centred_g(0.6).simulated[:5, :5] - np.eye(5))
    axes.imshow(units, cmap="RdBu_r", norm=SymLogNorm(1, vmin=-3e4, vmax=3e4), extent=(0.5, 5.5, 5.5, 0.5))
    for (row, column), value in np.ndenumerate(units):
        axes.text(column + 1, row + 1, f"{value:z.1f}", ha="center", va="center")
    axes.set(xlabel="harmonic of the signal", ylabel="order of the field", aspect="auto")
    axes.set_title("G less the identity, in units")


def length_term(axes: Axes) -> None:
    lengths = np.linspace(100, 1000, 10)
    found = [centred_g(length / 1e3) for length in lengths]
    styles = {
        "published": ("--", ORANGE, "the formula as published"),
        "analytic": ("-", BLUE, "the corrected formula"),
        "simulated": ("o", "black", "simulated"),
    }
    for form, (style, colour, name) in styles.items():
        axes.plot(lengths, [1e4 * getattr(each, form)[1, 0] for each in found], style, color=colour, label=name)
    axes.set(xlabel="probe length / mm", ylabel="share of $B_2$ read as $B_1$ / units", title="The factor of two")
    axes.legend(frameon=False)


def main_field_errors(axes: Axes, is_stated: bool) -> None:
    """Twenty probes are built to one drawing, and measure the same quadrupole."""
    drawn = bench.load_scenario("starter")
    built = bench.load_scenario(drawn, {"imperfections.wire_position": {"sigma": "10 um"}})
    results = [bench.fit(bench.simulate(built, seed=seed), built if is_stated else drawn) for seed in range(20)]
    errors = [1e4 * (result.main / drawn.magnet.main_field - 1) for result in results]
    bars = [2 * result.uncertainty_in_units[0, 1] for result in results]
    axes.errorbar(range(1, 21), errors, bars, fmt="o", color=BLUE if is_stated else ORANGE)
    axes.axhline(0, color=GREY)
    axes.set(xlabel="probe", ylabel="error of the main field / units", ylim=(-75, 75), xticks=[1, 5, 10, 15, 20])
    axes.set_title(results[0].extras["u_covers"].capitalize())


def noise_only(axes: Axes) -> None:
    main_field_errors(axes, is_stated=False)


def with_tolerances(axes: Axes) -> None:
    main_field_errors(axes, is_stated=True)
