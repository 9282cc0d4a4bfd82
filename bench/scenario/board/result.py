"""The design of a board for a scenario, and what it returns."""

from dataclasses import dataclass

import numpy as np

from bench.arrays import Int
from bench.fields.names import harmonic_index, harmonic_name
from bench.notices import Notice
from bench.progress import Stage
from bench.scenario.board.assumptions import Assumption
from bench.scenario.board.request import completed, conflict_error
from bench.scenario.board.tables import board_changes
from bench.scenario.board.task import task_of
from bench.scenario.design.tables import Rebuild
from bench.scenario.scenario import Scenario
from bench.studies.board.design import Recommendation, Status, design_board
from bench.studies.design.region import Conflict
from bench.studies.design.targets import FIELD, quantity_names
from bench.threads import one_blas_thread


@dataclass(frozen=True)
class BoardDesign:
    """A printed probe that can be ordered. `errors` has what it is expected to measure each harmonic to."""

    name: str
    scenario: Scenario
    """It describes the probe and all that was assumed, and every other function takes it as it is."""
    assumptions: tuple[Assumption, ...]
    """Each has the `key` that the design filled in, its `value` and its `meaning`."""
    found: Recommendation
    """What the report is made from. Its parts may change in any release."""

    @property
    def status(self) -> Status:
        return self.found.status

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return self.found.warnings

    @property
    def length(self) -> float:
        """The full length of the coils in m."""
        return self.scenario.need("probe.length")

    @property
    def layout(self) -> str:
        return self.found.board.layout.name

    @property
    def merit(self) -> float:
        """The root mean square over the targets of total error over target."""
        return self.found.merit

    @property
    def errors(self) -> dict[str, float]:
        """The total error in units of the main field, and then of each other harmonic that is fitted."""
        names, indices = self.reported
        return dict(zip(names, np.asarray(self.found.budget.errors.total)[indices].tolist(), strict=True))

    @property
    def reported(self) -> tuple[list[str], Int[np.ndarray, "reported"]]:
        """The names in `errors`, and their places in the arrays of `found`."""
        magnet, fit = self.scenario.magnet, self.scenario.settings.fit
        names = quantity_names(self.scenario.need("fit.orders"))
        main = harmonic_name(magnet.skew, magnet.main_order - 1)
        left_out = {main, FIELD, *(name.lower() for name in fit.zero)}
        others = sorted(set(names) - left_out, key=lambda name: harmonic_index(name)[::-1])
        chosen = [main, *others, *[FIELD] * (FIELD in self.found.targets.names)]
        return chosen, np.array([names.index(name) for name in chosen])


def best_board(scenario: Scenario, rebuild: Rebuild, seed: int, draws: int, stage: Stage) -> BoardDesign:
    whole, assumptions = completed(scenario, rebuild)
    try:
        with one_blas_thread():
            found = design_board(task_of(whole, rebuild), draws, seed, stage)
    except Conflict as conflict:
        raise conflict_error(scenario, conflict) from None
    return BoardDesign(scenario.name, rebuild(whole, board_changes(whole, found.board)), tuple(assumptions), found)
