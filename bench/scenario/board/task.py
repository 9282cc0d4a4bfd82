"""A completed scenario as the task of a board's design."""

import numpy as np

from bench.fields.multipoles import Multipoles
from bench.scenario.board.tables import board_changes
from bench.scenario.design.inputs import ellipse_of, rules_of, targets_of
from bench.scenario.design.tables import Rebuild
from bench.scenario.experiment import bench_of, experiment_of
from bench.scenario.fit import check_differentiable_fit, fit_setup
from bench.scenario.scenario import Scenario
from bench.studies.board.board import Board
from bench.studies.board.layouts import known_layouts
from bench.studies.board.rules import BoardRules
from bench.studies.board.task import BoardTask, Bore, Station


def _bores(scenario: Scenario) -> tuple[Bore, ...]:
    """A flat bore is taken as the ellipse inside it."""
    stated, radius = scenario.need("design.constraints"), scenario.need("magnet.bore_radius")
    of_magnet = Bore("magnet.bore_radius", (radius + scenario.magnet.bore_flat, radius))
    if np.allclose(stated.bore, of_magnet.semi_axes, rtol=1e-9, atol=0):
        return (of_magnet,)
    return of_magnet, Bore("design.constraints.bore", stated.bore, stated.bore_shape == "rectangle")


def _layer_counts(scenario: Scenario, rules: BoardRules) -> tuple[int, ...]:
    if rules.dielectrics:
        return (len(rules.dielectrics) + 1,)
    counts = range(2, scenario.need("design.constraints.layers") + 1, 2)
    possible = tuple(count for count in counts if rules.gaps(count)[0] >= 2 * rules.copper_thickness)
    if not possible:
        cause = "conflicts with copper_thickness: two layers need a dielectric of twice their copper between them"
        raise scenario.error("design.board.thickness", cause)
    return possible


def task_of(scenario: Scenario, rebuild: Rebuild) -> BoardTask:
    design, acquisition = scenario.need("design"), scenario.settings.acquisition
    stated, rules, main_order = design.constraints, rules_of(scenario), scenario.magnet.main_order

    def station_of(board: Board) -> Station:
        with_probe = rebuild(scenario, board_changes(scenario, board))
        check_differentiable_fit(with_probe, "to design a probe")
        return Station(experiment_of(with_probe, bench_of(with_probe)), fit_setup(with_probe))

    return BoardTask(
        magnet=Multipoles(scenario.basis(), np.asarray(scenario.coefficients)),
        main_order=main_order,
        skew=scenario.magnet.skew,
        targets=targets_of(scenario),
        ellipse=ellipse_of(scenario, scenario.basis(scenario.settings.fit.basis)),
        rules=rules,
        layouts=tuple(each for each in known_layouts(main_order) if design.board.layout in (None, each.name)),
        layer_counts=_layer_counts(scenario, rules),
        length=stated.length,
        bores=_bores(scenario),
        clearance=stated.clearance,
        offset_tolerance=design.offset_tolerance,
        shaft_radius=stated.shaft_radius,
        total_turns=stated.total_turns,
        integrator_range=stated.integrator_range,
        integrator_noise=acquisition.noise,
        input_resistance=scenario.need("acquisition.input_resistance"),
        temperature=scenario.need("acquisition.temperature"),
        station_of=station_of,
    )
