"""The orders just above those that are fitted, as errors of the signal.

In a bend the model fills a few harmonics of the signal beyond its orders. A magnet's own further orders fall into
those too, and weights that do not expect them would take them for errors of the probe, and spoil the low orders.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.sensors.probe import GAIN, OFFSET, ROLL
from bench.sensors.sensitivity import real_rows, weights_of
from bench.sensors.tabulated import CoilResponse
from bench.studies.fit.observed import Observed
from bench.studies.fit.setup import FitSetup
from bench.studies.fit.signal_errors import SignalErrors

_GENEROUS = 3.0
"""Each spare order may be so many times as large as it seems."""
_SINGULAR = 1e-6


class SpareOrders(NamedTuple):
    """As many orders as the model has harmonics, as the labs' rule reads them.

    Attributes:
        coefficients: of them all, in T.
        columns: what those that are not fitted may add to the rows.
    """

    coefficients: Float[np.ndarray, "2 harmonics"]
    columns: Float[np.ndarray, "rows spare"]

    @classmethod
    def of(cls, setup: FitSetup, places: Float[np.ndarray, "positions 4"], observed: Observed) -> "SpareOrders":
        """For a probe that is given by its wires, in a bend."""
        assert setup.probe is not None
        count = setup.harmonics
        sensitivity = np.asarray(setup.probe.sensitivity(count, setup.basis.reference_radius))
        coil = CoilResponse(setup.basis, sensitivity, setup.probe, setup.coil_radius, count, setup.follows_orbit)
        turned = places[:, GAIN, None] * np.exp(1j * np.outer(places[:, ROLL], np.arange(1, count + 1)))
        by_coefficient = np.moveaxis(coil.at(places[:, OFFSET]) * turned[:, None, :, None], -1, 0)
        response = real_rows(by_coefficient).reshape(2 * count, -1).T

        used = observed.first(count).by_classical_rule(replace(setup, orders=count, sensitivity=sensitivity))
        weights = weights_of(used.sigma[0]).ravel()
        weighted = response * weights[:, None]
        norms = np.linalg.norm(weighted, axis=0) + 1e-300
        scaled, *_ = np.linalg.lstsq(weighted / norms, real_rows(used.flux[0]).ravel() * weights, rcond=_SINGULAR)
        coefficients = (scaled / norms).reshape(2, count)
        sizes = np.tile(_GENEROUS * np.hypot(*coefficients), 2)
        return cls(coefficients, (response * sizes)[:, np.tile(np.arange(count) >= setup.orders, 2)])

    def added_to(self, errors: SignalErrors) -> SignalErrors:
        on_alignment = np.pad(errors.on_alignment, ((0, 0), (0, self.columns.shape[1])))
        return errors._replace(shared=np.hstack([errors.shared, self.columns]), on_alignment=on_alignment)
