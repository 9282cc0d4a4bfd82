"""What the stated imperfections of the probe do to the signal at each position of a reversal."""

from dataclasses import replace

import numpy as np

from bench.precision import jax
from bench.sensors.arrangements import Geometry
from bench.signals.spectra import Spectrum
from bench.studies.fit.signal_errors import SignalErrors
from bench.studies.reversals.problem import Reversal
from bench.studies.reversals.simulation import arranged
from bench.studies.uncertainty.effects import signal_errors
from bench.studies.uncertainty.slopes import slopes_of
from bench.studies.uncertainty.systematic import fitted_bench


def errors_in_arrangements(reversal: Reversal, geometry: Geometry, at_home: Spectrum) -> SignalErrors:
    """Their rows are those that a `TurnedCoil` reads."""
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
