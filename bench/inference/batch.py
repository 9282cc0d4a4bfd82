"""Many measurements of one coil as one problem in NumPy, which `batch_solver` solves.

This is the one twin of `problem` and `solver`. With its tabulated response and its Jacobian by hand it fits a batch
several times as fast, and keeps JAX out of the fit of a lab's file. The two share `least_squares` and take the same
`Parameter`s, and a test holds their results together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bench.arrays import Bool, Complex, Float
from bench.inference.least_squares import undetermined
from bench.inference.parameters import Parameter
from bench.sensors.probe import GAIN, OFFSET, ROLL, Place
from bench.sensors.tabulated import CoilResponse, ResponseTable

Flux = Complex[np.ndarray, "batch positions channels harmonics"]
Weights = Float[np.ndarray, "batch positions rows"]
System = Float[np.ndarray, "batch positions*rows+priors parts+1"]
"""A Jacobian with the residual as a last column. The readings' rows are turned back by each position's roll."""
Values = Float[np.ndarray, "batch parts"]
"""The free coefficients in T, and then the change of each of the alignment's parameters."""


def mixing_matrix(alignment: Sequence[Parameter], positions: int) -> Float[np.ndarray, "positions 4 parameters"]:
    """What each parameter adds to the `Place` of each position. One without an index moves all positions."""
    mixing = np.zeros((positions, len(Place._fields), len(alignment)))
    for column, parameter in enumerate(alignment):
        where = slice(None) if parameter.index is None else parameter.index[0]
        mixing[where, Place._fields.index(parameter.path[-1]), column] = 1
    return mixing


@dataclass(frozen=True, eq=False)
class BatchProblem:
    """A fit of multipoles, and of the alignment of the coil that read them, without its data."""

    coil: CoilResponse
    table: ResponseTable
    """About the `nominal` offsets."""
    nominal: Float[np.ndarray, "positions 4"]
    free: Bool[np.ndarray, "2*orders"]
    """The coefficients that are fitted. The others are zero."""
    alignment: tuple[Parameter, ...]
    """Numbers of the coil's `pose` and `positions`."""
    whitening: Float[np.ndarray, "positions*rows positions*rows"] | None = None
    """For readings with correlated errors, a `whitening_matrix` that takes the place of their weights."""

    @cached_property
    def count(self) -> int:
        """The number of free coefficients."""
        return int(self.free.sum())

    @cached_property
    def mixing(self) -> Float[np.ndarray, "positions 4 parameters"]:
        return mixing_matrix(self.alignment, len(self.nominal))

    @cached_property
    def prior_rows(self) -> Float[np.ndarray, "priors parameters"]:
        weights = np.array([1 / each.prior.sigma if each.prior else 0.0 for each in self.alignment])
        return np.diag(weights)[weights > 0]

    @cached_property
    def is_free_offset(self) -> Bool[np.ndarray, "parameters"]:
        """Which parameters of the alignment are offsets that the data alone must give."""
        return np.asarray(self.mixing[:, OFFSET].any(axis=(0, 1)) & ~self.prior_rows.any(axis=0))

    def _per_part(self, of_alignment: list[float]) -> Float[np.ndarray, "parts"]:
        return np.r_[np.full(self.count, np.inf), of_alignment]

    @cached_property
    def largest_step(self) -> Float[np.ndarray, "parts"]:
        return self._per_part([float(each.largest_step) for each in self.alignment])

    def undetermined(self, inflation: Values, uncertainty: Values) -> Bool[np.ndarray, "batch parts"]:
        """An unknown noise level, for which the `uncertainty` is NaN, cannot show that something is undetermined."""
        limits = self._per_part([float(each.largest_uncertainty) for each in self.alignment])
        return np.asarray(undetermined(inflation, uncertainty, limits))

    def dof(self, sigma: Float[np.ndarray, "*batch positions channels harmonics"]) -> np.ndarray:
        """The readings that are used, and the priors, less what is fitted."""
        rows = 2 * np.sum(np.isfinite(sigma), axis=(-3, -2, -1))
        return rows + len(self.prior_rows) - self.count - len(self.alignment)

    def places(self, values: Float[np.ndarray, "*batch parts"]) -> Float[np.ndarray, "*batch positions 4"]:
        changes = values[..., self.count :] @ self.mixing.reshape(self.nominal.size, -1).T
        return np.asarray(self.nominal + changes.reshape(*values.shape[:-1], *self.nominal.shape))

    def tabulate(self, centre: Float[np.ndarray, "positions 2"]) -> ResponseTable:
        return self.coil.tabulate(centre, movable=len(self.table.powers) > 1)

    def as_read(self, system: System, values: Values) -> Float[np.ndarray, "batch positions*rows parts+1"]:
        """The rows of the readings, turned on again to the phases at which they were read."""
        batch, positions, harmonics = len(system), len(self.nominal), self.coil.harmonics
        rows = system[:, : system.shape[1] - len(self.prior_rows)]
        pairs = rows.reshape(batch, positions, -1, harmonics, 2, system.shape[-1])
        angles = np.arange(1, harmonics + 1) * self.places(values)[..., ROLL, None, None]
        cosine, sine = np.cos(angles), np.sin(angles)
        rotation = np.stack([cosine, -sine, sine, cosine], axis=-1).reshape(*angles.shape, 2, 2)
        return (rotation @ pairs).reshape(rows.shape)


