"""The measurement at one station, and the ideal ones that it is compared with."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float, Real
from bench.fields.basis import Basis
from bench.fields.convert import convert, convert_covariance
from bench.fields.field import Field, Vector
from bench.fields.orbit import Seen
from bench.precision import jnp
from bench.sensors.probe import insets_of, length_shares
from bench.sensors.quadrature import gauss_nodes
from bench.signals.measurement import Measurement, Record
from bench.studies.expansion.coil_quadrature import coil_quadrature
from bench.studies.expansion.magnet import MagnetModel
from bench.studies.expansion.result import Coefficients, Expansion, ManyCoefficients
from bench.studies.fit.measurements import fit_measurement
from bench.studies.fit.result import FitResult
from bench.studies.fit.setup import FitSetup
from bench.studies.simulation.bench import NOISE, Bench
from bench.studies.simulation.sampling import sampled
from bench.studies.simulation.simulate import perfect_turns, simulate
from bench.studies.stations.placing import Stations
from bench.studies.stations.plan import Instrument


class Ideals(NamedTuple):
    """Coefficients from probes without noise or imperfections."""

    bent: ManyCoefficients
    """From one bent along the orbit."""
    curved: ManyCoefficients
    """From a straight one, analysed with the bend."""
    straight: ManyCoefficients
    """From a straight one, analysed without."""
    interpolation: ManyCoefficients
    """What another degree of a map's spline adds to `curved`; zero for other sources."""


class Surveyor:
    """Takes the instrument to each station. Stations that lie alike on the orbit share a fit, and so its response."""

    def __init__(self, magnet: MagnetModel, instrument: Instrument, stations: Stations, truth: Expansion) -> None:
        self._magnet = magnet
        self._instrument = instrument
        self._stations = stations
        self._truth = truth
        self._bent = replace(instrument.curved, follows_orbit=True)
        self._placed: dict[tuple[bool, float], FitSetup] = {}

    def measure(self, index: int, seed: int) -> tuple[Measurement, FitResult, Ideals]:
        """The signal of one station, its fit, and what ideal probes give there."""
        instrument, mapped = self._instrument, self._magnet.mapped
        bench = self._bench(index)
        placed = self._placed_fit(index)
        quiet = self._quiet_signal(bench, seed)
        is_perfect = all(each.name == NOISE for each in bench.imperfections)
        direct = _first_turn(quiet) if is_perfect else self._ideal_signal(bench)
        curved = of_rival = self._ideal_fit(direct, placed)
        if mapped is not None:
            in_rival = replace(bench, magnet=Seen(mapped.rival, *self._stations.frame(index)))
            of_rival = self._ideal_fit(self._ideal_signal(in_rival), placed)
        ideals = Ideals(
            bent=self._ideal_fit(self._ideal_signal(self._along_orbit(bench, index)), self._bent),
            curved=curved,
            straight=self._ideal_fit(direct, instrument.straight),
            interpolation=of_rival - curved,
        )
        asked = placed if instrument.allows_for_bend else instrument.straight
        signal = self._with_noise(quiet, index, seed)
        return replace(signal, s=float(self._stations.s[index])), self._fit(signal, asked), ideals

    def _bench(self, index: int) -> Bench:
        """The bench whose magnet is seen from a station."""
        magnet, frame = self._magnet, self._stations.frame(index)
        quadrature = coil_quadrature(magnet, self._instrument.swept._replace(station=frame))
        bench = replace(self._instrument.experiment.bench, magnet=Seen(magnet.field, *frame), quadrature=quadrature)
        return sampled(bench, magnet.design_orbit.curvature)

    def _along_orbit(self, bench: Bench, index: int) -> Bench:
        """A probe that is bent along the orbit reads what a straight one does in the mean of its cross-sections."""
        nodes, weights = gauss_nodes(bench.quadrature.axial)
        if insets_of(bench.probe) is not None:
            # Each loop has cross-sections of its own. The flux integral asks for the field at (loops, along, angles).
            nodes = np.reshape(length_shares(bench.probe), (-1, 1, 1, 1)) * nodes
        s = self._stations.s[index] + self._stations.span[index] * nodes
        mean = MeanSection(Seen(self._magnet.field, *self._truth.path.orbit.at(s)), weights)
        return replace(bench, magnet=mean, quadrature=bench.quadrature._replace(axial=1))

    def _placed_fit(self, index: int) -> FitSetup:
        """The fit that knows the bend, where there is one, and how far the probe's middle is off the orbit."""
        in_bend = bool(self._stations.bent[index])
        shift = round(float(self._stations.shift[index]), 13)
        if (in_bend, shift) not in self._placed:
            setup = self._instrument.curved if in_bend else self._instrument.straight
            dx, dy, roll = setup.alignment
            self._placed[in_bend, shift] = replace(setup, alignment=(dx + shift, dy, roll))
        return self._placed[in_bend, shift]

    def _quiet_signal(self, bench: Bench, seed: int) -> Measurement:
        """One probe goes to every station, so its imperfections are the same at each."""
        experiment = self._instrument.experiment
        return simulate(experiment._replace(bench=bench, noise=np.zeros_like(experiment.noise)), seed)

    def _with_noise(self, quiet: Measurement, index: int, seed: int) -> Measurement:
        """The noise is new at each station."""
        experiment = self._instrument.experiment
        random = np.random.default_rng([seed, 1 + index])
        noise = dict(zip(experiment.channels, experiment.noise, strict=True))
        records = {}
        for position, record in quiet.records.items():
            noisy = {channel: random.normal(record.increments[channel], sigma) for channel, sigma in noise.items()}
            records[position] = replace(record, increments=noisy)
        return replace(quiet, records=records)

    def _ideal_signal(self, bench: Bench) -> Measurement | None:
        """One turn at each position, without noise or imperfections; None if the field is not known there."""
        experiment = self._instrument.experiment
        turns = perfect_turns(bench)
        if not np.isfinite(turns).all():
            return None
        records = {}
        for position, turn in zip(experiment.positions, turns, strict=True):
            records[position] = Record(dict(zip(experiment.channels, turn[:, None], strict=True)), np.arange(1))
        return Measurement(experiment.name, records)

    def _ideal_fit(self, signal: Measurement | None, setup: FitSetup) -> Coefficients:
        if signal is None:
            return np.full_like(self._truth.middle.values, np.nan)
        return self._fit(signal, setup).coefficients

    def _fit(self, signal: Measurement, setup: FitSetup) -> FitResult:
        return _in_basis(fit_measurement(signal, setup, self._instrument.experiment.noise), self._truth.basis)


class MeanSection(NamedTuple):
    """The mean of many cross-sections, each in the orbit's own frame, as a field that does not vary along z."""

    sections: Field
    weights: Float[np.ndarray, "sections"]

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        bx, by, _ = self.sections(jnp.expand_dims(x, -1), jnp.expand_dims(y, -1), 0.0)
        return bx @ self.weights, by @ self.weights, jnp.zeros_like(z)


def _first_turn(signal: Measurement) -> Measurement:
    records = {}
    for position, record in signal.records.items():
        records[position] = Record({channel: turns[:1] for channel, turns in record.increments.items()}, np.arange(1))
    return replace(signal, records=records)


def _in_basis(result: FitResult, basis: Basis) -> FitResult:
    """A straight fit in the bend's basis. Only toroidal coefficients mean something else at curvature 0."""
    if not basis.toroidal or result.basis.curvature == basis.curvature:
        return result
    return replace(
        result,
        coefficients=convert(result.coefficients, result.basis, basis),
        covariance=convert_covariance(result.covariance, result.basis, basis),
    )
