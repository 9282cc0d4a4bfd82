"""A linear model with a normal prior, which may have far more unknowns than readings."""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri

from bench.arrays import Float

Columns = Float[np.ndarray, "unknowns columns"]
PerReading = Float[np.ndarray, "readings"]


class Prior(Protocol):
    """Unknowns that are S times independent numbers of mean 0 and variance 1."""

    def root_times(self, columns: Columns) -> Columns:
        """S @ columns."""
        ...

    def transposed_root_times(self, columns: Columns) -> Columns:
        """S.T @ columns."""
        ...


class Linear(NamedTuple):
    """values = slopes.T @ unknowns + independent noise."""

    slopes: Float[np.ndarray, "unknowns readings"]
    values: PerReading
    variances: PerReading


class Posterior:
    """What is known of the unknowns after the readings."""

    def __init__(self, model: Linear, prior: Prior) -> None:
        self.model = model
        self.prior = prior
        self._whitened = prior.transposed_root_times(model.slopes)
        covariance = self._whitened.T @ self._whitened
        # What is added to the noise keeps rounding from making the matrix singular.
        self._variances = model.variances + 3e-14 * covariance.diagonal()
        covariance[np.diag_indices_from(covariance)] += self._variances
        self._root = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        self.weights = self._solve(model.values)

    def _solve(self, values: Float[np.ndarray, "readings *columns"]) -> Float[np.ndarray, "readings *columns"]:
        return np.asarray(cho_solve((self._root, True), values, check_finite=False))

    @cached_property
    def mean(self) -> Float[np.ndarray, "unknowns"]:
        return self.prior.root_times(self._whitened @ self.weights[:, None])[:, 0]

    @property
    def log_evidence(self) -> float:
        """Apart from a constant."""
        return float(-self.model.values @ self.weights / 2 - np.log(self._root.diagonal()).sum())

    @cached_property
    def inverse_root(self) -> Float[np.ndarray, "readings readings"]:
        """W, where W.T @ W is the inverse of the covariance that prior and noise give the readings."""
        return np.asarray(dtrtri(self._root, lower=1)[0])

    def standardised_slopes(self) -> Float[np.ndarray, "unknowns readings"]:
        """slopes @ W.T."""
        return np.asarray(solve_triangular(self._root, self.model.slopes.T, lower=True, check_finite=False).T)

    def error_roots(self, slopes: Columns) -> tuple[Columns, Float[np.ndarray, "readings columns"]]:
        """The errors of slopes.T @ mean, for each independent number of the prior and for each reading's noise.

        Their squares add up to the covariance without the cancellation of a difference.
        """
        whitened = self.prior.transposed_root_times(slopes)
        gains = self._solve(self._whitened.T @ whitened)
        return whitened - self._whitened @ gains, np.sqrt(self._variances)[:, None] * gains

    def deviations(self, count: int, seed: int = 0) -> Columns:
        """Random draws from the posterior, less its mean."""
        random = np.random.default_rng(seed)
        drawn = random.standard_normal((len(self._whitened), count))
        noise = np.sqrt(self._variances)[:, None] * random.standard_normal((len(self._variances), count))
        return self.prior.root_times(drawn - self._whitened @ self._solve(self._whitened.T @ drawn + noise))
