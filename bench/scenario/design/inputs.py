"""A scenario's targets, requirements and error model."""

import math
from dataclasses import replace

import numpy as np

from bench.fields.basis import Basis
from bench.fields.multipoles import Multipoles
from bench.scenario.design.freedoms import candidate_of, widest_radius
from bench.scenario.experiment import analysis_of, bench_of, unsampled_bench
from bench.scenario.scenario import Scenario
from bench.scenario.schema.design import WINDING
from bench.sensors.quadrature import multipole_quadrature
from bench.studies.board.rules import BoardRules
from bench.studies.design.error_model import ErrorModel, ellipse_form
from bench.studies.design.layout import coil_of_loop
from bench.studies.design.requirements import BuckingRule, Requirements
from bench.studies.design.source_polynomial import SourcePolynomial, source_polynomial, usable_cylinders
from bench.studies.design.targets import FIELD, EllipseForm, Targets
from bench.studies.simulation.bench import Bench
from bench.studies.uncertainty.linear import Analysis


def targets_of(scenario: Scenario) -> Targets:
    design = scenario.need("design")
    allowed = {name.lower(): most for name, most in design.targets.items()}
    if design.field_target:
        allowed[FIELD] = design.field_target
    return Targets.of(allowed, scenario.need("fit.orders"))


def ellipse_of(scenario: Scenario, basis: Basis) -> EllipseForm:
    """Zero, unless the field has a target."""
    orders = scenario.need("fit.orders")
    return ellipse_form(basis, orders) if scenario.need("design").field_target else np.zeros((2 * orders, 2 * orders))


def bucking_of(scenario: Scenario) -> BuckingRule:
    stated = scenario.need("design.constraints")
    return BuckingRule(
        channels=scenario.channels,
        orders=stated.buck,
        ratio=stated.bucking_ratio,
        reference_radius=scenario.magnet.reference_radius,
    )


def rules_of(scenario: Scenario) -> BoardRules:
    keys = scenario.need("design.board")
    return BoardRules._make(getattr(keys, name) for name in BoardRules._fields)


def _changed_coils(scenario: Scenario, *freedoms: str) -> frozenset[int]:
    design = scenario.need("design")
    changed = (index for index, name in enumerate(scenario.need("probe.coils")) if name not in design.keep)
    return frozenset(changed if set(freedoms) & set(design.vary) else ())


def requirements_of(scenario: Scenario) -> Requirements:
    design = scenario.need("design")
    stated = design.constraints
    return Requirements(
        widest=widest_radius(scenario),
        moves_wires=design.moves_wires,
        free_radii=_changed_coils(scenario, "radii"),
        free_bands=_changed_coils(scenario, "radii", "turns", "pitch"),
        board=rules_of(scenario),
        length=stated.length,
        bore=stated.bore,
        rectangular_bore=stated.bore_shape == "rectangle",
        clearance=stated.clearance,
        offset_tolerance=design.offset_tolerance or 0.0,
        shaft_radius=stated.shaft_radius,
        core_radius=stated.core_radius,
        wire_spacing=stated.wire_spacing,
        total_turns=stated.total_turns,
        layers=stated.layers,
        integrator_range=stated.integrator_range,
        bucking=bucking_of(scenario),
    )


def written_bench(scenario: Scenario) -> Bench:
    """The scenario's probe, trace by trace. It is not sampled, so it need not fit in a map or between conductors."""
    steps, turns = scenario.need("acquisition.steps"), scenario.need("acquisition.turns")
    return unsampled_bench(scenario, scenario.field, steps, turns)


def _length_with_sagitta(scenario: Scenario, sagitta: float) -> float:
    return 2 * math.sqrt(sagitta * (2 * (scenario.magnet.bend_radius or math.inf) + sagitta))


def _length_limit(scenario: Scenario) -> float:
    """The longest probe that a scenario may state, in m."""
    magnet = scenario.magnet
    extent = magnet.extent
    if not set(WINDING) & set(scenario.need("design.vary")):
        extent = max(extent, scenario.need("probe").radius)
    sagitta = min(3 * extent, 0.2 * (magnet.bend_radius or math.inf))
    return _length_with_sagitta(scenario, sagitta) * (1 - 1e-9)


def _longest(scenario: Scenario, limit: float) -> float:
    """The longest probe to sample for, in m."""
    design, own = scenario.need("design"), scenario.need("probe.length")
    stated = design.constraints
    wanted = own
    if "length" in design.vary:
        wanted = stated.length[1]
    elif design.vary:
        wanted = 2 * own  # for the scan of error against length
    in_bore = _length_with_sagitta(scenario, 2 * stated.bore[0]) if stated.bore else math.inf
    return max(min(wanted, limit, in_bore), own)


def _without_unused_terms(basis: Basis) -> Basis:
    """Only the sector basis uses its count of terms, but a new count has any basis compiled anew."""
    return basis if basis.kind == "sector" else replace(basis, terms=1)


def _in_multipoles(scenario: Scenario, longest: float) -> tuple[Bench, Analysis]:
    sized = scenario.with_probe_length(longest)
    bench = bench_of(sized)
    magnet = Multipoles(_without_unused_terms(sized.basis()), sized.coefficients)
    return replace(bench, magnet=magnet), analysis_of(sized)


def _polynomial(scenario: Scenario, longest: float) -> SourcePolynomial:
    bench = written_bench(scenario)
    source = scenario.mapped.field if scenario.mapped else scenario.field
    moves_positions = "positions" in scenario.need("design.vary")
    cylinders = usable_cylinders(scenario.name, source, bench, requirements_of(scenario), longest, moves_positions)
    return source_polynomial(scenario.name, bench, cylinders, scenario.need("fit.orders"))


def _in_polynomial(scenario: Scenario, polynomial: SourcePolynomial) -> tuple[Bench, Analysis]:
    """The truth is the slice at the probe's middle, so the magnet's ends count as an error."""
    longest, orders = polynomial.cylinders.length, scenario.need("fit.orders")
    sized = scenario.with_probe_length(longest)
    for_the_fit = bench_of(sized, Multipoles(sized.basis(), np.zeros((2, orders))))
    samples, quadrature = polynomial.sampling
    bench = replace(
        for_the_fit, magnet=polynomial.along(longest), samples=max(samples, for_the_fit.samples), quadrature=quadrature
    )
    analysis = analysis_of(scenario.with_probe_length(1e-4 * scenario.magnet.reference_radius))
    sagitta = sized.sagitta if analysis.basis.curvature else 0.0
    quadrature = multipole_quadrature(orders, sagitta, scenario.need("probe").radius, 1e-10)
    return bench, replace(analysis, quadrature=quadrature)


def error_model_of(scenario: Scenario) -> ErrorModel:
    limit = _length_limit(scenario)
    longest = _longest(scenario, limit)
    if scenario.source is None:
        polynomial = None
        bench, analysis = _in_multipoles(scenario, longest)
    else:
        polynomial = _polynomial(scenario, longest)
        bench, analysis = _in_polynomial(scenario, polynomial)
        if polynomial.cylinders.length < longest:
            longest = polynomial.cylinders.length
            limit = min(limit, longest)
    basis = _without_unused_terms(analysis.basis)
    return ErrorModel(
        bench=replace(bench, coil_of_loop=coil_of_loop(candidate_of(scenario))),
        analysis=replace(analysis, basis=basis),
        polynomial=polynomial,
        curvature=scenario.magnet.curvature,
        longest=longest,
        length_limit=limit,
        ellipse=ellipse_of(scenario, basis),
    )
