"""`coilbench simulate`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli.common import ForceFlag, JsonFlag, ScenarioArgument, SeedOption, note_written, show_json, warn
from bench.formats.results.warning_keys import warning_keys


def simulate(
    scenario: ScenarioArgument,
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write.")],
    seed: SeedOption = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Make a virtual measurement."""
    measurement = bench.simulate(scenario, seed=seed, output=output, force=force)
    warn(measurement.warnings)
    note_written(output)
    if json:
        show_json({"source": scenario, "status": "ok", **warning_keys(measurement.warnings), "output": str(output)})
