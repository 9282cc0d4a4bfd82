"""Drawing the imperfections, and taking each draw through the simulation and the fit."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bench.arrays import Array, Bool, Float, Real
from bench.fields.multipoles import Multipoles
from bench.inference.parameters import Parameter
from bench.precision import jax
from bench.sensors.flux import encoder_angles
from bench.sensors.readout import quantised
from bench.studies.simulation.bench import (
    NOISE,
    QUANTISATION,
    Bench,
    Values,
    distribution,
    is_geometric,
    is_random,
    is_white,
)
from bench.studies.simulation.turns import Series, compiled_series, drawn, rows_of, turns_of
from bench.studies.uncertainty.outputs import ALIGNMENT, LinearErrors
from bench.studies.uncertainty.refit import Refit

_MOST_DRAWS, _MOST_READINGS, _MOST_POINTS = 1024, 2**21, 2**25
"""In one chunk. They bound its memory and its time."""
_SOURCE_COST = 64
"""About how much longer a map or conductors take at a point than multipoles do."""

DrawErrors = Float[np.ndarray, "draws quantities"]
"""Fitted less true (B, A, d_x, d_y, roll, b, a). A draw that fails is NaN."""


@partial(jax.jit, static_argnames="harmonics")
def _rows(bench: Bench, series: Series, values: Values, noise: Real, quanta: Array | None, harmonics: int) -> Array:
    turns = turns_of(bench, series, values)
    if quanta is None:
        return rows_of(turns.mean(axis=2, keepdims=True) + noise, harmonics)
    return rows_of(quantised(turns + noise, quanta[:, None]), harmonics)


@dataclass(frozen=True)
class Sampler:
    """All that a worker needs to make any chunk of draws.

    Attributes:
        linear: has the truth, with every imperfection at its mean.
        quanta: each channel's resolution in V s, or None if no channel is rounded.
        known: which of the fit's results are determined at all.
    """

    bench: Bench
    fit: Refit
    linear: LinearErrors
    quanta: Float[np.ndarray, "channels"] | None
    known: Bool[np.ndarray, "quantities"]
    home: int
    seed: int

    @property
    def moving(self) -> list[Parameter]:
        """The imperfections for which each draw needs a flux integral of its own."""
        return [each for each in self.bench.imperfections if is_random(each) and is_geometric(each)]

    @property
    def chunk(self) -> int:
        """The draws in one chunk, a power of two. Fewer are padded to as many, so that nothing is compiled twice."""
        bench, positions = self.bench, len(self.bench.places)
        turns_read = bench.turns if self.quanta is not None or bench.turns_differ else 1
        readings = positions * turns_read * len(bench.probe.turns) * bench.steps
        integrals = max((bench.turns if distribution(each).per == "turn" else 1 for each in self.moving), default=0)
        cost = 1 if isinstance(bench.magnet, Multipoles) else _SOURCE_COST
        points = positions * integrals * bench.points * cost
        most = min(_MOST_DRAWS, _MOST_READINGS // readings, _MOST_POINTS // max(points, 1))
        return 2 ** (max(most, 1).bit_length() - 1)

    def values(self, first: int, count: int) -> list[np.ndarray]:
        """Unless the readings are rounded, only the mean turn's noise is drawn. Rounding itself is done, not drawn."""
        values = []
        for imperfection in self.bench.imperfections:
            if imperfection.name == NOISE and self.quanta is None:
                values.append(self._mean_noise(imperfection, first, count))
                continue
            if imperfection.name == QUANTISATION:
                imperfection = replace(imperfection, role="known")
            values.append(drawn(self.bench, imperfection, self.seed, first, count))
        return values

    def _mean_noise(self, noise: Parameter, first: int, count: int) -> np.ndarray:
        """White noise is as white in orthonormal waves, so only those that the fit reads are drawn."""
        steps = self.bench.steps
        harmonics = min(self.fit.sigma.shape[-1], (steps - 1) // 2)
        phases = np.outer(np.arange(1, harmonics + 1), encoder_angles(steps))
        waves = np.vstack([np.cos(phases), np.sin(phases)]) * (2 / steps) ** 0.5
        sigma = distribution(noise).sigma[:, : len(waves)] / self.bench.turns**0.5
        of_waves = replace(distribution(noise), per="position", mean=0 * sigma, sigma=sigma)
        sizes = drawn(self.bench, replace(noise, prior=of_waves), self.seed, first, count)
        return np.tensordot(sizes, waves, 1)

    def __call__(self, task: tuple[int, int]) -> DrawErrors:
        """For the draws (first, count), with count at most `chunk`."""
        first, count = task
        return self.errors(self.values(first, self.chunk), count)

    def errors(self, values: Values, count: int, rounded: bool = True) -> DrawErrors:
        """For the first `count` draws of a chunk."""
        bench, linear = self.bench, self.linear
        rows = self._signals(values, rounded)[:count]
        finite = np.isfinite(rows).all(axis=(1, 2))
        fitted = np.full((len(rows), len(linear.truth)), np.nan)
        if finite.any():
            fitted[finite] = self.fit(rows[finite])
        fitted = np.broadcast_to(fitted, (count, len(linear.truth)))

        errors = np.array(fitted - linear.truth)
        moved = bench.misalignment(values, self.home)[:count] - bench.misalignment(bench.means, self.home)
        errors[:, ALIGNMENT] -= moved
        in_units = linear.units(fitted) - linear.units(linear.truth)
        errors = np.where(self.known, np.hstack([errors, in_units]), 0.0)
        return np.where(np.isfinite(errors).all(axis=1, keepdims=True), errors, np.nan)

    def _signals(self, values: Values, rounded: bool) -> Float[np.ndarray, "#draws positions rows"]:
        bench = self.bench
        each = list(zip(bench.imperfections, bench.means, values, strict=True))
        noise = sum(value for imperfection, _, value in each if imperfection.name == NOISE)
        quiet = [mean if is_white(imperfection) else value for imperfection, mean, value in each]
        nominal = all(np.array_equal(value, mean) for imperfection, mean, value in each if is_geometric(imperfection))
        series = self._nominal_series if nominal and not self.moving else compiled_series(bench, quiet)
        quanta = None if self.quanta is None else self.quanta * rounded
        return np.asarray(_rows(bench, series, quiet, noise, quanta, self.fit.sigma.shape[-1]))

    @cached_property
    def _nominal_series(self) -> np.ndarray:
        return np.asarray(compiled_series(self.bench, self.bench.means))
