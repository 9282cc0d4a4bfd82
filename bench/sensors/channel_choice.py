"""The labs' rule: the absolute channel up to the main order, and the best bucked one above it.

A shaft that vibrates, or an encoder that is off centre, puts side bands of the main flux into a channel. A bucked
channel is spared them, but a bucked K_n is a small difference of large ones, and inherits their errors. The rule is
safe whatever the size of either. Everything here takes NumPy or JAX arrays.
"""

import numpy as np

from bench.arrays import Array, Bool, Complex, Float, Same, namespace

_WEAKEST = 100.0
"""Where a channel sees an order this much more weakly than another, its K_n costs as much as its bucking gains."""
_FIRST_NAMED = 0.01
"""Of channels that see the main order equally, to within this share, the first is the absolute one."""
_BELOW_MAIN, _ABOVE_MAIN = 0.5, 0.02
"""How much side bands owe to a channel's K_n below the main order, and above it, beside its K_m."""


def classical_channels(
    sensitivity: Complex[Array, "channels orders"],
    main_order: int | Array,
    measured: Bool[Array, "*batch channels harmonics"],
) -> Bool[Array, "*batch channels harmonics"]:
    """For each harmonic of the signal, the one channel that is used, of those that `measured` it.

    Harmonics beyond the last K_n are taken from the same channel as the last.
    """
    xp = namespace(sensitivity, main_order, measured)
    channels, orders = sensitivity.shape
    last_known = np.minimum(np.arange(measured.shape[-1]), orders - 1)
    exposure = xp.where(measured, _exposure(sensitivity, main_order)[:, last_known], np.inf)
    return measured & (exposure.argmin(axis=-2)[..., None, :] == np.arange(channels)[:, None])


def reads_well(sensitivity: Complex[Same, "channels orders"]) -> Bool[Same, "channels orders"]:
    """Whether a channel sees an order strongly enough for its reading to be compared with the others'."""
    return namespace(sensitivity).asarray(_strength(sensitivity) > 1 / _WEAKEST)


def _strength(sensitivity: Complex[Array, "channels orders"]) -> Float[Array, "channels orders"]:
    """The size of each K_n against the largest of its order. Rounding errors are not taken for a sensitivity."""
    xp = namespace(sensitivity)
    size = xp.abs(sensitivity)
    largest = size.max(axis=0)
    above = xp.pad(largest[1:], (0, 1))
    return size / xp.maximum(xp.maximum(largest, 1e-6 * above), 1e-300)


def _exposure(
    sensitivity: Complex[Array, "channels orders"], main_order: int | Array
) -> Float[Array, "channels orders"]:
    """How far each channel's reading of each order is open to the faults of a real probe. The least is the best."""
    xp = namespace(sensitivity, main_order)
    channels, orders = sensitivity.shape
    order = np.arange(1, orders + 1)
    strength = _strength(sensitivity)
    is_main, is_above = order == main_order, order > main_order

    to_main = xp.sum(strength * is_main, axis=1, keepdims=True)
    not_absolute = 1 - to_main + _FIRST_NAMED * np.arange(channels)[:, None]

    leaks = strength * xp.where(is_main, 1.0, xp.where(is_above, _ABOVE_MAIN, _BELOW_MAIN))
    of_lower_orders = xp.cumsum(leaks, axis=1) - leaks
    own_size = xp.sum(strength * is_above, axis=1, keepdims=True) / xp.maximum(xp.sum(is_above), 1)
    side_bands = of_lower_orders / (own_size + 1e-30)

    blindness = (_WEAKEST * strength + 1e-30) ** -4
    return xp.where(is_above, side_bands, not_absolute) + blindness
