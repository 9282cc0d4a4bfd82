"""What an uncertainty study returns.

Every vector runs over `names`: B_1 .. B_M and A_1 .. A_M in T, d_x and d_y in m, roll in rad, and then b_1 .. b_M and
a_1 .. a_M in units of the fitted main field. An error is fitted less true. What the fit does not determine is NaN.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bench.arrays import Float
from bench.fields.basis import Basis
from bench.notices import Notice
from bench.studies.fit.findings import NOISE_AND_IMPERFECTIONS, NOISE_ONLY
from bench.studies.fit.result import Status
from bench.studies.simulation.bench import NOISE
from bench.studies.uncertainty.statistics import Quantities, Statistics

TAILS = np.array([0.025, 0.975])
NORMAL_95 = 1.959963984540054
MODEL = "model"
"""The budget's line for the bias that a perfect probe leaves."""


class Errors(NamedTuple):
    """The distribution of the errors, by one method."""

    bias: Quantities
    covariance: Float[np.ndarray, "quantities quantities"]
    interval: Float[np.ndarray, "2 quantities"]
    """2.5 % of the errors lie below the first, and as many above the second."""

    @property
    def uncertainty(self) -> Quantities:
        """The standard uncertainty."""
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0))


class Precision(NamedTuple):
    """The standard errors that the finite number of draws leaves in a Monte Carlo's `Errors`."""

    bias: Quantities
    uncertainty: Quantities
    interval: Float[np.ndarray, "2 quantities"]


class Share(NamedTuple):
    """One line of the budget."""

    uncertainty: Quantities
    """To first order. The lines add in quadrature to the linear result."""
    bias: Quantities
    """From the stated value of this source alone."""
    second_order: Quantities
    """Roughly, the root mean square of what first order leaves out of this source alone."""


@dataclass(frozen=True)
class Uncertainty:
    """How well a probe will measure a magnet, and what limits it. `names` labels every vector.

    B and A are in T, dx and dy in m, roll in rad, and b and a in units. An error is fitted less true.
    """

    source: str
    status: Status
    warnings: tuple[Notice, ...]
    basis: Basis
    main_order: int
    truth: Quantities
    unit: Quantities
    """What one unit is in each quantity: 1e-4 of the main field, of the reference radius, or of a radian."""
    linear: Errors
    budget: dict[str, Share]
    seed: int
    untrusted: tuple[str, ...] = ()
    """The `names` for which the linear result cannot be trusted."""
    draws: int = 0
    failed: int = 0
    """How many of the `draws` could not be fitted, and are left out."""
    monte_carlo: Errors | None = None
    precision: Precision | None = None
    statistics: Statistics | None = field(default=None, repr=False)
    changes: Mapping[str, Any] = field(default_factory=dict)
    """In a sweep, the keys and values of this point."""

    @property
    def orders(self) -> int:
        return (len(self.truth) - 3) // 4

    @property
    def names(self) -> list[str]:
        """B1 .., A1 .., dx, dy, roll, b1 .., a1 .."""
        tesla, units = ([f"{part}{n + 1}" for part in parts for n in range(self.orders)] for parts in ("BA", "ba"))
        return [*tesla, "dx", "dy", "roll", *units]

    @property
    def best(self) -> Errors:
        """The Monte Carlo's result if there is one, and else the linear one."""
        return self.monte_carlo or self.linear

    def correlation(self, errors: Errors | None = None) -> np.ndarray:
        """The correlation matrix of `errors` (default: `best`); NaN for a quantity that does not vary."""
        errors = errors or self.best
        spread = np.where(errors.uncertainty > 1e-9 * self.unit, errors.uncertainty, np.nan)
        return np.clip(errors.covariance / np.outer(spread, spread), -1, 1)

    @property
    def covers(self) -> str:
        """What the uncertainties cover, in the words of a fit's `u_covers`."""
        return NOISE_AND_IMPERFECTIONS if self.budget.keys() - {NOISE, MODEL} else NOISE_ONLY

    def limiting(self, index: int) -> str | None:
        """The line of the budget that adds most to one quantity's mean square error."""
        sizes = {name: np.linalg.norm([part[index] for part in share]) for name, share in self.budget.items()}
        name = max(sizes, key=sizes.__getitem__)
        return name if sizes[name] > 1e-6 * self.unit[index] else None
