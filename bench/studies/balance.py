"""The balanced length, by Newton's method through the simulation."""

from dataclasses import dataclass, replace

import numpy as np

from bench.analytic.length import balanced_length
from bench.fields.basis import Basis
from bench.fields.multipoles import Multipoles
from bench.notices import Notice
from bench.sensors.multipole_flux import exact_series
from bench.sensors.probe import Pose, Probe

_MOST_STEPS = 30
_NUDGE, _SETTLED = 1e-5, 1e-9
"""Shares of the length: over which the slope is taken, and the step after which the search stops."""


@dataclass(frozen=True)
class Balance:
    """The full length in m at which the bend feeds a quadrupole into the dipole as much as an offset does."""

    source: str
    status: str
    offset_tolerance: float
    length: float
    analytic_length: float
    published_length: float
    warnings: tuple[Notice, ...] = ()


def feed_down(basis: Basis, coil: Probe, length: float, offset: float = 0.0) -> float:
    """The share of B_2 that the coil reads as B_1, if it is so long and so far off centre, in m."""
    coil, quadrupole = coil._replace(length=length), Multipoles(basis, np.array([[0.0, 1.0], [0.0, 0.0]]))
    first_harmonic = exact_series(quadrupole, coil, Pose(offset))[0, 1]
    return float((first_harmonic / coil.sensitivity(1, basis.reference_radius)[0, 0]).real)


def _search(basis: Basis, coil: Probe, offset: float) -> tuple[float, float]:
    """The length that is reached from the coil's own, and the relative mismatch there."""
    length = float(coil.length)
    target = feed_down(replace(basis, curvature=0.0), coil, length, offset)

    def mismatch(length: float) -> float:
        return feed_down(basis, coil, length) / target - 1

    for _ in range(_MOST_STEPS):
        here = mismatch(length)
        slope = (mismatch(length * (1 + _NUDGE)) - here) / _NUDGE
        step = float(np.clip(-here / slope, -0.5, 1.0)) if slope else 0.0
        length *= 1 + step
        if abs(step) < _SETTLED:
            break
    return length, mismatch(length)


def balance(source: str, toroidal: Basis, bend_radius: float, coil: Probe, offset_tolerance: float) -> Balance:
    """Find the length of a coil that sees a dipole, and give the corrected and the published rule beside it."""
    length, mismatch = _search(toroidal, coil, offset_tolerance)
    settled = abs(mismatch) < 1e-5
    text = f"no length was found: the two feed-downs still differ by {abs(mismatch):.2%}"
    return Balance(
        source=source,
        status="ok" if settled else "not-converged",
        offset_tolerance=offset_tolerance,
        length=length,
        analytic_length=balanced_length(offset_tolerance, bend_radius),
        published_length=balanced_length(offset_tolerance, bend_radius, published=True),
        warnings=() if settled else (Notice("not-converged", text),),
    )
