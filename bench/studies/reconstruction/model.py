"""The wall, the design and the sensors' errors as one linear model, and the sizes that its readings choose."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter1d

from bench.arrays import Bool, Float, Int
from bench.inference.chains import Chains, by_lift
from bench.inference.gaussian import Columns, Linear, OfFewReadings
from bench.inference.variances import Hierarchy, Sizes, Support
from bench.studies.reconstruction.design import Design
from bench.studies.reconstruction.rows import Cause, Rows
from bench.studies.reconstruction.wall import Amplitudes, Wall

_SCALE_SPREAD, _SHIFT_SPREAD, _TURN_SPREAD = 0.02, 0.05, 5e-3
"""What is expected of the design's scale, its shifts in radii of the wall, and its turns in rad."""
_GUESS_SPREAD = 3.0
"""By how much the log of a variance may differ from the first guess at it."""
_MOST_DOUBT = 6.0
"""The variance of the log of a step's variance counts up to this."""
_END_HARMONICS = 0.5
"""Without a design, the steps of an allowed mode are at least this share of those of the main mode."""
_EDGE_RINGS = 2.0
_SOLENOID_BESIDE_TILT = 6.0
"""The likeliest sizes give part of a solenoid field to a Hall probe's tilt, so its steps are widened by this."""
_SHORT_ERRORS = 2.0
"""Errors of building change this many times as fast along the magnet as their means over a coil suggest."""


class Stacked:
    """Blocks of rows, one after another."""

    def __init__(self, blocks: Sequence[Rows]) -> None:
        self.blocks = blocks
        edges = np.cumsum([0, *(len(rows.values) for rows in blocks)]).tolist()
        self.places = list(map(slice, edges[:-1], edges[1:]))
        self.values = np.concatenate([rows.values for rows in blocks])
        self.variances = np.concatenate([rows.variances for rows in blocks])
        self.scatter = {
            kind: np.concatenate([rows.scatter.get(kind, 0 * rows.values) for rows in blocks])
            for kind in dict.fromkeys(kind for rows in blocks for kind in rows.scatter)
        }

    def given(self, amplitudes: Amplitudes) -> Float[np.ndarray, "rows"]:
        return np.concatenate([amplitudes @ rows.slopes for rows in self.blocks])


class Gauge(NamedTuple):
    """What the errors of the leading sensor have in common with a change of the field.

    The prior is on the field as that sensor reads it. Otherwise it would favour whatever gain makes the field smallest,
    and whatever offset makes it simplest.

    Attributes:
        shares: of each error that is an error of gain.
        lookalikes: for an error that moves all stations, the field that reads like the rest of it.
    """

    field: Amplitudes
    shares: Mapping[Cause, Float[np.ndarray, "parts"]]
    lookalikes: Mapping[Cause, Float[np.ndarray, "amplitudes parts"]]

    @classmethod
    def of(cls, field: Amplitudes, blocks: Sequence[Rows], unbiased: "Model | None") -> "Gauge":
        """`unbiased` can make any field. It is None where Hall points find a move, or a design's pose takes it up."""
        fitted = [field @ rows.slopes for rows in blocks]
        square = sum(values @ values for values in fitted)
        shares: dict[Cause, np.ndarray] = {}
        for rows, values in zip(blocks, fitted, strict=True):
            for cause, effects in rows.causes.items():
                if not cause.owner:
                    shares[cause] = shares.get(cause, 0) + values @ effects / square
        moves = [cause for cause in shares if cause.moves_all]
        if unbiased is None or not moves:
            return cls(field, shares, {})
        posterior = learnt(unbiased, [rows._replace(causes={}) for rows in blocks], 0).posterior
        lookalikes = {}
        for cause in moves:
            effects = np.vstack([rows.causes[cause] for rows in blocks])
            rest = effects - np.outer(np.concatenate(fitted), shares[cause])
            lookalikes[cause] = unbiased.differences(posterior.mean_for(rest))
        return cls(field, shares, lookalikes)