Descent = Callable[[BatchProblem, ResponseTable, Values, Flux, Weights], Values]
"""An optimiser, from the values at which it starts to those at which it ends."""


class Rows:
    """The readings of the harmonics that are `kept`, as one table gives them. By the labs' rule, most have no weight.

    A roll only turns the phase of each harmonic, so the data are turned back instead of the model on.
    """

    def __init__(
        self, problem: BatchProblem, table: ResponseTable, kept: Bool[np.ndarray, "positions channels*harmonics"]
    ) -> None:
        self._problem, self._table, self._kept = problem, table, kept
        self._orders = [np.flatnonzero(own) % problem.coil.harmonics + 1 for own in kept]
        self._derivatives = table.derivatives.reshape(len(table.powers), -1)
        terms = [own[:, rows][..., problem.free] for own, rows in zip(table.terms, kept.repeat(2, axis=1), strict=True)]
        self._by_term = [own.transpose(0, 2, 1).reshape(len(own), -1) for own in terms]
        self._by_coefficient = [own.reshape(own.shape[0] * own.shape[1], -1).T.copy() for own in terms]

    @classmethod
    def every(cls, problem: BatchProblem, table: ResponseTable) -> "Rows":
        return cls(problem, table, np.ones((len(problem.nominal), table.terms.shape[2] // 2), bool))

    @classmethod
    def used(cls, problem: BatchProblem, table: ResponseTable, weights: Weights) -> "Rows":
        if problem.whitening is not None:
            return cls.every(problem, table)
        return cls(problem, table, np.asarray(weights[..., ::2].any(axis=0)))

    def _data(self, position: int, flux: Flux, roll: Float[np.ndarray, "batch"]) -> Float[np.ndarray, "batch rows"]:
        phases = np.exp(-1j * roll)[:, None].repeat(flux.shape[-1], axis=1).cumprod(axis=1)
        turned = (flux[:, position] * phases[:, None]).reshape(len(flux), -1)
        return turned.compress(self._kept[position], axis=1).view(float)

    def _polynomial(self, position: int, values: Values) -> Float[np.ndarray, "batch terms rows"]:
        """The model in powers of the offset."""
        flat = values[:, : self._problem.count] @ self._by_coefficient[position]
        return np.asarray(flat.reshape(len(values), len(self._table.powers), -1))

    def misfit(self, values: Values, flux: Flux) -> Float[np.ndarray, "batch positions*rows"]:
        """The data less the model, without weights."""
        places = self._problem.places(values)
        monomials = self._table.monomials(places[..., OFFSET]) * places[..., GAIN, None]
        misfits = []
        for position in range(len(self._kept)):
            model = monomials[:, position, None] @ self._polynomial(position, values)
            misfits.append(self._data(position, flux, places[:, position, ROLL]) - model[:, 0])
        return np.hstack(misfits)

    def of_coefficients(self, values: Values, flux: Flux, weights: Weights) -> System:
        """The weighted system with the alignment held."""
        count = self._problem.count
        system = self.system(values, flux, weights)
        system[..., count] = system[..., -1]
        return system[..., : count + 1]

    def system(self, values: Values, flux: Flux, weights: Weights | None = None) -> System:
        """With the `weights` of all rows, or with the problem's whitening in their place."""
        problem = self._problem
        if weights is not None and problem.whitening is not None:
            plain = self.system(values, flux)
            readings = problem.whitening @ problem.as_read(plain, values)
            return np.concatenate([readings, plain[:, len(problem.whitening) :]], axis=1)
        count, batch = problem.count, len(values)
        places = problem.places(values)
        monomials = self._table.monomials(places[..., OFFSET])
        # Each column lies together in memory, as the products give it and as LAPACK takes it.
        columns = np.empty((batch, values.shape[1] + 1, 2 * self._kept.sum() + len(problem.prior_rows)))
        first = 0
        for position, orders in enumerate(self._orders):
            rows = 2 * len(orders)
            gain = places[:, position, GAIN, None]
            with_slopes = (monomials[:, position] @ self._derivatives).reshape(batch, 3, -1)
            model, by_dx, by_dy = (with_slopes @ self._polynomial(position, values)).swapaxes(0, 1)
            by_roll = (1j * orders * np.ascontiguousarray(model).view(complex)).view(float)
            by_place = np.stack([gain * by_dx, gain * by_dy, gain * by_roll, model], axis=1)
            block = columns[..., first : first + rows]
            block[:, :count] = (gain * monomials[:, position] @ self._by_term[position]).reshape(batch, count, rows)
            block[:, count:-1] = problem.mixing[position].T @ by_place
            block[:, -1] = self._data(position, flux, places[:, position, ROLL]) - gain * model
            first += rows
        columns[:, :count, first:] = 0
        columns[:, count:-1, first:] = problem.prior_rows.T
        columns[:, -1, first:] = -values[:, count:] @ problem.prior_rows.T
        if weights is not None:
            of_rows = np.ones((batch, columns.shape[2]))
            of_rows[:, :first] = weights[:, self._kept.repeat(2, axis=1)]
            columns *= of_rows[:, None]
        return columns.swapaxes(1, 2)
