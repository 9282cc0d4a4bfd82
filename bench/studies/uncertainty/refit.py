"""The fit of many signals that share one set of weights, and its derivative by the signal."""

from dataclasses import replace

import numpy as np

from bench.arrays import Float
from bench.sensors.sensitivity import as_pairs, complex_rows
from bench.studies.fit.blending import Blend
from bench.studies.fit.linearised import Linearised
from bench.studies.fit.model import model_of
from bench.studies.fit.observed import Observed
from bench.studies.fit.setup import FitSetup
from bench.studies.fit.signal_errors import SignalErrors
from bench.studies.uncertainty.outputs import output_matrix

Rows = Float[np.ndarray, "positions rows"]
Sigma = Float[np.ndarray, "positions channels harmonics"]
Batch = Float[np.ndarray, "batch positions rows"]
Outputs = Float[np.ndarray, "batch outputs"]


def _observed(rows: Batch, sigma: Sigma) -> Observed:
    return Observed.uncorrelated(complex_rows(rows, sigma.shape[1]), sigma, np.full(len(rows), np.inf))


class JointRefit:
    """The joint fit near some rows, of which those with a finite `sigma` are used.

    Attributes:
        fitted: the outputs for those rows.
        sensitivity: their derivative by the rows, (outputs, positions, rows).
    """

    def __init__(self, setup: FitSetup, rows: Rows, sigma: Sigma, whitening: np.ndarray | None = None) -> None:
        self.sigma, self._rows = sigma, rows
        self._model = model_of(replace(setup, optimiser="gauss-newton")).whitened(whitening)
        problem = self._model.problem
        self._outputs = output_matrix(problem.free, problem.alignment, len(setup.positions), setup.home)
        self._stated = np.pad(setup.alignment, (len(problem.free), 0))
        solution = self._model.solve(_observed(rows[None], sigma))
        self.fitted = self._stated + self._outputs @ solution.values[0]
        linearised = Linearised.of(problem, solution, sigma[None])
        self.sensitivity = (self._outputs @ linearised.sensitivity).reshape(-1, *rows.shape)
        self._share_of_noise = np.sqrt(linearised.noise_covariance().diagonal()) / solution.spread.uncertainty[0]

    def __call__(self, rows: Batch) -> Outputs:
        """For finite rows; NaN where the fit would not be `ok`."""
        problem = self._model.problem
        if not problem.alignment:
            return self.fitted + np.tensordot(rows - self._rows, self.sensitivity, ((1, 2), (1, 2)))
        solution = self._model.solve(_observed(rows, self.sigma))
        undetermined = problem.undetermined(solution.inflation, solution.spread.uncertainty * self._share_of_noise)
        sound = solution.converged & ~undetermined[:, problem.count :].any(axis=1)
        return np.where(sound[:, None], self._stated + solution.values @ self._outputs.T, np.nan)


class BlendedRefit:
    """The same for the paper's blending, which takes the alignment as it is stated."""

    def __init__(self, setup: FitSetup, rows: Rows, sigma: Sigma) -> None:
        self.sigma = sigma
        self._setup, self._blend = setup, Blend(setup)
        self.fitted = self(rows[None])[0]
        by_local = self._blend.slopes(self._local(rows[None])[0])[: 2 * setup.orders]
        local_by_rows = as_pairs(self._local(np.eye(rows.size).reshape(-1, *rows.shape)))
        of_harmonics = np.einsum("opnc,rpnc->or", by_local, local_by_rows)
        self.sensitivity = np.pad(of_harmonics, ((0, 3), (0, 0))).reshape(-1, *rows.shape)

    def _local(self, rows: Batch) -> np.ndarray:
        return self._blend.local(_observed(rows, self.sigma)).harmonics

    def __call__(self, rows: Batch) -> Outputs:
        count = 2 * self._setup.orders
        return np.array([[*self._blend(local)[:count], *self._setup.alignment] for local in self._local(rows)])


Refit = JointRefit | BlendedRefit


def refit_of(setup: FitSetup, rows: Rows, sigma: Sigma, errors: SignalErrors | None, every_channel: bool) -> Refit:
    """With the weights of `fit`: those of any `errors`, for every channel or for those of the labs' rule."""
    if setup.method != "joint":
        return BlendedRefit(setup, rows, sigma)
    if not every_channel:
        sigma = _observed(rows[None], sigma).by_classical_rule(setup).sigma[0]
    return JointRefit(setup, rows, sigma, None if errors is None else np.asarray(errors.whitening(sigma)))
