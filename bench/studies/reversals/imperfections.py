"""What the stated imperfections and the errors of a calibration do to the signal at each position of a reversal."""

from dataclasses import replace

import numpy as np

from bench.arrays import Float
from bench.precision import jax
from bench.sensors.arrangements import Geometry
from bench.sensors.corrections import Corrections
from bench.signals.spectra import Spectrum
from bench.studies.calibration.errors import calibration_errors
from bench.studies.fit.setup import FitSetup
from bench.studies.fit.signal_errors import SignalErrors
from bench.studies.reversals.problem import Reversal
from bench.studies.reversals.simulation import arranged
from bench.studies.uncertainty.effects import signal_errors
from bench.studies.uncertainty.slopes import slopes_of
from bench.studies.uncertainty.systematic import fitted_bench


def errors_in_arrangements(reversal: Reversal, geometry: Geometry, at_home: Spectrum) -> SignalErrors | None:
    """Their rows are those that a `TurnedCoil` reads. A bench with imperfections has those of the calibration too."""
    if reversal.setup.bench_in is not None:
        return _of_bench(reversal, geometry, at_home)
    if reversal.setup.calibration_errors is not None:
        return _of_calibration(reversal, geometry, reversal.setup.calibration_errors)
    return None


def _of_calibration(reversal: Reversal, geometry: Geometry, causes: Corrections) -> SignalErrors:
    setup, arrangements = reversal.setup, reversal.plan.arrangements
    offset, roll, reversed = arrangements.in_magnet(geometry)
    places = np.column_stack([offset.real, offset.imag, roll, arrangements.gain * arrangements.excitation])

    def effects(setup: FitSetup, causes: Corrections) -> Float[np.ndarray, "positions channels orders 2 causes"]:
        shared = calibration_errors(setup, causes, np.nan_to_num(reversal.alone.coefficients), places).shared
        return np.reshape(shared, (len(places), len(setup.channels), setup.harmonics, 2, -1))[:, :, : setup.orders]

    found = effects(setup, causes)
    if reversed.any():  # A turn that is read backward has the harmonics -conj(Psi_n).
        found[reversed] = effects(reversal.mirrored_setup, causes.mirrored())[reversed] * [[-1], [1]]
    return SignalErrors.of(found.reshape(-1, found.shape[-1]))


def _of_bench(reversal: Reversal, geometry: Geometry, at_home: Spectrum) -> SignalErrors:
    setup, plan = reversal.setup, reversal.plan
    arrangements = plan.arrangements
    stated = np.column_stack([arrangements.dx, arrangements.dy, arrangements.roll, arrangements.gain])
    bench = replace(fitted_bench(reversal.alone, at_home, setup), places=stated + np.array([*geometry[:3], 0.0]))
    each = [
        slopes_of(replace(own, places=place[None]), setup.orders)
        for own, place in zip(arranged(bench, arrangements, geometry), bench.places, strict=True)
    ]
    errors = signal_errors(bench, jax.tree.map(lambda *parts: np.concatenate(parts), *each), plan.home)
    # An error of one position alone does not move the alignment that all share.
    common = errors.shared.reshape(len(each), -1, errors.shared.shape[1]).any(axis=1).sum(axis=0) > 1
    return errors._replace(on_alignment=errors.on_alignment * common)
