"""Drawing the imperfections, and taking each draw through the simulation and the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bench.fields.multipoles import Multipoles
from bench.precision import jax
from bench.scenario.scenario import Scenario
from bench.sensors.flux import encoder_angles
from bench.sensors.readout import quantised
from bench.studies.uncertainty.linear import Linear
from bench.studies.uncertainty.refit import Refit
from bench.studies.uncertainty.rig import Rig, geometric, misalignment, rig_of, rows_of, series_of, turns_of
from bench.studies.uncertainty.terms import NOISE, QUANTISATION, Term

_MOST_DRAWS, _MOST_READINGS, _MOST_POINTS = 1024, 2**21, 2**25
"""In one chunk. They bound its memory and its time."""
_SOURCE_COST = 64
"""About how much longer a map or conductors take at a point than multipoles do."""

# XLA leaves the widest vectors unused unless it is asked. A processor without them ignores this.
_series = jax.jit(series_of, compiler_options={"xla_cpu_prefer_vector_width": 512})
_turns = jax.jit(turns_of)


def drawn(rig: Rig, term: Term, seed: int, first: int, count: int) -> np.ndarray:
    """A term in draws `first` to `first + count`, as `series_of` takes it. Each draw depends on its number alone."""
    if not term.random:
        return term.mean[None, None, None]
    positions, turns = 1 if term.per == "probe" else len(rig.places), rig.turns if term.per == "turn" else 1
    values = term.draw(seed, first * positions * turns, count * positions * turns)
    values = values.reshape(count, positions, turns, *values.shape[1:])
    if term.joined:
        values[:, :, :-1, -1] = values[:, :, 1:, 0]
    return values


def imperfect_turns(scenario: Scenario, seed: int) -> np.ndarray:
    """The readings in V s of a seed's first draw before noise and rounding, (positions, turns, channels, steps)."""
    rig, values = _first_draw(scenario, seed)
    turns = np.asarray(_turns(rig, _series(rig, values), values))[0]
    if not np.isfinite(turns).all():
        raise scenario.error("probe", "with its imperfections, the field is not finite everywhere on the coil's path")
    return np.broadcast_to(turns, (len(rig.places), rig.turns, *turns.shape[2:]))


def drawn_misalignment(scenario: Scenario, seed: int) -> np.ndarray:
    """What that draw adds to the d_x, d_y and roll of each position, (positions, 3)."""
    if not scenario.settings.imperfections.reach("offset", "roll"):
        return np.zeros((len(scenario.positions), 3))
    rig, values = _first_draw(scenario, seed)
    return np.vstack([misalignment(rig, values, position) for position in range(len(rig.places))])


def _first_draw(scenario: Scenario, seed: int) -> tuple[Rig, list[np.ndarray]]:
    """The bench without its noise, and the values that `simulate` gives its terms."""
    rig = rig_of(scenario)
    rig = replace(rig, terms=tuple(term for term in rig.terms if term.stage != NOISE))
    return rig, [drawn(rig, term, seed, 0, 1) for term in rig.terms]


@partial(jax.jit, static_argnames="harmonics")
def _rows(rig: Rig, series: Any, values: Sequence[Any], noise: Any, quantum: Any, harmonics: int) -> jax.Array:
    turns = turns_of(rig, series, values)
    if quantum is None:
        return rows_of(turns.mean(axis=2, keepdims=True) + noise, harmonics)
    return rows_of(quantised(turns + noise, quantum[:, None]), harmonics)


