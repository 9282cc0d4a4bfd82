"""The size of the side bands that the model of a reversal leaves out.

The model has those of the main flux, and so of whatever keeps in step with it. The rest of the signal has side bands
too, above all the feed-down of a magnet that is off the axis of turning. They widen the uncertainties.
"""

import numpy as np

from bench.arrays import Float
from bench.sensors.sensitivity import as_pairs
from bench.studies.fit.general import Solved
from bench.studies.reversals.problem import UNKNOWNS_OF, Reversal, Sigma

_LARGEST_UNSEEN = 2.5e-4
"""A side band that was not separated is taken as at most this share of the voltage: an angle error of 0.5 mrad."""
_NEARBY = 2
"""The rest of the signal lies mostly within this many orders of the main one."""


def further_side_bands(reversal: Reversal, found: Solved) -> Sigma:
    """Those of whatever does not keep in step with the main flux, as a further noise."""
    if "false_harmonics" not in reversal.plan.sought:
        return np.zeros(reversal.sigma.shape)
    order = np.arange(1, reversal.setup.orders + 1)
    shares = np.max(_shares(reversal, found) * (np.abs(order - order[:, None]) <= _NEARBY), axis=-1)
    voltage = order * reversal.observed.first(len(order)).flux[0] * (order != reversal.setup.main_order)
    in_step = as_pairs(reversal.main_seen)
    rest = voltage - np.tensordot(in_step @ np.linalg.pinv(in_step, 0.1), voltage, 1)
    return np.asarray(np.linalg.norm(rest, axis=-1)[..., None] * shares / np.sqrt(2))  # for each of two parts


def possible_side_bands(reversal: Reversal) -> Float[np.ndarray, "rows sources"]:
    """What the side bands of the main flux might add to the readings, at each order, in each phase.

    One that is not separated is taken for the magnet's own harmonic, and so is wrongly fed down into the order below.
    """
    orders, in_step = reversal.setup.orders, as_pairs(reversal.main_seen)
    sizes = np.outer(_main_voltage(reversal), _bounds(reversal)) / np.sqrt(2)
    effects = np.einsum("ps,cn,nm,ij->pcnismj", in_step, sizes, np.eye(orders), np.eye(2))
    return np.asarray(effects.reshape(-1, 4 * orders))


def _main_voltage(reversal: Reversal) -> Float[np.ndarray, "channels"]:
    main = reversal.setup.main_order
    return np.asarray(main * np.abs(reversal.observed.flux[0, reversal.plan.home, :, main - 1]))


def _bounds(reversal: Reversal) -> Float[np.ndarray, "orders"]:
    """The most that the absolute channel's false flux is taken to be at each order, over its main voltage."""
    setup, absolute = reversal.setup, reversal.absolute
    flux = np.abs(reversal.observed.flux[0, reversal.plan.home, absolute, : setup.orders])
    above_main = np.arange(setup.orders) >= setup.main_order
    return np.asarray(np.minimum(flux / _main_voltage(reversal)[absolute], _LARGEST_UNSEEN) * above_main)


def _shares(reversal: Reversal, found: Solved) -> Float[np.ndarray, "orders"]:
    """The same as it was found, where that is known."""
    setup, absolute = reversal.setup, reversal.absolute
    names = set(UNKNOWNS_OF["false_harmonics"]) & found.estimate.values.keys()
    false = np.sqrt(sum(np.nansum(found.estimate.values[name] ** 2, axis=0) for name in names))
    shares = false * np.abs(setup.sensitivity[absolute, : setup.orders]) / _main_voltage(reversal)[absolute]
    known = reversal.fitted["false_harmonics"].all(axis=0) & np.isfinite(reversal.sigma[reversal.plan.home, absolute])
    return np.where(known, shares, _bounds(reversal))
