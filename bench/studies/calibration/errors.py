"""What the errors of a calibration do to the signal of a later fit. In a straight magnet this needs no JAX."""

from dataclasses import replace

import numpy as np

from bench.arrays import Complex, Float
from bench.sensors.corrections import Corrections
from bench.sensors.probe import GAIN, OFFSET, ROLL, Places
from bench.sensors.sensitivity import as_pairs
from bench.studies.fit.model import model_of
from bench.studies.fit.setup import FitSetup
from bench.studies.fit.signal_errors import SignalErrors

_STEP = 1e-5
"""The relative change of the probe by which a slope is taken."""


def calibration_errors(
    setup: FitSetup, causes: Corrections, coefficients: Float[np.ndarray, "2 orders"], places: Places
) -> SignalErrors:
    """In a field, and at the places that were found in it."""
    coil, places = model_of(setup).problem.coil, np.asarray(places)
    turned = places[:, GAIN, None] * np.exp(1j * np.outer(places[:, ROLL], np.arange(1, coil.harmonics + 1)))

    def flux(amounts: Float[np.ndarray, "causes"]) -> Complex[np.ndarray, "positions channels harmonics"]:
        changed = setup.corrected(causes, amounts)
        response = replace(coil, sensitivity=changed.sensitivity[:, : setup.orders], probe=changed.probe)
        return np.asarray(response.at(places[:, OFFSET]) @ coefficients.ravel() * turned[:, None])

    effects = np.hstack([causes.shifts.reshape(len(causes.shifts), -1) / coil.radius, causes.areas, causes.gains])
    steps = _STEP / np.maximum(np.abs(effects).max(axis=1), 1e-30)
    slopes = [(flux(step) - flux(-step)) / (2 * step.max()) for step in np.diag(steps)]
    return SignalErrors.of(np.column_stack([as_pairs(slope).ravel() for slope in slopes]))
