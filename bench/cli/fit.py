"""`coilbench fit`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.cli.common import ForceFlag, JsonFlag, finish, note, note_written, show, show_json, show_text, warn
from bench.cli.progress import progress_bar

if TYPE_CHECKING:
    from bench.api.campaign import Campaign
    from bench.studies.fit.result import Failure, FitResult


def fit(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Measurements, or folders to search.")],
    scenario: Annotated[
        str | None, typer.Option(help="The probe, the analysis and the limits; lab files need none.")
    ] = None,
    json: JsonFlag = False,
    table: Annotated[
        Path | None, typer.Option(help="Write a row for each measurement to .csv or .parquet. Resumes if run again.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            help="Write an HTML page: signal and residual of one measurement, or curves and verdicts of many."
        ),
    ] = None,
    per_turn: Annotated[
        Path | None, typer.Option(help="Write the classical analysis of each turn to .csv or .parquet.")
    ] = None,
    save_calibration: Annotated[
        Path | None, typer.Option(help="Write what fit.calibrate finds of the probe to a JSON file, for later fits.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler to fit on.")] = None,
    force: ForceFlag = False,
) -> None:
    """Find harmonics and alignment from measurements."""
    from bench.api.campaign import Campaign
    from bench.studies.fit.result import Failure

    campaign = Campaign(files, scenario, table, report, per_turn, force=force, save_calibration=save_calibration)
    statuses: Counter[str] = Counter()
    verdicts: Counter[str] = Counter()
    with progress_bar(len(campaign.sources), "fitting") as advance:
        for batch in campaign.run(scheduler):
            results = [result for own in batch for result in own]
            detailed = campaign.single and len(results) == 1
            for result in results:
                _print(result, json, detailed, quiet=table is not None)
                statuses[result.status] += 1
                if not isinstance(result, Failure) and (verdict := result.verdict):
                    verdicts[verdict.outcome] += 1
            advance(len(batch))
    campaign.write()
    _conclude(campaign, statuses, verdicts)
    finish(*statuses)


def _print(result: "FitResult | Failure", json: bool, detailed: bool, quiet: bool) -> None:
    """With a table, people get a line only for what needs their attention."""
    from bench.formats.results.fit import fit_record
    from bench.report.fit import fit_blocks, result_line
    from bench.studies.fit.result import Failure

    if isinstance(result, Failure):
        note(f"error: {result.reason}")
    else:
        warn(result.warnings, result.source)
    if json:
        show_json(fit_record(result))
    elif detailed and not isinstance(result, Failure):
        show(fit_blocks(result))
    elif not quiet or isinstance(result, Failure) or _needs_attention(result):
        show_text(result_line(result))


def _needs_attention(result: "FitResult") -> bool:
    verdict = result.verdict
    return result.status != "ok" or (verdict is not None and verdict.outcome != "pass")


def _conclude(campaign: "Campaign", statuses: Counter[str], verdicts: Counter[str]) -> None:
    from bench.report.blocks import tally

    if not campaign.single or statuses.total() > 1:
        judged = f"; {tally(verdicts)}" if verdicts else ""
        note(f"{statuses.total()} results: {tally(statuses)}{judged}")
    if campaign.resumed:
        note(f"resumed: {campaign.resumed} of {len(campaign.sources)} sources were already fitted")
    if campaign.skipped:
        note(f"passed over {campaign.skipped} files that are not measurements, such as scenarios and reports")
    note_written(*campaign.outputs)
