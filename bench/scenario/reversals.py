"""The reversal that a scenario's `[positions]` and `[reversals]` describe."""

import numpy as np

from bench.scenario.scenario import Scenario
from bench.scenario.schema.probe import Position
from bench.sensors.arrangements import Arrangements
from bench.studies.reversals.plan import Part, Repeatability, ReversalPlan


def reversal_plan(scenario: Scenario) -> ReversalPlan:
    positions, keys = scenario.settings.positions, scenario.settings.reversals
    home = next(index for index, position in enumerate(positions.values()) if position.is_home)
    arrangements = _arrangements(list(positions.values()), home)
    repeatability = Repeatability()
    if keys:
        repeatability = Repeatability(keys.offset_repeatability, keys.roll_repeatability, keys.field_repeatability)
    sought = keys.separate if keys and keys.separate is not None else _separable(arrangements)
    return ReversalPlan(tuple(positions), arrangements, home, tuple(dict.fromkeys(sought)), repeatability)


def _arrangements(positions: list[Position], home: int) -> Arrangements:
    def each(key: str) -> np.ndarray:
        return np.array([getattr(position, key) for position in positions])

    currents = np.array([1.0 if position.current is None else position.current for position in positions])
    dx, dy = each("offset").T
    return Arrangements(
        dx=dx,
        dy=dy,
        excitation=currents / currents[home] * ~each("background"),
        **{key: each(key) for key in Arrangements._fields if key in Position.model_fields},
    )


def _separable(arrangements: Arrangements) -> list[Part]:
    """What the arrangements were evidently made for."""
    present = ~arrangements.background
    turns = (arrangements.roll, arrangements.magnet_turn, arrangements.probe_reversed, arrangements.magnet_reversed)
    turned = any(len(set(each[present])) > 1 for each in turns)
    currents_differ = np.ptp(arrangements.excitation[present]) > 0.1
    parts: dict[Part, object] = {
        "false_harmonics": turned,
        "remanent": currents_differ,
        "stray": currents_differ or arrangements.background.any(),
    }
    return [part for part, separable in parts.items() if separable]
