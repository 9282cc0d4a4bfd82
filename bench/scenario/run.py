"""The whole bench on one scenario: simulate, fit, and compare with the truth, with G and with other lengths."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Complex, Float
from bench.fields.convert import convert
from bench.fields.multipoles import Multipoles
from bench.notices import Notice
from bench.scenario.calibration import with_calibration
from bench.scenario.experiment import bench_of, seed_of, simulated, with_stated_imperfections
from bench.scenario.fit import fit_setup
from bench.scenario.scenario import Scenario
from bench.scenario.validation import balance_of, dipole_coil, validation_of
from bench.sensors.flux import one_turn
from bench.sensors.probe import Pose
from bench.signals.measurement import Measurement
from bench.signals.other_end import read_backward
from bench.signals.spectra import Spectrum
from bench.studies.balance import Balance
from bench.studies.fit.matching import spectra_of
from bench.studies.fit.measurements import fit_spectra
from bench.studies.fit.observed import Observed, coil_frame
from bench.studies.fit.result import Alignment, FitResult, with_coil_frame_reversed
from bench.studies.fit.setup import FitSetup
from bench.studies.length_scan import LengthScan, length_scan
from bench.studies.simulation.simulate import drawn_misalignment
from bench.studies.validation import Validation


class Truth(NamedTuple):
    """What was simulated, in the terms of the fit."""

    coefficients: Float[np.ndarray, "2 orders"]
    alignment: Alignment
    positions: dict[str, Alignment]


@dataclass(frozen=True)
class Run:
    """Everything that `bench.run` found."""

    scenario: Scenario
    problem: FitSetup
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
    def warnings(self) -> tuple[Notice, ...]:
        return self.fit.warnings + self.validation.warnings + (self.balance.warnings if self.balance else ())

    def fitted_turn(self, position: str) -> Float[np.ndarray, "channels steps"]:
        """The signal in V s that the fitted field and alignment give. What was not found is taken as stated."""
        fit, scenario = self.fit, self.scenario
        own = fit.positions.get(position, fit.alignment._replace(roll=0.0))
        found = np.array([own.dx, own.dy, own.roll + fit.alignment.roll, own.gain])
        stated = self.problem.places[self.problem.names.index(position)]
        dx, dy, roll, gain = np.where(np.isnan(found), stated, found).tolist()
        field = Multipoles(fit.basis, np.nan_to_num(fit.coefficients))
        steps = self.measurement.records[position].steps
        turn = gain * one_turn(field, scenario.forward_probe, Pose(dx, dy, roll), steps, scenario.quadrature)
        return turn[:, ::-1] if scenario.settings.probe_reversed else turn

    def coil_frames(self) -> Complex[np.ndarray, "positions orders"]:
        """Circular harmonics as the coil saw them at each position, with x as in the magnet."""
        setup = replace(self.problem, orders=self.fit.orders)
        observed = Observed.of([_spectra(self.scenario, self.measurement, setup)], setup.orders)
        return np.nan_to_num(coil_frame(setup, observed).harmonics[0])


def _spectra(scenario: Scenario, measurement: Measurement, setup: FitSetup) -> list[Spectrum]:
    forward = read_backward(measurement) if scenario.settings.probe_reversed else measurement
    return spectra_of(forward, setup, scenario.noise)


def _truth(scenario: Scenario, fit: FitResult, home: int, seed: int) -> Truth:
    moved = drawn_misalignment(bench_of(scenario), seed).tolist()
    probe = scenario.need("probe")
    home_dx, home_dy, home_roll = moved[home]
    alignment = Alignment(probe.offset[0] + home_dx, probe.offset[1] + home_dy, probe.roll + home_roll)
    positions = {}
    for (name, position), (dx, dy, roll) in zip(scenario.settings.positions.items(), moved, strict=False):
        pose = scenario.pose(name)
        positions[name] = Alignment(pose.dx + dx, pose.dy + dy, position.roll + roll - home_roll, position.gain)
    coefficients = convert(scenario.coefficients, scenario.basis(), fit.basis, fit.orders)
    return Truth(coefficients, alignment, positions)


def run_bench(scenario: Scenario, seed: int | None = None) -> Run:
    """The fit starts from no misalignment, so it is told nothing that it is meant to find."""
    setup, seed = with_calibration(fit_setup(scenario).blinded(), scenario), seed_of(scenario, seed)
    measurement = simulated(scenario, seed)
    spectra = _spectra(scenario, measurement, setup)
    (fit,) = fit_spectra(with_stated_imperfections(setup, scenario), [(measurement, spectra)])
    if scenario.settings.probe_reversed:
        fit = with_coil_frame_reversed(fit)
    truth = _truth(scenario, fit, setup.home, seed)
    validation = validation_of(scenario, fit.orders)
    balance = scan = None
    if scenario.magnet.bend_radius:
        design = scenario.settings.design
        if design and design.offset_tolerance:
            balance = balance_of(scenario, design.offset_tolerance)
        bent = scenario.basis(fit.basis.kind)
        scan = length_scan(
            fit=fit,
            truth=Multipoles(bent, convert(scenario.coefficients, scenario.basis(), bent, fit.orders)),
            probe=scenario.forward_probe,
            dipole_coil=dipole_coil(scenario),
            toroidal=scenario.basis("toroidal"),
            pose=scenario.forward_pose(setup.names[setup.home]),
            steps=scenario.need("acquisition.steps"),
            quadrature=scenario.quadrature,
            longest=max(scenario.need("probe.length"), balance.length if balance else 0.0),
        )
    return Run(scenario, setup, measurement, fit, truth, validation, balance, scan)
