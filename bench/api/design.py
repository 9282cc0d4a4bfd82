"""Optimising the probe."""

from pathlib import Path
from typing import TYPE_CHECKING

from bench.api.scenarios import ScenarioLike, load_scenario, scenario_for
from bench.errors import InputError
from bench.formats import output_kinds
from bench.formats.output import check_output, write_text
from bench.scenario.validation import balance_of
from bench.studies.balance import Balance

if TYPE_CHECKING:
    from bench.scenario.design.result import Design

FILES = {
    "scenario.toml": output_kinds.DESIGNED_SCENARIO,
    "kn.csv": output_kinds.SENSITIVITY_TABLE,
    "wires.csv": output_kinds.WIRE_TABLE,
    "cross-section.svg": output_kinds.DRAWING,
    "report.html": output_kinds.REPORT,
    "result.json": output_kinds.DESIGN_RESULT,
}


def design(
    scenario: ScenarioLike,
    *,
    out: str | Path | None = None,
    seed: int | None = None,
    draws: int | None = None,
    force: bool = False,
) -> "Balance | Design":
    """The probe, or the tolerances, that meet the scenario's `design.goal`.

    Args:
        out: a folder for scenario.toml, kn.csv, wires.csv, cross-section.svg, report.html and result.json.
            The goal "balance" writes nothing.
        seed: for the random starts and the Monte Carlo; the default is `acquisition.seed`.
        draws: simulated measurements that check the answer. The default is 2000 for tolerances, and else none.
        force: replace a file that is not an earlier output of the same kind.

    Returns:
        A result with `status`, `warnings` and the full `length` in m. But for "balance" it also has the answer as
        a `scenario`, the errors `before` and `after` in units, and the `constraints`, of which some are `active`.

    Raises:
        InputError: also for constraints that cannot hold together, which it names.
    """
    scenario = scenario_for("design", scenario)
    goal = scenario.need("design.goal")
    if goal == "balance":
        if out is not None or draws:
            raise scenario.error("design.goal", '"balance" gives a length alone: it writes no files and makes no draws')
        return balance_of(scenario, scenario.need("design.offset_tolerance"))
    from bench.scenario.design.least_error import least_error
    from bench.scenario.design.request import check_request
    from bench.scenario.design.tolerances import DRAWS, loosest_tolerances
    from bench.scenario.experiment import seed_of

    if draws is not None and draws != 0 and not 100 <= draws <= 10**7:
        raise InputError(f"draws: must be 0, or from 100 to 10,000,000, got {draws}")
    if seed is not None and seed < 0:
        raise InputError(f"seed: must not be negative, got {seed}")
    check_request(scenario)
    if out is not None:
        for name, kind in FILES.items():
            check_output(Path(out) / name, kind, scenario.inputs, force)
    seed = seed_of(scenario, seed)
    if goal == "error":
        result = least_error(scenario, load_scenario, seed, draws or 0)
    else:
        result = loosest_tolerances(scenario, load_scenario, seed, DRAWS if draws is None else draws)
    if out is not None:
        _write(result, Path(out))
    return result


def _write(result: "Design", folder: Path) -> None:
    from bench.formats.results.design import design_record, scenario_text, sensitivity_columns, wire_columns
    from bench.formats.results.fit import json_line
    from bench.formats.tables.writer import write_table
    from bench.report.design import design_page
    from bench.report.plots.drawing import drawing
    from bench.report.plots.style import svg

    answer = result.scenario
    scenario, sensitivities, wires, section, page, record = (folder / name for name in FILES)
    write_text(scenario, scenario_text(answer, folder))
    write_table(sensitivities, [sensitivity_columns(answer)])
    write_table(wires, wire_columns(answer))
    figure = drawing(answer)
    write_text(section, svg(figure))
    write_text(page, design_page(result, figure))
    write_text(record, json_line(design_record(result)) + "\n")
