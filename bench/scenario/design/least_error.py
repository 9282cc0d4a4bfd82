"""The goal "error": the probe with the least total error."""

from typing import NamedTuple

from bench.progress import Stage
from bench.scenario.design.freedoms import design_space
from bench.scenario.design.inputs import error_model_of, requirements_of, targets_of, written_bench
from bench.scenario.design.request import conflict_error
from bench.scenario.design.result import Design, judged
from bench.scenario.design.tables import Rebuild, position_changes, probe_changes
from bench.scenario.experiment import experiment_of
from bench.scenario.fit import fit_setup
from bench.scenario.scenario import Scenario
from bench.studies.design.constraints import ConstraintSet
from bench.studies.design.cost import Cost
from bench.studies.design.error_model import ErrorModel
from bench.studies.design.length_scan import length_scan
from bench.studies.design.monte_carlo import Claims, simulated_errors
from bench.studies.design.region import Conflict
from bench.studies.design.search import SearchResult, search
from bench.studies.design.targets import TotalErrors
from bench.studies.design.visible_orders import with_visible_orders

_GRADIENTS = 300
"""About so many does a search take."""


class _Optimum(NamedTuple):
    """The best probe for one number of positions."""

    cost: Cost
    constraints: ConstraintSet
    found: SearchResult
    answer: Scenario
    errors: TotalErrors


def _optimum(scenario: Scenario, rebuild: Rebuild, seed: int, stage: Stage) -> _Optimum:
    stage.begin("compiling the model of this probe", 0.0, 0.3)
    targets = targets_of(scenario)
    model = error_model_of(scenario)
    space = design_space(scenario, model.longest)
    model = with_visible_orders(scenario.name, model, fit_setup(scenario), space, targets)
    cost = Cost(model, space, targets, stage.part("searching", 0.3, 1.0).ticker(_GRADIENTS))
    constraints = ConstraintSet(requirements_of(scenario), model, space)
    found = search(cost, constraints, scenario.need("design").starts, seed)
    answer = rebuild(scenario, probe_changes(scenario, space, found.point))
    return _Optimum(cost, constraints, found, answer, _exact_errors(model, answer, beside=scenario))


def _exact_errors(model: ErrorModel, scenario: Scenario, beside: Scenario) -> TotalErrors:
    return model.exact_errors(fit_setup(scenario), written_bench(scenario), written_bench(beside))


def _with_each_position_count(scenario: Scenario, rebuild: Rebuild) -> list[Scenario]:
    design, own = scenario.need("design"), len(scenario.positions)
    if "positions" not in design.vary:
        return [scenario]
    least, most = design.position_count or (own, own)
    return [rebuild(scenario, position_changes(scenario, count)) for count in range(least, most + 1)]


def least_error(scenario: Scenario, rebuild: Rebuild, seed: int, draws: int, stage: Stage) -> Design:
    """Of several numbers of positions, the fewest that meet the targets; if none does, the one with the least error."""
    targets = targets_of(scenario)
    tried: dict[int, _Optimum] = {}
    starts = _with_each_position_count(scenario, rebuild)
    for start, own in zip(starts, stage.part("", 0.0, 0.85).divided(len(starts)), strict=True):
        try:
            best = tried[len(start.positions)] = _optimum(start, rebuild, seed, own)
        except Conflict as conflict:
            raise conflict_error(scenario, conflict) from None
        if targets.ratios(best.errors).max() <= 1:
            break
    else:
        best = min(tried.values(), key=lambda optimum: targets.merit(optimum.errors))

    model, found, answer = best.constraints.model, best.found, best.answer
    original_fits = model.polynomial is None or model.polynomial.cylinders.contain(written_bench(scenario))
    checking = stage.begin("checking by simulated measurements", 0.85, 0.95).divided(2)

    def checked(probe: Scenario, linear: TotalErrors, part: Stage) -> Claims:
        experiment = experiment_of(probe, written_bench(probe))
        return Claims.checked(linear, simulated_errors(model, experiment, fit_setup(probe), draws, seed, part), draws)

    claims = checked(answer, best.errors, checking[0]) if draws else Claims(best.errors)
    before = _exact_errors(model, scenario, beside=answer) if original_fits else None
    if before is not None and claims.warnings:  # First order is then no fair measure of the stated probe either.
        before = checked(scenario, before, checking[1]).errors
    stage.begin("trying other lengths", 0.95, 1.0)
    design = Design(
        original=scenario,
        scenario=answer,
        targets=targets,
        before=before,
        after=claims.errors,
        constraints=best.constraints.standing(found.point, found.decimals, found.relaxed.point),
        found=found,
        scan=length_scan(best.cost, best.constraints, found.point),
        by_position_count={count: targets.merit(optimum.errors) for count, optimum in tried.items()},
        monte_carlo=None if claims.simulated is None else claims.simulated[targets.indices],
        warnings=claims.warnings,
    )
    return judged(design, model, draws)
