"""Drawing the imperfections, and taking each draw through the simulation and the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bench.arrays import Bool, Float
from bench.inference.parameters import Parameter
from bench.sensors.circles import Circles
from bench.sensors.flux import encoder_angles
from bench.sensors.readout import quantised
from bench.studies.simulation.bench import NOISE, QUANTISATION, Bench, Values, distribution, is_geometric, is_random
from bench.studies.simulation.sampling import circles_of
from bench.studies.simulation.turns import Series, drawn, in_closed_form, rows_of, series_of, turns_of
from bench.studies.uncertainty.outputs import ALIGNMENT, LinearErrors
from bench.studies.uncertainty.refit import Refit

_MOST_DRAWS, _MOST_READINGS, _MOST_POINTS = 1024, 2**21, 2**19
"""In one chunk; the points are those of a map or conductors. They bound its memory and its time."""
_READINGS_IN_CACHE = 2**18
_TOLERANCE = 1e-10
"""Of the largest multipole, for a draw's flux. Of that error only the part by which draws differ is left."""
_MOST_COMPILED = 32
"""Draws in one compiled flux integral. Fewer are padded to as many, so that nothing is compiled twice."""

DrawErrors = Float[np.ndarray, "draws quantities"]
"""Fitted less true (B, A, d_x, d_y, roll, b, a). A draw that fails is NaN."""


def _of_draws(values: Values, draws: slice) -> Values:
    return [value[draws] if len(value) > 1 else value for value in values]


def _sum(first: Series, second: Series) -> Series:
    """Either may have the more harmonics."""
    most = max(first.shape[-1], second.shape[-1])
    return first @ np.eye(first.shape[-1], most) + second @ np.eye(second.shape[-1], most)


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
        """The draws in one chunk, a power of two."""
        bench, positions = self.bench, len(self.bench.places)
        turns_read = bench.turns if self.quanta is not None or bench.turns_differ else 1
        readings = positions * turns_read * len(bench.probe.turns) * bench.steps
        integrals = max((bench.turns if distribution(each).per == "turn" else 1 for each in self.moving), default=0)
        points = positions * integrals * (len(bench.coil_of_loop) if self._circles else bench.points)
        most = min(_MOST_DRAWS, _MOST_READINGS // readings, _MOST_POINTS // max(points, 1))
        return 2 ** (max(most, 1).bit_length() - 1)

    @cached_property
    def _circles(self) -> Circles | None:
        return circles_of(self.bench, _TOLERANCE) if in_closed_form(self.bench) else None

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
        return self.errors([self.values(first, count)], count)

    def errors(self, groups: Sequence[Values], count: int, rounded: bool = True) -> DrawErrors:
        """For each group of values in turn, those of its `count` draws."""
        bench, linear = self.bench, self.linear
        rows = np.concatenate([self._signals(values, count, rounded) for values in groups])
        finite = np.isfinite(rows).all(axis=(1, 2))
        fitted = np.full((len(rows), len(linear.truth)), np.nan)
        if finite.any():
            fitted[finite] = self.fit(rows[finite])

        errors = np.array(fitted - linear.truth)
        moved = np.vstack([np.broadcast_to(bench.misalignment(values, self.home), (count, 3)) for values in groups])
        errors[:, ALIGNMENT] -= moved - bench.misalignment(bench.means, self.home)
        in_units = linear.units(fitted) - linear.units(linear.truth)
        errors = np.where(self.known, np.hstack([errors, in_units]), 0.0)
        return np.where(np.isfinite(errors).all(axis=1, keepdims=True), errors, np.nan)

    def _signals(self, values: Values, count: int, rounded: bool) -> Float[np.ndarray, "draws positions rows"]:
        bench, series = self.bench, self._series(values, count)
        turns_read = max(each.shape[2] for each in (series, *values))
        size = max(1, _READINGS_IN_CACHE // (len(bench.places) * turns_read * len(bench.probe.turns) * bench.steps))
        mean_turns = np.empty((count, len(bench.places), 1, len(bench.probe.turns), bench.steps))
        for first in range(0, count, size):
            draws = slice(first, first + size)
            own_series, *own = _of_draws([series, *values], draws)
            turns = np.asarray(turns_of(bench, own_series, own))
            if rounded and self.quanta is not None:
                turns = quantised(turns, self.quanta[:, None])
            mean_turns[draws] = turns.mean(axis=2, keepdims=True)
        return np.asarray(rows_of(mean_turns, self.fit.sigma.shape[-1]))

    def _series(self, values: Values, count: int) -> Series:
        each = zip(self.bench.imperfections, self.bench.means, values, strict=True)
        if all(np.array_equal(value, mean) for imperfection, mean, value in each if is_geometric(imperfection)):
            return self._nominal_series
        if self._circles:
            return _sum(series_of(self.bench, values, self._circles), self._missed)
        return self._compiled(values, count)

    @cached_property
    def _nominal_series(self) -> Series:
        return series_of(self.bench, self.bench.means) if self._circles else self._compiled(self.bench.means, 1)

    @cached_property
    def _missed(self) -> Series:
        """What the circles of the draws leave out of the nominal flux."""
        return _sum(self._nominal_series, -series_of(self.bench, self.bench.means, self._circles))

    def _compiled(self, values: Values, count: int) -> Series:
        if not self.moving:
            return series_of(self.bench, values)
        size = min(self.chunk, _MOST_COMPILED)
        shapes = [value.shape for value in self.values(0, size)]

        def from_draw(first: int) -> Series:
            own = [value[np.arange(first, first + size) % len(value)] for value in values]
            padded = [np.broadcast_to(value[: shape[0]], shape) for value, shape in zip(own, shapes, strict=True)]
            return series_of(self.bench, padded)

        return np.concatenate([from_draw(first) for first in range(0, count, size)])[:count]
