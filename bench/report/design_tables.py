"""A design as text and tables for people."""

import numpy as np

from bench.report.table import Table, number
from bench.scenario.scenario import Scenario
from bench.scenario.schema.probe import Coil
from bench.studies.design.changes import quantity
from bench.studies.design.loosen import tolerance_unit
from bench.studies.design.result import Design


def headline(design: Design) -> str:
    before = "" if design.before is None else f", from {number(design.targets.merit(design.before), '.3g')}"
    return (
        f"{design.original.name}: {design.status}. Error over target is {number(design.merit, '.3g')}{before} "
        f"(root mean square). Active constraints: {', '.join(design.active) or 'none'}."
    )


def errors_table(design: Design) -> Table:
    after, missing = design.after, np.full(len(design.after.bias), np.nan)
    parts = (missing if design.before is None else design.before.total, after.total, after.bias, after.uncertainty)
    header = ["", "target", "before", "after", "its bias", "its uncertainty"]
    columns = [design.targets.allowed, *(part[design.targets.indices] for part in parts)]
    if design.monte_carlo is not None:
        header, columns = [*header, "after, Monte Carlo"], [*columns, design.monte_carlo]
    rows = [
        [name, *(number(round(value, 9), ".3g") for value in values)]
        for name, *values in zip(design.targets.names, *columns, strict=True)
    ]
    return Table("Total error / units", header, rows)


def coil_sizes(coil: Coil) -> dict[str, str]:
    """Each size of a coil by its key in a scenario, with its unit."""
    sizes = {"turns": str(coil.turns)}
    for key in ("inner_radius", "outer_radius", "pitch", "radius", "opening", "angle"):
        if (value := getattr(coil, key)) is not None and (value or key != "angle"):
            sizes[key] = quantity(value, "deg" if key in ("opening", "angle") else "mm")
    if coil.layers:
        sizes["layers"] = str(len(coil.layers))
    for index, wire in enumerate(coil.wires or ()):
        sizes[f"wires[{index}]"] = ", ".join(quantity(part, "mm") for part in wire)
    return sizes


def _sizes(scenario: Scenario) -> dict[str, str]:
    sizes = {"length": quantity(scenario.probe.length, "mm")}
    for name, coil in scenario.need("probe.coils").items():
        sizes |= {f"coil {name}: {key}": value for key, value in coil_sizes(coil).items()}
    for name, place in scenario.settings.positions.items():
        sizes[f"position {name}"] = ", ".join(quantity(part, "mm") for part in place.offset)
    return sizes


def probe_table(design: Design) -> Table:
    before, after = _sizes(design.original), _sizes(design.scenario)
    rows = [[key, before.get(key, "-"), after.get(key, "-")] for key in after | before]
    return Table("The probe", ["", "before", "after"], rows)


def tolerance_table(design: Design) -> Table:
    rows = []
    for each in design.tolerances:
        unit, size = tolerance_unit(each.name.partition("[")[0])
        sizes = [f"{number(value / size, '.6g')} {unit}" for value in (each.before, each.after)]
        rows.append([f"{each.name}.{each.key}", *sizes, "linear range" if each.capped else "targets, constraints"])
    return Table("Tolerances", ["", "stated", "loosest", "limited by"], rows)


def constraints_table(design: Design) -> Table:
    rows = []
    for name, slack, unit, active in design.constraints:
        left = f"{number(1e3 * slack, '.3f')} mm" if unit == "m" else f"{number(round(slack, 9), '.3g')} {unit}".strip()
        if name.startswith("buck."):
            ratios = design.bucking[name.removeprefix("buck.")]
            left = ", ".join(f"order {order} by {ratio:.2g}" for order, ratio in ratios.items())
        rows.append([name, left, "yes" if active else "no"])
    return Table("Constraints", ["", "to spare", "active"], rows)


def sensitivity_table(scenario: Scenario) -> Table:
    radius = scenario.magnet.reference_radius
    sizes = np.abs(scenario.probe.sensitivity(scenario.need("fit.orders"), radius)).T
    rows = [[str(n), *(number(round(size, 13), ".5g") for size in row)] for n, row in enumerate(sizes, 1)]
    return Table(f"|K_n| / m^2 at R = {quantity(radius, 'mm')}", ["n", *scenario.channels], rows)


def design_tables(design: Design) -> list[Table]:
    tables = [tolerance_table(design) if design.tolerances else probe_table(design), errors_table(design)]
    if design.original.need("design").position_count:
        rows = [[str(count), number(merit, ".3g")] for count, merit in design.by_position_count.items()]
        tables.append(Table("The best with each number of positions", ["positions", "error over target"], rows))
    return tables + [constraints_table(design)] * bool(design.constraints)
