"""Sketches of the geometry, for the explanations. Bends and offsets are exaggerated."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Arc, Circle, Ellipse, FancyBboxPatch

from bench.report.plots.style import BLUE, GREEN, GREY, ORANGE

Point = tuple[float, float]
IRON = "#d9dde3"
BEND_RADIUS, HALF_LENGTH = 3.0, 1.5


def blank(axes: Axes, title: str, x: Point, y: Point) -> None:
    axes.set(aspect="equal", xlim=x, ylim=y, title=title)
    axes.set_anchor("N")
    axes.axis("off")


def arrow(axes: Axes, start: Point, end: Point, colour: str = "black", style: str = "->") -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": style, "color": colour, "shrinkA": 0, "shrinkB": 0})


def label(axes: Axes, place: Point, text: str, colour: str = "black", align: str = "center") -> None:
    axes.text(*place, text, color=colour, ha=align, va="center")


def probe_in_bend(axes: Axes, title: str) -> None:
    """From above, with z to the right and x upward."""
    blank(axes, title, (-2.6, 2.6), (-1.75, 1.35))
    angle = np.linspace(-0.66, 0.66, 60)

    def arc(x: float) -> np.ndarray:
        return np.array([(BEND_RADIUS + x) * np.sin(angle), (BEND_RADIUS + x) * np.cos(angle) - BEND_RADIUS])

    for inner, outer in ((0.62, 1.0), (-1.0, -0.62)):
        axes.fill(*np.hstack([arc(inner), arc(outer)[:, ::-1]]), color=IRON)
    axes.plot(*arc(0), "--", color=GREY)
    axes.plot([-HALF_LENGTH, HALF_LENGTH], [0, 0], color=BLUE, linewidth=7, solid_capstyle="butt")
    label(axes, (-0.75, 0.2), "probe", BLUE)
    label(axes, (-2.2, -0.7), "orbit", GREY)
    label(axes, (0, -0.81), "magnet", GREY)


def sagitta(axes: Axes) -> None:
    end = np.array([HALF_LENGTH, BEND_RADIUS])
    foot = end * BEND_RADIUS / np.hypot(*end) - [0, BEND_RADIUS]
    arrow(axes, (HALF_LENGTH, 0), tuple(foot), ORANGE, "<->")
    label(axes, (1.52, -0.25), "sagitta", ORANGE, "left")


def frame_from_above(axes: Axes) -> None:
    probe_in_bend(axes, "From above")
    axes.set_ylim(-2.1, 1.35)
    arrow(axes, (0, 0), (0, 1.25))
    arrow(axes, (0, 0), (2.4, 0))
    label(axes, (0.15, 1.2), "$x$")
    label(axes, (2.4, 0.16), "$z$")
    arrow(axes, (0, -1.05), (0, -1.7), GREY)
    label(axes, (0, -1.9), "to the bend's centre, at $x = -R_c$", GREY)
    arrow(axes, (-HALF_LENGTH, -0.42), (HALF_LENGTH, -0.42), BLUE, "<->")
    label(axes, (0, -0.28), "full length $L$", BLUE)


def cross_section(axes: Axes) -> None:
    blank(axes, "In cross-section", (-1.35, 1.5), (-1.1, 1.35))
    axes.add_patch(Circle((0, 0), 1, fill=False, linestyle="--", color=GREY))
    label(axes, (0, -0.62), "reference radius $R$", GREY)
    arrow(axes, (-1.2, 0), (1.35, 0))
    arrow(axes, (0, -0.45), (0, 1.25))
    label(axes, (1.35, -0.12), "$x$")
    label(axes, (-0.1, 1.22), "$y$")
    axis, angle = np.array([0.22, 0.2]), 42
    direction = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
    arrow(axes, (0, 0), tuple(axis), GREEN)
    label(axes, (-0.05, 0.16), "offset $(d_x, d_y)$", GREEN, "right")
    axes.plot(*np.transpose([axis + np.array([0.62, 0]), axis, axis + 0.3 * direction]), ":", color=ORANGE)
    axes.add_patch(Arc(tuple(axis), 1.0, 1.0, theta2=angle, color=ORANGE))
    label(axes, (1.03, 0.36), r"$\theta$ + roll", ORANGE, "left")
    wires = axis + np.outer([0.3, 0.66], direction)
    axes.plot(*wires.T, "o-", color=BLUE, linewidth=2.5)
    for wire, name in zip(wires, ("$p_1$", "$p_2$"), strict=True):
        label(axes, (wire[0] - 0.13, wire[1] + 0.09), name, BLUE)


def flat_gap(axes: Axes) -> None:
    blank(axes, "Where a series describes the field", (-2.9, 2.9), (-1.9, 1.9))
    for bottom in (1.05, -1.75):
        axes.add_patch(FancyBboxPatch((-2.7, bottom), 5.4, 0.7, "round,pad=0,rounding_size=0.2", color=IRON))
        label(axes, (0, bottom + 0.35), "pole", GREY)
    axes.add_patch(Ellipse((0, 0), 5.2, 1.9, color=ORANGE, alpha=0.2))
    axes.add_patch(Circle((0, 0), 0.95, color=BLUE, alpha=0.25))
    label(axes, (0, 0), "circular", BLUE)
    label(axes, (1.72, 0), "elliptic", ORANGE)


def printed_spiral(axes: Axes) -> None:
    blank(axes, "A printed coil, from above", (-3.2, 3.2), (-1.7, 1.4))
    corners = []
    for turn in range(3):
        x, y = 2.9 - 0.35 * turn, 1.1 - 0.35 * turn
        corners += [(-x - 0.35 * bool(turn), -y), (x, -y), (x, y), (-x, y)]
    axes.plot(*np.transpose(corners), color=ORANGE, linewidth=2.5)
    arrow(axes, (0, 0.75), (0, 1.1), style="<->")
    label(axes, (0.12, 0.92), "pitch of the traces", align="left")
    label(axes, (0, 0), "3 turns of wire", ORANGE)


def tilted_probe(axes: Axes) -> None:
    blank(axes, "The probe, from the side", (-3.2, 3.2), (-1.7, 1.4))
    axes.plot([-3, 3], [0, 0], "--", color=GREY)
    axes.plot([-2.6, 2.6], [-0.55, 0.55], color=BLUE, linewidth=7, solid_capstyle="butt")
    axes.add_patch(Arc((0, 0), 4.2, 4.2, theta2=10.5))
    label(axes, (2.0, -0.25), "pitch of the pose")
    axes.add_patch(Arc((-1.7, -0.36), 0.5, 1.3, angle=12, theta1=100, theta2=60, color=GREEN))
    arrow(axes, (-1.53, 0.0), (-1.63, 0.15), GREEN)
    label(axes, (-1.55, -1.3), "one turn of the shaft", GREEN)
