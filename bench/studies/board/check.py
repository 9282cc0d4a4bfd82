"""Checking what is claimed of a board by simulated measurements."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.progress import Stage
from bench.studies.board.board import Board
from bench.studies.board.errors import Budget, Forecast, with_board
from bench.studies.board.task import BoardTask, Station
from bench.studies.design.monte_carlo import Claims, root_mean_squares
from bench.studies.design.targets import TotalErrors
from bench.studies.simulation.bench import distribution
from bench.studies.uncertainty.study import Study

_CORNERS = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])


class Textbook(NamedTuple):
    """The textbook layout under the same rules and tolerances, analysed in the labs' way and by the fit."""

    board: Board
    classical: TotalErrors
    fitted: TotalErrors


def _mountings(station: Station) -> list[Station]:
    """Stations that together stand for this one.

    A study keeps one set of weights, but `fit` works them out where it has found the shaft. So a free offset is not
    drawn: the shaft is set at four places that have the offset's variance, which is exact for what is linear in it.
    """
    experiment, setup = station
    imperfections = experiment.bench.imperfections
    steady = [each for each in imperfections if each.name == "offset" and distribution(each).per != "turn"]
    if not steady or not setup.free_offset or setup.offset_prior is not None:
        return [station]
    spread = np.sqrt(sum(distribution(each).variance for each in steady))
    fixed = tuple(replace(each, role="known") if any(each is own for own in steady) else each for each in imperfections)
    stations = []
    for dx, dy in (spread * _CORNERS).tolist():
        bench = replace(experiment.bench, imperfections=fixed, places=np.array([[dx, dy, 0.0, 1.0]]))
        stations.append(Station(experiment._replace(bench=bench), replace(setup, alignment=(dx, dy, 0.0))))
    return stations


class Check(NamedTuple):
    """The Monte Carlo, on a board's condensed loops."""

    task: BoardTask
    draws: int
    seed: int

    def claims(self, board: Board, linear: Budget, stage: Stage, classical: bool = False) -> Claims:
        if not self.draws:
            return Claims(linear.errors)
        task = self.task
        experiment, setup = with_board(task, task.station_of(board), board)
        if classical:
            setup = replace(setup, basis=replace(setup.basis, curvature=0.0))
        stations = _mountings(Station(experiment, setup))
        draws, squares = -(-self.draws // len(stations)), []
        for number, (station, part) in enumerate(zip(stations, stage.divided(len(stations)), strict=True)):
            sampler = Study(*station, task.magnet, len(stations) * self.seed + number, classical).sampler
            squares.append(root_mean_squares(sampler, task.ellipse, draws, part) ** 2)
        return Claims.checked(linear.errors, np.sqrt(np.mean(squares, axis=0)), self.draws)

    def textbook(self, board: Board, stage: Stage) -> Textbook:
        forecast = Forecast(self.task, self.task.station_of(board))
        first, second = stage.divided(2)
        classical = self.claims(board, forecast.classical(), first, classical=True)
        return Textbook(board, classical.errors, self.claims(board, forecast.fitted(), second).errors)
