"""Gauss-Newton on a `BatchProblem`, with each fit moved to a table of responses that covers its offset.

The batch is cut into chunks that depend on the data alone, so the results do not depend on the number of cores.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from bench.arrays import Bool, Float, Int
from bench.inference.batch import BatchProblem, Descent, Flux, Rows, System, Values, Weights
from bench.inference.least_squares import (
    CONVERGED,
    MOST_ITERATIONS,
    SETTLED,
    Factorisation,
    Spread,
    factorise_batch,
    factorise_roughly,
    limited,
)
from bench.sensors.probe import OFFSET
from bench.sensors.sensitivity import weights_of
from bench.sensors.tabulated import ResponseTable
from bench.threads import map_if_several

_CHUNK = 256
_FARTHEST_OFFSET = 1.6
"""In coil radii from where it was stated."""
_WORTH_FOLLOWING = 0.05
"""An offset that is less certain than this share of the coil's radius gets no table of its own."""
_NEARLY, _THERE = 0.3, 1e-3
"""In standard uncertainties. After a step below the first, the next is mostly below the second.

The factorisation that judges a fit gives that next step anyway. Only where it is longer does the descent go on.
"""

Found = TypeVar("Found")
Members = Int[np.ndarray, "members"]
"""Which fits of a batch, in rising order."""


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
        return Rows.every(problem, self.tables[member]).system(self.values[own], self.flux[own])


class _Chunk(NamedTuple):
    """Fits that stand on one table."""

    problem: BatchProblem
    table: ResponseTable
    values: Values
    flux: Flux
    weights: Weights

    def rows(self) -> Rows:
        return Rows.used(self.problem, self.table, self.weights)


class _Descended(NamedTuple):
    values: Values
    offset_uncertainty: Float[np.ndarray, "batch"]
    """The largest of any free offset, in m."""
    was_cut_short: Bool[np.ndarray, "batch"]
    """The last step was short, but not so short that the fit has surely settled."""


class _Judged(NamedTuple):
    values: Values
    root: Float[np.ndarray, "batch parts parts"]
    inflation: Float[np.ndarray, "batch parts"]
    chi_squared: Float[np.ndarray, "batch"]
    converged: Bool[np.ndarray, "batch"]
    misfit: Float[np.ndarray, "batch positions*rows"]
    is_there: Bool[np.ndarray, "batch"]


def _offset_uncertainty(problem: BatchProblem, factorisation: Factorisation) -> Float[np.ndarray, "batch"]:
    if not problem.is_free_offset.any():
        return np.zeros(len(factorisation.norms))
    return np.asarray(factorisation.trailing(problem.count).spread().uncertainty)[:, problem.is_free_offset].max(axis=1)


def _gauss_newton(chunk: _Chunk, last_step: float) -> _Descended:
    """Solve for the coefficients at the starting alignment if none are known, then step in everything together."""
    problem, table, start, flux, weights = chunk
    values, count, rows = start.copy(), problem.count, chunk.rows()
    if not start[:, :count].any():
        factorise = factorise_roughly if problem.alignment else factorise_batch
        values[:, :count] += factorise(rows.of_coefficients(values, flux, weights)).step
    active = np.arange(len(start) if problem.alignment else 0)
    uncertainty, last_stride = np.zeros((2, len(start)))
    was_cut_short = np.zeros(len(start), bool)
    for iteration in range(MOST_ITERATIONS):
        if not len(active):
            break
        factorisation = factorise_roughly(rows.system(values[active], flux[active], weights[active]))
        uncertainty[active] = _offset_uncertainty(problem, factorisation)
        step = factorisation.step
        regular = np.asarray(factorisation.regular & np.isfinite(step).all(axis=1))
        settled = factorisation.settled(last_step)[regular]
        active = active[regular]
        was_cut_short[active] = settled & ~factorisation.settled(SETTLED)[regular]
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
    return _Descended(values, uncertainty, was_cut_short)


def _by_optimiser(chunk: _Chunk, descend: Descent) -> _Descended:
    values = descend(*chunk)
    factorisation = factorise_batch(chunk.rows().system(values, chunk.flux, chunk.weights))
    return _Descended(values, _offset_uncertainty(chunk.problem, factorisation), np.zeros(len(values), bool))


def _judged(chunk: _Chunk) -> _Judged:
    """By a QR factorisation where each fit stands. One that is as good as there takes that last step too."""
    problem, table, values, flux, weights = chunk
    factorisation = factorise_batch(chunk.rows().system(values, flux, weights))
    converged = np.asarray(factorisation.settled(CONVERGED))
    if len(table.powers) > 1:
        converged &= table.covers(problem.places(values)[..., OFFSET])
    root, inflation = map(np.asarray, factorisation.spread())
    is_there = np.asarray(factorisation.settled(_THERE) & factorisation.regular)
    step = (root @ np.asarray(factorisation.projected)[..., None])[..., 0]
    is_there &= (np.abs(step) < 1e-3 * problem.largest_step).all(axis=1)
    values = np.where(is_there[:, None], values + step, values)
    misfit = Rows.every(problem, table).misfit(values, flux)
    return _Judged(values, root, inflation, np.asarray(factorisation.chi_squared), converged, misfit, is_there)


