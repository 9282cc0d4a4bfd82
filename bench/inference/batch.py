"""Gauss-Newton in NumPy on many measurements of one coil at once.

This is the one twin of `problem` and `solver`. With its tabulated response and its Jacobian by hand it fits a batch
several times as fast, and keeps JAX out of the fit of a lab's file. The two share `least_squares` and take the same
`Parameter`s, and a test holds their results together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Complex, Float
from bench.inference.least_squares import (
    CONVERGED,
    MOST_ITERATIONS,
    SETTLED,
    Spread,
    factorise_batch,
    limited,
    undetermined,
)
from bench.inference.parameters import Parameter
from bench.sensors.probe import GAIN, OFFSET, ROLL, Place
from bench.sensors.sensitivity import real_rows, weights_of
from bench.sensors.tabulated import CoilResponse, ResponseTable

_CHUNK = 256
_FARTHEST_OFFSET = 1.6
"""In coil radii from where it was stated."""
_WORTH_FOLLOWING = 0.05
"""An offset that is less certain than this share of the coil's radius gets no table of its own."""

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
        changes = values[..., None, self.count :, None]
        return self.nominal + (self.mixing @ changes)[..., 0]

    def tabulate(self, centre: Float[np.ndarray, "positions 2"]) -> ResponseTable:
        return self.coil.tabulate(centre, movable=len(self.table.powers) > 1)

    def linearise(self, table: ResponseTable, values: Values, flux: Flux) -> System:
        """The system at some values, without weights.

        A roll only turns the phase of each harmonic, so the data are turned back instead of the model on.
        """
        count, batch = self.count, len(values)
        places = self.places(values)
        order = np.arange(1, self.coil.harmonics + 1)
        data = real_rows(flux * np.exp(-1j * order * places[..., ROLL, None, None]))
        terms = table.terms[..., self.free]
        positions, _, rows, _ = terms.shape
        derivatives = ((0, 0), (1, 0), (0, 1))
        monomials = np.stack([table.monomials(places[..., OFFSET], by) for by in derivatives], axis=2)

        system = np.zeros((batch, positions * rows + len(self.prior_rows), values.shape[1] + 1))
        for position in range(positions):
            gain = places[:, position, GAIN, None]
            polynomial = np.tensordot(values[:, :count], terms[position], (1, 2))
            model, by_dx, by_dy = (monomials[:, position] @ polynomial).swapaxes(0, 1)
            harmonics = np.ascontiguousarray(model).view(complex).reshape(batch, -1, len(order))
            by_roll = real_rows(1j * order * harmonics)
            by_place = np.stack([gain * by_dx, gain * by_dy, gain * by_roll, model], axis=-1)
            block = system[:, position * rows : (position + 1) * rows]
            block[..., :count] = np.tensordot(gain * monomials[:, position, 0], terms[position], 1)
            block[..., count:-1] = by_place @ self.mixing[position]
            block[..., -1] = data[:, position] - gain * model
        system[:, positions * rows :, count:-1] = self.prior_rows
        system[:, positions * rows :, -1] = -values[:, count:] @ self.prior_rows.T
        return system

    def as_read(self, system: System, values: Values) -> Float[np.ndarray, "batch positions*rows parts+1"]:
        """The rows of the readings, turned on again to the phases at which they were read."""
        batch, positions, harmonics = len(system), len(self.nominal), self.coil.harmonics
        rows = system[:, : system.shape[1] - len(self.prior_rows)]
        pairs = rows.reshape(batch, positions, -1, harmonics, 2, system.shape[-1])
        angles = np.arange(1, harmonics + 1) * self.places(values)[..., ROLL, None, None]
        cosine, sine = np.cos(angles), np.sin(angles)
        rotation = np.stack([cosine, -sine, sine, cosine], axis=-1).reshape(*angles.shape, 2, 2)
        return (rotation @ pairs).reshape(rows.shape)

    def weighted(self, system: System, values: Values, weights: Weights) -> System:
        if self.whitening is None:
            of_priors = np.ones((len(system), len(self.prior_rows)))
            return system * np.hstack([weights.reshape(len(system), -1), of_priors])[..., None]
        readings = self.whitening @ self.as_read(system, values)
        return np.concatenate([readings, system[:, len(self.whitening) :]], axis=1)


