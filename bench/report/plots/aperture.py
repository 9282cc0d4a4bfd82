"""A wide aperture measured from several positions: the paper's figures, from a simulated run."""

from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.arrays import Complex
from bench.report.plots.style import COLOURS, GREY, literal, panels
from bench.scenario.run import Run
from bench.studies.fit.blending import local_field
from bench.studies.fit.coverage import reach

_PSI = np.linspace(0, 2 * np.pi, 361)

Points: TypeAlias = Complex[np.ndarray, "*points"]
"""x + iy in m."""
Values: TypeAlias = Complex[np.ndarray, "..."]
"""B_y + i B_x at `Points`, or at those for each position."""


def _ellipse(run: Run) -> Points:
    a, b = np.array(run.fit.basis.aperture)
    return a * np.cos(_PSI) + 1j * b * np.sin(_PSI)


def _centres(run: Run) -> Points:
    return run.problem.places[:, :2] @ [1, 1j]


def _circle(run: Run, centre: complex) -> Points:
    """What the coil sweeps about a centre."""
    return centre + run.problem.coil_radius * np.exp(1j * _PSI)


def _deviation(run: Run, field: Values, points: Points) -> Values:
    """B_y + i B_x less the ideal main field, in units."""
    fit = run.fit
    power = fit.main_order - 1
    normal, skew = fit.coefficients[:, power]
    circular_normal, circular_skew = fit.converted("circular").coefficients[:, power]
    main = 1j * circular_skew if abs(skew) > abs(normal) else circular_normal
    ideal = main * (points / fit.basis.reference_radius) ** power
    return 1e4 * (field - ideal) / fit.main


def _fitted(run: Run, points: Points) -> Values:
    bx, by, _ = run.fit.field_at(points.real, points.imag)
    return _deviation(run, by + 1j * bx, points)


def _own_fields(run: Run, points: Points, corrected: bool) -> Values:
    """Each position's own expansion inside its coil's circle, and NaN outside."""
    fields = []
    for name, harmonics, centre in zip(run.problem.names, run.coil_frames(), _centres(run), strict=True):
        place = run.fit.positions[name]
        roll, gain = (place.roll, place.gain) if corrected else (0.0, 1.0)
        local = (points - centre) / run.fit.basis.reference_radius
        field = local_field(harmonics, local, roll + np.nan_to_num(run.fit.alignment.roll), gain)
        fields.append(np.where(np.abs(points - centre) <= run.problem.coil_radius, field, np.nan))
    return _deviation(run, np.array(fields), points)


def _grid(run: Run) -> Points:
    centres = _centres(run)
    swept = np.abs([centres.real, centres.imag]).max(axis=1) + run.problem.coil_radius
    width, height = np.maximum(np.array(run.fit.basis.aperture), swept)
    return 1.03 * (np.linspace(-width, width, 241) + 1j * np.linspace(-height, height, 101)[:, None])


def _outline(run: Run, axes: Axes) -> None:
    circles = [_circle(run, centre) for centre in _centres(run)]
    for curve in (_ellipse(run), *circles):
        axes.plot(1e3 * curve.real, 1e3 * curve.imag, color="k", linewidth=0.5)
    axes.set(xlabel="x / mm", ylabel="y / mm", aspect="equal")
    axes.grid(False)


def coverage(run: Run) -> Figure:
    """Where the coil has been, and how well the field is known."""
    figure, (covered, known) = panels(1, 2, height=2.2)
    for index, (name, centre) in enumerate(zip(run.problem.names, _centres(run), strict=True)):
        circle = 1e3 * _circle(run, centre)
        covered.fill(circle.real, circle.imag, alpha=0.25, color=COLOURS[index % len(COLOURS)])
        covered.text(1e3 * centre.real, 1e3 * centre.imag, literal(name), ha="center", va="center")
    ellipse = _ellipse(run)
    outside = 1e3 * np.where(reach(run.problem, ellipse.real, ellipse.imag) > 1, ellipse, np.nan)
    covered.plot(outside.real, outside.imag, color="r", linewidth=2)
    points = np.linspace(0, 1, 41)[:, None] * ellipse
    _, _, uncertainty = run.fit.field_at(points.real, points.imag, from_centre=True)
    units = uncertainty * 1e4 / abs(run.fit.main)
    image = known.pcolormesh(1e3 * points.real, 1e3 * points.imag, units, vmin=0, shading="gouraud")
    figure.colorbar(image, ax=known, label="u(B - B(0)) / units", shrink=0.7)
    for axes in (covered, known):
        _outline(run, axes)
    return figure


