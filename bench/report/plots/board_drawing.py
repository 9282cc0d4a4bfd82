"""The dimensioned drawing of a board. All sizes here are in mm."""

import textwrap
from itertools import cycle, pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse, Rectangle

from bench.report.plots.dimensions import SIZES_IN_MM, centre_lines, dimension, label, mm
from bench.report.plots.style import COLOURS, GREY, PAGE_WIDTH
from bench.scenario.scenario import Scenario
from bench.studies.board.board import Board
from bench.studies.board.copper import Copper, Track

_LAMINATE = "#eef3e6"
_CORNERS = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])


def _size(length: float) -> str:
    """From m."""
    return mm(round(1e3 * length, 3))


def _strips(tracks: list[Track], width: float) -> np.ndarray:
    """A rectangle in mm for each straight piece of some tracks."""
    starts, ends = np.array([piece for track in tracks for piece in pairwise(track.points)]).T
    half = (np.abs((ends - starts).real) + width) / 2, (np.abs((ends - starts).imag) + width) / 2
    corners = (starts + ends)[:, None] / 2 + np.outer(half[0], _CORNERS.real) + 1j * np.outer(half[1], _CORNERS.imag)
    return 1e3 * np.stack([corners.real, corners.imag], axis=-1)


def _discs(axes: Axes, places: list[complex], diameter: float, colour: str, edge: str = "none") -> None:
    for at in places:
        disc = Circle((1e3 * at.real, 1e3 * at.imag), 500 * diameter, facecolor=colour, edgecolor=edge, linewidth=0.5)
        axes.add_patch(disc).set_zorder(2)


def _top_view(axes: Axes, copper: Copper) -> None:
    board, rules = copper.board, copper.board.rules
    outline = 1e3 * np.array(copper.outline)
    axes.fill(outline.real, outline.imag, facecolor=_LAMINATE, edgecolor="black", linewidth=0.7)
    for coil, colour in zip(board.layout.coils, cycle(COLOURS)):
        on_top = [track for track in copper.tracks if track.coil == coil and track.layer == 0]
        axes.add_collection(PolyCollection(list(_strips(on_top, board.trace_width)), facecolor=colour, linewidth=0))
        _discs(axes, [via.at for via in copper.vias if via.coil == coil], rules.via_diameter, colour)
        _discs(axes, [pad.at for pad in copper.pads if pad.coil == coil], rules.pad_diameter, colour)
    _discs(axes, [via.at for via in copper.vias], rules.via_drill, "white")
    _discs(axes, [pad.at for pad in copper.pads], rules.pad_drill, "white")
    _discs(axes, copper.dowels, rules.dowel_diameter, "white", "black")
    centre_lines(axes)
    axes.set(xlabel="z / mm", ylabel="x / mm", aspect="equal")


def _whole(axes: Axes, copper: Copper) -> None:
    board = copper.board
    _top_view(axes, copper)
    (near, far), side, half = 1e3 * np.array(board.ends), 1e3 * board.half_width, 500 * board.length
    first, second = 1e3 * np.array(board.dowels)
    step = (far - near) / 38
    dimension(axes, complex(-half, side), complex(half, side), side + step, f"coils {_size(board.length)}")
    dimension(axes, complex(near, side), complex(far, side), side + 2 * step, _size((far - near) / 1e3))
    for dowel, words in ((first, "dowel to middle"), (second, "middle to dowel")):
        dimension(axes, dowel, 0j, -side - step, f"{words} {_size(abs(dowel) / 1e3)}")
    dimension(axes, complex(far, -side), complex(far, side), far + 1.3 * step, _size(2e-3 * side), upright=True)
    axes.set(xlim=(near - step, far + 2 * step), ylim=(-side - 2 * step, side + 3.2 * step))
    axes.set_title("The top layer, seen from +y", size=9)


