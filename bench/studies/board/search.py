"""The search for a board: compare the layouts, refine the best, choose the layers, and round the sizes."""

import math
from dataclasses import replace
from typing import NamedTuple

from bench.progress import Stage
from bench.studies.board.board import Board
from bench.studies.board.descent import Descent, Trial
from bench.studies.board.layouts import Layout
from bench.studies.board.space import LENGTH, TRACES
from bench.studies.board.task import BoardTask
from bench.studies.design.region import Conflict

_STEPS, _LAST_STEPS = 12, 3
_USUAL_LAYERS = 4
_RIVAL = math.log(1.25)
"""The second best layout is refined too, if it starts within this of the best."""
_AS_GOOD = math.log(1.02)
"""A board with fewer coils or layers is preferred, if its error is within this of the least."""
_SHORTER, _WIDER = 0.7, 1.02
_TO_THE_WORST = 32.0


class Compared(NamedTuple):
    """One layout as an evenly spaced row that fills the bore, and after refining if it was refined.

    Each figure is the root mean square of error over target. A layout that cannot be made has none.
    """

    layout: Layout
    first: float | None
    refined: float | None


class Found(NamedTuple):
    trial: Trial
    board: Board
    compared: tuple[Compared, ...]
    converged: bool


def _start(task: BoardTask, layout: Layout) -> tuple[Trial, Descent | None]:
    """With four layers or as near as can be, and failing that with the fewest."""
    usual = min(task.layer_counts, key=lambda layers: abs(layers - _USUAL_LAYERS))
    for layers in dict.fromkeys([usual, task.layer_counts[0]]):
        trial = Trial.of(task, layout, layers)
        if first := trial.nearest(trial.space.first):
            break
    return trial, first


def _simplest(options: list[tuple[Trial, Descent]]) -> tuple[Trial, Descent]:
    """The first of those that are as good as the best."""
    least = min(found.cost for _, found in options)
    return next((trial, found) for trial, found in options if found.cost <= least + _AS_GOOD)


def _with_each_layer_count(trial: Trial, found: Descent) -> list[tuple[Trial, Descent]]:
    """With as many turns in all, as far as the rules allow."""
    task, board = trial.space.task, found.board
    options = []
    for layers in task.layer_counts:
        if layers == board.layers:
            options.append((trial, found))
            continue
        other = replace(Trial.of(task, board.layout, layers), tick=trial.tick)
        most = 1 + (board.width - task.rules.window(board.trace_width)) / board.pitch / 2
        traces = max(min(board.traces * board.layers / layers, most), 1.0)
        if near := other.nearest(replace(board, layers=layers, traces=traces)):
            options.append((other, near._replace(converged=found.converged)))
    return options


def _shortest(trial: Trial, found: Descent) -> Descent:
    """A shorter board is cheaper and stiffer, so it is taken as long as it loses next to nothing."""
    least, shortest = found.cost, trial.space.task.length[0]
    limits = set(trial.space.binding(found.board))
    while (length := _SHORTER * found.board.length) >= shortest:
        shorter = trial.at_length(found.board, length)
        if shorter is None or shorter.cost > least + _AS_GOOD / 4:
            break
        found = shorter._replace(converged=found.converged)
    return found if limits <= set(trial.space.binding(found.board)) else _widened(trial, found)


def _widened(trial: Trial, found: Descent) -> Descent:
    """Into the room that a shorter shaft has left in a bent bore, if that lowers the error."""
    board = found.board
    wider = trial.nearest(replace(board, width=_WIDER * board.width, spacings=_WIDER * board.spacings), LENGTH, TRACES)
    return wider._replace(converged=found.converged) if wider and wider.cost < found.cost else found


def _towards_every_target(trial: Trial, found: Descent) -> tuple[Trial, Descent]:
    """Where the least root mean square misses a target that another board meets with all the rest, take that."""
    ratios = trial.space.task.targets.ratios
    if found.cost > 0 or ratios(trial.budget(found.board).errors).max() <= 1:
        return trial, found
    strict = replace(trial, power=_TO_THE_WORST)
    other = strict.descend(strict.judged(found.board), _STEPS // 2)
    meets_all = ratios(trial.budget(other.board).errors).max() <= 1
    return (strict, other._replace(converged=True)) if meets_all else (trial, found)


def finished(trial: Trial, found: Descent) -> Board:
    """With a whole number of traces, and in whole micrometres. Raises `Conflict`."""
    whole = trial.with_whole_traces(found.board)
    if whole and whole.cost > found.cost + _AS_GOOD / 4:
        whole = trial.descend(whole, _LAST_STEPS, TRACES)
    if whole is None or (board := trial.space.on_grid(trial.space.point(whole.board))) is None:
        raise Conflict(trial.space.binding(found.board), whole=True)
    return board


def _merit(found: Descent | None) -> float | None:
    return math.exp(found.cost) if found else None


def search(task: BoardTask, stage: Stage) -> Found:
    """Raises the `Conflict` of the simplest layout, if none can be made."""
    comparing = stage.begin("comparing the layouts", 0.0, 0.1)
    starts = {}
    for done, layout in enumerate(task.layouts, start=1):
        starts[layout] = _start(task, layout)
        comparing.reach(done / len(task.layouts))
    possible = [(trial, first) for trial, first in starts.values() if first]
    if not possible:
        stage.begin("finding the rules that conflict", 0.1, 1.0)
        raise starts[task.layouts[0]][0].space.conflict()
    (_, best), *_ = ranked = sorted(possible, key=lambda start: start[1].cost)
    rivals = [start for start in ranked[:2] if start[1].cost <= best.cost + _RIVAL]

    refined = {}
    for (trial, first), own in zip(rivals, stage.part("", 0.1, 0.8).divided(len(rivals)), strict=True):
        layout = trial.space.layout
        trial = replace(trial, tick=own.begin(f"refining the {layout.name} layout", 0.0, 1.0).ticker(50))
        refined[layout] = trial, trial.descend(first, _STEPS)
    trial, found = _simplest([refined[layout] for layout in task.layouts if layout in refined])

    trial = replace(trial, tick=stage.begin("choosing the layers and the turns", 0.8, 1.0).ticker(15))
    trial, found = _simplest(_with_each_layer_count(trial, found))
    trial, found = _towards_every_target(trial, _shortest(trial, found))
    compared = [
        Compared(layout, _merit(first), _merit(refined[layout][1] if layout in refined else None))
        for layout, (_, first) in starts.items()
    ]
    return Found(trial, finished(trial, found), tuple(compared), found.converged)
