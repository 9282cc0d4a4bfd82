"""Fitting measurements: matching each to its problem, and choosing the method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bench.errors import InputError, suggestion
from bench.sensors.sensitivity import bucked
from bench.signals.measurement import SINGLE, HarmonicTable, Measurement
from bench.signals.spectra import Spectrum, spectrum
from bench.studies.fit.blending import fit_by_blending
from bench.studies.fit.coverage import untied_positions, with_aperture
from bench.studies.fit.joint import fit_jointly
from bench.studies.fit.observed import Observed
from bench.studies.fit.orders import choose_orders
from bench.studies.fit.response import signal_harmonics
from bench.studies.fit.result import FitResult
from bench.studies.fit.setup import Problem

if TYPE_CHECKING:
    from bench.scenario.scenario import Scenario


def _matched(given: Sequence[str], wanted: Sequence[str], what: str, source: str) -> list[str]:
    """The name in the data of each name in the scenario, whatever its letter case."""
    found = {name.strip().lower(): name for name in given}
    for name in wanted:
        if name.strip().lower() not in found:
            held = f"they have: {', '.join(given)}" if any(given) else f"they name no {what}"
            raise InputError(f"{source}: {what} '{name}' of the scenario is missing from the data; {held}")
    return [found[name.strip().lower()] for name in wanted]


def _positions(measurement: Measurement, problem: Problem) -> list[str]:
    given = list(measurement.records or measurement.tables)
    if len(given) == len(problem.names) == 1 and SINGLE in (given[0], problem.names[0]):
        return given
    known = [name.strip().lower() for name in problem.names]
    for name in given:
        if name and name.strip().lower() not in known:
            hint = suggestion(name, problem.names) if any(known) else "add a [positions] table"
            raise InputError(f"{measurement.source}: position '{name}' of the data is not in the scenario; {hint}")
    return _matched(given, problem.names, "position", measurement.source)


def _table_spectrum(table: HarmonicTable, problem: Problem, stated: np.ndarray | None) -> Spectrum:
    """The flux that gave a table of harmonics, each order in the channel that measures it best."""
    orders = len(table.values)
    if problem.probe is None:
        sensitivity = problem.sensitivity[:, :orders]
    else:
        sensitivity = problem.probe.sensitivity(orders, problem.basis.reference_radius)
    orders = sensitivity.shape[1]
    noise = np.ones(len(sensitivity)) if stated is None or not stated.all() else stated / stated.max()
    quality = np.abs(sensitivity) * ~bucked(sensitivity) / noise[:, None]
    chosen = np.arange(len(sensitivity))[:, None] == quality.argmax(axis=0)
    flux = sensitivity * table.values[:orders]
    if table.uncertainty is None:
        sigma, dof = 1e-6 * np.abs(sensitivity).max() * noise[:, None] / np.arange(1, orders + 1), 0.0
    else:
        sigma, dof = np.abs(sensitivity) * table.uncertainty[:orders], np.inf
        sigma = np.maximum(sigma, 1e-12 * np.abs(flux).max())
    return Spectrum(flux, np.where(chosen & (sigma > 0), sigma, np.inf), dof)


def spectra_of(measurement: Measurement, problem: Problem, stated: np.ndarray | None = None) -> list[Spectrum]:
    """The spectrum at each of the problem's positions. `stated` is the scenario's noise, (channels,)."""
    spectra, orders = [], problem.main_order if problem.choose_orders else problem.orders
    for name in _positions(measurement, problem):
        if name in measurement.tables:
            spectra.append(_table_spectrum(measurement.tables[name], problem, stated))
            continue
        record = measurement.records[name]
        if record.steps <= 2 * orders:
            raise InputError(
                f"{measurement.source}: {record.steps} steps a turn cannot resolve fit.orders = {orders}; "
                f"that needs at least {2 * orders + 1}"
            )
        channels = _matched(list(record.increments), problem.channels, "channel", measurement.source)
        spectra.append(spectrum(record, channels, problem.orders, stated))
    return spectra


def _fit_alone(problem: Problem, observed: Observed) -> FitResult:
    if problem.method == "blending":
        return fit_by_blending(problem, observed)
    orders = choose_orders(problem, observed)
    result = fit_jointly(replace(problem, orders=orders), observed)[0]
    note = f"chose {orders} orders from the data, of up to {problem.orders} tried"
    return replace(result, warnings=(*result.warnings, note))


def fit_batch(problem: Problem, batch: Sequence[tuple[Measurement, list[Spectrum]]]) -> list[FitResult]:
    """Fit measurements that share a problem, each with its `spectra_of`. Only their names and notes are used."""
    observed = Observed.of([spectra for _, spectra in batch], signal_harmonics(problem))
    if problem.method == "joint" and not problem.choose_orders:
        results = fit_jointly(problem, observed)
    else:
        results = [_fit_alone(problem, observed.only(member)) for member in range(len(batch))]
    return [_labelled(problem, result, *member) for result, member in zip(results, batch, strict=True)]


def _labelled(problem: Problem, result: FitResult, measurement: Measurement, spectra: list[Spectrum]) -> FitResult:
    warnings = [*measurement.warnings, *problem.notes]
    for name, each in zip(problem.names, spectra, strict=True):
        warnings += [f"position {name}: {warning}" if name else warning for warning in each.warnings]
    if abs(result.alignment.roll - problem.alignment[2]) > np.pi / (4 * problem.main_order):
        warnings.append(
            f"the roll is large, and a further {180 / problem.main_order:.3g} deg with the main field reversed fits as "
            "well; this is the one nearer the stated roll"
        )
    if np.isnan(result.main):
        warnings.append(f"order {problem.main_order} is too weak to be the main field, so there are no units")
    if problem.basis.semi_axes:
        result = with_aperture(problem, result)
    else:
        warnings += untied_positions(problem)
    noise = spectra[problem.home].noise
    return replace(
        result,
        source=measurement.source,
        status="unidentifiable" if any(each.spoilt for each in spectra) else result.status,
        warnings=(*result.warnings, *warnings),
        noise={} if noise is None else dict(zip(problem.channels, noise.tolist(), strict=True)),
        metadata=dict(measurement.metadata),
    )


def check_steps(measurement: Measurement, scenario: "Scenario") -> None:
    steps = scenario.settings.acquisition.steps
    for record in measurement.records.values():
        if steps not in (None, record.steps):
            raise scenario.error("acquisition.steps", f"is {steps}, but {measurement.source} has {record.steps} a turn")


def fit_with_scenario(measurement: Measurement, scenario: "Scenario", problem: Problem) -> FitResult:
    """Fit one measurement made with the scenario's probe."""
    check_steps(measurement, scenario)
    return fit_batch(problem, [(measurement, spectra_of(measurement, problem, scenario.noise))])[0]
