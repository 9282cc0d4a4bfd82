"""A board as the tables of the scenario that analyses its data."""

from typing import Any

from bench.scenario.design.tables import quantity
from bench.scenario.scenario import Scenario
from bench.scenario.schema.section import written
from bench.studies.board.board import Board

_BY_CHANNEL = "acquisition.noise", "imperfections.quantisation", "design.constraints.integrator_range"


def _mm(length: float) -> str:
    return quantity(length, "mm")


def board_changes(scenario: Scenario, board: Board) -> dict[str, Any]:
    """`[probe]`, and what is stated by channel without the channels that the board does not have."""
    shared = {
        "pitch": _mm(board.pitch),
        "trace_width": _mm(board.trace_width),
        "layers": [_mm(height) for height in board.rules.heights(board.layers)],
        "via_pitch": _mm(board.rules.via_pitch),
        "lead": _mm(board.lead),
        "resistance": f"{board.resistance:.5g} Ohm",
    }
    coils = {}
    for name, centre in zip(board.layout.coils, board.centres, strict=True):
        radii = {"inner_radius": _mm(centre - board.width / 2), "outer_radius": _mm(centre + board.width / 2)}
        coils[name] = {"turns": round(board.traces), **radii, **shared}
    changes: dict[str, Any] = {"probe": {"length": _mm(board.length), "channels": board.layout.sums, "coils": coils}}
    for key in _BY_CHANNEL:
        if stated := written(scenario.document, key):
            changes[key] = {name: value for name, value in stated.items() if name in board.layout.channels}
    return changes
