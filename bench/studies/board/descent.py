"""Making one layout as good as it can be, by the gradient of its error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bench.studies.board.board import Board
from bench.studies.board.errors import Budget, Forecast, with_board
from bench.studies.board.layouts import Layout
from bench.studies.board.space import LENGTH, TRACES, BoardSpace, first_board
from bench.studies.board.task import BoardTask, Station
from bench.studies.design.region import Point
from bench.studies.design.targets import log_mean

_DIFFERENCE = 2e-3
_SETTLED = 1e-3
"""A step that gains less than this share of the error ends a descent."""
_FARTHEST = 2.0
"""No size changes by more than e to this power in one descent."""
_OUT_OF_STEPS = 9
_HOPELESS = 1e3


class Descent(NamedTuple):
    board: Board
    cost: float
    """The logarithm of the mean of error over target."""
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Trial:
    """The boards of one layout with one number of layers, and their errors.

    Attributes:
        classical: whether they are judged by a classical analysis, and not by the fit.
        power: of the mean of error over target.
        tick: called for each board that is judged.
    """

    space: BoardSpace
    station: Station
    classical: bool = False
    power: float = 2.0
    tick: Callable[[], None] = lambda: None

    @classmethod
    def of(cls, task: BoardTask, layout: Layout, layers: int, classical: bool = False) -> "Trial":
        first = first_board(task, layout, layers)
        # Only the shapes of its imperfections are kept, so this board need not keep the rules.
        shortest = min(first.length, task.bore_radius)
        small = replace(first, traces=1, length=shortest, width=first.spacings.min())
        station = task.station_of(small)
        return cls(BoardSpace(task, layout, layers, station.experiment.bench), station, classical)

    def budget(self, board: Board) -> Budget:
        self.tick()
        forecast = Forecast(self.space.task, with_board(self.space.task, self.station, board), rough=True)
        with np.errstate(all="ignore"):
            return forecast.classical() if self.classical else forecast.fitted()

    def judged(self, board: Board) -> Descent:
        errors = self.budget(board).errors
        with np.errstate(all="ignore"):
            cost = float(log_mean(errors, self.space.task.targets.weights(len(errors.bias)), self.power))
        return Descent(board, cost if np.isfinite(cost) else _HOPELESS)

    def nearest(self, board: Board, *held: int) -> Descent | None:
        """A board like this one that keeps the rules, with some of its `SIZES` as they are."""
        point = self.space.held(*held).project(self.space.point(board))
        return None if point is None else self.judged(self.space.board(point))

    def at_length(self, board: Board, length: float) -> Descent | None:
        """The cross-section grows or shrinks with the room that the sagitta leaves."""
        here, there = (
            first_board(self.space.task, board.layout, board.layers, each) for each in (board.length, length)
        )
        scale = there.spacings[0] / here.spacings[0]
        sizes = {"width": scale * board.width, "spacings": scale * board.spacings}
        return self.nearest(replace(board, length=length, **sizes), LENGTH)

    def descend(self, start: Descent, steps: int, *held: int) -> Descent:
        """By sequential quadratic programming, which needs few gradients. Each is by differences."""
        space, region = self.space, self.space.held(*held)
        origin = space.point(start.board)
        along = np.eye(len(origin))[:, region.free]

        def point_at(moves: Point) -> Point:
            return np.asarray(origin + along @ moves)

        @cache
        def cost(*moves: float) -> float:
            return self.judged(space.board(point_at(np.array(moves)))).cost if any(moves) else start.cost

        def gradient(moves: Point) -> Point:
            ahead = [cost(*(moves + step)) for step in _DIFFERENCE * np.eye(len(moves))]
            return (np.array(ahead) - cost(*moves)) / _DIFFERENCE

        rules = {
            "type": "ineq",
            "fun": lambda moves: space.slack(point_at(moves)),
            "jac": lambda moves: region.rows(point_at(moves)).slope @ along,
        }
        found = minimize(
            lambda moves: cost(*moves),
            np.zeros(along.shape[1]),
            jac=gradient,
            method="SLSQP",
            bounds=[(-_FARTHEST, _FARTHEST)] * along.shape[1],
            constraints=rules,
            options={"maxiter": steps, "ftol": _SETTLED},
        )
        end = self.nearest(space.board(point_at(found.x)), *held)
        best = end if end and end.cost < start.cost else start
        return best._replace(converged=found.status != _OUT_OF_STEPS)

    def with_whole_traces(self, board: Board) -> Descent | None:
        """The better of the whole numbers beside its own; failing those, the most that keep the rules."""
        above = int(np.ceil(board.traces - 1e-6))
        options: list[Descent] = []
        for traces in range(above, 0, -1):
            if found := self.nearest(replace(board, traces=traces), TRACES):
                options.append(found)
            if options and traces <= board.traces + 1e-6:
                break
        return min(options, key=lambda option: option.cost, default=None)
