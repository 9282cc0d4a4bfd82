"""The wall, the design and the sensors' errors as one linear model, and the sizes that its readings choose."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from bench.arrays import Float
from bench.inference.chains import Chains
from bench.inference.gaussian import Columns, Linear, OfFewReadings
from bench.inference.variances import Hierarchy, Sizes, Support
from bench.studies.reconstruction.design import Design
from bench.studies.reconstruction.rows import Cause, Rows
from bench.studies.reconstruction.wall import Amplitudes, Wall

_SCALE_SPREAD, _SHIFT_SPREAD, _TURN_SPREAD = 0.02, 0.05, 5e-3
"""What is expected of the design's scale, its shifts in radii of the wall, and its turns in rad."""
_GUESS_SPREAD = 3.0
"""By how much the log of a variance may differ from the first guess at it."""


@dataclass(frozen=True)
class Model:
    """Its unknowns are the steps of the wall's chains, the design's scale and pose, and the parts of each cause.

    Attributes:
        sizes: the present choice for the `hierarchy` of the steps.
        factors: by name, the log of what multiplies the first guess at a variance.
        parts: how many each cause has.
    """

    wall: Wall
    hierarchy: Hierarchy
    sizes: Sizes
    design: Design | None = None
    factors: Mapping[str, float] = field(default_factory=dict)
    parts: Mapping[Cause, int] = field(default_factory=dict)

    def for_rows(self, blocks: Sequence[Rows]) -> "Model":
        """With the causes that these have."""
        return replace(self, parts={cause: own.shape[1] for rows in blocks for cause, own in rows.causes.items()})

    @cached_property
    def chains(self) -> Chains:
        return Chains(self.hierarchy.variances(self.sizes).reshape(len(self.wall.patterns), -1))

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

    def design_change(self, unknowns: Float[np.ndarray, "*sets unknowns"]) -> Float[np.ndarray, "*sets 7"]:
        """The relative change of the design's scale, and the changes of its pose."""
        return unknowns[..., self.of_design] * self.design_spreads

    def factor(self, name: str) -> float:
        return float(np.exp(self.factors.get(name, 0.0)))

    def spread_of(self, cause: Cause) -> float:
        """What multiplies its effect."""
        return self.factor(cause.name) ** 0.5 if cause.learnt else 1.0

    def changes(self, unknowns: Columns) -> Float[np.ndarray, "amplitudes columns"]:
        """What they add to the design's amplitudes."""
        return self.differences(unknowns) + self._by_design @ unknowns[self.of_design]

    def differences(self, unknowns: Columns) -> Float[np.ndarray, "amplitudes columns"]:
        """The part of that which is no change of the design's scale or pose."""
        return self.chains.links(unknowns[: self.of_design.start])

    def amplitudes(self, unknowns: Float[np.ndarray, "unknowns"]) -> Amplitudes:
        return self.changes(unknowns[:, None])[:, 0] + (0 if self.design is None else self.design.amplitudes)

    def by_unknown(self, by_amplitude: Float[np.ndarray, "amplitudes columns"]) -> Columns:
        slopes = np.zeros((self.unknowns, by_amplitude.shape[1]))
        self.chains.by_step(by_amplitude, out=slopes[: self.of_design.start])
        slopes[self.of_design] = self._by_design.T @ by_amplitude
        return slopes

    def linear(self, rows: "Stacked") -> Linear:
        slopes = self.by_unknown(rows.slopes)
        for block, place in zip(rows.blocks, rows.places, strict=True):
            for cause, effects in block.causes.items():
                slopes[self.of_cause[cause], place] = self.spread_of(cause) * effects.T
        variances = rows.variances + sum(self.factor(name) * own for name, own in rows.scatter.items())
        designed = 0 if self.design is None else self.design.amplitudes @ rows.slopes
        return Linear(slopes, rows.values - designed, variances)

    def improved(self, rows: "Stacked", posterior: OfFewReadings) -> "Model":
        """With the sizes and factors of one step toward those that make the readings likeliest."""
        of_unknowns, of_noise = np.array(posterior.support_of_unknowns()), np.array(posterior.support_of_noise())
        named = {name: self.factor(name) * of_noise @ variances for name, variances in rows.scatter.items()}
        for cause, place in self.of_cause.items():
            if cause.learnt:
                named[cause.name] = named.get(cause.name, 0) + of_unknowns[:, place].sum(axis=1)
        whole = Hierarchy(
            sparse.csr_array(sparse.block_diag([self.hierarchy.pattern, sparse.eye(len(named))])),
            np.r_[self.hierarchy.centre, np.zeros(len(named))],
            block_diag(self.hierarchy.precision, np.eye(len(named)) / _GUESS_SPREAD**2),
        )
        support = Support(*np.column_stack([of_unknowns[:, : self.of_design.start], *named.values()]))
        found = whole.improved(np.r_[self.sizes, [self.factors.get(name, 0.0) for name in named]], support)
        sizes, factors = np.split(found, [len(self.sizes)])
        return replace(self, sizes=sizes, factors={**self.factors, **dict(zip(named, factors.tolist(), strict=True))})


class Stacked:
    """Blocks of rows, one after another."""

    def __init__(self, blocks: Sequence[Rows]) -> None:
        self.blocks = blocks
        edges = np.cumsum([0, *(len(rows.values) for rows in blocks)]).tolist()
        self.places = list(map(slice, edges[:-1], edges[1:]))
        self.slopes = blocks[0].slopes if len(blocks) == 1 else np.hstack([rows.slopes for rows in blocks])
        self.values = np.concatenate([rows.values for rows in blocks])
        self.variances = np.concatenate([rows.variances for rows in blocks])
        self.scatter = {
            name: np.concatenate([rows.scatter.get(name, 0 * rows.values) for rows in blocks])
            for name in dict.fromkeys(name for rows in blocks for name in rows.scatter)
        }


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
    for _ in range(rounds):
        model = model.improved(rows, OfFewReadings(model.linear(rows)))
    return Solved(model, rows, OfFewReadings(model.linear(rows)))
