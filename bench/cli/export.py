"""`coilbench export`."""

from pathlib import Path
from typing import Annotated

import typer

import bench
from bench.cli.common import ForceFlag, JsonFlag, note_written, show_json, warn


def export(
    result: Annotated[
        Path,
        typer.Argument(metavar="RESULT.json", help="A JSON result, a stored reconstruction, or a scenario with ends."),
    ],
    to: Annotated[
        str,
        typer.Option(
            metavar="TARGET",
            help="The whole magnet: xsuite-line, bmad, elegant, pyat-line, madx-line or openpmd. "
            "Thin multipoles or errors: madx, madx-table, xsuite or pyat.",
        ),
    ],
    rigidity: Annotated[float, typer.Option(metavar="TM", help="B rho in T m.")],
    length: Annotated[float | None, typer.Option(metavar="M", help="Magnetic length, unless integrated.")] = None,
    name: Annotated[str | None, typer.Option(help="The element's name; default the magnet's.")] = None,
    nominal: Annotated[
        float | None, typer.Option(help="MAD-X: the element's own main K_jL; default the measured one.")
    ] = None,
    design: Annotated[
        str | None, typer.Option(metavar="k0l=V,k1l=V,...", help="Only the errors against these strengths.")
    ] = None,
    relative: Annotated[bool, typer.Option("--relative", help="Only the errors, relative to the main field.")] = False,
    slices: Annotated[int | None, typer.Option(help="MAD-X: share the errors among so many slices.")] = None,
    fringe: Annotated[bool, typer.Option("--fringe", help="Add the code's own kicks at hard edges.")] = False,
    seed: Annotated[int | None, typer.Option(min=0, help="A random magnet from the result's covariance.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A file instead of standard output.")] = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Write a magnet, or its errors, for a tracking code."""
    exported = bench.export(
        result,
        to,
        rigidity,
        length,
        name=name,
        nominal=nominal,
        output=output,
        force=force,
        design=None if design is None else _strengths(design),
        relative=relative,
        slices=slices,
        fringe=fringe,
        seed=seed,
    )
    warn(exported.warnings)
    note_written(output)
    if json:
        for element in exported.elements:
            normal, skew = element.derivatives
            show_json({"name": element.name, "knl": normal, "ksl": skew})
    elif output is None:
        print(exported.text, end="")


def _strengths(text: str) -> dict[str, float]:
    pairs = [part.partition("=") for part in text.split(",") if part.strip()]
    try:
        strengths = {name.strip(): float(value) for name, _, value in pairs}
    except ValueError:
        raise bench.InputError(f"--design: expected a list such as k0l=0.1,k1l=-0.3, got {text!r}") from None
    if len(strengths) < len(pairs):
        raise bench.InputError("--design: names one strength twice")
    return strengths
