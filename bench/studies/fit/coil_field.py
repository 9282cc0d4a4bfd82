"""The field at the coil, straight from the signal: its main harmonic and its strongest one. No fit enters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Complex, Float
from bench.fields.convert import shift_matrix
from bench.signals.spectra import Spectrum
from bench.studies.fit.observed import Observed
from bench.studies.fit.setup import FitSetup

_CLEAR = 10
"""A harmonic counts if it is this many times its noise."""
_HALF_BLIND = 0.1
"""No K_n is divided by that is below this share of the channel's best: what it reads is the error of its winding."""


class CoilField(NamedTuple):
    """Harmonics at the coil's radius, in T, or in T m if the fit is integrated."""

    main: complex
    """At the stated roll; NaN if the probe is blind to it."""
    main_is_clear: bool
    order: int
    """That of the strongest harmonic."""
    strongest: float
    dominance: float
    """How many times the main harmonic the strongest is, once a stated offset is allowed for."""


def wire_radius(setup: FitSetup) -> float:
    """In m. Where only K_n is known, n K_n shows it: that grows by the radius over R from each order to the next."""
    if setup.probe is not None:
        return setup.coil_radius
    sizes = np.abs(setup.sensitivity).max(axis=0) * np.arange(1, setup.sensitivity.shape[1] + 1)
    growth = [(upper / lower) ** 0.5 for lower, upper in zip(sizes, sizes[2:], strict=False) if lower and upper]
    return float(setup.basis.reference_radius * (sorted(growth)[len(growth) // 2] if growth else 1))


def coil_fields(setup: FitSetup, spectra: Sequence[Spectrum], radius: float) -> list[CoilField]:
    """For the spectrum of each measurement at the home position, and wires at `radius` in m."""
    known, main = setup.sensitivity.shape[1], setup.main_order - 1
    observed = Observed.of([[spectrum] for spectrum in spectra], known)
    flux, sigma = observed.flux[:, 0], observed.sigma[:, 0]
    sensitivity, floor = _sensitivity_at(setup, radius, flux.shape[-1])
    channel = (np.abs(sensitivity) * np.isfinite(sigma)).argmax(axis=1)
    members, orders = np.indices(channel.shape, sparse=True)
    flux, sigma = flux[members, channel, orders], sigma[members, channel, orders]
    sensitivity, floor = sensitivity[channel, orders], floor[channel, orders]

    clear = np.abs(flux) > _CLEAR * sigma
    is_blind = np.abs(sensitivity) <= 1e-8 * floor
    inverse = np.where(is_blind, np.nan, 1 / np.where(is_blind, 1, sensitivity))
    values = flux * inverse
    sizes = clear * np.abs(flux) / np.maximum(np.abs(sensitivity), floor)
    strongest = sizes.argmax(axis=1)
    u_main = sigma[:, main] * np.abs(inverse[:, main])
    dominance = sizes.max(axis=1) / (np.abs(values[:, main]) + u_main)
    dx, dy, roll, _ = setup.places[setup.home]
    if dx or dy:
        shift = complex(dx, dy) * np.exp(-1j * roll) / radius
        for member in np.flatnonzero((strongest != main) & (strongest < known)):
            own = values[member, : 1 + max(main, strongest[member])]
            centred = np.abs(shift_matrix(-shift, len(own)) @ np.nan_to_num(own))
            on_axis = centred[strongest[member]] / (centred[main] + u_main[member])
            dominance[member] = np.minimum(dominance[member], on_axis)
    unrolled = values[:, main] * np.exp(-1j * setup.main_order * roll)
    columns = unrolled, clear[:, main], strongest + 1, sizes.max(axis=1), dominance
    return list(map(CoilField, *(column.tolist() for column in columns)))


def _sensitivity_at(
    setup: FitSetup, radius: float, harmonics: int
) -> tuple[Complex[np.ndarray, "channels harmonics"], Float[np.ndarray, "channels harmonics"]]:
    """K_n for harmonics at that radius, and the least to divide by. Beyond the known ones it is the most it can be."""
    known = setup.sensitivity.shape[1]
    n = np.arange(1, harmonics + 1)
    scaled = setup.sensitivity * (setup.basis.reference_radius / radius) ** np.arange(known)
    best = np.abs(scaled * n[:known]).max(axis=1, keepdims=True) / n
    return np.hstack([scaled, best[:, known:]]), np.maximum(_HALF_BLIND * best, 1e-300)