@dataclass(frozen=True)
class Model:
    """Its unknowns are the steps of the wall's chains, the design's scale and pose, and the parts of each cause.

    Attributes:
        sizes: the present choice for the `hierarchy` of the steps.
        allowed: the main mode and those that its symmetry allows.
        widening: what multiplies the variance of each step.
        factors: by name, the log of what multiplies the first guess at a variance.
        evident: by name, the standard deviations in SI of the errors that the readings show.
        parts: how many each cause has.
    """

    wall: Wall
    hierarchy: Hierarchy
    sizes: Sizes
    allowed: Bool[np.ndarray, "modes"]
    design: Design | None = None
    widening: Float[np.ndarray, "steps"] | float = 1.0
    gauge: Gauge | None = None
    factors: Mapping[str, float] = field(default_factory=dict)
    evident: Mapping[str, float] = field(default_factory=dict)
    parts: Mapping[Cause, int] = field(default_factory=dict)

    def for_rows(self, blocks: Sequence[Rows]) -> "Model":
        """With the causes that these have."""
        return replace(self, parts={cause: own.shape[1] for rows in blocks for cause, own in rows.causes.items()})

    def about(self, field: Amplitudes) -> "Model":
        """For rows whose errors of gain were worked out in this field."""
        return replace(self, gauge=self.gauge and self.gauge._replace(field=field))

    @cached_property
    def chains(self) -> Chains:
        return Chains((self.widening * self.hierarchy.variances(self.sizes)).reshape(len(self.wall.patterns), -1))

    @property
    def design_spreads(self) -> Float[np.ndarray, "7"]:
        return np.array([_SCALE_SPREAD, *[_SHIFT_SPREAD * self.wall.section.radius] * 3, *[_TURN_SPREAD] * 3])

    @cached_property
    def _by_design(self) -> Float[np.ndarray, "amplitudes changes"]:
        if self.design is None:
            return np.zeros((self.wall.unknowns, 0))
        return np.column_stack([self.design.amplitudes, self.design.by_pose]) * self.design_spreads

    @property
    def of_design(self) -> slice:
        """Where the design's scale and pose are among the unknowns."""
        return slice(self.chains.variances.size, self.chains.variances.size + self._by_design.shape[1])

    @cached_property
    def of_cause(self) -> dict[Cause, slice]:
        edges = (self.of_design.stop + np.cumsum([0, *self.parts.values()])).tolist()
        return dict(zip(self.parts, map(slice, edges[:-1], edges[1:]), strict=True))

    @property
    def unknowns(self) -> int:
        return self.of_design.stop + sum(self.parts.values())

    @cached_property
    def _rescaling(self) -> Float[np.ndarray, "unknowns"]:
        """The relative change of the whole field for each unknown, by the `gauge`."""
        slopes = np.zeros(self.unknowns)
        for cause, shares in self.gauge.shares.items() if self.gauge else ():
            if cause in self.of_cause:
                slopes[self.of_cause[cause]] = -self.spread_of(cause) * shares
        return slopes

    @property
    def _lookalikes(self) -> list[tuple[slice, Float[np.ndarray, "amplitudes parts"]]]:
        """Those of the `gauge`, each with the place of its cause among the unknowns."""
        lookalikes = self.gauge.lookalikes if self.gauge else {}
        return [(self.of_cause[cause], each) for cause, each in lookalikes.items() if cause in self.of_cause]

    def design_change(self, unknowns: Float[np.ndarray, "*sets unknowns"]) -> Float[np.ndarray, "*sets 7"]:
        """The relative change of the design's scale, and the changes of its pose."""
        change = unknowns[..., self.of_design] * self.design_spreads
        change[..., 0] += unknowns @ self._rescaling
        return change

    def _factor(self, name: str) -> float:
        return float(np.exp(self.factors.get(name, 0.0)))

    def spread_of(self, cause: Cause) -> float:
        """What multiplies its effect."""
        return 1.0 if cause.guess is None else self._factor(cause.name) ** 0.5

    def changes(self, unknowns: Columns) -> Float[np.ndarray, "amplitudes columns"]:
        """What they add to the design's amplitudes."""
        changes = self.differences(unknowns) + self._by_design @ unknowns[self.of_design]
        for place, lookalike in self._lookalikes:
            changes -= lookalike @ unknowns[place]
        return changes + np.outer(self.gauge.field, self._rescaling @ unknowns) if self.gauge else changes

    def differences(self, unknowns: Columns) -> Float[np.ndarray, "amplitudes columns"]:
        """The part of that which is no change of the design's scale or pose."""
        return self.chains.links(unknowns[: self.of_design.start])

    def amplitudes(self, unknowns: Float[np.ndarray, "unknowns"]) -> Amplitudes:
        return self.changes(unknowns[:, None])[:, 0] + (0 if self.design is None else self.design.amplitudes)

    def by_unknown(self, by_amplitude: Float[np.ndarray, "amplitudes columns"]) -> Columns:
        nothing = np.zeros(by_amplitude.shape[1])
        return self.linear(Stacked([Rows(by_amplitude, nothing, nothing, {}, {})])).slopes

    def variances(self, rows: Rows | Stacked) -> Float[np.ndarray, "rows"]:
        """Of the errors that differ from reading to reading."""
        return rows.variances + sum(self._factor(kind.name) * own for kind, own in rows.scatter.items())

    def causes_in(self, rows: Rows) -> Int[np.ndarray, "parts"]:
        """Where the parts of their causes are among the unknowns."""
        return np.r_[np.zeros(0, int), *(self.of_cause[cause] for cause in rows.causes)]

    def of_causes(self, rows: Rows) -> Float[np.ndarray, "rows parts"]:
        """Their slopes by those unknowns."""
        effects = (self.spread_of(cause) * own for cause, own in rows.causes.items())
        return np.hstack([np.zeros((len(rows.values), 0)), *effects])

    def linear(self, rows: Stacked) -> Linear:
        return self.linearising(rows)(self)

    def linearising(self, rows: Stacked) -> Callable[["Model"], Linear]:
        """`linear` for this model at any sizes. Each call writes over the slopes of the last."""
        lifts = by_lift([block.slopes for block in rows.blocks], len(self.wall.patterns))
        slopes = np.empty((self.unknowns, len(rows.values)))
        slopes[self.of_design] = np.hstack([self._by_design.T @ block.slopes for block in rows.blocks])
        values = rows.values - (0 if self.design is None else rows.given(self.design.amplitudes))
        by_scale = rows.given(self.gauge.field) if self.gauge else 0 * values
        by_moves = [
            (place, np.hstack([each.T @ block.slopes for block in rows.blocks])) for place, each in self._lookalikes
        ]
        of_causes = slice(self.of_design.stop, None)

        def linear(model: Model) -> Linear:
            model.chains.by_step(lifts, out=slopes[: self.of_design.start])
            np.outer(model._rescaling[of_causes], by_scale, out=slopes[of_causes])
            for place, by_move in by_moves:
                slopes[place] -= by_move
            for block, place in zip(rows.blocks, rows.places, strict=True):
                slopes[model.causes_in(block), place] += model.of_causes(block).T
            return Linear(slopes, values, model.variances(rows))

        return linear

    def improved(self, rows: Stacked, posterior: OfFewReadings) -> "Model":
        """With the sizes and factors of one step toward those that make the readings likeliest."""
        of_unknowns, of_noise = np.array(posterior.support_of_unknowns), np.array(posterior.support_of_noise)
        named = {kind.name: self._factor(kind.name) * of_noise @ own for kind, own in rows.scatter.items()}
        guesses = {kind.name: kind.guess for kind in rows.scatter}
        for cause, place in self.of_cause.items():
            if cause.guess is not None:
                named[cause.name] = named.get(cause.name, 0) + of_unknowns[:, place].sum(axis=1)
                guesses[cause.name] = cause.guess
        whole = Hierarchy(
            sparse.csr_array(sparse.block_diag([self.hierarchy.pattern, sparse.eye(len(named))])),
            np.r_[self.hierarchy.centre, np.zeros(len(named))],
            block_diag(self.hierarchy.precision, np.eye(len(named)) / _GUESS_SPREAD**2),
        )
        support = Support(*np.column_stack([of_unknowns[:, : self.of_design.start], *named.values()]))
        found = whole.improved(np.r_[self.sizes, [self.factors.get(name, 0.0) for name in named]], support)
        sizes, logs = np.split(found, [len(self.sizes)])
        factors = dict(zip(named, logs.tolist(), strict=True))
        evident = {name: guesses[name] * np.exp(factors[name] / 2).item() for name in named if min(named[name]) > 2}
        return replace(self, sizes=sizes, factors={**self.factors, **factors}, evident=evident)

    def cautious(self, posterior: OfFewReadings) -> "Model":
        """For the last fit. The likeliest sizes are too sure, most of all where the readings see little."""
        doubts = self.hierarchy.doubts(posterior.support_of_unknowns.expected[: self.of_design.start])
        likeliest = self.chains.variances
        variances = likeliest * np.exp(np.minimum(doubts, _MOST_DOUBT) / 2).reshape(likeliest.shape)
        if self.design is not None:
            variances *= _SHORT_ERRORS**2
            # A coil all but misses a solenoid field, which errors of winding make as readily as the lowest orders.
            variances[0] = variances[self.wall.orders <= 2].max(axis=0)
        else:
            if any(cause.name == "hall_tilt" for cause in self.parts):
                variances[0] *= _SOLENOID_BESIDE_TILT**2
            # An end is often wound so that its allowed harmonics cancel over a coil's length, though not at each place.
            main, *allowed = np.flatnonzero(self.allowed)
            variances[allowed] = np.maximum(variances[allowed], _END_HARMONICS**2 * likeliest[main])
            # The likeliest sizes put an end's whole fall at one place, which the readings do not really tell.
            variances[main] = gaussian_filter1d(variances[main], _EDGE_RINGS, truncate=3)
        return replace(self, widening=(variances / likeliest).ravel())


@dataclass(frozen=True)
class Solved:
    model: Model
    rows: Stacked
    posterior: OfFewReadings

    @cached_property
    def amplitudes(self) -> Amplitudes:
        return self.model.amplitudes(self.posterior.mean)


def learnt(model: Model, blocks: Sequence[Rows], rounds: int) -> Solved:
    """The fit of some rows, after so many improvements of the sizes."""
    model, rows = model.for_rows(blocks), Stacked(blocks)
    linear = model.linearising(rows)
    for _ in range(rounds):
        model = model.improved(rows, OfFewReadings(linear(model)))
    return Solved(model, rows, OfFewReadings(linear(model)))
