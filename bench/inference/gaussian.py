"""Linear models whose unknowns are, before any reading, independent and normal with mean 0 and variance 1."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import cho_solve, cholesky, qr, solve_triangular
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dtrtri

from bench.arrays import Float
from bench.inference.variances import Support

Columns = Float[np.ndarray, "unknowns columns"]
PerReading = Float[np.ndarray, "readings"]
_PROBES = 96
_ROUNDING = 3e-14
"""This share of each variance is added to it, so that rounding cannot make a matrix singular."""


class Linear(NamedTuple):
    """values = slopes.T @ unknowns + independent noise."""

    slopes: Float[np.ndarray, "unknowns readings"]
    values: PerReading
    variances: PerReading


class Surprise(NamedTuple):
    """How some readings differ from what all the others predict."""

    differences: PerReading
    whitening: Float[np.ndarray, "readings readings"]
    """Takes them to independent numbers of variance 1."""
    chi_squared: float
    log_density: float
    """Their part of the `log_evidence`."""


class Posterior(Protocol):
    """What is known of the unknowns after the readings."""

    @property
    def mean(self) -> Float[np.ndarray, "unknowns"]: ...

    def error_root(self, slopes: Columns) -> Float[np.ndarray, "sources columns"]:
        """E, where E.T @ E is the covariance of slopes.T @ unknowns."""
        ...

    def deviations(self, count: int) -> Columns:
        """Seeded random draws, less the mean."""
        ...


class OfFewReadings:
    """The `Posterior`, at a cost that grows with the square of the number of readings."""

    def __init__(self, model: Linear) -> None:
        covariance = model.slopes.T @ model.slopes
        self.model = model._replace(variances=model.variances + _ROUNDING * covariance.diagonal())
        covariance[np.diag_indices_from(covariance)] += self.model.variances
        self._root = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        self._weights = self._solve(model.values)
        self.mean = model.slopes @ self._weights

    def _solve(self, values: Float[np.ndarray, "readings *columns"]) -> Float[np.ndarray, "readings *columns"]:
        return np.asarray(cho_solve((self._root, True), values, check_finite=False))

    def mean_for(self, values: Float[np.ndarray, "readings columns"]) -> Columns:
        """What the mean would be after other readings."""
        return np.asarray(self.model.slopes @ self._solve(values))

    def error_root(self, slopes: Columns) -> Float[np.ndarray, "sources columns"]:
        gains = self._solve(self.model.slopes.T @ slopes)
        return np.vstack([slopes - self.model.slopes @ gains, np.sqrt(self.model.variances)[:, None] * gains])

    def deviations(self, count: int) -> Columns:
        slopes, _, variances = self.model
        random = np.random.default_rng(0)
        drawn = random.standard_normal((len(slopes), count))
        noise = np.sqrt(variances)[:, None] * random.standard_normal((len(variances), count))
        return np.asarray(drawn - slopes @ self._solve(slopes.T @ drawn + noise))

    @cached_property
    def _inverse_root(self) -> Float[np.ndarray, "readings readings"]:
        return np.asarray(dtrtri(self._root, lower=1)[0])

    @property
    def log_evidence(self) -> float:
        """Apart from a constant."""
        return float(-self.model.values @ self._weights / 2 - np.log(self._root.diagonal()).sum())

    @cached_property
    def _probes(self) -> Float[np.ndarray, "readings probes"]:
        """Seeded random columns whose mean outer product is the inverse of the readings' covariance."""
        count = len(self._root)
        signs = np.eye(count)
        if count > _PROBES:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, _PROBES)) / _PROBES**0.5
        return np.asarray(solve_triangular(self._root, signs, lower=True, trans="T", check_finite=False))

    @cached_property
    def support_of_unknowns(self) -> Support:
        """What is `expected` is right to about 15 %, and better in sums."""
        return Support(self.mean**2, np.sum((self.model.slopes @ self._probes) ** 2, axis=1))

    @cached_property
    def support_of_noise(self) -> Support:
        """The same for a variance of 1 on each reading. That of another variance is in proportion to it."""
        return Support(self._weights**2, np.sum(self._probes**2, axis=1))

    @property
    def deviations_of_readings(self) -> PerReading:
        """How far each is from what all the others predict, in standard deviations."""
        return np.asarray(self._weights / np.linalg.norm(self._inverse_root, axis=0))

    def left_out(self, rows: slice) -> Surprise:
        orthonormal, triangle = qr(self._inverse_root[:, rows], mode="economic", check_finite=False)
        whitened = orthonormal.T @ (self._root.T @ self._weights)
        chi_squared = float(whitened @ whitened)
        log_density = float(np.log(np.abs(triangle.diagonal())).sum()) - chi_squared / 2
        return Surprise(solve_triangular(triangle, whitened), triangle, chi_squared, log_density)


class OfManyReadings:
    """The `Posterior`, from readings that come a part at a time. It holds a matrix of unknowns by unknowns.

    Args:
        guess: unknowns near the mean. Only the step from them is open to rounding.
    """

    def __init__(self, parts: Iterable[Linear], guess: Float[np.ndarray, "unknowns"]) -> None:
        precision = np.eye(len(guess), order="F")
        pull = -guess
        for slopes, values, variances in parts:
            weighted = slopes * variances**-0.5
            precision = dsyrk(1.0, weighted.T, beta=1.0, c=precision, trans=1, lower=1, overwrite_c=1)
            pull += slopes @ ((values - guess @ slopes) / variances)
        precision[np.diag_indices_from(precision)] *= 1 + _ROUNDING
        self._root = cholesky(precision, lower=True, overwrite_a=True, check_finite=False)
        self.mean = guess + cho_solve((self._root, True), pull, check_finite=False)

    def error_root(self, slopes: Columns) -> Float[np.ndarray, "sources columns"]:
        return np.asarray(solve_triangular(self._root, slopes, lower=True, check_finite=False))

    def deviations(self, count: int) -> Columns:
        drawn = np.random.default_rng(0).standard_normal((len(self.mean), count))
        return np.asarray(solve_triangular(self._root, drawn, lower=True, trans="T", check_finite=False))
