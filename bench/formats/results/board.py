"""What a board's design writes beside the board: its JSON keys, its scenario and its wiring."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from bench.formats.results.design import Columns, scenario_text
from bench.formats.results.warning_keys import warning_keys
from bench.scenario.board.result import BoardDesign
from bench.studies.board.board import Board
from bench.studies.board.wiring import wiring_of
from bench.studies.design.targets import TotalErrors


def _errors(design: BoardDesign, errors: TotalErrors) -> dict[str, Any]:
    names, indices = design.reported
    by_name = {
        name: {"bias": errors.bias[index], "uncertainty": errors.uncertainty[index], "total": errors.total[index]}
        for name, index in zip(names, indices, strict=True)
    }
    return {"merit": design.found.targets.merit(errors), "main_field": errors.total[indices[0]], "errors": by_name}


def _sizes(board: Board) -> dict[str, Any]:
    return {
        "layout": board.layout.name,
        "channels": board.layout.sums,
        "length": board.length,
        "layers": board.layers,
        "turns": board.traces,
        "pitch": board.pitch,
        "coil_width": board.width,
        "coil_centres": board.centres,
        "coil_resistance": board.resistance,
        "board_size": [board.ends[1] - board.ends[0], 2 * board.half_width, board.thickness],
        "shaft_radius": board.shaft_radius,
    }


def _textbook(design: BoardDesign) -> dict[str, Any] | None:
    if (textbook := design.found.textbook) is None:
        return None
    return {
        **_sizes(textbook.board),
        "classical": _errors(design, textbook.classical),
        "fitted": _errors(design, textbook.fitted),
        "as_good": design.found.matches(textbook.classical),
    }


def board_record(design: BoardDesign) -> dict[str, Any]:
    """Errors and targets are in units, and all else is in SI."""
    found, (names, indices) = design.found, design.reported
    targets, budget = found.targets, found.budget
    return {
        "goal": "board",
        "source": design.name,
        "status": design.status,
        **warning_keys(design.warnings),
        **_sizes(found.board),
        "expected_bucking": found.bucking,
        "targets": dict(zip(targets.names, targets.allowed, strict=True)),
        "after": _errors(design, budget.errors),
        "monte_carlo": None if found.simulated is None else dict(zip(names, found.simulated[indices], strict=True)),
        "floor": _errors(design, found.floor),
        "textbook": _textbook(design),
        "merit_by_source": found.merit_by_source,
        "merit_by_layout": {each.layout.name: each.refined or each.first for each in found.compared},
        "merit_by_length": {"length": found.trade.lengths, "merit": found.trade.recommended},
        "constraints": {each.name: {"slack": each.slack, "active": each.active} for each in found.constraints},
        "assumptions": {each.key: each.value for each in design.assumptions},
    }


def board_scenario_text(design: BoardDesign, folder: Path) -> str:
    """With a remark on what was assumed."""
    remark = (
        "It analyses this probe's data, and takes its tolerances into account. To change an assumption, edit a copy "
        "and design again, which replaces [probe]."
    )
    if design.assumptions:
        remark += f" These keys were assumed: {', '.join(each.key for each in design.assumptions)}."
    return scenario_text(design.scenario, folder, textwrap.wrap(remark, 110))


def wiring_columns(board: Board, input_resistance: float) -> Columns:
    """A row for each wire between two pads, and then one for each integrator, from its + input to its - input."""
    links, inputs = wiring_of(board.layout)
    first, second = zip(*links, *inputs.values(), strict=True)
    no_number = np.full(len(links), np.nan)
    return {
        "connection": np.array([*["link"] * len(links), *["integrator"] * len(inputs)], object),
        "pad 1": np.array(first, object),
        "pad 2": np.array(second, object),
        "channel": np.array([*[None] * len(links), *inputs], object),
        "coils": np.array([*[None] * len(links), *board.layout.sums.values()], object),
        "resistance [Ohm]": np.r_[no_number, board.circuit.channel_resistances.round(2)],
        "gain under load": np.r_[no_number, board.circuit.transfer(input_resistance).diagonal().round(9)],
    }
