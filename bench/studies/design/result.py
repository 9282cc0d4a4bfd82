"""What a design returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bench.scenario.imperfections import imperfections_of
from bench.scenario.scenario import Scenario
from bench.studies.design.constraints import Constraint, bucked_shares
from bench.studies.design.cost import Targets
from bench.studies.design.model import Errors
from bench.studies.design.search import Found

_PERFECT = 1e15


class Scan(NamedTuple):
    """The designed probe at other `lengths` in m: root mean squares over the targets of error over target."""

    lengths: np.ndarray
    bias: np.ndarray
    uncertainty: np.ndarray
    allowed: np.ndarray
    """Whether every constraint holds at each length."""

    @property
    def total(self) -> np.ndarray:
        return np.hypot(self.bias, self.uncertainty)


class Tolerance(NamedTuple):
    """One imperfection's size in SI units, as stated and as loosened."""

    name: str
    key: str
    """Which of its entries that is: `sigma`, `half_width`, or the `value` of a wave of unknown phase."""
    before: float
    after: float
    capped: bool
    """Whether it ends where linear propagation does, and not on a target or a constraint."""


@dataclass(frozen=True)
class Design:
    """An optimised probe, or loosened tolerances. Errors are in units."""

    original: Scenario
    scenario: Scenario
    """The answer, which every other function takes as it is."""
    targets: Targets
    before: Errors | None
    """Of the original; None if that does not fit in its map or between its conductors."""
    after: Errors
    """Of the answer as it is written, after all rounding."""
    constraints: tuple[Constraint, ...]
    status: str = "ok"
    """`ok`, `target-missed`, `unidentifiable` or `not-converged`."""
    warnings: tuple[str, ...] = ()
    found: Found | None = None
    scan: Scan | None = None
    by_position_count: dict[int, float] = field(default_factory=dict)
    """The least `merit` with each number of positions that was tried."""
    tolerances: tuple[Tolerance, ...] = ()
    monte_carlo: np.ndarray | None = None
    """The total error of each target in simulated measurements, where those were made."""

    @property
    def goal(self) -> str:
        return self.original.need("design.goal")

    @property
    def length(self) -> float:
        """The full length in m."""
        return self.scenario.need("probe.length")

    @property
    def merit(self) -> float:
        """The root mean square over the targets of total error over target."""
        return self.targets.merit(self.after)

    @property
    def terms(self) -> list[str]:
        """The name of each row of the errors' `variances`."""
        return [
            term.name for term in imperfections_of(self.scenario, self.scenario.need("acquisition.steps")).parameters
        ]

    @property
    def active(self) -> tuple[str, ...]:
        """The constraints that the answer is on."""
        return tuple(each.name for each in self.constraints if each.active)

    @property
    def bucking(self) -> dict[str, dict[int, float]]:
        """By channel and order, the bucking ratio on paper; at most 1e15, where arithmetic ends."""
        ratios: dict[str, dict[int, float]] = {}
        for name, order, share in bucked_shares(self.scenario, self.scenario.probe):
            ratios.setdefault(name, {})[order] = 1 / max(float(abs(share)), 1 / _PERFECT)
        return ratios
