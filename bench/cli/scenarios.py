"""`coilbench init`, `scenarios` and `keys`: getting started with scenarios."""

from pathlib import Path
from typing import Annotated

import typer

from bench.cli.common import ForceFlag, JsonFlag, note, show_json, show_text


def init(
    file: Annotated[Path, typer.Argument(help="The scenario to write.")] = Path("scenario.toml"),
    source: Annotated[str, typer.Option("--from", metavar="NAME", help="The shipped scenario to copy.")] = "starter",
    force: ForceFlag = False,
) -> None:
    """Write a commented scenario to start from."""
    from bench.formats.scenarios.shipped import copy_shipped

    copy_shipped(source, file, force)
    note(f"wrote {file}; edit it, then: coilbench run {file}")


def scenarios(json: JsonFlag = False) -> None:
    """List the scenarios that ship with coilbench."""
    from bench.formats.scenarios.shipped import descriptions

    found = descriptions()
    width = max(map(len, found))
    for name, description in found.items():
        if json:
            show_json({"name": name, "description": description})
        else:
            show_text(f"{name:{width}}  {description}")


def keys(table: Annotated[str | None, typer.Argument(help="One table, such as probe; default all.")] = None) -> None:
    """Describe the keys of a scenario."""
    from bench.report.key_reference import key_reference

    show_text(key_reference(table))