class BatchSolution(NamedTuple):
    values: Values
    root: Float[np.ndarray, "batch parts parts"]
    inflation: Float[np.ndarray, "batch parts"]
    chi_squared: Float[np.ndarray, "batch"]
    converged: Bool[np.ndarray, "batch"]
    system: System
    """At the solution, without weights."""

    @property
    def spread(self) -> Spread:
        return Spread(self.root, self.inflation)


Descent = Callable[[BatchProblem, ResponseTable, Values, Flux, Weights], Values]


def gauss_newton(problem: BatchProblem, table: ResponseTable, start: Values, flux: Flux, weights: Weights) -> Values:
    """Solve for the coefficients at the starting alignment if none are known, then step in everything together."""
    values, count = start.copy(), problem.count
    if not start[:, :count].any():
        system = problem.weighted(problem.linearise(table, values, flux), values, weights)
        values[:, :count] += factorise_batch(np.delete(system, np.s_[count:-1], axis=-1)).step
    active = np.arange(len(start) if problem.alignment else 0)
    for iteration in range(MOST_ITERATIONS):
        if not len(active):
            break
        system = problem.linearise(table, values[active], flux[active])
        factorisation = factorise_batch(problem.weighted(system, values[active], weights[active]))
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
        located = ~table.covers(after) & (np.abs(after - before).max(axis=(1, 2)) < 0.01 * table.width)
        active = active[inside & ~located & ~settled]
    return values


def _solve_on(
    problem: BatchProblem, table: ResponseTable, start: Values, flux: Flux, weights: Weights, descend: Descent
) -> BatchSolution:
    values = descend(problem, table, start, flux, weights)
    system = problem.linearise(table, values, flux)
    factorisation = factorise_batch(problem.weighted(system, values, weights))
    found = *factorisation.spread(), factorisation.chi_squared, factorisation.settled(CONVERGED)
    return BatchSolution(values, *map(np.asarray, (*found, system)))


def _solve_chunk(
    problem: BatchProblem,
    tables: list[ResponseTable],
    start: Values,
    flux: Flux,
    weights: Weights,
    descend: Descent,
    moves: int,
) -> BatchSolution:
    """Each measurement is solved again on a table that covers its offset, until it stays inside one."""
    solution = _solve_on(problem, problem.table, start, flux, weights, descend)
    if len(problem.table.powers) == 1:
        return solution
    is_offset = problem.mixing[:, OFFSET].any(axis=(0, 1))
    free_offsets = problem.count + np.flatnonzero(is_offset & ~problem.prior_rows.any(axis=0))
    chosen = np.zeros(len(flux), int)
    for move in range(moves + 1):
        offsets = problem.places(solution.values)[..., OFFSET]
        covered = np.array([table.covers(offsets) for table in tables])
        lost = ~covered[chosen, np.arange(len(flux))]
        solution.converged[lost] = False
        uncertainty = np.max(solution.spread.uncertainty[:, free_offsets], axis=1, initial=0)
        lost &= uncertainty < _WORTH_FOLLOWING * problem.coil.radius
        if move == moves or not lost.any():
            break
        while (homeless := lost & ~covered.any(axis=0)).any():
            grid = problem.table.width / 2  # so that a later fit of much the same offset finds this table made
            tables.append(problem.tabulate(grid * np.round(offsets[homeless.argmax()] / grid)))
            covered = np.vstack([covered, tables[-1].covers(offsets)])
        chosen[lost] = covered.argmax(axis=0)[lost]
        for index in np.unique(chosen[lost]):
            group = lost & (chosen == index)
            again = _solve_on(problem, tables[index], solution.values[group], flux[group], weights[group], descend)
            for whole, part in zip(solution, again, strict=True):
                whole[group] = part
    return solution


def solve_batch(
    problem: BatchProblem,
    start: Values,
    flux: Flux,
    sigma: Float[np.ndarray, "#batch positions channels harmonics"],
    descend: Descent = gauss_newton,
    moves: int = 6,
) -> BatchSolution:
    """Fit flux harmonics whose parts have the uncertainties `sigma`.

    `moves` is how often the response may be tabulated anew to follow a free offset.
    """
    weights = weights_of(np.broadcast_to(sigma, flux.shape))
    tables = [problem.table]
    chunks = [slice(first, first + _CHUNK) for first in range(0, len(flux), _CHUNK)]
    parts = [_solve_chunk(problem, tables, start[at], flux[at], weights[at], descend, moves) for at in chunks]
    return BatchSolution(*map(np.concatenate, zip(*parts, strict=True)))
