"""`coilbench inspect`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli.common import JsonFlag, show, show_json, warn


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A measurement, an FFMM run or a field map.")],
    json: JsonFlag = False,
) -> None:
    """Say what a file is, and give the scenario lines that read it."""
    from bench.formats.results.inspection import inspection_record
    from bench.report.inspection import inspection_blocks

    found = bench.inspect(file)
    warn(found.warnings)
    if json:
        show_json(inspection_record(found))
    else:
        show(inspection_blocks(found))
