"""What a design writes: its JSON keys, its scenario, its K_n and its wires."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bench.formats.results.warning_keys import warning_keys
from bench.scenario.design.result import Design
from bench.scenario.design.tables import editable
from bench.scenario.scenario import Scenario
from bench.scenario.schema.settings import SCENARIO_VERSION
from bench.scenario.validation import single_coil
from bench.studies.design.targets import TotalErrors

_LEAST_ORDERS = 15
Columns = dict[str, np.ndarray]


def _errors(design: Design, errors: TotalErrors | None) -> dict[str, Any] | None:
    if errors is None:
        return None
    by_target = {
        name: {"bias": errors.bias[index], "uncertainty": errors.uncertainty[index], "total": errors.total[index]}
        for name, index in zip(design.targets.names, design.targets.indices, strict=True)
    }
    return {"merit": design.targets.merit(errors), "main_field": errors.total[design.main_index], "errors": by_target}


def design_record(design: Design) -> dict[str, Any]:
    """Errors and targets are in units, and all else is in SI."""
    scenario, names, simulated = design.scenario, design.targets.names, design.monte_carlo
    return {
        "goal": design.goal,
        "source": design.original.name,
        "status": design.status,
        **warning_keys(design.warnings),
        "length": design.length,
        "coils": {name: coil.model_dump(exclude_none=True) for name, coil in scenario.need("probe.coils").items()},
        "positions": {name: {"offset": place.offset} for name, place in scenario.settings.positions.items()},
        "targets": dict(zip(names, design.targets.allowed, strict=True)),
        "before": _errors(design, design.before),
        "after": _errors(design, design.after),
        "monte_carlo": None if simulated is None else dict(zip(names, simulated, strict=True)),
        "constraints": {each.name: {"slack": each.slack, "active": each.active} for each in design.constraints},
        "bucking": design.bucking,
        "merit_by_position_count": design.by_position_count,
        "tolerances": {
            each.name: {"key": each.key, "before": each.before, "after": each.after, "capped": each.capped}
            for each in design.tolerances
        },
    }


def _seen_from(folder: Path, scenario: Scenario, file: str) -> str:
    if Path(file).is_absolute():
        return file
    path = ((scenario.path.parent if scenario.path else Path()) / file).resolve()
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def scenario_text(scenario: Scenario, folder: Path, remarks: Iterable[str] = ()) -> str:
    """The scenario as TOML, with its paths relative to `folder`."""
    document = {"format_version": SCENARIO_VERSION} | editable(scenario.document)
    magnet = document["magnet"]
    if isinstance(magnet.get("map"), str):
        magnet["map"] = {"file": magnet["map"]}
    for table in (magnet.get("map", {}), *magnet.get("conductors", {}).get("polylines", ())):
        if "file" in table:
            table["file"] = _seen_from(folder, scenario, table["file"])
    return "".join(f"# {line}\n" for line in ("Written by coilbench design.", *remarks)) + tomli_w.dumps(document)


def _texts(*values: str) -> np.ndarray:
    return np.array(values, object)


def sensitivity_columns(scenario: Scenario) -> Columns:
    """CERN's table of k_n = conj(K_n) R^(n-1) in m^(n+1). Array 1 is the coils, and array 2 the channels."""
    coils = scenario.need("probe.coils")
    orders = max(scenario.need("fit.orders"), _LEAST_ORDERS)
    probes = [single_coil(scenario, name) for name in coils]
    values = np.conj(np.concatenate([probe.sensitivity(orders, 1.0) for probe in (*probes, scenario.probe)]))
    counts = [len(coils), len(scenario.channels)]
    columns = {
        "name": _texts(*coils, *scenario.channels),
        "array": np.repeat([1, 2], counts),
        "coil": np.concatenate([np.arange(count) + 1 for count in counts]),
    }
    for order, of_order in enumerate(values.T, start=1):
        # Adding zero turns -0.0 into 0.0.
        columns[f"real_{order}"] = of_order.real + 0.0
        columns[f"imag_{order}"] = of_order.imag + 0.0
    return columns


def wire_columns(scenario: Scenario) -> list[Columns]:
    """For each coil, a row for each side of each loop, in the probe's frame."""
    pieces = []
    for name, coil in scenario.need("probe.coils").items():
        wires, turns = coil.loops()
        index = np.arange(2 * len(wires))
        x, y = wires.reshape(-1, 2).T.round(12) + 0.0
        pieces.append(
            {
                "coil": _texts(*[name] * len(index)),
                "loop": index // 2 + 1,
                "wire": index % 2 + 1,
                "turns": np.full(len(index), turns),
                "x [m]": x,
                "y [m]": y,
                "length [m]": np.repeat(scenario.probe.length - 2 * coil.insets(), 2),
            }
        )
    return pieces
