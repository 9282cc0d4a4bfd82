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
    if "false_harmonics" not in reversal.plan.sought:
        return np.zeros(reversal.sigma.shape)
    order = np.arange(1, reversal.setup.orders + 1)
    shares = np.max(_shares(reversal, found) * (np.abs(order - order[:, None]) <= _NEARBY), axis=-1)
    voltage = order * reversal.observed.first(len(order)).flux[0] * (order != reversal.setup.main_order)
    in_step = as_pairs(reversal.main_seen)
    rest = voltage - np.tensordot(in_step @ np.linalg.pinv(in_step, 0.1), voltage, 1)
    return np.asarray(np.linalg.norm(rest, axis=-1)[..., None] * shares)


def fed_down(reversal: Reversal, found: Solved, centre: float) -> Float[np.ndarray, "orders"]:
    """The variance of each part of each harmonic in T^2, from a false harmonic above it that was not separated.

    That is taken for the magnet's own, and so is wrongly fed down over the distance `centre`, in m, of the magnet's
    centre from the axis of turning.
    """
    setup, home = reversal.setup, reversal.plan.home
    if "false_harmonics" not in reversal.plan.sought:
        return np.zeros(setup.orders)
    column = np.arange(setup.orders)
    channel = reversal.sigma[home].argmin(axis=0)
    main_voltage = setup.main_order * np.abs(reversal.observed.flux[0, home, channel, setup.main_order - 1])
    unknown = ~reversal.fitted["false_harmonics"].all(axis=0) & reversal.visible[0] & (column >= setup.main_order)
    sensitivity = np.where(unknown, np.abs(setup.sensitivity[channel, column]), np.inf)
    false = _shares(reversal, found) * main_voltage / sensitivity
    return np.asarray(np.r_[(column * false)[1:], 0.0] * centre / setup.basis.reference_radius) ** 2 / 2


def _shares(reversal: Reversal, found: Solved) -> Float[np.ndarray, "orders"]:
    """The absolute channel's false flux at each order, over its main voltage. Where it is not known, a bound."""
    setup, home, main = reversal.setup, reversal.plan.home, reversal.setup.main_order
    absolute = reversal.sigma[home, :, main - 1].argmin()
    flux = np.abs(reversal.observed.first(setup.orders).flux[0, home, absolute])
    bounds = np.minimum(flux / (main * flux[main - 1]), _LARGEST_UNSEEN) * (np.arange(setup.orders) >= main)

    names = set(UNKNOWNS_OF["false_harmonics"]) & found.estimate.values.keys()
    false = np.sqrt(sum(np.nansum(found.estimate.values[name] ** 2, axis=0) for name in names))
    shares = false * np.abs(setup.sensitivity[absolute, : setup.orders]) / (main * flux[main - 1])
    known = reversal.fitted["false_harmonics"].all(axis=0) & np.isfinite(reversal.sigma[home, absolute])
    return np.where(known, shares, bounds)
