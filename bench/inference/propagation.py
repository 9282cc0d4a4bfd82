"""What an uncertain parameter adds to the covariance of a result, to first order."""

from bench.arrays import Array, Float, Real, namespace


def covariance_from(effect: Float[Array, "outputs *parts"], variance: Real) -> Float[Array, "outputs outputs"]:
    """The covariance of outputs that have the derivatives `effect` by uncorrelated parts of some variance."""
    rows = len(effect)
    return (effect * variance).reshape(rows, -1) @ effect.reshape(rows, -1).T


def standard_uncertainty(variance: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The square root. Where a value is assumed, and has no variance, its derivative is 0 and not infinite."""
    xp = namespace(variance)
    assumed = variance <= 0
    return xp.where(assumed, 0.0, xp.sqrt(xp.where(assumed, 1.0, variance)))
