"""The answer as changes to the scenario's tables, in the units that a drawing uses."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bench.scenario.design.freedoms import restacked_coils, scenario_keys
from bench.scenario.scenario import Scenario
from bench.signals.measurement import SINGLE
from bench.studies.design.layout import restacked_heights
from bench.studies.design.region import Point
from bench.studies.design.space import DesignSpace, drawing_unit

Rebuild = Callable[[Scenario, Mapping[str, Any]], Scenario]
"""Checks and loads a scenario with some dotted keys changed."""


def quantity(value: float, unit: str) -> str:
    """A value in SI as text in mm or deg."""
    number = math.degrees(value) if unit == "deg" else 1e3 * value
    return f"{np.format_float_positional(round(number, 9) + 0.0, trim='-')} {unit}"


def editable(table: Any) -> Any:
    """A copy of a TOML value, made of dicts and lists of which no two are the same object."""
    if isinstance(table, Mapping):
        return {key: editable(entry) for key, entry in table.items()}
    if isinstance(table, list | tuple):
        return [editable(entry) for entry in table]
    return table.item() if isinstance(table, np.generic) else table


def _restack(coil_tables: dict[str, Any], scenario: Scenario, layers: int) -> None:
    spacing = scenario.need("design.constraints.layer_spacing")
    for name, coil in restacked_coils(scenario).items():
        heights = restacked_heights(coil.layers or [0.0], layers, spacing)
        coil_tables[name]["layers"] = [quantity(height, "mm") for height in heights]


def probe_changes(scenario: Scenario, space: DesignSpace, point: Point) -> dict[str, Any]:
    """The `[probe]` and `[positions]` tables with the values at a point."""
    tables = {key: editable(scenario.document[key]) for key in ("probe", "positions") if key in scenario.document}
    for name, position in scenario.settings.positions.items():
        tables["positions"][name].setdefault("offset", list(position.offset))
    for parameter, value in zip(space.parameters, space.values(point).tolist(), strict=True):
        if parameter.path == ("layers",):
            _restack(tables["probe"]["coils"], scenario, round(value))
            continue
        *way, last = scenario_keys(scenario, parameter.path)
        table: Any = tables
        for key in way:
            table = table[key]
        unit = drawing_unit(parameter)
        table[last] = round(value) if unit == "count" else quantity(value, unit)
    for name, coil in tables["probe"]["coils"].items():
        if "pitch" in coil and coil["turns"] == 1:  # Nothing then holds the pitch, which may have drifted anywhere.
            coil["pitch"] = scenario.document["probe"]["coils"][name]["pitch"]
    return tables


def position_changes(scenario: Scenario, count: int) -> dict[str, Any]:
    """The scenario's own named positions if they are `count`; else that many in a row, the middle one the reference."""
    if len(scenario.settings.positions) == count and SINGLE not in scenario.settings.positions:
        return {}
    wide, high = scenario.need("design.constraints.bore")
    radius = scenario.need("probe").radius
    outermost_wire = min(max(wide, high), scenario.magnet.extent + radius / 2)
    travel = max(outermost_wire - radius, 1e-3 * wide)
    distances = np.linspace(-travel, travel, count) if count > 1 else np.zeros(1)
    direction = (1, 0) if wide >= high else (0, 1)
    positions = {}
    for number, distance in enumerate(distances, start=1):
        positions[f"p{number}"] = {"offset": [quantity(distance * part, "mm") for part in direction]}
    reference = f"p{(count + 1) // 2}" if scenario.settings.fit.reference_position else None
    return {"positions": positions, "fit.reference_position": reference}
