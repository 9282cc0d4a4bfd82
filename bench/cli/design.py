"""`coilbench design`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bench
from bench.cli.common import ForceFlag, JsonFlag, ScenarioArgument, SeedOption, finish, note, show, show_json, warn
from bench.cli.progress import staged_bar

if TYPE_CHECKING:
    from bench.report.blocks import Blocks


def design(
    scenario: ScenarioArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="For the files; default results/NAME-probe.")] = None,
    draws: Annotated[
        int | None, typer.Option(help="Check the answer by this many Monte Carlo draws; default 2000, 0 for none.")
    ] = None,
    seed: SeedOption = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Design a printed probe to order, optimise a probe's length or winding, or find the loosest tolerances."""
    from bench.api.scenarios import scenario_for

    loaded = scenario_for("design", scenario)
    goal = loaded.need("design.goal")
    if goal != "balance":
        out = out or Path("results") / f"{Path(scenario).stem}-probe"
    with staged_bar() as progress:
        result = bench.design(loaded, out=out, seed=seed, draws=draws, force=force, progress=progress)
    record, blocks = _presented(result)
    if out is not None:
        made = "the board, its wiring" if goal == "board" else "the wires"
        note(f"wrote the scenario, K_n, {made}, the drawing and {out / 'report.html'}")
    warn(result.warnings)
    if json:
        show_json(record)
    else:
        show(blocks)
    finish(result.status)


def _presented(result: "bench.Balance | bench.Design | bench.BoardDesign") -> tuple[dict[str, Any], "Blocks"]:
    if isinstance(result, bench.Balance):
        from bench.formats.results.run import balance_record
        from bench.report.balance import balance_blocks

        return balance_record(result), balance_blocks(result)
    if isinstance(result, bench.BoardDesign):
        from bench.formats.results.board import board_record
        from bench.report.board import board_blocks

        return board_record(result), board_blocks(result)
    from bench.formats.results.design import design_record
    from bench.report.design import design_blocks

    return design_record(result), design_blocks(result)
