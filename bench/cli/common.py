"""Arguments and output that the commands share."""

import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name that `coilbench scenarios` lists.")
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object per line, in SI units.")]
ForceFlag = Annotated[
    bool, typer.Option("--force", help="Replace a file that is not an earlier output of the same kind.")
]
SeedOption = Annotated[int | None, typer.Option(min=0, help="Seed of the random numbers; default acquisition.seed.")]


def note(text: str) -> None:
    """Progress, on standard error."""
    print(text, file=sys.stderr)


def warn(warnings: Iterable[str], source: str = "") -> None:
    for warning in warnings:
        note(f"warning: {source}: {warning}" if source else f"warning: {warning}")


def show(*blocks: object) -> None:
    """Lines and tables for people, with a blank line between them."""
    print(*blocks, sep="\n\n", flush=True)


def show_json(record: dict[str, Any]) -> None:
    from bench.formats.results.fit import json_line

    print(json_line(record))


def finish(*statuses: str) -> None:
    """Exit with 1 if some result is not ok."""
    if any(status != "ok" for status in statuses):
        raise typer.Exit(1)
