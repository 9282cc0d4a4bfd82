"""The goal "tolerances": which of a scenario's imperfections may be loosened, and how they are then written."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bench.errors import suggestion
from bench.notices import Notice
from bench.progress import Stage
from bench.scenario.design.freedoms import candidate_of
from bench.scenario.design.inputs import error_model_of, requirements_of, targets_of, written_bench
from bench.scenario.design.request import conflict_error
from bench.scenario.design.result import Design, Tolerance, judged
from bench.scenario.design.tables import Rebuild, editable
from bench.scenario.experiment import experiment_of
from bench.scenario.fit import fit_setup
from bench.scenario.scenario import Scenario
from bench.scenario.schema.imperfections import Error
from bench.sensors.imperfections import TRANSVERSE
from bench.studies.design.constraints import ConstraintSet
from bench.studies.design.region import Conflict
from bench.studies.design.tolerance_allocation import Factors, allocate_tolerances, tolerance_space
from bench.studies.simulation.bench import Bench, Experiment, distribution, is_random

_SHARING = 0.4
"""The share of the time that goes before the first Monte Carlo."""
_MICRO_UNITS = {
    **dict.fromkeys((*TRANSVERSE, "axial_position", "etching"), "um"),
    **dict.fromkeys(("coil_area", "board_scale", "speed_ripple", "current_ripple", "integrator_gain"), "ppm"),
    "integrator_offset": "uV",
}


class _Entry(NamedTuple):
    """A random imperfection as the scenario states it.

    Attributes:
        row: its index among the bench's imperfections.
        key, number: its key in `[imperfections]`, and which of that key's tables it is.
        place: its name in messages.
        sizes: the keys in its table that the factor multiplies.
    """

    row: int
    key: str
    number: int
    place: str
    stated: Error[Any]
    sizes: tuple[str, ...]


def tolerance_unit(key: str) -> tuple[str, float]:
    """The unit in which an imperfection is written, and its size in SI."""
    return ("m", 1.0) if key == "bend_radius" else (_MICRO_UNITS.get(key, "urad"), 1e-6)


def _entries(scenario: Scenario, bench: Bench) -> list[_Entry]:
    stated = list(scenario.settings.imperfections.entries())
    keys = [key for key, _, _ in stated]
    keep = scenario.need("design.keep")
    for name in keep:
        if name not in keys:
            raise scenario.error("design.keep", f"no imperfection '{name}' is stated; {suggestion(name, keys)}")
    entries = []
    for row, (key, place, table) in enumerate(stated):
        imperfection = bench.imperfections[row]
        if is_random(imperfection) and key not in keep:
            spreads = ["sigma", "half_width"]
            if distribution(imperfection).random_phase:
                spreads.append("value")
            sizes = tuple(size for size in spreads if np.any(getattr(table, size)))
            entries.append(_Entry(row, key, keys[:row].count(key), place, table, sizes))
    if not entries:
        cause = 'has no tolerance to loosen; give one, as in offset = { sigma = "0.1 mm" }'
        raise scenario.error("imperfections", cause)
    return entries


def _rounded_down(value: float, unit: str, size: float) -> str:
    """To three digits."""
    step = 10.0 ** (math.floor(math.log10(abs(value) / size)) - 2) if value else 1.0
    return f"{math.trunc(value / size / step * (1 + 1e-12)) * step:.6g} {unit}"


def _table_of(tables: dict[str, Any], entry: _Entry) -> dict[str, Any]:
    """The entry's own table, into which a bare quantity is turned."""
    written = tables[entry.key]
    table = written[entry.number] if isinstance(written, list) else written
    if not isinstance(table, dict):
        table = tables[entry.key] = {"value": table}
    return table


def _loosened(scenario: Scenario, entries: list[_Entry], factors: Factors, rebuild: Rebuild) -> Scenario:
    tables = editable(scenario.document["imperfections"])
    for entry, factor in zip(entries, factors, strict=True):
        table = _table_of(tables, entry)
        for size in entry.sizes:
            stated = np.ravel(getattr(entry.stated, size))
            parts = [_rounded_down(factor * part, *tolerance_unit(entry.key)) for part in stated]
            table[size] = parts if len(set(parts)) > 1 else parts[0]
    return rebuild(scenario, {"imperfections": tables})


def _tolerance(entry: _Entry, answer: Scenario, capped: bool) -> Tolerance:
    size = entry.sizes[0]
    loosened = getattr(answer.settings.imperfections, entry.key)[entry.number]
    before, after = (float(np.abs(getattr(table, size)).max()) for table in (entry.stated, loosened))
    return Tolerance(entry.place, size, before, after, capped)


def loosest_tolerances(scenario: Scenario, rebuild: Rebuild, seed: int, draws: int, stage: Stage) -> Design:
    stage.begin("sharing the targets among the tolerances", 0.0, _SHARING)
    model = error_model_of(scenario)
    targets = targets_of(scenario)
    entries = _entries(scenario, model.bench)
    space = tolerance_space(candidate_of(scenario), [entry.row for entry in entries])

    def written(factors: Factors) -> Experiment:
        loosened = _loosened(scenario, entries, factors, rebuild)
        return experiment_of(loosened, written_bench(loosened))

    try:
        allocation = allocate_tolerances(
            name=scenario.name,
            stated=written_bench(scenario),
            setup=fit_setup(scenario),
            constraints=ConstraintSet(requirements_of(scenario), model, space),
            targets=targets,
            written=written,
            draws=draws,
            seed=seed,
            stage=stage.part("", _SHARING, 1.0),
        )
    except Conflict as conflict:
        raise conflict_error(scenario, conflict) from None
    answer = _loosened(scenario, entries, allocation.factors, rebuild)
    capped = zip(entries, allocation.capped.tolist(), strict=True)
    design = Design(
        original=scenario,
        scenario=answer,
        targets=targets,
        before=allocation.before,
        after=allocation.after,
        constraints=allocation.constraints,
        tolerances=tuple(_tolerance(entry, answer, is_capped) for entry, is_capped in capped),
        monte_carlo=allocation.monte_carlo,
    )
    design = judged(design, model, draws)
    if allocation.confirmed:
        return design
    unconfirmed = Notice("tolerances-unconfirmed", "the Monte Carlo does not confirm these tolerances")
    return replace(design, status="not-converged", warnings=(*design.warnings, unconfirmed))
