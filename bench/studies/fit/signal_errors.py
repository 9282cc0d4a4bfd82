"""What stated imperfections do to the harmonics of a signal, and the weights that follow. For NumPy and JAX alike."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, namespace
from bench.inference.whitening import whitening_matrix
from bench.sensors.sensitivity import weights_of

Sigma = Float[Array, "positions channels harmonics"]
Correlation = Float[np.ndarray, "positions channels channels"]
"""Between the noise of the channels."""


class SignalErrors(NamedTuple):
    """The errors of a signal beside its noise, in V s. Rows are the `real_rows` of one position after another.

    Attributes:
        shared: what one standard deviation of each independent source adds to the rows.
        on_alignment: what it adds to the true d_x, d_y and roll. That is no error, as far as the fit finds it.
        leakage: the variance of the side bands that an imperfectly bucked channel lets through.
        neglected: a variance that stands for the terms of higher order. It keeps the weights from relying on
            cancellations that are exact only to first order, and is no part of the uncertainty.
    """

    shared: Float[Array, "rows sources"]
    on_alignment: Float[Array, "3 sources"]
    leakage: Float[Array, "rows"]
    neglected: Float[Array, "rows"]

    @classmethod
    def of(cls, shared: Float[np.ndarray, "rows sources"]) -> "SignalErrors":
        """Errors that leave the probe where it is, and make no side bands."""
        return cls(shared, np.zeros((3, shared.shape[1])), np.zeros(len(shared)), np.zeros(len(shared)))

    def whitening(self, sigma: Sigma, correlation: Correlation | None = None) -> Float[Array, "rows rows"]:
        """The `whitening_matrix` of these errors and of noise of the size `sigma`."""
        xp = namespace(self, sigma)
        of_noise = weights_of(sigma).ravel()
        share = (1 + of_noise**2 * (self.leakage + self.neglected)) ** -0.5
        if correlation is None:
            return whitening_matrix(of_noise * share, self.shared)
        of_rows = row_correlation(correlation, sigma.shape[-1]) * xp.outer(share, share) + xp.diag(1 - share**2)
        return whitening_matrix(of_noise * share, self.shared, of_rows)

    def covariance(self, sensitivity: Float[np.ndarray, "outputs rows"]) -> Float[np.ndarray, "outputs outputs"]:
        """Of the errors of outputs that end in d_x, d_y and roll, and have these derivatives by the rows."""
        effect = np.array(sensitivity @ self.shared)
        effect[-3:] -= self.on_alignment
        return np.asarray(effect @ effect.T + (sensitivity * self.leakage) @ sensitivity.T)


def row_correlation(correlation: Correlation, harmonics: int) -> Float[np.ndarray, "rows rows"]:
    """Noise is correlated only at one position, in one harmonic, and in the same part of it."""
    positions, channels, _ = correlation.shape
    by_channel = np.einsum("pq,pcd->pcqd", np.eye(positions), correlation)
    return np.kron(by_channel.reshape(positions * channels, -1), np.eye(2 * harmonics))
