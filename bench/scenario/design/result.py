"""What a design returns."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from bench.notices import Notice
from bench.scenario.design.freedoms import candidate_of
from bench.scenario.design.inputs import bucking_of
from bench.scenario.experiment import bench_of
from bench.scenario.fit import fit_setup
from bench.scenario.imperfections import imperfections_of
from bench.scenario.scenario import Scenario
from bench.studies.design.error_model import ErrorModel
from bench.studies.design.length_scan import LengthScan
from bench.studies.design.monte_carlo import CORRECTION
from bench.studies.design.region import Constraint
from bench.studies.design.search import SearchResult
from bench.studies.design.targets import ByTarget, Targets, TotalErrors
from bench.studies.design.verdict import Status, interpolation_warnings, overlap_warnings, sacrifice_warnings, verdict
from bench.studies.fit.coverage import untied_positions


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
    before: TotalErrors | None
    """Of the original; None if that does not fit in its map or between its conductors."""
    after: TotalErrors
    """Of the answer as it is written, after all rounding. The Monte Carlo corrects what it contradicts."""
    constraints: tuple[Constraint, ...]
    status: Status = "ok"
    warnings: tuple[Notice, ...] = ()
    found: SearchResult | None = None
    scan: LengthScan | None = None
    by_position_count: dict[int, float] = field(default_factory=dict)
    """The least `merit` with each number of positions that was tried."""
    tolerances: tuple[Tolerance, ...] = ()
    monte_carlo: ByTarget | None = None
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
    def main_index(self) -> int:
        """The place of the main harmonic in the errors."""
        magnet = self.scenario.magnet
        return magnet.skew * self.scenario.need("fit.orders") + magnet.main_order - 1

    @property
    def terms(self) -> list[str]:
        """The imperfection in each row of the errors' `variances`."""
        imperfections = imperfections_of(self.scenario, self.scenario.need("acquisition.steps"))
        names = [each.name for each in imperfections.parameters]
        return names + [CORRECTION] * (len(self.after.variances) > len(names))

    @property
    def active(self) -> tuple[str, ...]:
        """The constraints that the answer is on."""
        return tuple(each.name for each in self.constraints if each.active)

    @property
    def bucking(self) -> dict[str, dict[int, float]]:
        """By channel and order, the bucking ratio on paper; at most 1e15, where arithmetic ends."""
        return bucking_of(self.scenario).ratios(self.scenario.probe)


def judged(design: Design, model: ErrorModel, draws: int) -> Design:
    """The design with its status and its warnings."""
    answer = design.scenario
    status, warnings = verdict(
        targets=design.targets,
        errors=design.after,
        monte_carlo=design.monte_carlo,
        draws=draws,
        probe=answer.probe,
        bucking=bucking_of(answer),
        settled=design.found is None or design.found.converged,
    )
    if design.before is not None:
        warnings += sacrifice_warnings(design.targets, design.before, design.after)
    warnings += overlap_warnings(candidate_of(answer), list(answer.need("probe.coils")))
    warnings += untied_positions(fit_setup(answer))
    if model.polynomial:
        warnings += interpolation_warnings(model, bench_of(answer), design.targets, design.after)
        warnings += answer.source_warnings
    return replace(design, status=status, warnings=(*design.warnings, *warnings))
