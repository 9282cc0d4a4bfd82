"""A board's whole design: the search, the comparison, and the check of what is claimed."""

from typing import Literal, NamedTuple

import numpy as np

from bench.notices import Notice
from bench.progress import Stage
from bench.studies.board.board import Board
from bench.studies.board.check import Check, Textbook
from bench.studies.board.comparison import LengthTrade, compare
from bench.studies.board.errors import Budget, Forecast, floor_of
from bench.studies.board.layouts import ABSOLUTE, COMPENSATED
from bench.studies.board.search import Compared, search
from bench.studies.board.task import BoardTask, Station
from bench.studies.design.monte_carlo import CORRECTION, Claims, Simulated
from bench.studies.design.region import Constraint
from bench.studies.design.targets import Targets, TotalErrors, missed_targets
from bench.studies.uncertainty.effects import winding_spread

Status = Literal["ok", "target-missed", "unidentifiable"]
_AS_GOOD = 1.1
_BEST_BUCKING = 1e6
"""No more is claimed of any board, since its wiring alone encloses so much."""


class Recommendation(NamedTuple):
    """Errors are in units.

    Attributes:
        budget: what is claimed for the board, by source.
        simulated: the errors in simulated measurements, if any were made.
        floor: what no probe can pass.
        bucking: by order, the ratio that the compensated channel is expected to have once it is built.
    """

    board: Board
    status: Status
    warnings: tuple[Notice, ...]
    targets: Targets
    budget: Budget
    simulated: Simulated | None
    floor: TotalErrors
    bucking: dict[int, float]
    constraints: tuple[Constraint, ...]
    textbook: Textbook | None
    trade: LengthTrade
    compared: tuple[Compared, ...]

    @property
    def merit(self) -> float:
        return self.targets.merit(self.budget.errors)

    @property
    def merit_by_source(self) -> dict[str, float]:
        """The merit that each source would give alone, from the largest."""
        merits = {source: self.targets.merit(self.budget.of(source)) for source in self.budget.sources}
        merits["bias of the analysis"] = self.targets.root_mean_square(self.budget.errors.bias)
        return dict(sorted(merits.items(), key=lambda pair: -pair[1]))

    def matches(self, other: TotalErrors) -> bool:
        """Whether other errors are as good as its own, for all that a user would notice."""
        none_far_worse = self.targets.ratios(other) <= np.maximum(2 * self.targets.ratios(self.budget.errors), 1)
        return self.targets.merit(other) <= _AS_GOOD * self.merit and bool(none_far_worse.all())

    @property
    def at_the_floor(self) -> bool:
        return self.merit <= _AS_GOOD * self.targets.merit(self.floor)


def _expected_bucking(board: Board, station: Station) -> dict[int, float]:
    """The absolute channel's K_n over the root mean square of what the tolerances and the load leave of it."""
    channels, orders = list(board.layout.channels), board.layout.bucked
    squares, variances = winding_spread(station.experiment.bench, max(orders))
    left = (squares + variances)[channels.index(COMPENSATED)] / squares[channels.index(ABSOLUTE)]
    return {order: float(max(left[order - 1], _BEST_BUCKING**-2) ** -0.5) for order in orders}


def _verdict(targets: Targets, claims: Claims, floor: TotalErrors, settled: bool) -> tuple[Status, list[Notice]]:
    status: Status = "ok"
    warnings = [*claims.warnings, *(missed := missed_targets(targets, claims.errors))]
    if missed:
        status = "target-missed"
    if beyond := [name for name, ratio in zip(targets.names, targets.ratios(floor), strict=True) if ratio > 1]:
        text = f"no probe can meet the target of {', '.join(beyond)} with this offset, roll and board_scale"
        warnings.append(Notice("target-below-floor", text))
    if not settled:
        warnings.append(Notice("search-unsettled", "the descent had not settled, so a slightly better board may exist"))
    if claims.simulated is not None and np.isnan(claims.simulated).any():
        status = "unidentifiable"
        warnings.append(Notice("probe-blind", "simulated measurements with this board do not all fit"))
    return status, warnings


def design_board(task: BoardTask, draws: int, seed: int, stage: Stage) -> Recommendation:
    """The claims are those of the copper as it is written. Raises `Conflict`."""
    found = search(task, stage.part("", 0.0, 0.55))
    board = found.board
    textbook, trade = compare(found.trial, board, stage.part("", 0.55, 0.75))

    check, checking = Check(task, draws, seed), stage.begin("checking the errors that are claimed", 0.75, 1.0)
    written = task.station_of(board)
    linear = Forecast(task, written).fitted()
    claims = check.claims(board, linear, checking.part(checking.text, 0.0, 0.4))
    floor = floor_of(linear, written)
    status, warnings = _verdict(task.targets, claims, floor, found.converged)
    return Recommendation(
        board=board,
        status=status,
        warnings=(*warnings, *written.setup.notes),
        targets=task.targets,
        budget=Budget(claims.errors, (*linear.sources, CORRECTION)[: len(claims.errors.variances)]),
        simulated=claims.simulated,
        floor=floor,
        bucking=_expected_bucking(board, written),
        constraints=found.trial.space.standing(board),
        textbook=check.textbook(textbook, checking.part(checking.text, 0.4, 1.0)) if textbook else None,
        trade=trade,
        compared=found.compared,
    )
