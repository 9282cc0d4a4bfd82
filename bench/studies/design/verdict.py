"""Judging an answer: the errors of the scenario as it is written, and what to warn of."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.names import harmonic_names
from bench.scenario.experiment import bench_of
from bench.scenario.fit import fit_setup
from bench.scenario.scenario import Scenario
from bench.sensors.flux import signal
from bench.sensors.probe import Pose
from bench.signals.fourier import flux_harmonics
from bench.studies.design.model import ErrorModel, Errors
from bench.studies.design.monte_carlo import allowance
from bench.studies.design.result import Design
from bench.studies.fit.coverage import untied_positions
from bench.studies.simulation.simulate import perfect_turns

_NONLINEAR = 1.1
_SACRIFICED = 10.0
"""A harmonic without a target is worth a warning if its error grows this much, to above a unit."""


def exact_errors(model: ErrorModel, scenario: Scenario, *others: Scenario) -> Errors:
    """Trace by trace. A harmonic that the probe cannot see has an infinite error."""
    rig, estimator = model.exact(scenario, *others)
    with np.errstate(all="ignore"):
        errors = model.errors(rig, estimator)
    blind = ~np.reshape(estimator.free, (2, -1))
    for index in fit_setup(scenario).zero:
        blind[index] = False
    lost = np.append(blind, blind.any()) | ~np.isfinite(errors.mean_square)
    return Errors(np.where(lost, 0.0, errors.bias), np.where(lost, np.inf, errors.variances))


def _digest_doubts(model: ErrorModel, design: Design) -> Iterator[str]:
    """Compare the polynomial with the source itself, on the path of the designed probe."""
    scenario, (rig, _) = design.scenario, model.exact(design.scenario)
    orders, differences = scenario.need("fit.orders"), []
    sensitivity = np.abs(scenario.probe.sensitivity(orders, scenario.magnet.reference_radius))
    for exact, place in zip(perfect_turns(bench_of(scenario)), rig.places, strict=True):
        turn = place[3] * np.asarray(signal(rig.magnet, rig.probe, Pose(*place[:3]), rig.steps, rig.quadrature))
        differences.append(np.abs(flux_harmonics(turn - exact)[:, :orders]).max(axis=0))
    units = np.max(differences, axis=0) / np.maximum(sensitivity.max(axis=0), 1e-30) / (UNIT * model.main_field)
    units = np.r_[units, units, np.linalg.norm(units)][design.targets.indices]
    if (units > 0.1 * np.maximum(design.after.total[design.targets.indices], design.targets.allowed)).any():
        yield f"the source is too rough to interpolate: the errors may be {units.max():.2g} units off"
    yield from scenario.source_warnings


def _doubts(model: ErrorModel, design: Design) -> Iterator[str]:
    if design.before is not None:
        total = design.after.total
        worse = (total > np.maximum(1.0, _SACRIFICED * design.before.total)) & np.isfinite(total)
        worse[design.targets.indices] = False
        if worse[:-1].any():
            yield (
                f"the errors of {harmonic_names(worse[:-1])}, which have no target, grow to as much as "
                f"{total[:-1][worse[:-1]].max():.3g} units"
            )
    yield from untied_positions(fit_setup(design.scenario))
    if model.digest:
        yield from _digest_doubts(model, design)


def judged(model: ErrorModel, design: Design, draws: int) -> Design:
    """The design with its status and its warnings."""
    targets, status, warnings = design.targets, "ok", []
    ratios, blind = targets.ratios(design.after), ~np.isfinite(design.after.total[:-1])
    if blind.any():
        warnings.append(f"this probe cannot determine {harmonic_names(blind)}")
    if missed := [
        f"{name} by {ratio:.3g} times" for name, ratio in zip(targets.names, ratios, strict=True) if ratio > 1
    ]:
        status = "target-missed"
        warnings.append(f"the best probe found misses the target of {', '.join(missed)}")
    if design.monte_carlo is not None:
        simulated, chance = design.monte_carlo / targets.allowed, allowance(draws) ** 0.5
        for name, linear, found in zip(targets.names, ratios, simulated, strict=True):
            if not found <= chance * max(min(_NONLINEAR * linear, 1), linear):
                size = f"give {name} {found / linear:.3g} times the linear error" if found > 0 else "do not all fit"
                warnings.append(f"simulated measurements {size}")
        status = status if (simulated <= chance).all() else "target-missed"
    asked = design.scenario.need("design.constraints.bucking_ratio")
    if (least := min((min(each.values()) for each in design.bucking.values()), default=asked)) < asked:
        status = "target-missed"
        warnings.append(f"trace by trace, the bucking ratio is only {least:.3g}")
    if design.found and not design.found.converged:
        status = "not-converged"
        warnings.append("the descent had not settled; design again from its answer")
    status = status if np.isfinite(ratios).all() else "unidentifiable"
    return replace(design, status=status, warnings=(*design.warnings, *warnings, *_doubts(model, design)))
