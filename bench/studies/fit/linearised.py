"""One fit about its solution: how its results answer to errors of the signal."""

from functools import cached_property

import numpy as np

from bench.arrays import Float
from bench.inference.batch import BatchProblem
from bench.inference.batch_solver import BatchSolution
from bench.inference.least_squares import factorise
from bench.sensors.sensitivity import weights_of
from bench.studies.fit.signal_errors import Correlation, row_correlation


class Linearised:
    """Rows are the `real_rows` of one position after another, in V s. Weighted rows are followed by the priors'.

    Attributes:
        system: the Jacobian of the model, with the misfit as a last column.
        priors: the same for the priors, weighted.
        sigma: the noise of each harmonic; infinite for one that the fit did not use.
        whitening: the weights, if they are not just those of the noise.
    """

    def __init__(
        self,
        system: Float[np.ndarray, "rows parts+1"],
        priors: Float[np.ndarray, "priors parts+1"],
        sigma: Float[np.ndarray, "positions channels harmonics"],
        whitening: Float[np.ndarray, "rows rows"] | None = None,
    ) -> None:
        self._weights, self._whitening = weights_of(sigma).ravel(), whitening
        self._priors, self._harmonics = len(priors), sigma.shape[-1]
        weighted = self.weighted(system)
        weighted[len(system) :] = priors
        factorisation, orthogonal = factorise(weighted[:, :-1], weighted[:, -1])
        self._root, self._orthogonal = np.asarray(factorisation.spread().root), np.asarray(orthogonal)
        self.residual = self.unabsorbed(weighted[:, -1])

    @classmethod
    def of(cls, problem: BatchProblem, solution: BatchSolution, sigma: np.ndarray, member: int = 0) -> "Linearised":
        """One fit of a batch, whose harmonics had the noise `sigma` (batch, positions, channels, harmonics)."""
        system = solution.system(problem, member)
        readings = problem.as_read(system, solution.values[member, None])[0]
        priors = system[0, len(readings) :]
        return cls(readings, priors, sigma[member, ..., : problem.coil.harmonics], problem.whitening)

    def weighted(self, errors: Float[np.ndarray, "rows count"]) -> Float[np.ndarray, "weighted_rows count"]:
        of_readings = errors * self._weights[:, None] if self._whitening is None else self._whitening @ errors
        return np.pad(of_readings, ((0, self._priors), (0, 0)))

    def unabsorbed(self, weighted: Float[np.ndarray, "weighted_rows *count"]) -> np.ndarray:
        """What the fit leaves of weighted errors."""
        return np.asarray(weighted - self._orthogonal @ (self._orthogonal.T @ weighted))

    @cached_property
    def sensitivity(self) -> Float[np.ndarray, "parts rows"]:
        """The derivative of what is fitted by the rows."""
        by_weighted = self._root @ self._orthogonal[: len(self._weights)].T
        return np.asarray(by_weighted * self._weights if self._whitening is None else by_weighted @ self._whitening)

    def noise_covariance(self, correlation: Correlation | None = None) -> Float[np.ndarray, "parts parts"]:
        """What the noise and the priors alone leave uncertain, whatever the weights."""
        of_noise = self.sensitivity / np.where(self._weights > 0, self._weights, np.inf)
        correlated = of_noise if correlation is None else of_noise @ row_correlation(correlation, self._harmonics)
        of_priors = self._root @ self._orthogonal[len(self._weights) :].T
        return np.asarray(correlated @ of_noise.T + of_priors @ of_priors.T)
