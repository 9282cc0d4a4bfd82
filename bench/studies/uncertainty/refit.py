"""The fit of many signals that share one set of weights, and its derivative by the signal."""

from dataclasses import replace

import numpy as np

from bench.arrays import Float
from bench.inference.least_squares import factorise
from bench.sensors.probe import OFFSET, ROLL
from bench.sensors.sensitivity import as_pairs, complex_rows, real_rows
from bench.studies.fit.blending import Blend
from bench.studies.fit.goodness import goodness
from bench.studies.fit.model import model_of
from bench.studies.fit.observed import Observed
from bench.studies.fit.setup import FitSetup
from bench.studies.uncertainty.outputs import output_matrix

Rows = Float[np.ndarray, "positions rows"]
Sigma = Float[np.ndarray, "positions channels harmonics"]
Batch = Float[np.ndarray, "batch positions rows"]
Outputs = Float[np.ndarray, "batch outputs"]


def _observed(rows: Batch, sigma: Sigma) -> Observed:
    flux = complex_rows(rows, sigma.shape[1])
    return Observed(flux, np.broadcast_to(sigma, flux.shape), np.full(len(flux), np.inf))


class JointRefit:
    """The joint fit near some rows, whose uncertainties are `sigma`.

    Attributes:
        fitted: the outputs for those rows.
        sensitivity: their derivative by the rows, (outputs, positions, rows).
        residual_sensitivity: the same for the weighted residuals.
        places: what the fit finds for each position.
    """

    def __init__(self, setup: FitSetup, rows: Rows, sigma: Sigma) -> None:
        self.sigma, self._rows = sigma, rows
        self._model = model_of(replace(setup, optimiser="gauss-newton"))
        problem, observed = self._model.problem, _observed(rows[None], sigma)
        self._outputs = output_matrix(problem.free, problem.alignment, len(setup.positions), setup.home)
        self._stated = np.pad(setup.alignment, (len(problem.free), 0))
        solution = self._model.solve(observed)
        self.fitted = self._stated + self._outputs @ solution.values[0]
        self.places = problem.places(solution.values[0])
        self.chi_squared, self.dof = float(solution.chi_squared[0]), int(problem.dof(sigma))

        offsets = self.places[:, OFFSET]
        table = problem.table if problem.table.covers(offsets) else problem.tabulate(offsets)
        weights = problem.weights(sigma[None])
        system = problem.linearise(table, solution.values, observed.flux, weights)[0]
        factorisation, orthogonal = factorise(system[:, :-1], system[:, -1])
        of_readings = orthogonal[: rows.size].T
        # The model turns the data back by the roll, so the derivatives are turned on by it.
        phase = np.exp(1j * np.arange(1, setup.harmonics + 1) * self.places[:, ROLL, None, None])

        def by_rows(by_weighted_rows: object) -> np.ndarray:
            unweighted = np.asarray(by_weighted_rows).reshape(-1, *rows.shape) * weights
            return real_rows(complex_rows(unweighted, len(setup.channels)) * phase)

        self.sensitivity = by_rows(self._outputs @ factorisation.spread().root @ of_readings)
        self.residual_sensitivity = by_rows(np.eye(len(system), rows.size) - orthogonal @ of_readings)

    def __call__(self, rows: Batch) -> Outputs:
        """For finite rows; NaN where the fit would not be `ok`."""
        problem = self._model.problem
        if not problem.alignment:
            return self.fitted + np.tensordot(rows - self._rows, self.sensitivity, ((1, 2), (1, 2)))
        observed = _observed(rows, self.sigma)
        solution = self._model.solve(observed)
        undetermined = problem.undetermined(solution.spread, goodness(self._model, observed, solution).widening)
        sound = solution.converged & ~undetermined[:, problem.count :].any(axis=1)
        return np.where(sound[:, None], self._stated + solution.values @ self._outputs.T, np.nan)


class BlendedRefit:
    """The same for the paper's blending, which takes the alignment as it is stated."""

    def __init__(self, setup: FitSetup, rows: Rows, sigma: Sigma) -> None:
        self.sigma, self.places = sigma, setup.places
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


def refit_of(setup: FitSetup, rows: Rows, sigma: Sigma) -> Refit:
    return JointRefit(setup, rows, sigma) if setup.method == "joint" else BlendedRefit(setup, rows, sigma)
