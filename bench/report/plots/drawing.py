"""The dimensioned cross-section of a probe. All sizes here are in mm."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse, Rectangle

from bench.arrays import Float
from bench.report.design import coil_sizes
from bench.report.plots.dimensions import ARROWS, SIZES_IN_MM, centre_lines, dimension, label, mm
from bench.report.plots.style import COLOURS, GREY, PAGE_WIDTH, literal
from bench.scenario.design.tables import quantity
from bench.scenario.scenario import Scenario
from bench.scenario.schema.probe import Coil
from bench.sensors.probe import rotated

_MOST_DETAILS = 24
_MOST_LABELLED = 8


def _frame(axes: Axes, title: str, reach: float) -> None:
    centre_lines(axes)
    axes.set(xlabel="x / mm", ylabel="y / mm", xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set_title(title, size=9)


def _wires(axes: Axes, wires: Float[np.ndarray, "loops 2 2"], colour: str, name: str | None = None) -> None:
    """Wire 1 of each loop open, and wire 2 filled."""
    few = len(wires) < 4
    size, edge = (5, 1) if few else (1.3, 0.4)
    axes.plot(*wires[:, 0].T, "o", color=colour, markersize=size, markeredgewidth=edge, markerfacecolor="white")
    axes.plot(*wires[:, 1].T, "o", color=colour, markersize=size, markeredgewidth=edge, label=name)
    if few:
        axes.plot(*wires.T, color=colour, linewidth=0.7, zorder=1)


def _shaft(axes: Axes, scenario: Scenario, radius: float) -> None:
    axes.add_patch(Circle((0, 0), radius, facecolor="#f3f3f3", edgecolor="black", linewidth=0.8, zorder=0))
    if core := scenario.need("design.constraints").core_radius:
        axes.add_patch(Circle((0, 0), 1e3 * core, facecolor="#cccccc", edgecolor="black", linewidth=0.5, zorder=0))
        dimension(axes, -1e3 * core, 1e3 * core, -1.15 * radius, f"Ø {mm(2e3 * core)}")
    coils = scenario.need("probe.coils")
    for (name, coil), colour in zip(coils.items(), itertools.cycle(COLOURS)):
        _wires(axes, 1e3 * coil.loops()[0], colour, literal(name))
    dimension(axes, -radius, radius, 1.12 * radius, f"Ø {mm(round(2 * radius, 3))}")
    _frame(axes, "The shaft", 1.3 * radius)
    if len(coils) <= _MOST_LABELLED:
        axes.legend(fontsize=8, loc="lower right", markerscale=1.3, handletextpad=0.1)


def _in_the_magnet(axes: Axes, scenario: Scenario, radius: float) -> None:
    """The shaft at each position, at its middle and at its ends, as the magnet sees it."""
    stated = scenario.need("design.constraints")
    bend = scenario.magnet.bend_radius
    a, b = 1e3 * np.array(scenario.basis().aperture)
    axes.add_patch(Ellipse((0, 0), 2 * a, 2 * b, fill=False, color=COLOURS[2], linestyle=":", label="reference"))
    for index, name in enumerate(scenario.positions):
        pose = scenario.pose(name)
        dx, dy = float(pose.dx), float(pose.dy)
        end = np.hypot(bend + dx, float(scenario.probe.length) / 2) - bend if bend else dx
        for x, line, words in ((dx, "-", "shaft, middle"), (end, "--", "shaft, ends")):
            shaft = Circle((1e3 * x, 1e3 * dy), radius, linewidth=0.8, fill=False, linestyle=line, color=COLOURS[0])
            shaft.set_label(words if index == 0 else None)
            axes.add_patch(shaft)
            a, b = max(a, 1e3 * abs(x) + radius), max(b, 1e3 * abs(dy) + radius)
        if name:
            axes.plot(1e3 * dx, 1e3 * dy, "k+")
            label(axes, 1e3 * complex(dx, dy), f"{literal(name)}\n{mm(1e3 * dx)}\n{mm(1e3 * dy)}", (0, 20))
    title = f"In the magnet: sagitta {mm(round(1e3 * scenario.sagitta, 3))}"
    if stated.bore:
        wide, high = 1e3 * np.array(stated.bore)
        shape, corner = (Ellipse, (0, 0)) if stated.bore_shape == "ellipse" else (Rectangle, (-wide, -high))
        axes.add_patch(shape(corner, 2 * wide, 2 * high, fill=False, color="black", linewidth=1.3, label="bore"))
        a, b = max(a, wide), max(b, high)
        dimension(axes, -wide, wide, b + 0.1 * max(a, b), f"bore {mm(2 * wide)} by {mm(2 * high)}")
    _frame(axes, title, 1.3 * max(a, b))
    axes.legend(fontsize=7, loc="lower center", ncols=2)


def _detail(axes: Axes, name: str, coil: Coil, radius: float, colour: str) -> None:
    """One coil before it is turned by its `angle`."""
    wires = 1e3 * np.asarray(rotated(coil.loops()[0], -coil.angle))
    axes.add_patch(Circle((0, 0), radius, fill=False, color=GREY, linewidth=0.5))
    _wires(axes, wires, colour)
    if coil.inner_radius is not None and coil.outer_radius is not None:
        inner, outer = 1e3 * coil.inner_radius, 1e3 * coil.outer_radius
        heights = wires[..., 1]
        low, top = heights.min(), heights.max()
        for end, level in ((inner, -0.25), (outer, -0.5)):
            dimension(axes, 0j, complex(end, low), low + level * radius, mm(end))
        dimension(axes, complex(inner, top), complex(outer, top), top + 0.5 * radius, mm(outer - inner))
        if coil.pitch and coil.turns > 1:
            band = 1e3 * coil.pitch * (coil.turns - 1)
            text = f"{coil.turns - 1} \u00d7 {mm(1e3 * coil.pitch)}"
            dimension(axes, complex(outer - band, top), complex(outer, top), top + 0.22 * radius, text)
    elif coil.radius is not None and coil.opening is not None:
        wire = complex(*wires[0, 1])
        arc = 0.45 * abs(wire) * np.exp(1j * coil.opening * np.linspace(-0.5, 0.5, 50))
        axes.plot(arc.real, arc.imag, [0, wire.real], [0, -wire.imag], color="black", linewidth=0.5)
        axes.annotate("", (wire.real, wire.imag), (0, 0), arrowprops={"arrowstyle": "-|>", **ARROWS})
        label(axes, 0.7 * wire, f"R {mm(1e3 * coil.radius)}", (-16, 12))
        label(axes, 0.45 * abs(wire) + 0j, quantity(coil.opening, "deg").replace(" deg", "°"), (22, 0))
    else:
        for x, y in wires.reshape(-1, 2)[:_MOST_LABELLED]:
            label(axes, complex(x, y), f"({mm(x)}, {mm(y)})", (0, 10))
    sizes = coil_sizes(coil)
    title = f"Coil {literal(name)}: {coil.turns} turns"
    if "angle" in sizes:
        title += f", turned by {sizes['angle']}"
    if coil.layers:
        layers = [mm(1e3 * height) for height in coil.layers]
        listed = ", ".join(layers if len(layers) < 7 else [*layers[:2], "...", layers[-1]])
        title += f" on each of {len(layers)} layers\nat y = {listed}"
    if coil.pitch and coil.turns > 1:
        title += f"\neach trace is {mm(2e3 * coil.pitch)} shorter than the one outside it"
    _frame(axes, title, 1.2 * radius)


def drawing(scenario: Scenario) -> Figure:
    """The shaft, the shaft in the bore, and each coil with its sizes."""
    coils = list(scenario.need("probe.coils").items())[:_MOST_DETAILS]
    radius = 1e3 * (scenario.need("design.constraints").shaft_radius or scenario.need("probe").radius)
    rows = 1 + (len(coils) + 1) // 2
    figure = Figure(figsize=(PAGE_WIDTH, 0.7 + 4.7 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, 2, index + 1) for index in range(2 + len(coils))]
    _shaft(axes[0], scenario, radius)
    _in_the_magnet(axes[1], scenario, radius)
    for each, (name, coil), colour in zip(axes[2:], coils, itertools.cycle(COLOURS)):
        _detail(each, name, coil, radius, colour)
    channels = "; ".join(f"{name} = {text}" for name, text in scenario.need("probe.channels").items())
    figure.suptitle(
        f"Full length {quantity(float(scenario.probe.length), 'mm')}. {SIZES_IN_MM}; "
        f"wire 1 open, wire 2 filled.\n{literal(channels[:130])}",
        size=10,
    )
    return figure
