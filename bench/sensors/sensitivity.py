"""Which orders a probe measures, judged by its K_n."""

from bench.arrays import Bool, Complex, Float, Same, namespace

BUCKED = 1e-3
"""A channel does not measure an order that it sees this much more weakly than another channel does:
what it reads there is the error of its winding."""
_BLIND = 1e-8


def bucked(sensitivity: Complex[Same, "channels orders"]) -> Bool[Same, "channels orders"]:
    """Which of the K_n are bucked."""
    size = namespace(sensitivity).abs(sensitivity)
    return size < BUCKED * size.max(axis=0)


def vanishing(sizes: Float[Same, "*batch orders"]) -> Bool[Same, "*batch orders"]:
    """Which sizes are rounding errors beside those of the neighbouring orders."""
    xp = namespace(sizes)
    padded = xp.pad(sizes, [(0, 0)] * (sizes.ndim - 1) + [(1, 1)])
    neighbours = xp.maximum(padded[..., :-2], padded[..., 2:])
    return _BLIND * neighbours >= sizes
