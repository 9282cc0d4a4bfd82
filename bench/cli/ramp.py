"""`coilbench ramp`."""

from pathlib import Path
from typing import Annotated

import typer

from bench.cli.common import ForceFlag, JsonFlag, ReportOption, finish, note_written, show, show_json, warn


def ramp(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A run with the current at each step.")],
    scenario: Annotated[str | None, typer.Option(help="The probe and the analysis; lab files need none.")] = None,
    json: JsonFlag = False,
    table: Annotated[Path | None, typer.Option(help="Write a row for each turn to .csv or .parquet.")] = None,
    report: ReportOption = None,
    force: ForceFlag = False,
) -> None:
    """Fit each turn while the current moves, with lag and decay."""
    from bench.api.ramp import ramps
    from bench.formats.results.ramp import ramp_record
    from bench.report.ramp import ramp_blocks

    results = ramps(file, scenario, table=table, report=report, force=force)
    for result in results:
        warn(result.warnings, result.source)
        if json:
            show_json(ramp_record(result))
        else:
            show(ramp_blocks(result))
    note_written(table, report)
    finish(*(result.status for result in results))
