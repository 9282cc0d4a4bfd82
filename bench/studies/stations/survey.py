"""A measurement along a magnet: the probe at stations, summed, and compared with the true integral."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from bench.fields.grid import millimetres
from bench.notices import MISFITS, Code, Notice, about, code_of
from bench.studies.expansion.aperture_clearance import SweptCoil, check_coil_on_map
from bench.studies.expansion.expand import expand_along
from bench.studies.expansion.magnet import MagnetModel
from bench.studies.expansion.map_soundness import warnings_on_coil_path
from bench.studies.expansion.path import OrbitOptions, Path, find_path
from bench.studies.expansion.result import Expansion
from bench.studies.fit.findings import UncertaintyScope
from bench.studies.fit.result import FitResult
from bench.studies.stations.placing import Stations, place
from bench.studies.stations.plan import Instrument, StationPlan
from bench.studies.stations.result import Survey
from bench.studies.stations.search_coil import search_coil_harmonics
from bench.studies.stations.station import Ideals, Surveyor

_EXPECTED: set[Code] = {"weak-main-field"}
"""Warnings that are no news at a station, which may lie outside the magnet."""
_EXPECTED_WHERE_FIELD_VARIES: set[Code] = _EXPECTED | MISFITS


def survey(magnet: MagnetModel, options: OrbitOptions, plan: StationPlan, instrument: Instrument, seed: int) -> Survey:
    """Simulate and fit a measurement at each station, and split the error of their sum by its causes."""
    path = find_path(magnet, options)
    middle = float(np.mean(options.range or 0.0))
    stations = place(magnet.name, magnet.design_orbit, path.orbit, plan, instrument.swept.length, middle)
    coils = [instrument.swept._replace(station=stations.frame(index)) for index in range(len(stations.s))]
    for s, coil in zip(stations.s, coils, strict=True):
        check_coil_on_map(magnet, coil, "stations", f"the coil at s = {_in_mm([s])} mm")
    truth = _true_integral(magnet, options, path, stations, instrument.curved.orders)

    surveyor = Surveyor(magnet, instrument, stations, truth)
    measured_by_station = (surveyor.measure(index, seed) for index in range(len(coils)))
    signals, fits, ideals_by_station = zip(*measured_by_station, strict=True)
    ideals = Ideals(*np.swapaxes(ideals_by_station, 0, 1))
    readings = np.array([fit.coefficients for fit in fits])
    half_span = stations.span / 2
    means = truth.between(stations.s - half_span, stations.s + half_span) / stations.span[:, None, None]

    # We start from the truth and add one real effect at a time. Each error is what its effect adds.
    with_effect = {
        "ends": truth.between(*stations.cover),
        "sampling": stations.total(means),
        "non_uniform": stations.total(ideals.bent),
        "curvature": stations.total(ideals.curved if instrument.allows_for_bend else ideals.straight),
        "instrument": stations.total(readings),
    }
    errors = np.diff([truth.chosen.values, *with_effect.values()], axis=0)

    from_noise = np.tensordot(stations.weights**2, [fit.covariance for fit in fits], 1)
    from_interpolation = np.diag(stations.total(ideals.interpolation).ravel() ** 2)
    scopes = filter(None, (fit.uncertainty_scope for fit in fits))
    widened_for = tuple(sorted({cause for scope in scopes for cause in scope.widened_for}))
    measured = FitResult(
        source=magnet.name,
        status=next((fit.status for fit in fits if fit.status != "ok"), truth.status),
        warnings=(),
        basis=truth.basis,
        main_order=truth.main_order,
        coefficients=stations.total(readings),
        covariance=from_noise + from_interpolation,
        integrated=True,
        extras=UncertaintyScope("the noise of the stations and the interpolation of a map", widened_for).as_extras(),
    )
    result = Survey(
        truth=truth,
        places=stations,
        measured=measured,
        readings=readings,
        means=means,
        errors=dict(zip(with_effect, errors, strict=True)),
        ideals=ideals,
        search_coil=search_coil_harmonics(magnet, plan.search_coil, truth) if plan.search_coil else None,
        signals=signals,
    )
    of_truth = [about("true integral", warning) for warning in truth.warnings]
    warnings = (*of_truth, *_map_warnings(magnet, coils), *_grouped(fits, result))
    return replace(result, measured=replace(measured, warnings=warnings))


def _true_integral(
    magnet: MagnetModel, options: OrbitOptions, path: Path, stations: Stations, orders: int
) -> Expansion:
    """The expansion over at least the stretch that the stations cover."""
    all_ends = (*stations.cover, *path.ends)
    first, last = min(all_ends), max(all_ends)
    beyond = last - first - np.ptp(path.slices)
    if beyond <= 1e-5:
        return expand_along(magnet, options, path, orders, integrated=True)
    # A chord spans a little more arc than its length; a stated range stretches that far.
    too_far = beyond > 0.01 * stations.span.min() if options.range else magnet.mapped is not None
    if too_far:
        known = f"orbit.range or the map gives the true field only from {_in_mm(path.ends)} mm"
        raise magnet.error("stations", f"cover s = {_in_mm(stations.cover)} mm, but {known}")
    options = options._replace(range=(first, last))
    return expand_along(magnet, options, find_path(magnet, options), orders, integrated=True)


def _in_mm(arc_lengths: Iterable[float]) -> str:
    """One arc length, or a range of two, to a tenth of a millimetre."""
    return " to ".join(millimetres(round(s, 4)) for s in arc_lengths)


def _map_warnings(magnet: MagnetModel, coils: Sequence[SweptCoil]) -> Iterator[Notice]:
    if magnet.mapped is not None:
        points = np.stack([coil.surface(angles=16) for coil in coils], axis=1)
        yield from warnings_on_coil_path(magnet.mapped, points, coils[0].radius)


def _grouped(fits: Sequence[FitResult], result: Survey) -> Iterator[Notice]:
    """The first warning of each code from the stations, with a count of the others."""
    by_code: dict[Code, list[Notice]] = {}
    for fit, s, varies in zip(fits, result.places.s, result.non_uniform, strict=True):
        expected = _EXPECTED_WHERE_FIELD_VARIES if varies else _EXPECTED
        for warning in fit.warnings:
            if (code := code_of(warning)) not in expected:
                by_code.setdefault(code, []).append(about(f"station at s = {_in_mm([s])} mm", warning))
    for code, (first, *others) in by_code.items():
        yield Notice(code, f"{first} (and {len(others)} more like it)") if others else first
