"""Optimising the probe."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from bench.api.scenarios import ScenarioLike, load_scenario, scenario_for
from bench.errors import InputError
from bench.formats import output_kinds
from bench.formats.output import check_output, write_text
from bench.progress import Stage
from bench.scenario.scenario import Scenario
from bench.scenario.validation import balance_of
from bench.studies.balance import Balance

if TYPE_CHECKING:
    from bench.scenario.board.result import BoardDesign
    from bench.scenario.design.result import Design

_OF_EVERY_PROBE = {
    "scenario.toml": output_kinds.DESIGNED_SCENARIO,
    "kn.csv": output_kinds.SENSITIVITY_TABLE,
    "wires.csv": output_kinds.WIRE_TABLE,
    "report.html": output_kinds.REPORT,
    "result.json": output_kinds.DESIGN_RESULT,
}
FILES = _OF_EVERY_PROBE | {"cross-section.svg": output_kinds.DRAWING}
BOARD_FILES = _OF_EVERY_PROBE | {"drawing.svg": output_kinds.DRAWING, "wiring.csv": output_kinds.WIRING_TABLE}
_BEFORE_WRITING = 0.85
"""The share of the time."""


def design(
    scenario: ScenarioLike,
    *,
    out: str | Path | None = None,
    seed: int | None = None,
    draws: int | None = None,
    force: bool = False,
    progress: Callable[[float, str], None] | None = None,
) -> "Balance | Design | BoardDesign":
    """The probe, or the tolerances, that meet the scenario's `design.goal`.

    Args:
        out: a folder for scenario.toml, kn.csv, wires.csv, a drawing, report.html and result.json. The goal "board"
            adds wiring.csv and the board's KiCad, Gerber and drill files. The goal "balance" writes nothing.
        seed: for the random starts and the Monte Carlo; the default is `acquisition.seed`.
        draws: simulated measurements that check the answer. The default is 2000, and 0 leaves the check out.
        force: replace a file that is not an earlier output of the same kind.
        progress: called with the share of the work that is done, and with what is being done. To cancel the design,
            raise an exception in it.

    Returns:
        A result with `status`, `warnings` and the full `length` in m. But for "balance" it also has the answer as
        a `scenario`. A `Design` has the errors `before` and `after` in units, and the `constraints`, of which some are
        `active`. A `BoardDesign` has the `layout`, the `errors` and the `assumptions`.

    Raises:
        InputError: also for constraints that cannot hold together, which it names.
    """
    scenario = scenario_for("design", scenario)
    goal = scenario.need("design.goal")
    if goal == "balance":
        if out is not None or draws:
            raise scenario.error("design.goal", '"balance" gives a length alone: it writes no files and makes no draws')
        return balance_of(scenario, scenario.need("design.offset_tolerance"))
    from bench.scenario.experiment import seed_of
    from bench.studies.design.monte_carlo import DRAWS

    if draws is not None and draws != 0 and not 100 <= draws <= 10**7:
        raise InputError(f"draws: must be 0, or from 100 to 10,000,000, got {draws}")
    if seed is not None and seed < 0:
        raise InputError(f"seed: must not be negative, got {seed}")
    folder, stage = None if out is None else Path(out), Stage(progress)
    designed = _board if goal == "board" else _changed_probe
    result = designed(scenario, folder, force, seed_of(scenario, seed), DRAWS if draws is None else draws, stage)
    if progress:
        progress(1.0, "done")
    return result


def _changed_probe(scenario: Scenario, out: Path | None, force: bool, seed: int, draws: int, stage: Stage) -> "Design":
    from bench.scenario.design.least_error import least_error
    from bench.scenario.design.request import check_request
    from bench.scenario.design.tolerances import loosest_tolerances

    check_request(scenario)
    if out is not None:
        for name, kind in FILES.items():
            check_output(out / name, kind, scenario.inputs, force)
    optimum = least_error if scenario.need("design.goal") == "error" else loosest_tolerances
    result = optimum(scenario, load_scenario, seed, draws, stage.part("", 0.0, _BEFORE_WRITING))
    if out is not None:
        stage.begin("drawing the probe and its report", _BEFORE_WRITING, 1.0)
        _write(result, out)
    return result


def _board(scenario: Scenario, out: Path | None, force: bool, seed: int, draws: int, stage: Stage) -> "BoardDesign":
    from bench.formats.boards.folder import check_board_files
    from bench.scenario.board.result import best_board

    if out is not None:
        for name, kind in BOARD_FILES.items():
            check_output(out / name, kind, scenario.inputs, force)
        check_board_files(out, scenario.inputs, force)
    result = best_board(scenario, load_scenario, seed, draws, stage.part("", 0.0, _BEFORE_WRITING))
    if out is not None:
        stage.begin("drawing the board and its report", _BEFORE_WRITING, 1.0)
        _write_board(result, out)
    return result


def _write_winding(answer: Scenario, folder: Path) -> None:
    from bench.formats.results.design import sensitivity_columns, wire_columns
    from bench.formats.tables.writer import write_table

    write_table(folder / "kn.csv", [sensitivity_columns(answer)])
    write_table(folder / "wires.csv", wire_columns(answer))


def _write(result: "Design", folder: Path) -> None:
    from bench.formats.results.design import design_record, scenario_text
    from bench.formats.results.fit import json_line
    from bench.report.design import design_page
    from bench.report.plots.drawing import drawing
    from bench.report.plots.style import svg

    answer = result.scenario
    write_text(folder / "scenario.toml", scenario_text(answer, folder))
    _write_winding(answer, folder)
    figure = drawing(answer)
    write_text(folder / "cross-section.svg", svg(figure))
    write_text(folder / "report.html", design_page(result, figure))
    write_text(folder / "result.json", json_line(design_record(result)) + "\n")


def _write_board(result: "BoardDesign", folder: Path) -> None:
    from bench.formats.boards.folder import write_board_files
    from bench.formats.results.board import board_record, board_scenario_text, wiring_columns
    from bench.formats.results.fit import json_line
    from bench.formats.tables.writer import write_table
    from bench.report.board import board_page
    from bench.report.plots.board_drawing import board_drawing
    from bench.report.plots.style import svg
    from bench.studies.board.copper import copper_of

    # All that takes long comes first, so that an interrupted design does not leave the files of two boards.
    copper = copper_of(result.found.board)
    input_resistance = result.scenario.need("acquisition.input_resistance")
    figure = board_drawing(copper, result.scenario)
    drawing, page = svg(figure), board_page(result, figure)
    write_text(folder / "scenario.toml", board_scenario_text(result, folder))
    write_board_files(folder, copper)
    _write_winding(result.scenario, folder)
    write_table(folder / "wiring.csv", [wiring_columns(copper.board, input_resistance)])
    write_text(folder / "drawing.svg", drawing)
    write_text(folder / "report.html", page)
    write_text(folder / "result.json", json_line(board_record(result)) + "\n")
