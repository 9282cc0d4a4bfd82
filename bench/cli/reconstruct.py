"""`coilbench reconstruct`."""

from pathlib import Path
from typing import Annotated

import typer

from bench.cli.common import ForceFlag, JsonFlag, ReportOption, finish, note_written, show, show_json, warn
from bench.cli.progress import share_bar


def reconstruct(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Coil stations, Hall points, NMR points, or folders.")
    ],
    scenario: Annotated[str, typer.Option(help="The orbit, the bore, the probe and any design model.")],
    at: Annotated[
        Path | None, typer.Option(metavar="POINTS.csv", help="Also give the field at these Cartesian x, y, z.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE.npz", help="Store the result, for magnet.reconstruction.")
    ] = None,
    report: ReportOption = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Fit the whole magnet, ends included, to measured stations and points."""
    from bench.api.reconstruct import reconstruct_beside
    from bench.formats.results.reconstruction import points_record, reconstruction_record
    from bench.formats.signals.points import read_places
    from bench.report.reconstruction import points_table, reconstruction_blocks
    from bench.studies.reconstruction.result import with_points_checked

    places = None if at is None else read_places(at)
    with share_bar("reconstructing, in %") as progress:
        result = reconstruct_beside([at] if at else [], files, scenario, save, report, force=force, progress=progress)
    if places is not None:
        result = with_points_checked(result, str(at), places)
    warn(result.warnings)
    if json:
        points = {} if places is None else {"points": points_record(places, result.field_at(*places))}
        show_json(reconstruction_record(result) | points)
    else:
        show(reconstruction_blocks(result))
        if places is not None:
            show([points_table(places, result.field_at(*places))])
    note_written(save, report)
    finish(result.status)