class _Batch:
    """Fits on their way, each on a table of its own."""

    def __init__(self, problem: BatchProblem, start: Values, flux: Flux, weights: Weights) -> None:
        self._problem, self._flux, self._weights = problem, flux, weights
        self._tables = [problem.table]
        self._chosen = np.zeros(len(flux), int)
        self._descended = _Descended(start.copy(), np.zeros(len(flux)), np.zeros(len(flux), bool))
        self._judged: list[np.ndarray] = []

    def _in_chunks(
        self, work: Callable[[_Chunk], Found], members: Members, in_threads: bool = True
    ) -> Iterator[tuple[Members, Found]]:
        groups = (members[self._chosen[members] == index] for index in np.unique(self._chosen[members]))
        chunks = [chunk for group in groups for chunk in np.array_split(group, math.ceil(len(group) / _CHUNK))]

        def of_chunk(own: Members) -> Found:
            table = self._tables[self._chosen[own[0]]]
            return work(_Chunk(self._problem, table, self._descended.values[own], self._flux[own], self._weights[own]))

        run = map_if_several if in_threads and len(members) > _CHUNK else map
        return zip(chunks, run(of_chunk, chunks), strict=True)

    def follow(self, descend: Callable[[_Chunk], _Descended], members: Members, moves: int, in_threads: bool) -> None:
        """Each fit is solved again on a table that covers its offset, until it stays inside one."""
        for move in range(moves + 1):
            for own, found in self._in_chunks(descend, members, in_threads):
                for whole, part in zip(self._descended, found, strict=True):
                    whole[own] = part
            if move == moves or len(self._problem.table.powers) == 1:
                return
            members = self._moved(members)
            if not len(members):
                return

    def _moved(self, members: Members) -> Members:
        """Give another table to those whose offset has left its own, and is known well enough to deserve one."""
        problem = self._problem
        offsets = problem.places(self._descended.values[members])[..., OFFSET]
        covered = np.array([table.covers(offsets) for table in self._tables])
        lost = ~covered[self._chosen[members], np.arange(len(members))]
        lost &= self._descended.offset_uncertainty[members] < _WORTH_FOLLOWING * problem.coil.radius
        while (homeless := lost & ~covered.any(axis=0)).any():
            grid = problem.table.width / 2  # so that a later fit of much the same offset finds this table made
            self._tables.append(problem.tabulate(grid * np.round(offsets[homeless.argmax()] / grid)))
            covered = np.vstack([covered, self._tables[-1].covers(offsets)])
        self._chosen[members[lost]] = covered.argmax(axis=0)[lost]
        return np.asarray(members[lost])

    def judge(self, members: Members) -> Members:
        """Gives those that were cut short too soon."""
        for own, found in self._in_chunks(_judged, members):
            self._judged = self._judged or [np.empty((len(self._flux), *part.shape[1:]), part.dtype) for part in found]
            for whole, part in zip(self._judged, found, strict=True):
                whole[own] = part
        return np.flatnonzero(self._descended.was_cut_short & ~_Judged(*self._judged).is_there)

    def solution(self) -> BatchSolution:
        values, root, inflation, chi_squared, converged, misfit, _ = self._judged
        tables = [self._tables[index] for index in self._chosen.tolist()]
        return BatchSolution(values, root, inflation, chi_squared, converged, misfit, self._flux, tables)


def solve_batch(
    problem: BatchProblem,
    start: Values,
    flux: Flux,
    sigma: Float[np.ndarray, "#batch positions channels harmonics"],
    optimiser: Descent | None = None,
    moves: int = 6,
) -> BatchSolution:
    """Fit flux harmonics whose parts have the uncertainties `sigma`, by Gauss-Newton or by another `optimiser`.

    `moves` is how often the response may be tabulated anew to follow a free offset.
    """
    batch = _Batch(problem, start, flux, weights_of(np.broadcast_to(sigma, flux.shape)))
    members = np.arange(len(flux))
    if optimiser is None:
        batch.follow(partial(_gauss_newton, last_step=_NEARLY), members, moves, in_threads=True)
    else:
        batch.follow(partial(_by_optimiser, descend=optimiser), members, moves, in_threads=False)
    unfinished = batch.judge(members)
    if len(unfinished):
        batch.follow(partial(_gauss_newton, last_step=SETTLED), unfinished, moves, in_threads=True)
        batch.judge(unfinished)
    return batch.solution()
