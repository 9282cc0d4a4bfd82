"""Harmonics and alignment from measurements."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench.errors import InputError
from bench.formats.signals.measurements import read_measurement, read_measurements
from bench.scenario.plan import Plan
from bench.signals.measurement import Measurement, checked, checked_as_screened
from bench.signals.per_turn import whole_table
from bench.studies.campaign.batch import failure, fit_many
from bench.studies.fit.result import Failure, FitResult
from bench.threads import one_blas_thread

if TYPE_CHECKING:
    from bench.api.scenarios import ScenarioLike


def fit(measurement: Measurement | str | Path, scenario: "ScenarioLike | None" = None) -> FitResult:
    """Fit one measurement, in memory or in a file. Check the result's `status` and `warnings`.

    A lab's file that describes its own probe needs no scenario. For folders, and for a run with several
    plateaus of current, use `fit_campaign`.
    """
    plan = plan_for(scenario)
    with _in_memory(measurement, plan) as measurement:
        (_, result), *others = _fit_all([(0, measurement)], plan)
        if isinstance(result, Failure):
            raise InputError(result.reason)
    if others:
        raise InputError(f"{measurement.source}: has {1 + len(others)} plateaus of current; use fit_campaign")
    return result


def fit_batch(measurements: Iterable[Measurement], scenario: "ScenarioLike | None" = None) -> list[FitResult | Failure]:
    """Fit many measurements in memory, far faster than one by one. One that cannot be fitted gives a `Failure`."""
    return [result for _, result in _fit_all(enumerate(map(_usable, measurements)), plan_for(scenario))]


def _fit_all(
    measurements: Iterable[tuple[int, Measurement | Failure]], plan: Plan
) -> list[tuple[int, FitResult | Failure]]:
    """As `fit_many`. Files that the scenario ties to its positions give one result, with the number 0."""
    if plan.joins_files:
        measurements = [(0, _joined([measurement for _, measurement in measurements], plan))]
    if not plan.is_reversal:
        with one_blas_thread():
            return fit_many(measurements, plan)
    return [(number, _reversal(measurement, plan)) for number, measurement in measurements]


def _joined(measurements: list[Measurement | Failure], plan: Plan) -> Measurement | Failure:
    from bench.scenario.position_files import joined

    assert plan.scenario is not None
    sound = [each for each in measurements if isinstance(each, Measurement)]
    if len(sound) < len(measurements):
        return next(each for each in measurements if isinstance(each, Failure))
    return joined(plan.scenario, sound)


def _reversal(measurement: Measurement | Failure, plan: Plan) -> FitResult | Failure:
    from bench.scenario.reversal_fit import reversal_fit

    try:
        return measurement if isinstance(measurement, Failure) else reversal_fit(plan, measurement)
    except Exception as error:
        return failure(measurement.source, error)


def _usable(measurement: Measurement) -> Measurement | Failure:
    try:
        return checked(measurement)
    except InputError as error:
        return failure(measurement.source, error)


def analyse_turns(
    measurement: Measurement | str | Path, scenario: "ScenarioLike | None" = None
) -> dict[str, np.ndarray]:
    """The classical analysis of each turn by itself, which takes the magnet as straight.

    Returns:
        Columns over the turns: `position`, `turn`, `direction`, `fault`, `duration` (s), `current` (A),
        `ramp_rate` (A/s), `dx` and `dy` (m), `roll` (rad), `B1`, `A1`, ... (T, or T m if integrated) and
        `b1_units`, `a1_units`, ... What a turn does not determine is NaN.
    """
    plan = plan_for(scenario)
    with _in_memory(measurement, plan) as measurement:
        if not measurement.records:
            raise InputError(f"{measurement.source}: is a table of harmonics, and has no turns")
        return whole_table(plan.turn_table(measurement), sum(len(each.turns) for each in measurement.records.values()))


def plan_for(scenario: "ScenarioLike | None") -> Plan:
    if scenario is None:
        return Plan()
    from bench.api.scenarios import scenario_for
    from bench.formats.signals.calibration import calibrated_setup, calibration_path

    # The field itself plays no part in a fit, and a map would be sent to every worker.
    scenario = replace(scenario_for("fit", scenario), source=None, mapped=None)
    calibrated = None
    if scenario.settings.sensitivities:
        calibrated = calibrated_setup(scenario)
        scenario = replace(scenario, files=(*scenario.files, calibration_path(scenario)))
    if scenario.settings.imperfections.stated and not scenario.settings.probe:
        raise scenario.error("imperfections", "need the probe's wires in [probe]; its K_n are not enough")
    plan = Plan(scenario, calibrated)
    plan.check()
    return plan


def _in_memory(measurement: Measurement | str | Path, plan: Plan) -> AbstractContextManager[Measurement]:
    if isinstance(measurement, Measurement):
        return checked_as_screened(measurement)
    return nullcontext(read_measurement(Path(measurement), plan.settings))


def measurements_at(paths: Sequence[Path], plan: Plan) -> Iterator[tuple[int, Measurement | Failure]]:
    """Each measurement or failure, with the index of its path."""
    for index, path in enumerate(paths):
        try:
            for found in read_measurements(path, plan.settings):
                yield index, failure(*found) if isinstance(found, tuple) else found
        except Exception as error:
            yield index, failure(str(path), error)


def fit_paths(plan: Plan, paths: Sequence[Path]) -> list[list[FitResult | Failure]]:
    """The results for each path. This is one task of a campaign."""
    results: list[list[FitResult | Failure]] = [[] for _ in paths]
    for index, result in _fit_all(measurements_at(paths, plan), plan):
        results[index].append(result)
    return results
