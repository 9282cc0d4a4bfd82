"""The report of a design."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bench.report.blocks import (
    Answer,
    Blocks,
    Heading,
    PageOnly,
    Plot,
    TerminalOnly,
    Text,
    TextTable,
    Warnings,
    in_mm,
    number,
    numbers,
    order_column,
)
from bench.report.page import html_page
from bench.report.wording import no_result, roughly
from bench.scenario.design.result import Design
from bench.scenario.design.tables import quantity
from bench.scenario.design.tolerances import tolerance_unit
from bench.scenario.scenario import Scenario
from bench.scenario.schema.probe import Coil
from bench.studies.design.constraints import BUCK
from bench.studies.design.region import Constraint

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def design_page(design: Design, drawing: "Figure") -> str:
    blocks = [
        Text(design.scenario.settings.description),
        *design_blocks(design),
        Heading("The probe"),
        Plot(drawing, "The cross-section. Each coil is drawn before it is turned by its angle."),
        sensitivity_table(design.scenario),
    ]
    return html_page(f"coilbench design: {design.original.name}", blocks)


def design_blocks(design: Design) -> Blocks:
    yield TerminalOnly([_headline(design)])
    yield Warnings(design.warnings)
    yield Heading("Before and after")
    yield _tolerance_table(design) if design.tolerances else _probe_table(design)
    yield _errors_table(design)
    if design.original.need("design").position_count:
        rows = [[str(count), number(merit, ".3g")] for count, merit in design.by_position_count.items()]
        yield TextTable("The best with each number of positions", ["positions", "error over target"], rows)
    if design.constraints:
        yield constraints_table(design.constraints, design.bucking)
    yield PageOnly(_plots(design))


def _plots(design: Design) -> Blocks:
    from bench.report.plots import design as plots

    analysis = "straight" if design.scenario.settings.fit.analysis == "straight" else "curvature-aware"
    caption = f"Bias and standard uncertainty together, for a {analysis} analysis."
    yield Answer(_answer(design), Plot(plots.before_and_after(design), caption), note=_headline(design).lines[0])
    if design.scan and np.isfinite(design.scan.total).all():
        yield Heading("Error against length")
        yield Plot(plots.error_against_length(design, design.scan), "The designed cross-section at other lengths.")
    if design.found:
        yield Heading("Convergence")
        caption = "Each start is first brought within the constraints, and stays there."
        yield Plot(plots.convergence(design.found), caption)


def _answer(design: Design) -> str:
    if design.status in ("unidentifiable", "not-converged"):
        return no_result(design.status, "the design did not reach a probe that measures all that was asked")
    ratios = design.targets.ratios(design.after)
    worst = design.targets.names[ratios.argmax()]
    subject = (
        "With the loosened tolerances the probe" if design.tolerances else f"A probe {in_mm(design.length)} mm long"
    )
    outcome = "meets every target" if design.status == "ok" else "does not meet every target"
    return (
        f"{subject} {outcome}: the error of {worst}, which is the largest beside its target, "
        f"is {100 * ratios.max():.0f} % of it. "
        f"The error of the main field is {roughly(float(design.after.total[design.main_index]))} units."
    )


def _headline(design: Design) -> Text:
    before = "" if design.before is None else f", from {number(design.targets.merit(design.before), '.3g')}"
    return Text(
        f"{design.original.name}: {design.status}. Error over target is {number(design.merit, '.3g')}{before} "
        f"(root mean square). Active constraints: {', '.join(design.active) or 'none'}."
    )


def _errors_table(design: Design) -> TextTable:
    targets, after = design.targets, design.after
    before = np.full(len(after.bias), np.nan) if design.before is None else design.before.total
    main = [] if design.main_index in targets.indices else [design.main_index]
    shown, no_figure = np.array([*targets.indices, *main]), [np.nan] * len(main)
    errors = {
        "target": np.append(targets.allowed, no_figure),
        "before": before[shown],
        "after": after.total[shown],
        "its bias": after.bias[shown],
        "its uncertainty": after.uncertainty[shown],
    }
    if design.monte_carlo is not None:
        errors["after, Monte Carlo"] = np.append(design.monte_carlo, no_figure)
    columns = {name: numbers(np.round(values, 9), ".3g") for name, values in errors.items()}
    return TextTable.of_columns("Total error / units", {"": [*targets.names, *["main field"] * len(main)], **columns})


def coil_sizes(coil: Coil) -> dict[str, str]:
    """Each size of a coil by its key in a scenario, with its unit."""
    sizes = {"turns": str(coil.turns)}
    for key in ("inner_radius", "outer_radius", "pitch", "radius", "opening", "angle"):
        value = getattr(coil, key)
        unturned = key == "angle" and not value
        if value is not None and not unturned:
            sizes[key] = quantity(value, "deg" if key in ("opening", "angle") else "mm")
    if coil.layers:
        sizes["layers"] = str(len(coil.layers))
    for index, wire in enumerate(coil.wires or ()):
        sizes[f"wires[{index}]"] = ", ".join(quantity(part, "mm") for part in wire)
    return sizes


def _sizes(scenario: Scenario) -> dict[str, str]:
    sizes = {"length": quantity(float(scenario.probe.length), "mm")}
    for name, coil in scenario.need("probe.coils").items():
        sizes |= {f"coil {name}: {key}": value for key, value in coil_sizes(coil).items()}
    for name, place in scenario.settings.positions.items():
        sizes[f"position {name}"] = ", ".join(quantity(part, "mm") for part in place.offset)
    return sizes


def _probe_table(design: Design) -> TextTable:
    before, after = _sizes(design.original), _sizes(design.scenario)
    rows = [[key, before.get(key, "-"), after.get(key, "-")] for key in after | before]
    return TextTable("The probe", ["", "before", "after"], rows)


def _tolerance_table(design: Design) -> TextTable:
    rows = []
    for each in design.tolerances:
        unit, size = tolerance_unit(each.name.partition("[")[0])
        sizes = [f"{number(value / size, '.6g')} {unit}" for value in (each.before, each.after)]
        rows.append([f"{each.name}.{each.key}", *sizes, "linear range" if each.capped else "targets, constraints"])
    return TextTable("Tolerances", ["", "stated", "loosest", "limited by"], rows)


def constraints_table(constraints: Iterable[Constraint], bucking: Mapping[str, Mapping[int, float]]) -> TextTable:
    rows = []
    for constraint in constraints:
        if constraint.name.startswith(BUCK):
            ratios = bucking[constraint.name.removeprefix(BUCK)]
            spare = ", ".join(f"order {order} by {ratio:.2g}" for order, ratio in ratios.items())
        elif constraint.unit == "m":
            spare = f"{in_mm(constraint.slack, '.3f')} mm"
        else:
            spare = f"{number(round(constraint.slack, 9), '.3g')} {constraint.unit}".strip()
        rows.append([constraint.name, spare, "yes" if constraint.active else "no"])
    return TextTable("Constraints", ["", "to spare", "active"], rows)


def sensitivity_table(scenario: Scenario) -> TextTable:
    radius = scenario.magnet.reference_radius
    orders = scenario.need("fit.orders")
    sizes = np.abs(scenario.probe.sensitivity(orders, radius)).round(13)
    rows = [[order, *numbers(row, ".5g")] for order, row in zip(order_column(orders), sizes.T, strict=True)]
    return TextTable(f"|K_n| / m^2 at R = {quantity(radius, 'mm')}", ["n", *scenario.channels], rows)
