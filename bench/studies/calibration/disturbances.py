"""Why the labs' rule leaves channels out, as errors of unknown size that a calibration has to allow for.

A calibration needs those channels. So each disturbance is given the size that the residual shows of it.
"""

from typing import Literal

import numpy as np

from bench.arrays import Complex, Float
from bench.sensors.sensitivity import as_pairs
from bench.studies.fit.observed import Observed
from bench.studies.fit.setup import FitSetup

Disturbance = Literal[
    "side bands of a shaft that moves sideways",
    "side bands of an uneven rotation",
    "errors of the winding that were not calibrated",
    "other errors of the unbucked channels",
]
OF_WINDING: Disturbance = "errors of the winding that were not calibrated"

Columns = Float[np.ndarray, "rows parts"]
"""What each independent part adds to the rows of the signal, in V s."""
Pattern = Complex[np.ndarray, "positions channels harmonics"]


def disturbances(setup: FitSetup, observed: Observed) -> dict[Disturbance, Columns]:
    """Each at a size of 1, at which it rivals the main flux.

    Where the data cannot tell two apart, the earlier is blamed. A calibration suffers more from that one.
    """
    observed, main = observed.first(setup.harmonics), setup.main_order - 1
    flux, sensitivity = observed.flux[0], setup.sensitivity[:, : setup.orders]
    chosen = np.isfinite(observed.by_classical_rule(setup).sigma[0])
    left_out = np.isfinite(observed.sigma[0]) & ~chosen
    main_flux = np.abs(flux[..., main]).max()

    # A side band that falls on the main order cannot be seen there. It may be as large as all the others together.
    is_main = np.arange(setup.harmonics) == main
    spread = np.where(is_main, np.sqrt(setup.harmonics), 1.0)
    found: dict[Disturbance, Columns] = {}
    if main and (below := sensitivity[:, main - 1]).any():
        fed_down = main_flux * below / np.abs(below).max()
        found["side bands of a shaft that moves sideways"] = _side_bands(np.tile(fed_down, (len(flux), 1)), spread)
    found["side bands of an uneven rotation"] = _side_bands(flux[..., main], spread)
    if left_out.any():
        found[OF_WINDING] = _at_all_positions(_unbucked(flux, chosen, sensitivity) * left_out)
        found["other errors of the unbucked channels"] = _each_alone(main_flux * left_out * ~is_main)
    return {name: columns for name, columns in found.items() if columns.any()}


def _side_bands(carrier: Complex[np.ndarray, "positions channels"], spread: Float[np.ndarray, "harmonics"]) -> Columns:
    """At any position and harmonic, each channel has one share of its carrier, or of the carrier's mirror image."""
    positions, harmonics = np.eye(len(carrier)), np.diag(spread)
    both = np.stack([carrier, carrier.conj()], axis=-1) / np.sqrt(2)
    return _of_any_phase(np.einsum("pcs,pq,hk->pchqks", both, positions, harmonics))


def _unbucked(flux: Pattern, chosen: np.ndarray, sensitivity: Complex[np.ndarray, "channels orders"]) -> Pattern:
    """For each order, what the channel that is most sensitive to it would read without side bands."""
    size = np.pad(np.abs(sensitivity), ((0, 0), (0, flux.shape[-1] - sensitivity.shape[1])))
    share = size / np.maximum(size.max(axis=0), 1e-300)
    return np.asarray(np.sum(chosen * flux / np.where(share > 1e-3, share, np.inf), axis=1, keepdims=True))


def _at_all_positions(pattern: Pattern) -> Columns:
    _, channels, harmonics = pattern.shape
    return _of_any_phase(np.einsum("pch,cd,hk->pchdk", pattern, np.eye(channels), np.eye(harmonics)))


def _each_alone(sizes: Float[np.ndarray, "positions channels harmonics"]) -> Columns:
    return _of_any_phase(np.diag(sizes.ravel()).reshape(*sizes.shape, -1))


def _of_any_phase(parts: Complex[np.ndarray, "positions channels harmonics *parts"]) -> Columns:
    flat = parts.reshape(np.prod(parts.shape[:3]), -1)
    flat = flat[:, flat.any(axis=0)]
    return as_pairs(np.hstack([flat, 1j * flat]), axis=1).reshape(2 * len(flat), -1)
