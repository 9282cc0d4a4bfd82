"""The goal "error": the probe with the least total error."""

from dataclasses import replace

import numpy as np

from bench.scenario.fit import fit_setup
from bench.scenario.scenario import Scenario
from bench.sensors.sensitivity import vanishing
from bench.studies.design.changes import Rebuild, position_changes, probe_changes
from bench.studies.design.constraints import Limits
from bench.studies.design.cost import Cost, Targets
from bench.studies.design.layout import layout
from bench.studies.design.model import ErrorModel, Errors, error_model
from bench.studies.design.monte_carlo import simulated_errors
from bench.studies.design.request import conflict_error
from bench.studies.design.result import Design, Scan
from bench.studies.design.search import Found, Impossible, search
from bench.studies.design.variables import LENGTH, Variables, probe_variables
from bench.studies.design.verdict import exact_errors, judged

_SCAN_POINTS = 21


def _seeing(model: ErrorModel, variables: Variables, targets: Targets) -> ErrorModel:
    """The model that also fits orders to which only the starting probe is blind. No target may be left blind."""
    scenario, fit = model.scenario, model.estimator
    free = np.reshape(fit.free, (2, -1))
    assumed = np.zeros_like(free)
    for index in fit_setup(scenario).zero:
        assumed[index] = True
    if not (free | assumed).all():
        nudged = variables.start + np.random.default_rng(0).uniform(0.01, 0.02, len(variables))
        probe = layout(scenario, variables.values(nudged)).probe
        sizes = np.abs(probe.sensitivity(free.shape[1], fit.basis.reference_radius)).max(axis=0)
        free = (free | ~vanishing(sizes)) & ~assumed
    seen = np.append(free, (free | assumed).all())
    for name, index in zip(targets.names, targets.indices, strict=True):
        if not (seen[index] and free[fit.main]):
            what = "the main harmonic" if not free[fit.main] else "every order" if name == "field" else name
            raise scenario.error(
                "design.vary", f"the probe does not see {what}, and nothing that may vary changes that"
            )
    return replace(model, estimator=replace(fit, free=tuple(free.ravel().tolist())))


def _scan(cost: Cost, limits: Limits, found: Found) -> Scan:
    """Error against length. Where the length was not free, the constraints are not looked at."""
    model, targets, variables = cost.model, cost.targets, cost.variables
    length = variables.values(found.point).get(LENGTH, model.scenario.probe.length)
    lengths = np.unique(np.append(np.geomspace(length / 5, min(5 * length, model.longest), _SCAN_POINTS), length))
    errors = [cost.errors(found.point, each) for each in lengths.tolist()]
    bias, uncertainty = (
        np.sqrt(np.mean((np.array(parts)[:, targets.indices] / targets.allowed) ** 2, axis=1))
        for parts in ([each.bias for each in errors], [each.uncertainty for each in errors])
    )
    free = np.array([each.key == LENGTH for each in variables])
    allowed = [limits.hold(np.where(free, np.log(each), found.point)) for each in lengths]
    return Scan(lengths, bias, uncertainty, np.array(allowed))


def _before(model: ErrorModel, original: Scenario, answer: Scenario) -> Errors | None:
    return None if model.digest and not model.digest.holds(original) else exact_errors(model, original, answer)


def _one_count(scenario: Scenario, rebuild: Rebuild, seed: int) -> tuple[Design, Cost, Limits]:
    """The design for the scenario's own number of positions, as yet without what it is compared with."""
    targets, model = Targets.of(scenario), error_model(scenario)
    variables = probe_variables(scenario, model.longest)
    model = _seeing(model, variables, targets)
    cost = Cost(model, variables, targets)
    limits = Limits(model, variables)
    found = search(cost, limits, scenario.need("design").starts, seed)
    answer = rebuild(scenario, probe_changes(scenario, variables, found.point))
    standing = limits.standing(found.point, found.decimals, found.relaxed.point)
    return (
        Design(scenario, answer, targets, None, exact_errors(model, answer, scenario), standing, found=found),
        cost,
        limits,
    )


def _starting_points(scenario: Scenario, rebuild: Rebuild) -> list[Scenario]:
    design, own = scenario.need("design"), len(scenario.positions)
    if "positions" not in design.vary:
        return [scenario]
    least, most = design.position_count or (own, own)
    return [rebuild(scenario, position_changes(scenario, count)) for count in range(least, most + 1)]


def optimise(scenario: Scenario, rebuild: Rebuild, seed: int, draws: int) -> Design:
    """Of several numbers of positions, the fewest that meet the targets; if none does, the one with the least error."""
    tried = {}
    for start in _starting_points(scenario, rebuild):
        try:
            tried[len(start.positions)] = best = _one_count(start, rebuild, seed)
        except Impossible as problem:
            raise conflict_error(scenario, problem) from None
        if best[0].targets.ratios(best[0].after).max() <= 1:
            break
    else:
        best = min(tried.values(), key=lambda each: each[0].merit)
    design, cost, limits = best
    assert design.found is not None
    design = replace(
        design,
        original=scenario,
        before=_before(limits.model, scenario, design.scenario),
        scan=_scan(cost, limits, design.found),
        by_position_count={count: each[0].merit for count, each in tried.items()},
        monte_carlo=simulated_errors(limits.model, design.scenario, design.targets, draws, seed) if draws else None,
    )
    return judged(limits.model, design, draws)
