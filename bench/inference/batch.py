"""Gauss-Newton in NumPy on many measurements of one coil at once.

This is the one twin of `problem` and `solver`. With its tabulated response and its Jacobian by hand it fits a batch
several times as fast, and keeps JAX out of the fit of a lab's file. The two share `least_squares` and take the same
`Parameter`s, and a test holds their results together.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from bench.arrays import Bool, Complex, Float, Int
from bench.inference.least_squares import (
    CONVERGED,
    MOST_ITERATIONS,
    SETTLED,
    Spread,
    factorise_batch,
    factorise_roughly,
    limited,
    undetermined,
)
from bench.inference.parameters import Parameter
from bench.parallel import map_if_several
from bench.sensors.probe import GAIN, OFFSET, ROLL, Place
from bench.sensors.sensitivity import weights_of
from bench.sensors.tabulated import CoilResponse, ResponseTable

_CHUNK = 256
_FARTHEST_OFFSET = 1.6
"""In coil radii from where it was stated."""
_WORTH_FOLLOWING = 0.05
"""An offset that is less certain than this share of the coil's radius gets no table of its own."""

Found = TypeVar("Found")
Flux = Complex[np.ndarray, "batch positions channels harmonics"]
Members = Int[np.ndarray, "members"]
"""Which fits of a batch, in rising order."""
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


