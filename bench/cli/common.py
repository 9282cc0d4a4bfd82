"""Arguments and output that the commands share."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from bench.report.blocks import Blocks

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name that `coilbench scenarios` lists.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object per line, in SI units.")]
ForceFlag = Annotated[
    bool, typer.Option("--force", help="Replace a file that is not an earlier output of the same kind.")
]
ReportOption = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page with plots.")]
SeedOption = Annotated[int | None, typer.Option(min=0, help="Seed of the random numbers; default acquisition.seed.")]


def note(text: str) -> None:
    """Progress, on standard error."""
    print(text, file=sys.stderr)


def note_written(*paths: Path | None) -> None:
    for path in filter(None, paths):
        note(f"wrote {path}")


def warn(warnings: Iterable[str], source: str = "") -> None:
    for warning in warnings:
        note(f"warning: {source}: {warning}" if source else f"warning: {warning}")


def show_text(text: str) -> None:
    print(text, flush=True)


def show(blocks: "Blocks") -> None:
    from bench.report.terminal import plain_text

    show_text(plain_text(blocks))


def show_json(record: dict[str, Any]) -> None:
    from bench.formats.results.fit import json_line

    print(json_line(record))


def finish(*statuses: str) -> None:
    """Exit with 1 if some result is not ok."""
    if any(status != "ok" for status in statuses):
        raise typer.Exit(1)
