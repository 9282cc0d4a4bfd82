"""`coilbench export`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli.common import ForceFlag, JsonFlag, note, show_json, warn


def export(
    result: Annotated[Path, typer.Argument(metavar="RESULT.json", help="What `fit --json` or `run` wrote.")],
    to: Annotated[str, typer.Option(metavar="TARGET", help="madx, madx-table, xsuite or pyat.")],
    rigidity: Annotated[float, typer.Option(metavar="TM", help="B rho in T m.")],
    length: Annotated[float | None, typer.Option(metavar="M", help="Magnetic length, unless integrated.")] = None,
    name: Annotated[str | None, typer.Option(help="The element's name; default the magnet's.")] = None,
    nominal: Annotated[
        float | None, typer.Option(help="MAD-X: the element's own main K_jL; default the measured one.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A file instead of standard output.")] = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Write a fit's result for a lattice code."""
    exported = bench.export(result, to, rigidity, length, name=name, nominal=nominal, output=output, force=force)
    warn(exported.warnings)
    if output is not None:
        note(f"wrote {output}")
    if json:
        for element in exported.elements:
            normal, skew = element.derivatives
            show_json({"name": element.name, "knl": normal, "ksl": skew})
    elif output is None:
        print(exported.text, end="")
