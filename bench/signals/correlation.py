"""The correlation between the noise of channels, as when one is bucked digitally from the readings of others."""

import numpy as np

from bench.arrays import Bool, Float

_SIGNIFICANT = 4.0
"""In standard deviations."""
_ALIKE = 2.5
"""The low harmonics share the correlation of all if they are within this many standard deviations of it."""
_LOW_DOF = 40
_LEAST_EIGENVALUE = {True: 0.01, False: 0.1}
"""By whether the noise is white. If it is not, its size at a harmonic is too rough to trust a finer cancellation."""


def correlations(
    products: Float[np.ndarray, "batch channels channels harmonics"],
    dof: Float[np.ndarray, "batch harmonics"],
    white: Bool[np.ndarray, "batch"],
    orders: int,
) -> list[Float[np.ndarray, "channels channels"] | None]:
    """For each record, a positive definite matrix, or None if no correlation is significant.

    `products` are the covariances of the channels over their noise. Jitter may correlate only the high harmonics,
    which no fit uses, so all are pooled only if the low ones agree.
    """
    low = (np.arange(dof.shape[1]) < orders) | (np.cumsum(dof, axis=1) <= _LOW_DOF)
    (of_all, all_spread), (of_low, low_spread) = _pooled(products, dof), _pooled(products, dof * low)
    alike = (np.abs(_fisher(of_all) - _fisher(of_low)) <= _ALIKE * low_spread).all(axis=(1, 2), keepdims=True)
    found = np.where(alike, of_all, of_low)
    significant = (np.abs(_fisher(found)) > _SIGNIFICANT * np.where(alike, all_spread, low_spread)).any(axis=(1, 2))
    return [
        _definite(found[member], _LEAST_EIGENVALUE[bool(white[member] and alike[member])]) if each else None
        for member, each in enumerate(significant.tolist())
    ]


def _pooled(
    products: Float[np.ndarray, "batch channels channels harmonics"], dof: Float[np.ndarray, "batch harmonics"]
) -> tuple[Float[np.ndarray, "batch channels channels"], Float[np.ndarray, "batch 1 1"]]:
    """The correlations, with a zero diagonal, and the standard deviation of their `_fisher` transform.

    A channel that shows far less than its noise, as a simulated one may, has none.
    """
    total = dof.sum(axis=1)[:, None, None]
    covariance = np.einsum("bcdh,bh->bcd", products, dof) / np.maximum(total, 1)
    variance = np.einsum("bcc->bc", covariance)
    size = np.sqrt(np.where(variance > 0.01, variance, np.inf))
    correlation = covariance / size[:, None] / size[..., None] * (1 - np.eye(size.shape[1]))
    return correlation, np.maximum(total - 2, 1e-6) ** -0.5


def _fisher(correlation: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """The correlation on a scale on which it scatters normally."""
    return np.arctanh(correlation.clip(-0.999, 0.999))


def _definite(between: Float[np.ndarray, "channels channels"], least: float) -> Float[np.ndarray, "channels channels"]:
    """The whole matrix, with the correlations `between` channels shrunk until no eigenvalue is below `least`."""
    lowest = float(np.linalg.eigvalsh(between)[0])
    return np.eye(len(between)) + between * min(1, (least - 1) / lowest)
