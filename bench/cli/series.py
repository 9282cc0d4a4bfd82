"""`coilbench series`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from bench.cli.common import ForceFlag, JsonFlag, ReportOption, finish, note, note_written, show, show_json, warn
from bench.cli.progress import share_bar
from bench.errors import InputError


def series(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Measurements, folders to search, or stored results of fit.")
    ],
    scenario: Annotated[str | None, typer.Option(help="The limits; lab files need no probe.")] = None,
    names: Annotated[
        Literal["folder", "file"] | None,
        typer.Option(help="Which names the magnet where they disagree; default the folder, with a warning."),
    ] = None,
    current: Annotated[
        float | None, typer.Option(help="In A, at which to compare the magnets; default the largest that most share.")
    ] = None,
    nominal: Annotated[
        float | None, typer.Option(help="Find the current for this main field, in T or T m at the reference radius.")
    ] = None,
    families: Annotated[
        str, typer.Option(metavar="N,N,...", help="Sort the magnets into families of these sizes.")
    ] = "",
    report: ReportOption = None,
    table: Annotated[Path | None, typer.Option(help="Write a row for each magnet to .csv or .parquet.")] = None,
    excitation: Annotated[Path | None, typer.Option(help="Write the mean curves to .csv or .parquet.")] = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Say which measurements of a production series to repeat, and which magnets to accept."""
    from bench.api.series import Outputs, series_of
    from bench.formats.results.series import series_record
    from bench.report.series import series_blocks
    from bench.studies.series.magnets import Request

    try:
        sizes = tuple(int(size) for size in families.split(",") if families)
    except ValueError:
        raise InputError("--families: expected the number of magnets in each, such as 20,20,38") from None
    request = Request(current=current, nominal=nominal, families=sizes)
    outputs = Outputs(report, table, excitation, force)
    with share_bar("fitting") as progress:
        found, passed_over = series_of(files, scenario, names, request, outputs, progress)
    for each in found:
        warn(each.warnings, each.name)
        if json:
            show_json(series_record(each, ", ".join(map(str, files)), passed_over))
        else:
            show(series_blocks(each))
    if passed_over:
        note(f"passed over {passed_over} files that are not measurements")
    note_written(report, table, excitation)
    finish(*(each.status for each in found))
