"""Readings of any sensor as linear functions of the wall's amplitudes, with what else may have moved them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float

PerRow = Float[np.ndarray, "rows"]


class Cause(NamedTuple):
    """An error of a sensor. Its effect is that of one standard deviation, or of a first guess at it."""

    name: str
    owner: str = ""
    """The station that has its own such error. Empty where all share one."""
    guess: float | None = None
    """That guess in SI, if the data choose the size. It is then one for all owners."""
    moves_all: bool = False
    """Whether it moves all stations alike, so that a coil cannot tell it from a move of the magnet."""


class Scatter(NamedTuple):
    """Errors that differ from reading to reading, and whose size the data choose."""

    name: str
    guess: float
    """In SI."""


class Rows(NamedTuple):
    slopes: Float[np.ndarray, "unknowns rows"]
    values: PerRow
    variances: PerRow
    """Of the independent errors that are known."""
    scatter: Mapping[Scatter, PerRow]
    """The variances at the first guess."""
    causes: Mapping[Cause, Float[np.ndarray, "rows parts"]]

    def only(self, kept: Bool[np.ndarray, "rows"]) -> "Rows":
        if kept.all():
            return self
        scatter = {name: variances[kept] for name, variances in self.scatter.items()}
        causes = {cause: effects[kept] for cause, effects in self.causes.items()}
        return Rows(self.slopes[:, kept], self.values[kept], self.variances[kept], scatter, causes)
