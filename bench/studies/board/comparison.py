"""What a board is set against: the textbook probe, and itself at other lengths."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.progress import Stage
from bench.studies.board.board import Board
from bench.studies.board.descent import Descent, Trial
from bench.studies.board.layouts import textbook_layout
from bench.studies.board.search import finished
from bench.studies.board.space import PITCH
from bench.studies.design.region import Conflict

_LENGTHS = 7
_STEPS = 8


class LengthTrade(NamedTuple):
    """The root mean square of error over target at some `lengths` in m; NaN where no such board keeps the rules."""

    lengths: Float[np.ndarray, "lengths"]
    recommended: Float[np.ndarray, "lengths"]
    textbook: Float[np.ndarray, "lengths"]


def _merits(found: list[Descent | None]) -> Float[np.ndarray, "lengths"]:
    return np.exp([each.cost if each else np.nan for each in found])


def _textbook(trial: Trial, lengths: list[float]) -> Board | None:
    if (first := trial.nearest(trial.space.first)) is None:
        return None
    along = [trial.at_length(first.board, length) for length in lengths]
    start = min([first, *filter(None, along)], key=lambda each: each.cost)
    try:
        return finished(trial, trial.descend(start, _STEPS, PITCH))
    except Conflict:
        return None


def compare(trial: Trial, board: Board, stage: Stage) -> tuple[Board | None, LengthTrade]:
    """The textbook probe, if it can be made, has the sizes that suit a classical analysis best."""
    task = trial.space.task
    shortest, longest = task.length
    longest = max(min(longest, 6 * board.length), board.length)
    lengths = np.geomspace(shortest, longest, _LENGTHS)
    lengths[np.abs(np.log(lengths / board.length)).argmin()] = board.length
    each_length = np.unique(lengths).tolist()

    own = replace(trial, power=2.0, tick=stage.begin("trying other lengths", 0.0, 0.15).ticker(_LENGTHS))
    along = [own.at_length(board, length) for length in each_length]
    rival = Trial.of(task, textbook_layout(task.main_order), board.layers, classical=True)
    rival = replace(rival, tick=stage.begin("designing the textbook probe to compare with", 0.15, 1.0).ticker(45))
    textbook = _textbook(rival, each_length)
    textbook_along = [rival.at_length(textbook, length) if textbook else None for length in each_length]
    return textbook, LengthTrade(np.array(each_length), _merits(along), _merits(textbook_along))
