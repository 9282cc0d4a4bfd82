"""The scenario's fit for many signals that share one set of weights, and its derivative by the signal.

Signals are the real rows of `rows_of`. Results are vectors (B_1 .. B_M, A_1 .. A_M, d_x, d_y, roll).
"""

from dataclasses import replace

import numpy as np

from bench.fields.convert import conversion_matrix
from bench.studies.fit.blending import _LOCAL_ORDERS, Blend
from bench.studies.fit.diagnose import loose_unknowns
from bench.studies.fit.goodness import goodness
from bench.studies.fit.model import model_of
from bench.studies.fit.observed import Observed, coil_frame
from bench.studies.fit.response import real_rows, signal_harmonics
from bench.studies.fit.setup import Problem
from bench.studies.fit.solver import solve


def complex_rows(rows: np.ndarray, channels: int) -> np.ndarray:
    """The inverse of `real_rows`: (..., channels, harmonics)."""
    return np.ascontiguousarray(rows).view(complex).reshape(*rows.shape[:-1], channels, -1)


def _observed(rows: np.ndarray, sigma: np.ndarray) -> Observed:
    flux = complex_rows(rows, sigma.shape[1])
    return Observed(flux, np.broadcast_to(sigma, flux.shape), np.full(len(flux), np.inf))


class JointFit:
    """The joint fit near `rows` (positions, rows), whose uncertainties are `sigma` (positions, channels, harmonics).

    Attributes:
        fitted: the result for `rows`.
        gain: its derivative by them, (2 M + 3, positions, rows).
        misfit: the same for the weighted residuals.
        places: d_x, d_y, roll and gain that the fit finds for each position.
    """

    def __init__(self, problem: Problem, rows: np.ndarray, sigma: np.ndarray) -> None:
        self.model = model = model_of(replace(problem, optimiser="gauss-newton"), signal_harmonics(problem))
        self.sigma, flux = sigma, complex_rows(rows, len(problem.channels))[None]
        self._report = np.zeros((len(model.free) + 3, model.count + len(model.unknowns)))
        self._report[:-3, : model.count] = np.eye(len(model.free))[:, model.free]
        self._report[-3:, model.count :] = model.mixing[problem.home, :3]
        self._stated = np.pad(problem.alignment, (len(model.free), 0))
        self.solution = solve(model, flux, sigma)
        parameters = self.solution.parameters
        self.fitted = self._stated + self._report @ parameters[0]
        self.places = model.places(parameters[0, model.count :])

        table = model.table if model.table.covers(self.places[:, :2]) else model.tabulate(self.places[:, :2])
        weights = model.weights(sigma[None])
        jacobian = model.linearise(table, parameters, flux, weights)[0, :, :-1]
        norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
        inverse = np.linalg.pinv(jacobian / norms, 1e-14)[:, : rows.size] / norms[:, None]
        # The model turns the data back by the roll, so the derivatives are turned on by it.
        phase = np.exp(1j * np.arange(1, model.harmonics + 1) * self.places[:, 2, None, None])
        self.gain, self.misfit = (
            real_rows(complex_rows(matrix.reshape(-1, *rows.shape) * weights, len(problem.channels)) * phase)
            for matrix in (self._report @ inverse, np.eye(len(jacobian), rows.size) - jacobian @ inverse)
        )
        self._rows = rows

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """The results for finite rows (batch, positions, rows); NaN where the fit would not be `ok`."""
        if not self.model.unknowns:
            return self.fitted + np.tensordot(rows - self._rows, self.gain, ((1, 2), (1, 2)))
        observed = _observed(rows, self.sigma)
        solution = solve(self.model, observed.flux, observed.sigma)
        scale = goodness(self.model, observed, solution).scale
        loose = loose_unknowns(self.model, solution.uncertainty * scale[:, None], solution.inflation)
        sound = solution.converged & ~loose.any(axis=1)
        return np.where(sound[:, None], self._stated + solution.parameters @ self._report.T, np.nan)


class BlendedFit:
    """The same for the paper's blending, whose derivative is taken by central differences."""

    def __init__(self, problem: Problem, rows: np.ndarray, sigma: np.ndarray) -> None:
        straight = replace(problem.basis, curvature=0.0)
        self.model = model_of(replace(problem, basis=straight), problem.orders)
        self.sigma, self.places, self._blend = sigma, problem.places, Blend(problem)
        self._matrix = conversion_matrix(replace(straight, kind="elliptic"), problem.basis, problem.orders)
        self.fitted, step = self(rows[None])[0], 1e-9 * np.abs(rows).max()
        nudges = step * np.eye(rows.size).reshape(-1, *rows.shape)
        self.gain = ((self(rows + nudges) - self(rows - nudges)).T / (2 * step)).reshape(-1, *rows.shape)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        local = coil_frame(self.model, _observed(rows, self.sigma))[0][:, self._blend.order, :_LOCAL_ORDERS]
        return np.array([[*self._matrix @ self._blend(each)[:-4], *self.model.problem.alignment] for each in local])


Refit = JointFit | BlendedFit


def refit_of(problem: Problem, rows: np.ndarray, sigma: np.ndarray) -> Refit:
    return (JointFit if problem.method == "joint" else BlendedFit)(problem, rows, sigma)
