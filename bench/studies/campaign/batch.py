"""Fitting many measurements together. One that fails is a `Failure`, and the rest go on."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bench.errors import InputError
from bench.fields.basis import UNIT
from bench.scenario.plan import Plan
from bench.sensors.sensitivity import bucked
from bench.signals.measurement import SINGLE, Measurement
from bench.signals.plateaus import prepare
from bench.signals.spectra import Spectrum, spectra
from bench.studies.campaign.verdict import judged
from bench.studies.fit.measurements import check_steps, fit_batch, spectra_of
from bench.studies.fit.result import Failure, FitResult
from bench.studies.fit.setup import Problem

_SHORT = 2**14
"""A record of up to this many readings waits for others of its shape, to be reduced with them."""
_PIECE = 128
"""So many of them at a time stay in the processor's cache."""
_DISAGREEING = 6.0


@dataclass
class _Job:
    owner: int
    measurement: Measurement
    problem: Problem | None = None
    spectra: list[Spectrum] | None = None
    outcome: FitResult | Failure | None = None


def failure(source: str, error: Exception) -> Failure:
    """Any error becomes a row, so that an unattended campaign goes on. One that we did not foresee keeps its type."""
    reason = str(error) if isinstance(error, InputError) else f"{source}: cannot be fitted: {error!r}"
    return Failure(source, " ".join(reason.splitlines()))


def fit_many(
    measurements: Iterable[tuple[int, Measurement | Failure]], plan: Plan
) -> list[tuple[int, FitResult | Failure]]:
    """The results in order, each with the number that its measurement came with. A plateau is a result."""
    jobs = [job for owner, measurement in measurements for job in _jobs(owner, measurement, plan)]
    _together([job for job in jobs if job.spectra is None], _shape, lambda group: _reduce(group, plan))
    _together(jobs, _observed, lambda group: _fit(group, plan))
    return [(job.owner, job.outcome) for job in jobs if job.outcome is not None]


def _jobs(owner: int, measurement: Measurement | Failure, plan: Plan) -> list[_Job]:
    """Long records are reduced at once and let go, so that only one is held at a time."""
    if isinstance(measurement, Failure):
        return [_Job(owner, Measurement(measurement.source), outcome=measurement)]
    jobs = []
    try:
        problem = plan.problem(measurement)
        if plan.scenario:
            check_steps(measurement, plan.scenario)
        for part in prepare(measurement, plan.options):
            if _can_wait(part, problem):
                jobs.append(_Job(owner, part, problem))
            else:
                found = spectra_of(part, problem, plan.noise(problem))
                jobs.append(_Job(owner, replace(part, records={}), problem, found))
    except Exception as error:
        return _jobs(owner, failure(measurement.source, error), plan)
    return jobs


def _can_wait(measurement: Measurement, problem: Problem) -> bool:
    record = measurement.records.get(SINGLE)
    if record is None or len(problem.positions) > 1 or tuple(record.increments) != problem.channels:
        return False
    return record.forward is None and record.steps > 2 * problem.orders and record.steps * len(record.turns) <= _SHORT


def _shape(job: _Job) -> Any:
    record = job.measurement.records[SINGLE]
    return job.problem, len(record.turns), record.steps


def _observed(job: _Job) -> Any:
    return job.problem


def _together(jobs: list[_Job], key: Callable[[_Job], Any], work: Callable[[Sequence[_Job]], None]) -> None:
    """Do the work on each group of like jobs; if that fails, on each alone, to find the one at fault."""
    groups = defaultdict(list)
    for job in jobs:
        if job.outcome is None:
            groups[key(job)].append(job)
    for group in groups.values():
        try:
            work(group)
        except Exception as error:
            if len(group) > 1:
                _together(group, id, work)
            else:
                group[0].outcome = failure(group[0].measurement.source, error)


def _reduce(group: Sequence[_Job], plan: Plan) -> None:
    problem = group[0].problem
    assert problem is not None
    records = [job.measurement.records[SINGLE] for job in group]
    for first in range(0, len(records), _PIECE):
        found = spectra(records[first : first + _PIECE], problem.channels, problem.orders, plan.noise(problem))
        for job, own in zip(group[first : first + _PIECE], found, strict=True):
            job.spectra = [own]


def _fit(group: Sequence[_Job], plan: Plan) -> None:
    problem, limits = group[0].problem, plan.settings and plan.settings.limits
    assert problem is not None
    batch = [(job.measurement, job.spectra or []) for job in group]
    imperfect = plan.scenario and plan.scenario.settings.imperfections.stated
    for job, (_, found), result in zip(group, batch, fit_batch(problem, batch), strict=True):
        if plan.scenario and imperfect:
            from bench.studies.uncertainty.systematic import with_systematics

            result = with_systematics(result, found, problem, plan.scenario)
        if len(problem.channels) > 1 and found[problem.home].turns:
            warnings = result.warnings + _disagreement(result, found[problem.home], problem)
            result = replace(result, warnings=warnings, extras=result.extras | _bucking(found[problem.home], problem))
        job.outcome = judged(result, limits) if limits else result


def _disagreement(result: FitResult, spectrum: Spectrum, problem: Problem) -> tuple[str, ...]:
    """The cause of a poor fit of a straight magnet, where it is that two channels read one order differently."""
    if problem.basis.curvature or not any(text.startswith("poor fit:") for text in result.warnings):
        return ()
    orders = min(problem.orders, spectrum.flux.shape[1])
    sensitivity = problem.sensitivity[:, :orders]
    per_flux = 1 / np.where(bucked(sensitivity) | (sensitivity == 0), np.inf, sensitivity)
    values = spectrum.flux[:, :orders] * per_flux
    variance = np.where(per_flux == 0, np.inf, spectrum.sigma[:, :orders] / np.maximum(abs(sensitivity), 1e-100)) ** 2
    gaps = np.abs(values[:, None] - values)
    excess = gaps / np.sqrt(variance[:, None] + variance)
    first, second, order = worst = np.unravel_index(excess.argmax(), excess.shape)
    if excess[worst] < _DISAGREEING or np.isnan(result.main):
        return ()
    return (
        f"channels {problem.channels[first]} and {problem.channels[second]} disagree on order {order + 1} by "
        f"{gaps[worst] / (UNIT * abs(result.main)):.2g} units, {excess[worst]:.0f} times their noise; "
        "vibration, uneven speed or an error in K_n does that",
    )


def _bucking(spectrum: Spectrum, problem: Problem) -> dict[str, Any]:
    """The main harmonic in the channel that sees it best, over what each other channel reads of it."""
    main = problem.main_order - 1
    flux, absolute = np.abs(spectrum.flux[:, main]), int(np.abs(problem.sensitivity[:, main]).argmax())
    floor = np.maximum(spectrum.sigma[:, main], 1e-300)
    ratios = np.where(np.isfinite(floor), flux[absolute] / np.maximum(flux, floor), np.nan).tolist()
    return {"bucking_ratios": {name: ratios[row] for row, name in enumerate(problem.channels) if row != absolute}}
