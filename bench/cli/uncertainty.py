"""`coilbench uncertainty`."""

import tomllib
from contextlib import suppress
from typing import Annotated

import typer

from bench.cli.common import (
    ForceFlag,
    JsonFlag,
    ReportOption,
    ScenarioArgument,
    SeedOption,
    finish,
    note_written,
    show,
    show_json,
    warn,
)
from bench.cli.progress import progress_bar
from bench.errors import InputError
from bench.formats.cache import cache_folder


def uncertainty(
    scenario: ScenarioArgument,
    draws: Annotated[
        int | None, typer.Option(help="Monte Carlo draws, or 0 for none; default uncertainty.draws.")
    ] = None,
    seed: SeedOption = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Repeat for these values of a scenario key. Several keys give a grid."),
    ] = None,
    report: ReportOption = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler to draw on.")] = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Give the uncertainty budget, linear and by Monte Carlo. Resumes if interrupted."""
    values = _swept(sweep or [])

    from bench.api.uncertainty import Sweep
    from bench.formats.results.uncertainty import uncertainty_record
    from bench.report.uncertainty import point_label, uncertainty_blocks

    study = Sweep(scenario, values, draws, seed, report, force)
    with progress_bar(study.total, "drawing") as advance:
        results = study.run(scheduler, cache_folder(), advance)
    for result in results:
        warn(result.warnings, point_label(result))
        if json:
            show_json(uncertainty_record(result))
    if not json:
        show(uncertainty_blocks(results))
    note_written(report)
    finish(*(result.status for result in results))


def _swept(options: list[str]) -> dict[str, list[object]]:
    values = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if not key or not text or key in values:
            cause = "is given twice" if key in values else "expected KEY=A,B, such as probe.length=300mm,600mm"
            raise InputError(f"--sweep {option}: {cause}")
        values[key] = _toml_list(text) or [_toml_value(part) for part in text.split(",")]
    return values


def _toml_value(text: str) -> object:
    """Quotes may be left off a quantity or a word."""
    values = _toml_list(text)
    return values[0] if values else text.strip()


def _toml_list(text: str) -> list[object] | None:
    """The values, if they are written as in a scenario."""
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        return list(tomllib.loads(f"values = [{text}]")["values"])
    return None
