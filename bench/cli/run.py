"""`coilbench run`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli.common import ForceFlag, JsonFlag, ScenarioArgument, SeedOption, finish, note, show, show_json, warn


def run(
    scenario: ScenarioArgument,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="For the files; default results/NAME.")] = None,
    seed: SeedOption = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Simulate, fit, compare with the truth and with G, and write a report."""
    out = out or Path("results") / Path(scenario).stem
    result = bench.run(scenario, seed=seed, out=out, force=force)

    from bench.formats.results.run import run_record
    from bench.report.run import run_blocks

    warn(result.warnings)
    if json:
        show_json(run_record(result))
    else:
        show(run_blocks(result))
    note(f"wrote {out / 'result.json'} and {out / 'report.html'}")
    finish(result.status)
