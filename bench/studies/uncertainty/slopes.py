"""How the harmonics of the signal change with each term, by automatic differentiation of the imperfect bench."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bench.precision import jax, jnp
from bench.signals.spectra import PRECISION, harmonic_sigma
from bench.studies.uncertainty.rig import Rig, geometric, in_batches, rows_of, series_of, turns_of
from bench.studies.uncertainty.terms import NOISE


class Slopes(NamedTuple):
    """The bench to first order about the terms' means. Rows are those of `rows_of`, in V s."""

    rows: Any
    """(positions, rows)."""
    by_term: dict[int, Any]
    """For each random term, by its index, the derivative (positions, rows, parts)."""
    sigma: Any
    """(positions, rows): the uncertainty that the fit will read from the turns, and weight the rows by."""


@partial(jax.jit, static_argnames="harmonics")
def slopes_of(rig: Rig, harmonics: int) -> Slopes:
    """Forward mode through the flux integral, which has few inputs; reverse through the readout, which has many."""

    def at(place: Any) -> tuple[Any, dict[int, Any], Any]:
        return _at_one_place(replace(rig, places=place[None]), harmonics)

    rows, by_term, peaks = in_batches(at, jnp.asarray(rig.places), len(rig.places), max(1, rig.batch // 8))
    count = 2 * harmonics * len(rig.probe.turns)
    sigma = _sigma(rig, by_term, peaks, harmonics)
    return Slopes(rows[:, :count], {index: slope[:, :count] for index, slope in by_term.items()}, sigma)


def _middle(rig: Rig) -> np.ndarray:
    """The harmonics that stand for the median of the whole spectrum of the scatter, unless that is white."""
    coloured = rig.turns > 1 and rig.turns_differ
    return np.clip(rig.steps // 4 + np.arange(-1, 2), 1, None) if coloured else np.zeros(0, int)


def _at_one_place(rig: Rig, harmonics: int) -> tuple[Any, dict[int, Any], Any]:
    """The rows, followed by the turn's transform at the `_middle` harmonics; their slopes; the largest reading."""
    means = rig.means
    random = [index for index, term in enumerate(rig.terms) if term.random]
    before = {index: means[index] for index in random if geometric(rig.terms[index])}
    after = {index: means[index] for index in random if index not in before}

    def values(chosen: dict[int, Any]) -> list[Any]:
        return [chosen.get(index, mean) for index, mean in enumerate(means)]

    def integral(chosen: dict[int, Any]) -> jax.Array:
        series = series_of(rig, values(chosen))
        return jnp.stack([series.real, series.imag])

    def readout(series: Any, chosen: dict[int, Any]) -> tuple[Any, Any]:
        turns = turns_of(rig, series[0] + 1j * series[1], values(chosen))
        rows = rows_of(turns, harmonics)[0, 0]
        if len(middle := _middle(rig)):
            transform = jnp.fft.rfft(turns[0, 0, 0])[:, middle]
            rows = jnp.concatenate([rows, jnp.stack([transform.real, transform.imag], axis=-1).ravel()])
        return rows, (rows, jnp.abs(turns).max())

    series, inner = _forward(integral, before, rig.batch)
    (outer, direct), (rows, peak) = jax.jacrev(readout, (0, 1), has_aux=True)(series, after)
    chained = {index: outer.reshape(len(rows), -1) @ slope for index, slope in inner.items()}
    return rows, chained | {index: slope.reshape(len(rows), -1) for index, slope in direct.items()}, peak


def _forward(function: Any, inputs: dict[int, Any], batch: int) -> tuple[Any, dict[int, Any]]:
    """The value, and the derivatives (outputs, parts) by each input, taken at most `batch` parts at a time."""
    if not inputs:
        return function(inputs), {}
    edges = np.cumsum([value.size for value in inputs.values()])
    directions = np.split(np.eye(edges[-1]), edges[:-1], axis=1)
    tangents = {index: part.reshape(-1, *inputs[index].shape) for index, part in zip(inputs, directions, strict=True)}
    values, slopes = in_batches(lambda along: jax.jvp(function, (inputs,), (along,)), tangents, edges[-1], batch)
    return values[0], dict(zip(inputs, jnp.split(slopes.reshape(edges[-1], -1).T, edges[:-1], axis=1), strict=True))


def _sigma(rig: Rig, by_term: dict[int, Any], peaks: Any, harmonics: int) -> jax.Array:
    """What changes from turn to turn shows as scatter, of which the fit takes no harmonic as quieter than the median.

    With a single turn, the fit takes the stated noise.
    """
    shape, middle = (len(peaks), len(rig.probe.turns), -1), len(_middle(rig))
    variance = jnp.zeros((shape[0], shape[1] * (harmonics + middle) * 2))
    for index, slope in by_term.items():
        term = rig.terms[index]
        if term.per == "turn" and (rig.turns > 1 or term.name == NOISE):
            variance += slope**2 @ term.variance.ravel()
    own, beyond = jnp.split((variance[:, ::2] + variance[:, 1::2]) / 2, [shape[1] * harmonics], axis=1)
    level = (PRECISION * peaks[:, None, None] + 1e-30) ** 2
    if middle:
        level += jnp.median(beyond.reshape(shape), axis=-1, keepdims=True) * 2 / rig.steps
    white = harmonic_sigma(np.ones(()), rig.steps, rig.turns)[:harmonics]
    least = level * np.pad(white, (0, harmonics - len(white)), "edge") ** 2
    sigma = jnp.sqrt(jnp.maximum(own.reshape(shape) / rig.turns, least))
    return jnp.repeat(jnp.where(np.arange(harmonics) < len(white), sigma, np.inf).reshape(len(peaks), -1), 2, axis=-1)


def covariances(rig: Rig, by_term: dict[int, Any], gain: Any, home: int) -> Any:
    """Each term's covariance (terms, outputs, outputs) of the errors of outputs that end in d_x, d_y and roll.

    `gain` (outputs, positions, rows) is the derivative of the outputs by the rows. An error of the offset or
    roll at the position `home` moves the true alignment too, and so is an error only as far as it is not found.
    """
    xp = np if isinstance(gain, np.ndarray) else jnp
    shares = [xp.zeros((len(gain), len(gain))) for _ in rig.terms]
    for index, slope in by_term.items():
        term = rig.terms[index]
        moved = np.zeros((len(gain), len(rig.places), slope.shape[-1]))
        moved[-3:, home] = term.misalignment
        effect = xp.einsum("opr,prk->opk", gain, slope) - moved
        effect = effect.sum(axis=1, keepdims=True) if term.per == "probe" else effect
        variance = term.variance.ravel() / (rig.turns if term.per == "turn" else 1)
        shares[index] = (effect * variance).reshape(len(gain), -1) @ effect.reshape(len(gain), -1).T
        if term.joined:
            shared = effect[..., 0] @ effect[..., -1].T * variance[0] * (1 - 1 / rig.turns)
            shares[index] += shared + shared.T
    return xp.array(shares).reshape(len(shares), len(gain), len(gain))
