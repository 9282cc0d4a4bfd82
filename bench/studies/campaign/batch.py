"""Fitting many measurements together. One that fails is a `Failure`, and the rest go on."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Protocol

from bench.errors import InputError, NotAMeasurement
from bench.signals.measurement import SINGLE, Measurement
from bench.signals.spectra import Spectrum, spectra
from bench.studies.fit.matching import Noise, spectra_of
from bench.studies.fit.measurements import fit_spectra
from bench.studies.fit.plausibility import with_doubts
from bench.studies.fit.result import Failure, FitResult, NoMeasurement
from bench.studies.fit.setup import FitSetup
from bench.threads import map_if_several

_SHORT = 2**14
"""A record of up to this many readings waits for others of its shape, to be reduced with them."""
_PIECE = 128
"""So many of them at a time stay in the processor's cache."""


class Procedure(Protocol):
    """How the measurements of a campaign are to be analysed."""

    def fit_setup(self, measurement: Measurement) -> FitSetup:
        """The same instance for all measurements that can be solved together."""
        ...

    def parts(self, measurement: Measurement) -> list[Measurement]:
        """What is to be fitted: each part holds turns of one field."""
        ...

    def noise(self, setup: FitSetup) -> Noise | None: ...

    def completed(self, result: FitResult, spectra: Sequence[Spectrum], setup: FitSetup) -> FitResult:
        """The result with whatever follows the fit, such as a verdict."""
        ...


@dataclass
class _Job:
    """One fit on its way."""

    measurement: Measurement
    setup: FitSetup
    spectra: list[Spectrum] | None = None
    outcome: FitResult | Failure | None = None


def failure(source: str, error: Exception) -> Failure:
    """Any error becomes a row, so that an unattended campaign goes on. One that we did not foresee keeps its type."""
    reason = str(error) if isinstance(error, InputError) else f"{source}: cannot be fitted: {error!r}"
    kind = NoMeasurement if isinstance(error, NotAMeasurement) else Failure
    return kind(source, " ".join(reason.splitlines()))


def fit_many(
    measurements: Iterable[tuple[int, Measurement | Failure]], procedure: Procedure
) -> list[tuple[int, FitResult | Failure]]:
    """The results in order, each with the number that its measurement came with. A plateau is a result."""
    entries = [(number, entry) for number, measurement in measurements for entry in _jobs(measurement, procedure)]
    jobs = [entry for _, entry in entries if isinstance(entry, _Job)]
    waiting = [job for job in jobs if job.spectra is None]
    _together(waiting, _shape, lambda group: _reduce(group, procedure))
    _together(jobs, lambda job: job.setup, lambda group: _fit(group, procedure))
    outcomes = ((number, entry.outcome if isinstance(entry, _Job) else entry) for number, entry in entries)
    return [(number, outcome) for number, outcome in outcomes if outcome is not None]


def _jobs(measurement: Measurement | Failure, procedure: Procedure) -> Sequence[_Job | Failure]:
    """Long records are reduced at once and let go, so that only one is held at a time."""
    if isinstance(measurement, Failure):
        return [measurement]
    jobs = []
    try:
        setup = procedure.fit_setup(measurement)
        for part in procedure.parts(measurement):
            if _can_wait(part, setup):
                jobs.append(_Job(part, setup))
            else:
                jobs.append(_Job(replace(part, records={}), setup, spectra_of(part, setup, procedure.noise(setup))))
    except Exception as error:
        return [failure(measurement.source, error)]
    return jobs


def _can_wait(measurement: Measurement, setup: FitSetup) -> bool:
    record = measurement.records.get(SINGLE)
    if record is None or len(setup.positions) > 1 or tuple(record.increments) != setup.channels:
        return False
    return record.forward is None and record.steps > 2 * setup.orders and record.steps * len(record.turns) <= _SHORT


def _shape(job: _Job) -> Hashable:
    record = job.measurement.records[SINGLE]
    return job.setup, len(record.turns), record.steps


def _together(jobs: list[_Job], key: Callable[[_Job], Hashable], work: Callable[[Sequence[_Job]], None]) -> None:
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


def _reduce(group: Sequence[_Job], procedure: Procedure) -> None:
    setup = group[0].setup
    noise = procedure.noise(setup)

    def reduce(piece: Sequence[_Job]) -> list[Spectrum]:
        return spectra([job.measurement.records[SINGLE] for job in piece], setup.channels, setup.orders, noise)

    pieces = [group[first : first + _PIECE] for first in range(0, len(group), _PIECE)]
    for job, spectrum in zip(group, chain.from_iterable(map_if_several(reduce, pieces)), strict=True):
        job.spectra = [spectrum]


def _fit(group: Sequence[_Job], procedure: Procedure) -> None:
    setup = group[0].setup
    batch = [(job.measurement, job.spectra or []) for job in group]
    results = with_doubts(fit_spectra(setup, batch), setup, batch)
    for job, (_, own_spectra), result in zip(group, batch, results, strict=True):
        job.outcome = procedure.completed(result, own_spectra, setup)
