"""The measurement at one station, and the ideal ones that it is compared with."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bench.fields.basis import Basis
from bench.fields.convert import conversion_matrix
from bench.fields.field import Field, Vector
from bench.fields.orbit import Seen
from bench.scenario.experiment import simulated
from bench.scenario.fit import fit_setup
from bench.scenario.scenario import Scenario
from bench.sensors.flux import signal
from bench.sensors.quadrature import Quadrature, gauss_nodes
from bench.signals.measurement import Measurement, Record
from bench.studies.fit.measurements import fit_measurement
from bench.studies.fit.result import FitResult
from bench.studies.fit.setup import FitSetup
from bench.studies.sources.expand import Expansion
from bench.studies.sources.placing import Places


class Ideals(NamedTuple):
    """Coefficients (..., 2, orders) from probes without noise or imperfections."""

    bent: np.ndarray
    """From one bent along the orbit."""
    curved: np.ndarray
    """From a straight one, analysed with the bend."""
    straight: np.ndarray
    """From a straight one, analysed without."""
    interpolation: np.ndarray
    """What another degree of a map's spline adds to `curved`; zero for other sources."""


class Analyses:
    """The fits of a survey. Stations that lie alike on the orbit share a problem, and so its response."""

    def __init__(self, scenario: Scenario) -> None:
        self._curved, self.straight = (
            replace(fit_setup(changed(scenario, "fit", analysis=kind)), notes=()).blinded()
            for kind in ("curved", "straight")
        )
        self._shifted: dict[tuple[bool, float], FitSetup] = {}
        # A bent probe has no sagitta, like a very short one with as many more turns.
        probe = scenario.probe
        self.bent = replace(self._curved, probe=probe._replace(length=probe.length / 2**20, turns=probe.turns * 2**20))

    def curved(self, in_bend: bool, shift: float) -> FitSetup:
        """The fit that knows the bend, where there is one, and that the probe's middle is `shift` m off the orbit."""
        key = bool(in_bend), round(float(shift), 13)
        if key not in self._shifted:
            dx, dy, roll = self._curved.alignment
            problem = self._curved if in_bend else self.straight
            self._shifted[key] = replace(problem, alignment=(dx + key[1], dy, roll))
        return self._shifted[key]


def measure(
    scenario: Scenario, analyses: Analyses, truth: Expansion, places: Places, index: int, seed: int
) -> tuple[FitResult, Ideals]:
    """The fit of one station, and what ideal probes give there."""
    station = replace(places.seen_from(scenario, index), mapped=None)
    curved = analyses.curved(places.bent[index], places.shift[index])

    def fit(measurement: Measurement, problem: FitSetup) -> FitResult:
        return _in_basis(fit_measurement(measurement, problem, station.noise), truth.basis)

    def read(signals: Measurement | None, problem: FitSetup) -> np.ndarray:
        return np.full_like(truth.middle.values, np.nan) if signals is None else fit(signals, problem).coefficients

    nodes, weights = gauss_nodes(station.quadrature.axial)
    slices = Seen(scenario.field, *truth.path.orbit.at(places.s[index] + places.span[index] * nodes))
    along = _ideal(station, _Mean(slices, weights), station.quadrature._replace(axial=1))
    direct = _ideal(station, station.field, station.quadrature)
    other = own = read(direct, curved)
    if scenario.mapped is not None:
        rival = places.seen_from(replace(scenario, source=scenario.mapped.rival), index).field
        other = read(_ideal(station, rival, station.quadrature), curved)
    ideals = Ideals(read(along, analyses.bent), own, read(direct, analyses.straight), other - own)
    asked = curved if scenario.settings.fit.analysis == "curved" else analyses.straight
    return fit(_real(station, seed, index), asked), ideals


def _real(station: Scenario, seed: int, index: int) -> Measurement:
    """One probe goes to every station: its imperfections are the same at each, and only the noise is new."""
    quiet, random = simulated(changed(station, "acquisition", noise={}), seed), np.random.default_rng([seed, 1 + index])
    noise = dict(zip(station.channels, station.noise, strict=True))
    records = {
        position: replace(
            record, increments={name: random.normal(record.increments[name], noise[name]) for name in noise}
        )
        for position, record in quiet.records.items()
    }
    return replace(quiet, records=records)


class _Mean(NamedTuple):
    """The mean of many cross-sections, each in the orbit's own frame, as a field that does not vary along z."""

    slices: Seen
    weights: np.ndarray

    def __call__(self, x: Any, y: Any, z: Any) -> Vector:
        bx, by, _ = self.slices(x[..., None], y[..., None], 0.0)
        return bx @ self.weights, by @ self.weights, 0 * z


def _ideal(station: Scenario, field: Field, quadrature: Quadrature) -> Measurement | None:
    """One turn at each position, without noise or imperfections; None if the field is not known there."""
    steps, records = station.need("acquisition.steps"), {}
    for name, position in station.positions.items():
        turn = position.gain * np.asarray(signal(field, station.probe, station.pose(name), steps, quadrature))
        if not np.isfinite(turn).all():
            return None
        records[name] = Record(dict(zip(station.channels, turn[:, None], strict=True)), np.arange(1))
    return Measurement(station.name, records)


def _in_basis(result: FitResult, basis: Basis) -> FitResult:
    """A straight fit in the bend's basis. Only toroidal coefficients mean something else at curvature 0."""
    if not basis.toroidal or result.basis.curvature == basis.curvature:
        return result
    matrix = conversion_matrix(result.basis, basis, result.orders)
    coefficients = (matrix @ result.coefficients.ravel()).reshape(2, -1)
    return replace(result, coefficients=coefficients, covariance=matrix @ result.covariance @ matrix.T)


def changed(scenario: Scenario, table: str, **values: Any) -> Scenario:
    """The scenario with other values in one table, and its source as it is."""
    section = getattr(scenario.settings, table).model_copy(update=values)
    return replace(scenario, settings=scenario.settings.model_copy(update={table: section}))
