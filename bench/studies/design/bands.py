"""Three loops that stand for all the traces of a printed coil. For NumPy and JAX alike."""

import numpy as np

from bench.arrays import Array, Float, Scalar, namespace


def band_rule(traces: Scalar, pitch: Scalar, layer_variance: Scalar) -> tuple[Float[Array, "3"], Float[Array, "3"]]:
    """Three places along a band of traces, from its middle, and the share of its turns that each stands for.

    They have the moments of x + iy that all the traces on all layers have: up to the third, and on one layer up to
    the fifth. Unlike the traces themselves they are smooth in `traces`, and quick to integrate.
    """
    xp = namespace(traces, pitch, layer_variance)
    variance = pitch**2 * (traces**2 - 1) / 12
    square = xp.abs(variance) + pitch**2 * xp.maximum((traces**2 - 4) / 15, 1e-12) + layer_variance
    share = (variance - layer_variance) / square / 2
    return xp.sqrt(square) * np.array([-1, 0, 1]), share * np.array([1, -2, 1]) + np.array([0, 1, 0])


def spiral_rule(
    traces: Scalar, pitch: Scalar, layer_variance: Scalar, mean_length: Scalar
) -> tuple[Float[Array, "3"], Float[Array, "3"]]:
    """`band_rule` for traces that grow shorter inward, by twice the distance.

    Each of the three loops is as long as a trace at its place would be. Weighted by length, they have the moments
    of all the traces up to the third, and on one layer up to the fourth.
    """
    xp = namespace(traces, pitch, layer_variance, mean_length)
    # Kept a little apart, so that the slopes at one trace are not lost in rounding.
    outer = xp.hypot(band_rule(traces, pitch, layer_variance)[0][-1], 1e-4 * pitch)
    variance = pitch**2 * (traces**2 - 1) / 12
    first, second = -2 * variance / mean_length, variance - layer_variance
    # Layers have no part in the first moment, but do in the third. The middle loop moves to make up for that.
    middle = 4 * first * layer_variance / (outer**2 - second)
    nodes = xp.array([-outer, middle, outer])
    one, other = xp.roll(nodes, 1), xp.roll(nodes, 2)
    weights = (second - first * (one + other) + one * other) / ((nodes - one) * (nodes - other))
    return nodes, weights * mean_length / (mean_length - 2 * nodes)
