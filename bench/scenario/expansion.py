"""The expansion and the measurement along the magnet that a scenario asks for."""

from dataclasses import replace

from bench.scenario.experiment import seed_of, unsampled_bench
from bench.scenario.fit import fit_setup
from bench.scenario.forecast import outlook_of, with_plan
from bench.scenario.imperfections import quanta
from bench.scenario.scenario import Scenario
from bench.studies.expansion.expand import expand
from bench.studies.expansion.magnet import MagnetModel
from bench.studies.expansion.result import Expansion
from bench.studies.simulation.bench import Experiment
from bench.studies.stations.plan import Instrument, Loops, StationPlan
from bench.studies.stations.result import Survey
from bench.studies.stations.survey import survey


def expansion_of(scenario: Scenario, integrated: bool = False) -> Expansion:
    magnet = _in_basis_of_fit(scenario)
    orders = scenario.need("fit.orders")
    return expand(magnet, scenario.orbit_options, None if orders == "auto" else orders, integrated)


def survey_of(scenario: Scenario, seed: int | None = None) -> Survey:
    if scenario.need("fit.orders") == "auto":
        raise scenario.error("fit.orders", "must be a number, so that the stations can be summed")
    outlook = outlook_of(scenario)
    if outlook and outlook.chosen and not outlook.stated:
        scenario = with_plan(scenario, outlook.chosen)
    plan = _station_plan(scenario)
    magnet = _in_basis_of_fit(scenario)
    result = survey(magnet, scenario.orbit_options, plan, _instrument(scenario), seed_of(scenario, seed))
    if outlook is None:
        return result
    measured = replace(result.measured, warnings=(*result.measured.warnings, *outlook.warnings))
    return replace(result, measured=measured, outlook=outlook)


def _in_basis_of_fit(scenario: Scenario) -> MagnetModel:
    return replace(scenario.magnet_model, basis=scenario.basis(scenario.settings.fit.basis))


def _station_plan(scenario: Scenario) -> StationPlan:
    keys = scenario.need("stations")
    coil = keys.search_coil
    return StationPlan(
        at=tuple(keys.at) if keys.at else None,
        count=keys.count or len(keys.at),
        spacing=keys.spacing,
        chord=keys.placement == "chord",
        search_coil=Loops(tuple(coil.offsets), coil.width) if coil else None,
    )


def _instrument(scenario: Scenario) -> Instrument:
    fit = scenario.settings.fit
    setup = replace(fit_setup(scenario), notes=()).blinded()
    steps, turns = scenario.need("acquisition.steps"), scenario.need("acquisition.turns")
    experiment = Experiment(
        name=scenario.name,
        bench=unsampled_bench(scenario, scenario.field, steps, turns),
        positions=tuple(scenario.positions),
        channels=scenario.channels,
        noise=scenario.noise,
        quanta=quanta(scenario),
        warnings=(),  # A map is judged at the stations, and not at the origin.
    )
    return Instrument(
        experiment=experiment,
        swept=scenario.swept_coil,
        curved=replace(setup, basis=scenario.basis(fit.basis)),
        straight=replace(setup, basis=scenario.basis(fit.basis, straight=True)),
        allows_for_bend=fit.analysis == "curved",
    )
