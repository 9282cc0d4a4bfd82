"""What a study follows through the fit: the vector (B_1 .. B_M, A_1 .. A_M, d_x, d_y, roll) in T, m and rad."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Bool, Float, namespace
from bench.fields.basis import UNIT, Basis
from bench.inference.batch import mixing_matrix
from bench.inference.parameters import Parameter
from bench.studies.simulation.bench import Bench

HARMONICS, ALIGNMENT = slice(None, -3), slice(-3, None)
"""The two parts of the vector."""


def output_matrix(
    free: Bool[np.ndarray, "2*orders"], alignment: Sequence[Parameter], positions: int, home: int
) -> Float[np.ndarray, "outputs parts"]:
    """What each fitted part adds to the outputs. The alignment is that of the position `home`."""
    count = int(np.sum(free))
    matrix = np.zeros((len(free) + 3, count + len(alignment)))
    matrix[HARMONICS, :count] = np.eye(len(free))[:, free]
    matrix[ALIGNMENT, count:] = mixing_matrix(alignment, positions)[home, :3]
    return matrix


def true_outputs(
    coefficients: Float[Array, "2 orders"], stated: Float[Array, "3"], bench: Bench, home: int
) -> Float[Array, "outputs"]:
    """What a perfect fit would find, with the means of the imperfections added to the `stated` alignment."""
    alignment = stated + bench.misalignment(bench.means, home)[0]
    return namespace(coefficients, alignment).concatenate([coefficients.ravel(), alignment])


class LinearErrors(NamedTuple):
    """The errors of the outputs, fitted less true, to first order in the spreads of the imperfections."""

    truth: Float[Array, "outputs"]
    bias: Float[Array, "outputs"]
    """The error with every imperfection at its mean."""
    shares: Float[Array, "imperfections outputs outputs"]
    """The covariance from each of the bench's imperfections. It goes as the square of the spread."""
    main: Float[Array, "outputs"]
    """Takes the main field out of a vector."""
    scales: Float[Array, "2*orders"]
    """What `Basis.shares` gives."""

    @classmethod
    def of(cls, truth: Array, fitted: Array, shares: Array, basis: Basis, main: tuple[int, int]) -> "LinearErrors":
        """`main` is the place of the main harmonic in coefficients (2, orders)."""
        orders = len(truth[HARMONICS]) // 2
        scales = np.tile(basis.shares(orders), 2)
        is_main = np.arange(2 * orders) == np.ravel_multi_index(main, (2, orders))
        return cls(truth, fitted - truth, shares, np.pad(scales * is_main, (0, 3)), scales)

    @property
    def fitted(self) -> Float[Array, "outputs"]:
        return self.truth + self.bias

    @property
    def covariance(self) -> Float[Array, "outputs outputs"]:
        return self.shares.sum(axis=0)

    def units(self, vectors: Float[Array, "*batch outputs"]) -> Float[Array, "*batch 2*orders"]:
        """(b_1 .. b_M, a_1 .. a_M) of vectors, each in 1e-4 of its own main field."""
        return vectors[..., HARMONICS] * self.scales / (UNIT * vectors @ self.main)[..., None]

    @property
    def units_slope(self) -> Float[Array, "2*orders outputs"]:
        """The derivative of `units` at the fitted values."""
        direct = np.eye(len(self.scales), len(self.truth)) * self.scales[:, None] / UNIT
        through_the_main_field = self.units(self.fitted)[:, None] * self.main
        return (direct - through_the_main_field) / (self.fitted @ self.main)

    def in_units(self) -> "LinearErrors":
        """The errors of (b_1 .. b_M, a_1 .. a_M), from which a common gain cancels."""
        truth, slope = self.units(self.truth), self.units_slope
        bias = self.units(self.fitted) - truth
        return LinearErrors(truth, bias, slope @ self.shares @ slope.T, self.main[HARMONICS], self.scales)
