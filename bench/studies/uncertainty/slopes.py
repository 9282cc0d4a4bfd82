"""How the harmonics of the signal change with each imperfection, by automatic differentiation of the bench."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, Int
from bench.precision import jax, jnp
from bench.sensors.sensitivity import as_pairs
from bench.signals.spectra import PRECISION, harmonic_sigma
from bench.studies.simulation.bench import (
    NOISE,
    Bench,
    Values,
    distribution,
    is_geometric,
    is_random,
)
from bench.studies.simulation.turns import in_batches, rows_of, series_of, turns_of

ByImperfection = dict[int, Array]
"""Something for some of a bench's imperfections, by their index."""


class Slopes(NamedTuple):
    """The bench to first order about the means of its imperfections. Rows are those of `rows_of`, in V s."""

    rows: Float[Array, "positions rows"]
    by_imperfection: ByImperfection
    """For each random one, the derivative (positions, rows, parts)."""
    sigma: Float[Array, "positions channels harmonics"]
    """The uncertainty that the fit will read from the turns, and weight the rows by."""
    bias: Float[Array, "positions rows"]
    """What the means of the imperfections add to the rows."""


@partial(jax.jit, static_argnames="harmonics")
def slopes_of(bench: Bench, harmonics: int) -> Slopes:
    """Forward mode through the flux integral, which has few inputs; reverse through the readout, which has many."""

    def at(place: Array) -> tuple[Array, ByImperfection, Array, Array]:
        one = replace(bench, places=place[None])
        rows, slopes, peak = _at_one_place(one, harmonics)
        return rows, slopes, peak, _bias(one, rows[:count], harmonics)

    count = 2 * harmonics * len(bench.probe.turns)
    rows, slopes, peaks, bias = in_batches(at, jnp.asarray(bench.places), len(bench.places), max(1, bench.batch // 8))
    of_rows = {index: slope[:, :count] for index, slope in slopes.items()}
    return Slopes(rows[:, :count], of_rows, _sigma(bench, slopes, peaks, harmonics), bias)


def _bias(bench: Bench, rows: Array, harmonics: int) -> Array:
    if not any(distribution(each).biased for each in bench.imperfections):
        return jnp.zeros_like(rows)
    perfect = replace(bench, imperfections=(), waves={})
    return rows - rows_of(turns_of(perfect, series_of(perfect, []), []), harmonics)[0, 0]


def _middle_harmonics(bench: Bench) -> Int[np.ndarray, "count"]:
    """The harmonics that stand for the median of the whole spectrum of the scatter, unless that is white."""
    coloured = bench.turns > 1 and bench.turns_differ
    return np.clip(bench.steps // 4 + np.arange(-1, 2), 1, None) if coloured else np.zeros(0, int)


def _at_one_place(bench: Bench, harmonics: int) -> tuple[Array, ByImperfection, Array]:
    """The rows, followed by the turn's transform at the middle harmonics; their slopes; the largest reading."""
    means = bench.means
    random = [index for index, each in enumerate(bench.imperfections) if is_random(each)]
    geometric = {index: means[index] for index in random if is_geometric(bench.imperfections[index])}
    of_readout = {index: means[index] for index in random if index not in geometric}

    def values(chosen: ByImperfection) -> Values:
        return [chosen.get(index, mean) for index, mean in enumerate(means)]

    def integral(chosen: ByImperfection) -> Array:
        return as_pairs(series_of(bench, values(chosen)), axis=0)

    def readout(series: Array, chosen: ByImperfection) -> tuple[Array, tuple[Array, Array]]:
        turns = turns_of(bench, series[0] + 1j * series[1], values(chosen))
        rows = rows_of(turns, harmonics)[0, 0]
        if len(middle := _middle_harmonics(bench)):
            transform = jnp.fft.rfft(turns[0, 0, 0])[:, middle]
            rows = jnp.concatenate([rows, as_pairs(transform).ravel()])
        return rows, (rows, jnp.abs(turns).max())

    series, series_slopes = _forward(integral, geometric, bench.batch)
    (by_series, by_readout), (rows, peak) = jax.jacrev(readout, (0, 1), has_aux=True)(series, of_readout)
    slopes = {index: by_series.reshape(len(rows), -1) @ slope for index, slope in series_slopes.items()}
    slopes |= {index: slope.reshape(len(rows), -1) for index, slope in by_readout.items()}
    return rows, slopes, peak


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


def _sigma(
    bench: Bench, slopes: ByImperfection, peaks: Float[Array, "positions"], harmonics: int
) -> Float[Array, "positions channels harmonics"]:
    """What changes from turn to turn shows as scatter, of which the fit takes no harmonic as quieter than the median.

    With a single turn, the fit takes the stated noise.
    """
    positions, channels, middle = len(peaks), len(bench.probe.turns), len(_middle_harmonics(bench))
    scatter = jnp.zeros((positions, channels * (harmonics + middle) * 2))
    for index, slope in slopes.items():
        imperfection = bench.imperfections[index]
        prior = distribution(imperfection)
        if prior.per == "turn" and (bench.turns > 1 or imperfection.name == NOISE):
            scatter += slope**2 @ prior.variance.ravel()
    of_each_part = (scatter[:, ::2] + scatter[:, 1::2]) / 2
    own, beyond = (part.reshape(positions, channels, -1) for part in jnp.split(of_each_part, [channels * harmonics], 1))

    white_level = (PRECISION * peaks[:, None, None] + 1e-30) ** 2
    if middle:
        white_level += jnp.median(beyond, axis=-1, keepdims=True) * 2 / bench.steps
    per_noise = harmonic_sigma(np.ones(()), bench.steps, bench.turns)[:harmonics]
    resolved = len(per_noise)
    least = white_level * np.pad(per_noise, (0, harmonics - resolved), "edge") ** 2
    sigma = jnp.sqrt(jnp.maximum(own / bench.turns, least))
    return jnp.where(np.arange(harmonics) < resolved, sigma, np.inf)