def _near_end(axes: Axes, copper: Copper) -> None:
    board = copper.board
    _top_view(axes, copper)
    side, near, end = 1e3 * board.half_width, 1e3 * board.ends[0], -500 * board.length
    step = side / 8
    shown_to = max(end + 1e3 * (board.band + (board.layers // 2 + 1) * board.rules.via_pitch), near + 0.9 * side)
    for coil, centre in zip(board.layout.coils, 1e3 * board.centres, strict=True):
        label(axes, complex(1e3 * board.pad_row - 500 * board.rules.pad_diameter, centre), coil, (-8, 0))
        label(axes, complex(shown_to, centre), f"{coil} at {mm(round(centre, 3))}", (28, 0))
    top = 1e3 * board.centres[0] + 500 * board.width
    corners = complex(end, top), complex(end, top - 1e3 * board.width)
    dimension(axes, *corners, near - step, _size(board.width), upright=True)
    dimension(axes, complex(1e3 * board.pad_row, top), complex(end, top), side + step, _size(board.lead))
    label(
        axes,
        complex(1e3 * board.dowels[0], -500 * board.rules.dowel_diameter),
        f"Ø {_size(board.rules.dowel_diameter)}",
        (0, -8),
    )
    axes.set(xlim=(near - 2.5 * step, shown_to), ylim=(-side - step, side + 2.5 * step))
    axes.locator_params(axis="x", nbins=4)
    axes.set_title('The end with the pads; each "+" is toward +x', size=9)


def _section(axes: Axes, board: Board, scenario: Scenario) -> None:
    """The shaft is tangent to the orbit at its middle."""
    magnet, radius = scenario.magnet, 1e3 * board.shaft_radius
    high = 1e3 * scenario.need("magnet.bore_radius")
    wide = high + 1e3 * magnet.bore_flat
    axes.add_patch(Ellipse((0, 0), 2 * wide, 2 * high, fill=False, color="black", linewidth=1.3, label="bore"))
    axes.add_patch(Circle((0, 0), radius, facecolor="#f3f3f3", edgecolor=GREY, label="shaft, middle"))
    title = "In the bore, seen from +z"
    if magnet.bend_radius:
        sagitta = 1e3 * (np.hypot(magnet.bend_radius, board.ends[0]) - magnet.bend_radius)
        axes.add_patch(Circle((sagitta, 0), radius, fill=False, color=GREY, linestyle="--", label="shaft, end"))
        title += f"\nThe board's end is {sagitta:.2f} off the orbit"
    side, thickness = 1e3 * board.half_width, 1e3 * board.thickness
    laminate = Rectangle((-side, -thickness / 2), 2 * side, thickness, facecolor=_LAMINATE, edgecolor="black")
    axes.add_patch(laminate).set_linewidth(0.5)
    for coil, spiral, colour in zip(board.layout.coils, board.spirals(), cycle(COLOURS)):
        wires = 1e3 * np.asarray(spiral.wires).reshape(-1, 2)
        axes.plot(*wires.T, "s", color=colour, markersize=0.9, markeredgewidth=0)
        label(axes, complex(wires[:, 0].mean(), thickness / 2), coil, (0, 7))
    dimension(axes, -radius, radius, -0.45 * radius, f"shaft Ø {_size(2 * board.shaft_radius)}")
    dimension(axes, -wide, wide, 1.1 * high, f"bore {mm(2 * wide)}")
    centre_lines(axes)
    axes.set(xlabel="x / mm", ylabel="y / mm", aspect="equal", xlim=(-1.1 * wide, 1.1 * wide))
    axes.set_ylim(-1.35 * high, 1.3 * high)
    axes.set_title(title, size=9)
    axes.legend(fontsize=7, loc="lower center", ncols=3)


def _notes(board: Board) -> str:
    rules = board.rules
    gaps = ", ".join(_size(gap) for gap in rules.gaps(board.layers))
    coils = f"{len(board.centres)} equal coils of {round(board.traces)} turns on each of {board.layers} layers"
    return (
        f"{SIZES_IN_MM}. {coils}.\n"
        f"Tracks {_size(board.trace_width)} at a pitch of {_size(board.pitch)}. "
        f"Vias Ø {_size(rules.via_diameter)}, drilled {_size(rules.via_drill)}. "
        f"Pads Ø {_size(rules.pad_diameter)}, drilled {_size(rules.pad_drill)}.\n"
        f"Copper {_size(rules.copper_thickness)}. Thickness {_size(board.thickness)}. Finish without nickel.\n"
        + textwrap.fill(f"Dielectrics from the top: {gaps}.", 120)
    )


def board_drawing(copper: Copper, scenario: Scenario) -> Figure:
    """The whole board, its end with the pads, and its section in the bore."""
    board = copper.board
    plan_height = min(0.9 + (PAGE_WIDTH - 1) * (2 * board.half_width / np.ptp(board.ends) + 0.14), 6.0)
    figure = Figure(figsize=(PAGE_WIDTH, plan_height + 6.4), layout="constrained")
    grid = figure.add_gridspec(2, 2, height_ratios=(plan_height, 5.6))
    _whole(figure.add_subplot(grid[0, :]), copper)
    _near_end(figure.add_subplot(grid[1, 0]), copper)
    _section(figure.add_subplot(grid[1, 1]), board, scenario)
    figure.suptitle(_notes(board), size=9)
    return figure