@dataclass(frozen=True)
class Sampler:
    """All that a worker needs to make any chunk of draws.

    Attributes:
        linear: has the truth, with every term at its mean.
        quanta: each channel's resolution in V s, or None if no channel is rounded.
        known: which of the fit's results are determined at all.
    """

    rig: Rig
    fit: Refit
    linear: Linear
    quanta: np.ndarray | None
    known: np.ndarray
    home: int
    seed: int

    @property
    def moving(self) -> list[Term]:
        """The terms for which each draw needs a flux integral of its own."""
        return [term for term in self.rig.terms if term.random and geometric(term)]

    @property
    def chunk(self) -> int:
        """The draws in one chunk. Fewer are padded to as many, so that nothing is compiled twice."""
        rig = self.rig
        each_turn = self.quanta is not None or rig.turns_differ
        readings = len(rig.places) * (rig.turns if each_turn else 1) * len(rig.probe.turns) * rig.steps
        points = len(rig.places) * rig.points * (1 if isinstance(rig.field, Multipoles) else _SOURCE_COST)
        points *= max((rig.turns if term.per == "turn" else 1 for term in self.moving), default=0)
        most = min(_MOST_DRAWS, _MOST_READINGS // readings, _MOST_POINTS // max(points, 1))
        return 1 << max(most, 1).bit_length() - 1

    def values(self, first: int, count: int) -> list[np.ndarray]:
        """The values of every term. Unless the readings are rounded, only the mean turn's noise is drawn."""
        values = []
        for term in self.rig.terms:
            if term.name == NOISE and self.quanta is None:
                values.append(self._mean_noise(term, first, count))
            else:
                term = replace(term, random=False) if term.name == QUANTISATION else term
                values.append(drawn(self.rig, term, self.seed, first, count))
        return values

    def _mean_noise(self, term: Term, first: int, count: int) -> np.ndarray:
        """White noise is as white in orthonormal waves, so only those that the fit reads are drawn."""
        steps = self.rig.steps
        phases = np.outer(np.arange(1, min(self.fit.sigma.shape[-1], (steps - 1) // 2) + 1), encoder_angles(steps))
        waves = np.vstack([np.cos(phases), np.sin(phases)]) * (2 / steps) ** 0.5
        spread = term.spread[:, : len(waves)] / self.rig.turns**0.5
        sizes = drawn(self.rig, replace(term, per="position", value=0 * spread, spread=spread), self.seed, first, count)
        return np.tensordot(sizes, waves, 1)

    def __call__(self, task: tuple[int, int]) -> np.ndarray:
        """The `errors` of the draws (first, count), with count at most `chunk`."""
        first, count = task
        return self.errors(self.values(first, self.chunk), count)

    def errors(self, values: Sequence[np.ndarray], count: int, rounded: bool = True) -> np.ndarray:
        """Fitted less true (B, A, d_x, d_y, roll, b, a) for the first `count` draws of a chunk; NaN if one fails."""
        rig, linear = self.rig, self.linear
        noise = sum(value for term, value in zip(rig.terms, values, strict=True) if term.name == NOISE)
        quiet = [
            mean if t.stage == NOISE else value for t, mean, value in zip(rig.terms, rig.means, values, strict=True)
        ]
        still = all(np.array_equal(v, m) for t, m, v in zip(rig.terms, rig.means, values, strict=True) if geometric(t))
        series = self._nominal_series if still and not self.moving else _series(rig, quiet)
        quantum = None if self.quanta is None else self.quanta * rounded
        rows = np.asarray(_rows(rig, series, quiet, noise, quantum, self.fit.sigma.shape[-1]))[:count]
        fitted, finite = np.full((len(rows), len(linear.truth)), np.nan), np.isfinite(rows).all(axis=(1, 2))
        if finite.any():
            fitted[finite] = self.fit(rows[finite])
        errors = np.broadcast_to(fitted - linear.truth, (count, len(linear.truth))).copy()
        errors[:, -3:] -= misalignment(rig, values, self.home)[:count] - misalignment(rig, rig.means, self.home)
        in_units = np.broadcast_to(linear.units(fitted) - linear.units(linear.truth), (count, len(linear.scales)))
        errors = np.where(self.known, np.hstack([errors, in_units]), 0.0)
        return np.where(np.isfinite(errors).all(axis=1, keepdims=True), errors, np.nan)

    @cached_property
    def _nominal_series(self) -> np.ndarray:
        return np.asarray(_series(self.rig, self.rig.means))