def homogeneity(run: Run) -> Figure:
    """B_y and B_x in each coil's circle: as measured, and with the fitted gains and rolls taken out."""
    figure, axes = panels(2, 2, height=2.3)
    points = _grid(run)
    nearest = np.abs(points - _centres(run)[:, None, None]).argmin(axis=0)
    for row, title in zip((axes[:2], axes[2:]), ("raw", "corrected"), strict=True):
        field = np.take_along_axis(_own_fields(run, points, title == "corrected"), nearest[None], axis=0)[0]
        for each, part, label in zip(row, (field.real, field.imag), ("$B_y$", "$B_x$"), strict=True):
            part = np.where(np.isnan(field), np.nan, part)
            limit = max(np.nanmax(np.abs(part)), 1e-6)
            image = each.pcolormesh(1e3 * points.real, 1e3 * points.imag, part, cmap="RdBu_r", vmin=-limit, vmax=limit)
            figure.colorbar(image, ax=each, label=f"error in {label} / units", shrink=0.75)
            each.set_title(f"{label}, {title}", fontsize="medium")
            _outline(run, each)
    return figure


def along_ellipse(run: Run) -> Figure:
    """B_y and B_x on the ellipse: each position's own expansion where it reaches, and the fit."""
    figure, axes = panels(1, 2)
    points = _ellipse(run)
    degrees = np.degrees(_PSI)
    fitted = _fitted(run, points)
    pieces = _own_fields(run, points, corrected=True)
    for each, part, label in zip(axes, (np.real, np.imag), ("$B_y$", "$B_x$"), strict=True):
        for name, piece in zip(run.problem.names, pieces, strict=True):
            shown = np.where(np.isnan(piece), np.nan, part(piece))
            each.plot(degrees, shown, "-o", linewidth=5, markersize=3, alpha=0.5, label=literal(name))
        each.plot(degrees, part(fitted), color="k", linewidth=1, label="fit")
        each.set(xlabel=r"$\psi$ / deg", ylabel=f"error in {label} / units", xticks=range(0, 361, 90))
    axes[0].legend(fontsize="small")
    return figure


def hall_scan(run: Run, heights: tuple[float, ...] = (-0.01, 0.0, 0.01), noise: float = 0.1) -> Figure:
    """The fit beside a simulated Hall probe, with `noise` in units, scanned across the ellipse at `heights` in m."""
    figure, (top, bottom) = panels(2, 1, height=2.5, sharex=True)
    a, b = np.array(run.fit.basis.aperture)
    random = np.random.default_rng(0)
    for height in heights:
        if abs(height) >= b:
            continue
        points = a * np.sqrt(1 - (height / b) ** 2) * np.linspace(-1, 1, 45) + 1j * height
        _, true_by, _ = run.scenario.field(points.real, points.imag, 0 * points.real)
        true = _deviation(run, np.asarray(true_by), points).real
        fitted = _fitted(run, points).real
        (line,) = top.plot(1e3 * points.real, fitted, label=f"fit, y = {1e3 * height:g} mm")
        top.plot(1e3 * points.real, random.normal(true, noise), ".", color=line.get_color())
        bottom.plot(1e3 * points.real, fitted - true, color=line.get_color())
    top.plot([], ".", color=GREY, label="simulated Hall probe")
    top.set_ylabel("error in $B_y$ / units")
    top.legend(fontsize="small", ncols=2)
    bottom.set(xlabel="x / mm", ylabel="fitted minus true / units")
    return figure
