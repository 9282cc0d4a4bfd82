"""How well the coil's positions cover the aperture and one another."""

import numpy as np

from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.notices import Notice
from bench.sensors.probe import OFFSET
from bench.studies.fit.findings import ApertureField
from bench.studies.fit.result import FitResult, with_finding
from bench.studies.fit.setup import FitSetup
from bench.studies.fit.widening import SIGN_OFF

_FAR = 1.5
"""Coil radii from the nearest position beyond which the field is a guess, whatever the noise."""
_PSI = 2 * np.pi * np.arange(72) / 72
_RINGS = np.array([1.0, 0.75, 0.5, 0.25])[:, None]


def reach(setup: FitSetup, x: Float[np.ndarray, "*points"], y: Float[np.ndarray, "*points"]) -> np.ndarray:
    """The distance of points from the nearest position, in coil radii: above 1 the field is extrapolated."""
    dx, dy = setup.places[:, OFFSET].T
    return np.hypot(x[..., None] - dx, y[..., None] - dy).min(axis=-1) / setup.coil_radius


def untied_positions(setup: FitSetup) -> list[Notice]:
    """A warning for each position that no chain of overlapping coils joins to the reference."""
    if setup.reference is None:
        return []
    centres = setup.places[:, OFFSET] @ [1, 1j]
    distances = np.abs(centres - centres[:, None])
    tied = np.arange(len(centres)) == setup.home
    for _ in centres:
        tied = (distances[tied] < 2 * setup.coil_radius).any(axis=0)
    return [
        Notice(
            "positions-apart",
            f"position '{setup.names[index]}' is too far from the others to tie its gain and roll to "
            f"'{setup.reference}' but by extrapolation: {distances[tied, index].min() * 1e3:.3g} mm, "
            f"for a coil {2e3 * setup.coil_radius:.3g} mm across",
        )
        for index in np.flatnonzero(~tied)
    ]


def with_aperture(setup: FitSetup, result: FitResult) -> FitResult:
    """The result with the field and its uncertainty on a polar grid over the ellipse, and warnings about both."""
    wide, high = map(float, setup.basis.aperture)
    x = (_RINGS * wide * np.cos(_PSI)).ravel()
    y = (_RINGS * high * np.sin(_PSI)).ravel()
    bx, by, uncertainty = result.field_at(x, y)
    distance = reach(setup, x, y)
    units = uncertainty / abs(UNIT * result.main)
    warnings = untied_positions(setup)
    doubtful = (distance > _FAR) | ((distance > 1) & (units > SIGN_OFF))
    if doubtful.any():
        worst = np.argmax(distance * doubtful)
        size = f"; its uncertainty there is up to {units[doubtful].max():.2g} units" if np.isfinite(units).all() else ""
        text = (
            f"the field on the ellipse rests on extrapolation around x = {x[worst] * 1e3:.1f} mm, "
            f"y = {y[worst] * 1e3:.1f} mm, {distance[worst]:.2f} coil radii from the nearest position{size}"
        )
        warnings.append(Notice("extrapolated", text))
    return with_finding(result, ApertureField(x, y, bx, by, uncertainty, distance > 1), warnings)
