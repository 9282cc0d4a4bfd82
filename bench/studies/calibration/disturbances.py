"""Why the labs' rule leaves channels out, as errors of unknown size that a calibration has to allow for.

A calibration needs those channels. So each disturbance is given the size that the residual shows of it.
"""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from bench.arrays import Complex, Float, Int
from bench.sensors.sensitivity import as_pairs
from bench.studies.fit.observed import Observed, coil_frame
from bench.studies.fit.setup import FitSetup

Disturbance = Literal[
    "a shaft that moves sideways",
    "an uneven rotation",
    "gains of channels",
    "areas of coils",
    "places of coils",
    "places of wires",
    "errors in K_n",
    "other errors of the channels",
]
LARGEST: dict[Disturbance, float] = {
    "a shaft that moves sideways": 3e-3,
    "an uneven rotation": 3e-3,
    "gains of channels": 0.1,
    "areas of coils": 0.03,
    "places of coils": 0.03,
    "places of wires": 0.03,
    "errors in K_n": 0.1,
    "other errors of the channels": 1.0,
}
"""The size that none exceeds on a bench that works. Without a limit, one could be stretched to mimic another."""
OF_THE_PROBE: tuple[Disturbance, ...] = (
    "gains of channels",
    "areas of coils",
    "places of coils",
    "places of wires",
    "errors in K_n",
)
_STEP = 1e-6
"""The share of the probe's radius by which a wire is moved to take a slope."""

Columns = Float[np.ndarray, "rows parts"]
"""What each independent part adds to the rows of the signal, in V s."""


def disturbances(
    setup: FitSetup, observed: Observed, modelled: Float[np.ndarray, "rows"], coil_of_loop: Int[np.ndarray, "loops"]
) -> dict[Disturbance, Columns]:
    """Each at a size of 1: a side band as large as its carrier, a factor of 2, or a move by the probe's radius.

    Gains act on the `modelled` signal. If they acted on the measured one, gains of 0 would explain any misfit.
    """
    observed, main = observed.first(setup.harmonics), setup.main_order - 1
    flux, sensitivity = observed.flux[0], setup.sensitivity[:, : setup.orders]
    main_flux = np.abs(flux[..., main]).max()
    seen = np.nan_to_num(coil_frame(setup, observed).harmonics[0])

    def read_with(changes: Iterable[Complex[np.ndarray, "channels orders"]]) -> Columns:
        parts = seen[:, None, :, None] * np.stack(list(changes), axis=-1)
        return _columns(np.pad(parts, ((0, 0), (0, 0), (0, setup.harmonics - setup.orders), (0, 0))))

    # A side band that falls on the main order cannot be seen there. It may be as large as the largest of the others.
    spread = np.where(np.arange(setup.harmonics) == main, np.sqrt(setup.harmonics), 1.0)
    found: dict[Disturbance, Columns] = {}
    if main and (below := sensitivity[:, main - 1]).any():
        fed_down = main_flux * below / np.abs(below).max()
        found["a shaft that moves sideways"] = _side_bands(np.tile(fed_down, (len(flux), 1)), spread)
    found["an uneven rotation"] = _side_bands(flux[..., main], spread)
    by_channel = modelled.reshape(len(flux), len(sensitivity), -1)
    of_gains = np.einsum("pcr,cd->pcrd", by_channel, np.eye(len(sensitivity)))
    found["gains of channels"] = of_gains.reshape(len(modelled), -1)
    if setup.probe is None:
        largest = np.tile(np.abs(sensitivity).max(axis=0), len(sensitivity))
        changes = np.diag(largest).reshape(-1, *sensitivity.shape)
        found["errors in K_n"] = read_with([*changes, *1j * changes])
    else:
        found |= {name: read_with(changes) for name, changes in _of_winding(setup, coil_of_loop).items()}
    left_out = np.isfinite(observed.sigma[0]) & ~np.isfinite(observed.by_classical_rule(setup).sigma[0])
    found["other errors of the channels"] = _of_any_phase(np.diag(main_flux * left_out.ravel()))
    return {name: columns for name, columns in found.items() if columns.any()}


def _of_winding(
    setup: FitSetup, coil_of_loop: Int[np.ndarray, "loops"]
) -> dict[Disturbance, Complex[np.ndarray, "parts channels orders"]]:
    """What each coil's area, and its place and those of its two sides in x and y, add to K_n."""
    probe = setup.probe
    assert probe is not None

    def sensitivity(**changed: np.ndarray) -> Complex[np.ndarray, "channels orders"]:
        return np.asarray(probe._replace(**changed).sensitivity(setup.orders, setup.basis.reference_radius))

    coils = coil_of_loop == np.unique(coil_of_loop)[:, None]
    areas = np.array([sensitivity(turns=probe.turns * own) for own in coils])
    moves = _STEP * setup.coil_radius * np.einsum("cl,sw,ax->csalwx", coils, np.eye(2), np.eye(2))
    wires = np.asarray(probe.wires)
    sides = [
        sensitivity(wires=wires + move) - sensitivity(wires=wires - move) for move in moves.reshape(-1, *wires.shape)
    ]
    of_sides = np.array(sides) / (2 * _STEP)
    of_coils = of_sides.reshape(len(coils), 2, -1).sum(axis=1).reshape(-1, *areas.shape[1:])
    return {"areas of coils": areas, "places of coils": of_coils, "places of wires": of_sides}


def _side_bands(carrier: Complex[np.ndarray, "positions channels"], spread: Float[np.ndarray, "harmonics"]) -> Columns:
    """At any position and harmonic, each channel has one share of its carrier, or of the carrier's mirror image."""
    positions, harmonics = np.eye(len(carrier)), np.diag(spread)
    both = np.stack([carrier, carrier.conj()], axis=-1) / np.sqrt(2)
    return _of_any_phase(
        np.einsum("pcs,pq,hk->pchqks", both, positions, harmonics).reshape(carrier.size * len(spread), -1)
    )


def _of_any_phase(parts: Complex[np.ndarray, "entries parts"]) -> Columns:
    parts = parts[:, parts.any(axis=0)]
    return _columns(np.hstack([parts, 1j * parts]))


def _columns(parts: Complex[np.ndarray, "*entries parts"]) -> Columns:
    flat = parts.reshape(np.prod(parts.shape[:-1]), -1)
    return as_pairs(flat, axis=1).reshape(2 * len(flat), -1)
