"""The answer as changes to the scenario's tables, in the units that a drawing uses."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bench.scenario.scenario import Scenario
from bench.signals.measurement import SINGLE
from bench.studies.design.layout import layer_heights
from bench.studies.design.variables import LAYERS, Variables

Rebuild = Callable[[Scenario, Mapping[str, Any]], Scenario]
"""Checks and loads a scenario with some dotted keys changed."""


def quantity(value: float, unit: str) -> str:
    """A value in SI as text in mm or deg."""
    number = math.degrees(value) if unit == "deg" else 1e3 * value
    return f"{np.format_float_positional(round(number, 9) + 0.0, trim='-')} {unit}"


def editable(table: Any) -> Any:
    """A copy made of dicts and lists, of which no two are the same object."""
    if isinstance(table, Mapping):
        return {key: editable(entry) for key, entry in table.items()}
    if isinstance(table, list | tuple):
        return [editable(entry) for entry in table]
    return table.item() if isinstance(table, np.generic) else table


def probe_changes(scenario: Scenario, variables: Variables, point: np.ndarray) -> dict[str, Any]:
    """The `[probe]` and `[positions]` tables with the values at a point."""
    design = scenario.need("design")
    tables = {key: editable(scenario.document[key]) for key in ("probe", "positions") if key in scenario.document}
    for name, position in scenario.settings.positions.items():
        tables["positions"][name]["offset"] = list(tables["positions"][name].get("offset", position.offset))
    for each, value in zip(variables, variables.physical(point).tolist(), strict=True):
        written = round(value) if each.unit == "count" else quantity(value, each.unit)
        if each.key == LAYERS:
            for name, coil in scenario.need("probe.coils").items():
                if coil.pitch and name not in design.keep:
                    heights = layer_heights(coil, round(value), design.constraints.layer_spacing)
                    tables["probe"]["coils"][name]["layers"] = [quantity(height, "mm") for height in heights]
            continue
        table: Any = tables
        for part in each.key[:-1]:
            table = table[part]
        table[each.key[-1]] = written
    return tables


def position_changes(scenario: Scenario, count: int) -> dict[str, Any]:
    """The scenario's own named positions if they are `count`; else that many in a row, the middle one the reference."""
    if len(scenario.settings.positions) == count and SINGLE not in scenario.settings.positions:
        return {}
    wide, high = scenario.need("design.constraints.bore")
    reach = max(
        min(max(wide, high), scenario.magnet.extent + scenario.need("probe").radius / 2)
        - scenario.need("probe").radius,
        1e-3 * wide,
    )
    places = np.linspace(-reach, reach, count) if count > 1 else np.zeros(1)
    along = [1, 0] if wide >= high else [0, 1]
    positions = {f"p{k + 1}": {"offset": [quantity(at * part, "mm") for part in along]} for k, at in enumerate(places)}
    reference = f"p{(count + 1) // 2}" if scenario.settings.fit.reference_position else None
    return {"positions": positions, "fit.reference_position": reference}
