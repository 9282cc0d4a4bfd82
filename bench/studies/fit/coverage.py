"""How well the coil's positions cover the aperture and one another."""

from dataclasses import replace

import numpy as np

from bench.studies.fit.result import FitResult
from bench.studies.fit.setup import Problem

_FAR = 1.5
"""Coil radii from the nearest position beyond which the field is a guess, whatever the noise."""
_SIGN_OFF = 0.1
"""Units."""


def reach(problem: Problem, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The distance of points from the nearest position, in coil radii: above 1 the field is extrapolated."""
    dx, dy = problem.places[:, :2].T
    return np.hypot(x[..., None] - dx, y[..., None] - dy).min(axis=-1) / problem.coil_radius


def untied_positions(problem: Problem) -> list[str]:
    """A warning for each position that no chain of overlapping coils joins to the reference."""
    if problem.reference is None:
        return []
    centres = problem.places[:, :2] @ [1, 1j]
    distances = np.abs(centres - centres[:, None])
    tied = np.arange(len(centres)) == problem.home
    for _ in centres:
        tied = (distances[tied] < 2 * problem.coil_radius).any(axis=0)
    return [
        f"position '{problem.names[k]}' is too far from the others to tie its gain and roll to '{problem.reference}' "
        f"but by extrapolation: {distances[tied, k].min() * 1e3:.3g} mm, "
        f"for a coil {2e3 * problem.coil_radius:.3g} mm across"
        for k in np.flatnonzero(~tied)
    ]


def with_aperture(problem: Problem, result: FitResult) -> FitResult:
    """The result with the field and its uncertainty on a polar grid over the ellipse, and warnings about both."""
    psi, share = 2 * np.pi * np.arange(72) / 72, np.array([1.0, 0.75, 0.5, 0.25])[:, None]
    a, b = problem.basis.aperture
    x, y = (share * a * np.cos(psi)).ravel(), (share * b * np.sin(psi)).ravel()
    bx, by, uncertainty = result.field_at(x, y)
    distance, units = reach(problem, x, y), uncertainty / abs(1e-4 * result.main)
    warnings = untied_positions(problem)
    doubtful = (distance > _FAR) | ((distance > 1) & (units > _SIGN_OFF))
    if doubtful.any():
        worst = np.argmax(distance * doubtful)
        size = f"; noise alone leaves up to {units[doubtful].max():.2g} units" if np.isfinite(units).all() else ""
        warnings.append(
            f"the field on the ellipse rests on extrapolation around x = {x[worst] * 1e3:.1f} mm, "
            f"y = {y[worst] * 1e3:.1f} mm, {distance[worst]:.2f} coil radii from the nearest position{size}"
        )
    aperture = {"x": x, "y": y, "Bx": bx, "By": by, "u": uncertainty, "extrapolated": distance > 1}
    return replace(result, warnings=(*result.warnings, *warnings), extras=result.extras | {"aperture": aperture})
