"""`coilbench expand` and `coilbench stations`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli.common import (
    ForceFlag,
    JsonFlag,
    ReportOption,
    ScenarioArgument,
    SeedOption,
    finish,
    show,
    show_json,
    warn,
)


def expand(
    scenario: ScenarioArgument,
    basis: Annotated[str | None, typer.Option(help="One of the five bases; default the scenario's.")] = None,
    integrated: Annotated[
        bool, typer.Option("--integrated", help="B and A of the JSON are the integral, not the middle slice.")
    ] = False,
    report: ReportOption = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Give the multipoles of a field map or of conductors."""
    from bench.formats.results.sources import expansion_record
    from bench.report.expansion import expansion_blocks

    expansion = bench.expand(scenario, basis=basis, integrated=integrated, report=report, force=force)
    warn(expansion.warnings)
    if json:
        show_json(expansion_record(expansion))
    else:
        show(expansion_blocks(expansion))
    finish(expansion.status)


def stations(
    scenario: ScenarioArgument,
    seed: SeedOption = None,
    signals: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Also write the simulated signals, for reconstruct.")
    ] = None,
    report: ReportOption = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Measure along the magnet, and compare with its true integral."""
    from bench.formats.results.sources import survey_record
    from bench.report.stations import survey_blocks

    survey = bench.stations(scenario, seed=seed, report=report, force=force, signals=signals)
    warn(survey.measured.warnings)
    if json:
        show_json(survey_record(survey))
    else:
        show(survey_blocks(survey))
    finish(survey.measured.status)
