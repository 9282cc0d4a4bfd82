"""`coilbench design`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli.common import ForceFlag, JsonFlag, ScenarioArgument, SeedOption, finish, note, show, show_json, warn


def design(
    scenario: ScenarioArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="For the files; default results/NAME-probe.")] = None,
    draws: Annotated[
        int | None, typer.Option(help="Check the answer by this many Monte Carlo draws; default 2000 for tolerances.")
    ] = None,
    seed: SeedOption = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Optimise the probe's length, winding or positions, or find the loosest tolerances."""
    from bench.api.scenarios import scenario_for
    from bench.studies.balance import Balance

    loaded = scenario_for("design", scenario)
    folder = out or Path("results") / f"{Path(scenario).stem}-probe"
    if loaded.need("design.goal") != "balance":
        out = folder
        note("designing; the first run of a new layout compiles its model")
    result = bench.design(loaded, out=out, seed=seed, draws=draws, force=force)
    if isinstance(result, Balance):
        from bench.formats.results.run import balance_record
        from bench.report.balance import balance_blocks

        record = balance_record(result)
        blocks = balance_blocks(result)
    else:
        from bench.formats.results.design import design_record
        from bench.report.design import design_blocks

        record = design_record(result)
        blocks = design_blocks(result)
        note(f"wrote the scenario, K_n, the wires, the drawing and {folder / 'report.html'}")
    warn(result.warnings)
    if json:
        show_json(record)
    else:
        show(blocks)
    finish(result.status)
