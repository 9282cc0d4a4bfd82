"""The whole bench on one scenario: simulate, fit, and compare with the truth, with G and with other lengths."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.convert import convert, shift_matrix
from bench.fields.multipoles import Multipoles
from bench.scenario.scenario import Scenario
from bench.sensors.flux import signal
from bench.sensors.probe import Pose
from bench.sensors.sensitivity import vanishing
from bench.signals.fourier import flux_harmonics
from bench.signals.measurement import Measurement
from bench.studies.balance import Balance, balance, curvature_feed_down, dipole_coil
from bench.studies.fit.measurements import fit_with_scenario, spectra_of
from bench.studies.fit.model import model_of
from bench.studies.fit.observed import Observed, coil_frame
from bench.studies.fit.result import Alignment, FitResult
from bench.studies.fit.setup import Problem, scenario_problem
from bench.studies.simulate import simulate
from bench.studies.uncertainty.draws import drawn_misalignment
from bench.studies.uncertainty.systematic import with_systematics
from bench.studies.validation import Validation, validate


class Truth(NamedTuple):
    """What was simulated, in the terms of the fit."""

    coefficients: np.ndarray
    alignment: Alignment
    positions: dict[str, Alignment]


class LengthScan(NamedTuple):
    """Errors in units at each of `lengths`, in m."""

    lengths: np.ndarray
    feed_down: np.ndarray
    """The share of B_2 that a centred coil reads as B_1."""
    straight_error: np.ndarray
    """The largest error of any harmonic of this magnet when the bend is ignored."""
    noise: np.ndarray
    """The largest standard uncertainty of any harmonic."""


@dataclass(frozen=True)
class Run:
    """Everything that `bench.run` found."""

    scenario: Scenario
    problem: Problem
    measurement: Measurement
    fit: FitResult
    truth: Truth
    validation: Validation
    balance: Balance | None
    scan: LengthScan | None

    @property
    def status(self) -> str:
        return self.balance.status if self.balance and self.fit.status == "ok" else self.fit.status

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.fit.warnings + self.validation.warnings + (self.balance.warnings if self.balance else ())

    def fitted_turn(self, position: str) -> np.ndarray:
        """The signal (channels, steps) in V s that the fitted field and alignment give."""
        fit, scenario = self.fit, self.scenario
        place = fit.positions.get(position, fit.alignment._replace(roll=0.0))
        found = np.array([place.dx, place.dy, place.roll + fit.alignment.roll, place.gain])
        *pose, gain = np.where(np.isnan(found), self.problem.places[self.problem.names.index(position)], found).tolist()
        field = Multipoles(fit.basis, np.nan_to_num(fit.coefficients))
        steps = self.measurement.records[position].steps
        return gain * np.asarray(signal(field, scenario.probe, Pose(*pose), steps, scenario.quadrature))

    def coil_frames(self) -> np.ndarray:
        """Complex circular harmonics (positions, orders) as the coil saw them at each position."""
        problem = replace(self.problem, basis=replace(self.problem.basis, curvature=0.0), orders=self.fit.orders)
        observed = Observed.of([spectra_of(self.measurement, problem, self.scenario.noise)], problem.orders)
        return np.nan_to_num(coil_frame(model_of(problem, problem.orders), observed)[0][0])


def _truth(scenario: Scenario, fit: FitResult, home: int, seed: int | None) -> Truth:
    moved = drawn_misalignment(scenario, scenario.settings.acquisition.seed if seed is None else seed)
    alignment = Alignment(*(scenario.pose()[:3] + moved[home]).tolist())
    positions = {
        name: Alignment(*np.r_[scenario.pose(name)[:2] + own[:2], place.roll + own[2] - moved[home, 2], place.gain])
        for (name, place), own in zip(scenario.settings.positions.items(), moved, strict=False)
    }
    coefficients = convert(scenario.coefficients, scenario.basis(), fit.basis, fit.orders)
    return Truth(coefficients, alignment, positions)


def _scan(scenario: Scenario, run: Run, longest: float) -> LengthScan:
    lengths, fit, problem = longest * np.geomspace(0.05, 1.5, 25), run.fit, run.problem
    feed_down = curvature_feed_down(scenario.basis("toroidal"), dipole_coil(scenario), lengths)
    pose, steps = scenario.pose(problem.names[problem.home]), scenario.need("acquisition.steps")
    on_midplane = convert(run.truth.coefficients, fit.basis, scenario.basis("circular", straight=True))
    expected = shift_matrix(complex(pose.dx, pose.dy) / fit.basis.reference_radius, fit.orders) @ (
        [1, 1j] @ on_midplane
    )
    field, errors = Multipoles(fit.basis, run.truth.coefficients), []
    sensitivity = problem.sensitivity[:, : fit.orders] / scenario.probe.length
    power = np.sum(np.abs(sensitivity) ** 2, axis=0)
    seen_orders = ~vanishing(np.sqrt(power))
    for length in lengths.tolist():
        turn = signal(
            field, scenario.probe._replace(length=length), pose._replace(roll=0.0), steps, scenario.quadrature
        )
        flux = np.sum(np.conj(sensitivity) * flux_harmonics(np.asarray(turn))[:, : fit.orders], axis=0)
        errors.append(np.abs(flux[seen_orders] / (length * power[seen_orders]) - expected[seen_orders]).max())
    noise = np.nan_to_num(fit.uncertainty_in_units).max() * scenario.probe.length / lengths
    return LengthScan(lengths, np.asarray(feed_down) / UNIT, np.array(errors) / abs(UNIT * fit.main), noise)


def run(scenario: Scenario, seed: int | None = None) -> Run:
    """The fit starts from no misalignment, so it is told nothing that it is meant to find."""
    problem = scenario_problem(scenario).blinded()
    measurement = simulate(scenario, seed)
    fit = fit_with_scenario(measurement, scenario, problem)
    if scenario.settings.imperfections.stated:
        fit = with_systematics(fit, spectra_of(measurement, problem, scenario.noise), problem, scenario)
    truth = _truth(scenario, fit, problem.home, seed)
    result = Run(scenario, problem, measurement, fit, truth, validate(scenario, fit.orders), None, None)
    if not scenario.magnet.bend_radius:
        return result
    tolerance = scenario.settings.design.offset_tolerance if scenario.settings.design else None
    best = balance(scenario, tolerance) if tolerance else None
    return replace(
        result, balance=best, scan=_scan(scenario, result, max(scenario.probe.length, best.length if best else 0))
    )
