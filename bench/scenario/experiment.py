"""The bench that a scenario describes, for a simulation or an uncertainty study."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from bench.arrays import namespace
from bench.fields.convert import convert
from bench.fields.field import Field
from bench.fields.multipoles import Multipoles
from bench.scenario.fit import check_not_calibrating, fit_setup
from bench.scenario.imperfections import calibration_error, imperfections_of, not_calibrated, quanta
from bench.scenario.reversals import reversal_plan
from bench.scenario.scenario import Scenario
from bench.sensors.arrangements import Geometry
from bench.sensors.probe import Places
from bench.sensors.quadrature import Quadrature
from bench.signals.measurement import Measurement
from bench.signals.other_end import read_backward
from bench.studies.fit.setup import FitSetup
from bench.studies.reversals.simulation import simulate_reversal
from bench.studies.simulation.bench import Bench, Experiment
from bench.studies.simulation.sampling import sampled
from bench.studies.simulation.simulate import simulate
from bench.studies.uncertainty.study import Study

if TYPE_CHECKING:
    from bench.studies.uncertainty.linear import Analysis


def places_of(scenario: Scenario) -> Places:
    rows = []
    for name, position in scenario.positions.items():
        pose = scenario.forward_pose(name)
        rows.append([pose.dx, pose.dy, pose.roll, position.gain])
    return namespace(rows).array(rows)


def unsampled_bench(scenario: Scenario, magnet: Field, steps: int, turns: int) -> Bench:
    """The scenario's probe in a field, as yet without the angles and nodes that `sampled` chooses."""
    imperfections = imperfections_of(scenario, steps)
    turn_time = scenario.settings.imperfections.turn_time
    coils = scenario.need("probe.coils").values()
    calibration, of_calibration = calibration_error(scenario)
    return Bench(
        magnet=magnet,
        probe=scenario.forward_probe,
        places=places_of(scenario),
        imperfections=(*imperfections.parameters, *of_calibration),
        calibration=calibration,
        waves=imperfections.waves,
        turn_time=0.0 if turn_time is None else turn_time,
        coil_of_loop=tuple(index for index, coil in enumerate(coils) for _ in range(len(coil.loops()[0]))),
        steps=steps,
        turns=turns,
        samples=0,
        quadrature=Quadrature(),
    )


def bench_of(scenario: Scenario, magnet: Multipoles | None = None) -> Bench:
    """The scenario's bench, in its own magnet or in another."""
    steps, turns = scenario.need("acquisition.steps"), scenario.need("acquisition.turns")
    bench = unsampled_bench(scenario, scenario.field if magnet is None else magnet, steps, turns)
    if not isinstance(bench.magnet, Multipoles):
        bench = replace(bench, quadrature=scenario.quadrature)
    return sampled(bench, scenario.magnet.curvature)


def one_turn_in(scenario: Scenario, magnet: Multipoles, steps: int) -> Bench:
    """The bench for one turn of a measurement, with so many steps unless the scenario states their number."""
    bench = unsampled_bench(scenario, magnet, scenario.settings.acquisition.steps or steps, turns=1)
    return sampled(bench, scenario.magnet.curvature)


def _uncalibrated_turn_in(scenario: Scenario, magnet: Multipoles, steps: int) -> Bench:
    """The same without the errors that a calibrating fit finds for itself."""
    bench = one_turn_in(scenario, magnet, steps)
    return replace(bench, imperfections=not_calibrated(bench.imperfections, scenario), calibration=None)


def with_stated_imperfections(setup: FitSetup, scenario: Scenario) -> FitSetup:
    """The fit that weights the channels by the scenario's imperfections, and counts them in its uncertainties."""
    if not scenario.settings.imperfections.stated:
        return setup
    return replace(setup, bench_in=partial(_uncalibrated_turn_in if setup.calibrating else one_turn_in, scenario))


def experiment_of(scenario: Scenario, bench: Bench) -> Experiment:
    return Experiment(
        name=scenario.name,
        bench=bench,
        positions=tuple(scenario.positions),
        channels=scenario.channels,
        noise=scenario.noise,
        quanta=quanta(scenario),
        warnings=scenario.source_warnings,
    )


def seed_of(scenario: Scenario, seed: int | None) -> int:
    return scenario.settings.acquisition.seed if seed is None else seed


def simulated(scenario: Scenario, seed: int | None = None) -> Measurement:
    if any(scenario.settings.imperfections.entries()) or scenario.calibration:
        bench = bench_of(scenario)
    else:
        steps, turns = scenario.need("acquisition.steps"), scenario.need("acquisition.turns")
        bench = replace(unsampled_bench(scenario, scenario.field, steps, turns), quadrature=scenario.quadrature)
    experiment, seed = experiment_of(scenario, bench), seed_of(scenario, seed)
    if scenario.settings.is_reversal:
        arrangements = reversal_plan(scenario).arrangements
        measurement = simulate_reversal(experiment, arrangements, Geometry(*scenario.forward_pose()[:3]), seed)
    else:
        measurement = simulate(experiment, seed)
    if not scenario.settings.probe_reversed:
        return measurement
    records = read_backward(measurement).records  # The encoder itself counts forward.
    return replace(measurement, records={name: replace(record, forward=None) for name, record in records.items()})


def analysis_of(scenario: Scenario) -> "Analysis":
    from bench.studies.uncertainty.linear import Analysis

    setup = fit_setup(scenario)
    truth = convert(scenario.coefficients, scenario.basis(), setup.basis, setup.orders)
    return Analysis.of(setup, truth, scenario.magnet.skew)


def study_of(scenario: Scenario, seed: int) -> Study:
    check_not_calibrating(scenario, "for an uncertainty study")
    experiment = experiment_of(scenario, bench_of(scenario))
    with threadpool_limits(1, "blas"):  # On matrices this small, more threads only wait for each other.
        return Study(experiment, fit_setup(scenario), Multipoles(scenario.basis(), scenario.coefficients), seed)