class _Rows:
    """The readings of the harmonics that are `kept`, as one table gives them. By the labs' rule, most have no weight.

    A roll only turns the phase of each harmonic, so the data are turned back instead of the model on.
    """

    def __init__(
        self, problem: BatchProblem, table: ResponseTable, kept: Bool[np.ndarray, "positions channels*harmonics"]
    ) -> None:
        self._problem, self._table, self._kept = problem, table, kept
        self._orders = [np.flatnonzero(own) % problem.coil.harmonics + 1 for own in kept]
        self._derivatives = table.derivatives().reshape(len(table.powers), -1)
        terms = [own[:, rows][..., problem.free] for own, rows in zip(table.terms, kept.repeat(2, axis=1), strict=True)]
        self._by_term = [own.transpose(0, 2, 1).reshape(len(own), -1) for own in terms]
        self._by_coefficient = [own.reshape(own.shape[0] * own.shape[1], -1).T.copy() for own in terms]

    @classmethod
    def every(cls, problem: BatchProblem, table: ResponseTable) -> "_Rows":
        return cls(problem, table, np.ones((len(problem.nominal), table.terms.shape[2] // 2), bool))

    @classmethod
    def used(cls, problem: BatchProblem, table: ResponseTable, weights: Weights) -> "_Rows":
        if problem.whitening is not None:
            return cls.every(problem, table)
        return cls(problem, table, weights[..., ::2].any(axis=0))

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


class BatchSolution(NamedTuple):
    values: Values
    root: Float[np.ndarray, "batch parts parts"]
    inflation: Float[np.ndarray, "batch parts"]
    chi_squared: Float[np.ndarray, "batch"]
    converged: Bool[np.ndarray, "batch"]
    misfit: Float[np.ndarray, "batch positions*rows"]
    """The data less the model, in V s, turned back by each position's roll. Rows of no weight are in it too."""
    flux: Flux
    tables: list[ResponseTable]
    """The one that each fit ended on."""

    @property
    def spread(self) -> Spread:
        return Spread(self.root, self.inflation)

    def system(self, problem: BatchProblem, member: int) -> System:
        """Of one fit, as a batch of one: at the solution, with every row, and without weights."""
        own = slice(member, member + 1)
        return _Rows.every(problem, self.tables[member]).system(self.values[own], self.flux[own])


Descent = Callable[[BatchProblem, ResponseTable, Values, Flux, Weights], Values]


def gauss_newton(problem: BatchProblem, table: ResponseTable, start: Values, flux: Flux, weights: Weights) -> Values:
    """Solve for the coefficients at the starting alignment if none are known, then step in everything together."""
    values, count = start.copy(), problem.count
    rows = _Rows.used(problem, table, weights)
    if not start[:, :count].any():
        system = rows.system(values, flux, weights)
        system[..., count] = system[..., -1]
        factorise = factorise_roughly if problem.alignment else factorise_batch
        values[:, :count] += factorise(system[..., : count + 1]).step
    active = np.arange(len(start) if problem.alignment else 0)
    last_stride = np.zeros(len(start))
    for iteration in range(MOST_ITERATIONS):
        if not len(active):
            break
        factorisation = factorise_roughly(rows.system(values[active], flux[active], weights[active]))
        step = factorisation.step
        regular = np.asarray(factorisation.regular & np.isfinite(step).all(axis=1))
        settled = factorisation.settled(SETTLED)[regular]
        active = active[regular]
        moved = values[active] + np.asarray(limited(step[regular], problem.largest_step, iteration))
        before = problem.places(values[active])[..., OFFSET]
        after = problem.places(moved)[..., OFFSET]
        strayed = np.abs(after - problem.nominal[:, OFFSET]).max(axis=(1, 2))
        inside = strayed < _FARTHEST_OFFSET * problem.coil.radius
        values[active[inside]] = moved[inside]
        # Off the table, the offset need only be good enough to choose the next table by.
        stride = np.abs(after - before).max(axis=(1, 2))
        closes_in = stride < last_stride[active] / 3
        located = ~table.covers(after) & (stride < np.where(closes_in, 0.25, 0.01) * table.width)
        last_stride[active] = stride
        active = active[inside & ~located & ~settled]
    return values


class _Batch:
    """Fits on their way, each on a table of its own. The work is done in chunks of fits that share one."""

    def __init__(self, problem: BatchProblem, start: Values, flux: Flux, weights: Weights) -> None:
        self._problem, self._flux, self._weights = problem, flux, weights
        self._values = start.copy()
        self._tables = [problem.table]
        self._chosen = np.zeros(len(flux), int)

    def _in_chunks(
        self, work: Callable[[ResponseTable, Values, Flux, Weights], Found], members: Members, in_threads: bool = True
    ) -> Iterator[tuple[Members, Found]]:
        groups = (members[self._chosen[members] == index] for index in np.unique(self._chosen[members]))
        chunks = [chunk for group in groups for chunk in np.array_split(group, math.ceil(len(group) / _CHUNK))]

        def of_chunk(chunk: Members) -> Found:
            table = self._tables[self._chosen[chunk[0]]]
            return work(table, self._values[chunk], self._flux[chunk], self._weights[chunk])

        run = map_if_several if in_threads and len(members) > _CHUNK else map
        return zip(chunks, run(of_chunk, chunks), strict=True)

    def descend(self, descend: Descent, members: Members) -> None:
        work = partial(descend, self._problem)
        for chunk, values in self._in_chunks(work, members, in_threads=descend is gauss_newton):
            self._values[chunk] = values

    def worth_following(self, members: Members) -> Members:
        """Those whose offset has left its table, and is known well enough to deserve another."""
        problem = self._problem
        if len(problem.table.powers) == 1:
            return members[:0]
        offsets = problem.places(self._values[members])[..., OFFSET]
        covered = np.array([table.covers(offsets) for table in self._tables])
        lost = members[~covered[self._chosen[members], np.arange(len(members))]]
        is_free_offset = problem.mixing[:, OFFSET].any(axis=(0, 1)) & ~problem.prior_rows.any(axis=0)

        def uncertainty(table: ResponseTable, values: Values, flux: Flux, weights: Weights) -> np.ndarray:
            factorisation = factorise_roughly(_Rows.used(problem, table, weights).system(values, flux, weights))
            of_alignment = factorisation.trailing(problem.count).spread().uncertainty
            return np.asarray(np.max(of_alignment[:, is_free_offset], axis=1, initial=0))

        worth = np.zeros(len(self._values), bool)
        for chunk, found in self._in_chunks(uncertainty, lost):
            worth[chunk] = found < _WORTH_FOLLOWING * problem.coil.radius
        return np.flatnonzero(worth)

    def move(self, members: Members) -> None:
        """Give each a table that covers its offset."""
        offsets = self._problem.places(self._values[members])[..., OFFSET]
        covered = np.array([table.covers(offsets) for table in self._tables])
        while (homeless := ~covered.any(axis=0)).any():
            grid = self._problem.table.width / 2  # so that a later fit of much the same offset finds this table made
            self._tables.append(self._problem.tabulate(grid * np.round(offsets[homeless.argmax()] / grid)))
            covered = np.vstack([covered, self._tables[-1].covers(offsets)])
        self._chosen[members] = covered.argmax(axis=0)

    def solution(self) -> BatchSolution:
        """Each fit is judged where it stands, by a QR factorisation."""
        problem = self._problem

        def judged(table: ResponseTable, values: Values, flux: Flux, weights: Weights) -> list[np.ndarray]:
            factorisation = factorise_batch(_Rows.used(problem, table, weights).system(values, flux, weights))
            converged = factorisation.settled(CONVERGED)
            if len(table.powers) > 1:
                converged &= table.covers(problem.places(values)[..., OFFSET])
            misfit = _Rows.every(problem, table).misfit(values, flux)
            return list(map(np.asarray, (*factorisation.spread(), factorisation.chi_squared, converged, misfit)))

        batch = len(self._values)
        found: list[np.ndarray] = []
        for chunk, parts in self._in_chunks(judged, np.arange(batch)):
            found = found or [np.empty((batch, *part.shape[1:]), part.dtype) for part in parts]
            for whole, part in zip(found, parts, strict=True):
                whole[chunk] = part
        root, inflation, chi_squared, converged, misfit = found
        tables = [self._tables[index] for index in self._chosen.tolist()]
        return BatchSolution(self._values, root, inflation, chi_squared, converged, misfit, self._flux, tables)


def solve_batch(
    problem: BatchProblem,
    start: Values,
    flux: Flux,
    sigma: Float[np.ndarray, "#batch positions channels harmonics"],
    descend: Descent = gauss_newton,
    moves: int = 6,
) -> BatchSolution:
    """Fit flux harmonics whose parts have the uncertainties `sigma`.

    Each fit is solved again on a table that covers its offset, until it stays inside one or has made so many `moves`.
    """
    batch = _Batch(problem, start, flux, weights_of(np.broadcast_to(sigma, flux.shape)))
    members = np.arange(len(flux))
    batch.descend(descend, members)
    for _ in range(moves):
        members = batch.worth_following(members)
        if not len(members):
            break
        batch.move(members)
        batch.descend(descend, members)
    return batch.solution()
