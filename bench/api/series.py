"""`bench.series`."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bench.api.campaign import Campaign, PathLike, optional_path
from bench.api.fit import plan_for
from bench.errors import InputError
from bench.formats.output import check_distinct, check_output, write_text
from bench.formats.output_kinds import EXCITATION_TABLE, MAGNET_TABLE, REPORT
from bench.formats.results.series import excitation_columns, magnet_columns
from bench.formats.results.stored import read_results
from bench.formats.results.stored_table import check_times, is_stored, read_result_table
from bench.formats.signals.discovery import files_of, find_sources, is_folder
from bench.formats.tables.writer import check_table, write_table
from bench.studies.campaign.excitation import Columns, rows_of
from bench.studies.campaign.summary import Summary, joined
from bench.studies.fit.result import Failure, FitResult
from bench.studies.series.analyse import Series, analyse
from bench.studies.series.magnets import Request
from bench.studies.series.names import NamesFrom

if TYPE_CHECKING:
    from bench.api.scenarios import ScenarioLike


def series(
    paths: PathLike | Iterable[PathLike],
    scenario: "ScenarioLike | None" = None,
    *,
    names: NamesFrom | None = None,
    current: float | None = None,
    nominal: float | None = None,
    families: Sequence[int] = (),
    report: PathLike | None = None,
    table: PathLike | None = None,
    excitation: PathLike | None = None,
    force: bool = False,
) -> list[Series]:
    """Find the outliers, the statistics and the verdicts of a production series, for each type of magnet in it.

    Args:
        paths: measurements, folders to search, and results that `fit` stored as JSON or as a table.
        scenario: the limits, and the probe of files that do not describe their own.
        names: whether the `folder` or the `file` names a magnet if they disagree. Absent: the folder, with a warning.
        current: in A, at which to compare the magnets. Absent: the largest that most were measured at.
        nominal: a main field at the reference radius, in T or T m, for which to find each magnet's current.
        families: the size of each family to sort the magnets into.
        report: an HTML file to write.
        table: a .csv or .parquet file to write, with a row for each magnet.
        excitation: the same, with a row for each setting of the mean curves.
        force: replace a file that is not an earlier output of the same kind.
    """
    request = Request(current=current, nominal=nominal, families=tuple(families))
    outputs = Outputs(optional_path(report), optional_path(table), optional_path(excitation), force)
    return series_of(paths, scenario, names, request, outputs, lambda share: None)[0]


class Outputs(NamedTuple):
    report: Path | None
    table: Path | None
    excitation: Path | None
    force: bool

    def check(self, inputs: Callable[[], Iterator[Path]]) -> None:
        check_distinct(self.report, self.table, self.excitation)
        if self.report:
            check_output(self.report, REPORT, inputs(), self.force)
        for path, kind in ((self.table, MAGNET_TABLE), (self.excitation, EXCITATION_TABLE)):
            if path:
                check_table(path, kind, inputs(), self.force)

    def write(self, found: list[Series], passed_over: int) -> None:
        if self.table:
            write_table(self.table, [magnet_columns(found)])
        if self.excitation:
            write_table(self.excitation, [excitation_columns(found)])
        if self.report:
            from bench.report.series import series_page

            write_text(self.report, series_page(found, passed_over))


def series_of(
    paths: PathLike | Iterable[PathLike],
    scenario: "ScenarioLike | None",
    names: NamesFrom | None,
    request: Request,
    outputs: Outputs,
    progress: Callable[[float], None],
) -> tuple[list[Series], int]:
    """`series`, and how many files are no measurements."""
    _check(request, names)
    named = [Path(paths)] if isinstance(paths, str | Path) else list(map(Path, paths))
    used = plan_for(scenario).scenario
    kept = used.inputs if used else ()
    stored = [each for path in named for each in _stored_at(path)]
    sources, passed_over = find_sources([path for path in named if path not in stored], [*kept, *stored])
    passed_over -= len(set(stored) - set(named))
    outputs.check(lambda: iter([*kept, *stored, *(file for source in sources for file in files_of(source))]))

    tables = [*map(_read_stored, stored), _tabulated(_fitted(sources, used, progress))]
    columns = joined([table for table in tables if table])
    if not columns or (columns["status"] == "error").all():
        reason = f"; {columns['warnings'][0]}" if columns and len(columns["source"]) else ""
        raise InputError(f"{', '.join(map(str, named)) or 'paths'}: holds no measurement that can be fitted{reason}")

    is_measurement = columns["warning_codes"] != "no-measurement"
    passed_over += int(np.sum(~is_measurement))
    if used and (limits := used.settings.limits):
        guard_band = limits.guard_band if "guard_band" in limits.model_fields_set else request.guard_band
        request = request._replace(limits=limits, guard_band=guard_band)
    found = analyse(rows_of(columns, np.flatnonzero(is_measurement)), request, names)
    outputs.write(found, passed_over)
    return found, passed_over


def _check(request: Request, names: object) -> None:
    if names not in (None, "folder", "file"):
        raise InputError(f"--names: expected folder or file, got {names!r:.40}")
    for option, value in (("current", request.current), ("nominal", request.nominal)):
        if value is not None and not math.isfinite(value):
            raise InputError(f"--{option}: expected a finite number, got {value}")
    if not all(isinstance(size, int) and size > 0 for size in request.families):
        raise InputError("--families: expected the number of magnets in each, such as 20,20,38")


def _stored_at(path: Path) -> list[Path]:
    """A folder's stored results count only if it has no measurements, of which they would be a second copy."""
    if not is_folder(path):
        return [path] if is_stored(path) else []
    stored = sorted(filter(is_stored, path.rglob("*.json*")))
    return [] if stored and find_sources([path])[0] else stored


def _read_stored(path: Path) -> Columns:
    if (table := read_result_table(path)) is None:
        table = _tabulated(read_results(path))
        check_times(path, table.get("time", ()))
    return table


def _tabulated(results: Iterable[FitResult | Failure]) -> Columns:
    summary = Summary()
    for result in results:
        summary.add(result)
    return summary.columns() if len(summary) else {}


def _fitted(
    sources: list[Path], scenario: "ScenarioLike | None", progress: Callable[[float], None]
) -> Iterator[FitResult | Failure]:
    if not sources:
        return
    done = 0
    for batch in Campaign(sources, scenario).run():
        yield from (result for own in batch for result in own)
        done += len(batch)
        progress(done / len(sources))
