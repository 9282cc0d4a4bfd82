"""The slopes of a bench by automatic differentiation: for any field, and differentiable themselves."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bench.arrays import Array
from bench.precision import jax, jnp
from bench.sensors.sensitivity import as_pairs
from bench.studies.simulation.bench import Bench, ByImperfection, is_geometric, is_random
from bench.studies.simulation.turns import in_batches, series_of, turns_of
from bench.studies.uncertainty.spectrum import Linearised, rows_and_middle


@partial(jax.jit, static_argnames="harmonics")
def linearised(bench: Bench, harmonics: int) -> Linearised:
    """Forward mode through the flux integral, which has few inputs; reverse through the readout, which has many."""

    def at(place: Array) -> Linearised:
        return _at_one_place(replace(bench, places=place[None]), harmonics)

    return in_batches(at, jnp.asarray(bench.places), len(bench.places), max(1, bench.batch // 8))


def _at_one_place(bench: Bench, harmonics: int) -> Linearised:
    means = bench.means
    random = [index for index, each in enumerate(bench.imperfections) if is_random(each)]
    geometric = {index: means[index] for index in random if is_geometric(bench.imperfections[index])}
    of_readout = {index: means[index] for index in random if index not in geometric}

    def integral(chosen: ByImperfection) -> Array:
        return as_pairs(series_of(bench, bench.means_but(chosen)), axis=0)

    def readout(series: Array, chosen: ByImperfection) -> tuple[Array, tuple[Array, Array]]:
        turn = turns_of(bench, series[0] + 1j * series[1], bench.means_but(chosen))[0, 0, 0]
        rows = rows_and_middle(bench, turn, harmonics)
        return rows, (rows, jnp.abs(turn).max())

    series, series_slopes = _forward(integral, geometric, bench.batch)
    (by_series, by_readout), (rows, peak) = jax.jacrev(readout, (0, 1), has_aux=True)(series, of_readout)
    slopes = {index: by_series.reshape(len(rows), -1) @ slope for index, slope in series_slopes.items()}
    slopes |= {index: slope.reshape(len(rows), -1) for index, slope in by_readout.items()}
    return Linearised(rows, slopes, peak)


def _forward(
    function: Callable[[ByImperfection], Array], inputs: ByImperfection, batch: int
) -> tuple[Array, ByImperfection]:
    """The value, and the derivatives (outputs, parts) by each input, taken at most `batch` parts at a time."""
    if not inputs:
        return function(inputs), {}
    *edges, parts = np.cumsum([value.size for value in inputs.values()]).tolist()
    directions = np.split(np.eye(parts), edges, axis=1)
    tangents = {index: own.reshape(-1, *inputs[index].shape) for index, own in zip(inputs, directions, strict=True)}
    values, slopes = in_batches(lambda along: jax.jvp(function, (inputs,), (along,)), tangents, parts, batch)
    return values[0], dict(zip(inputs, jnp.split(slopes.reshape(parts, -1).T, edges, axis=1), strict=True))
