"""Fitting whole folders of measurements into one table."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from stat import S_ISDIR
from typing import TYPE_CHECKING

import numpy as np

from bench.api.fit import fit_paths, measurements_at, plan_for
from bench.errors import InputError
from bench.formats.output import check_distinct, check_output, write_text
from bench.formats.output_kinds import CALIBRATION, REPORT, RESULT_TABLE, TURN_TABLE
from bench.formats.results.calibration import write_calibration
from bench.formats.results.journal import Journal, digest, stamp
from bench.formats.results.packing import Results, as_kept
from bench.formats.signals.discovery import files_of, find_sources
from bench.formats.tables.writer import check_table, write_table
from bench.notices import Notice
from bench.parallel import map_tasks
from bench.studies.campaign.summary import Summary
from bench.studies.fit.result import Failure, FitResult

if TYPE_CHECKING:
    from bench.api.scenarios import ScenarioLike
    from bench.report.fitted_signal import FittedSignal

PathLike = str | Path
_TASK_FILES = 512
_TASK_BYTES = 2**24


def fit_campaign(
    paths: PathLike | Iterable[PathLike],
    scenario: "ScenarioLike | None" = None,
    *,
    table: PathLike | None = None,
    report: PathLike | None = None,
    per_turn: PathLike | None = None,
    scheduler: str | None = None,
    force: bool = False,
    save_calibration: PathLike | None = None,
) -> list[FitResult | Failure]:
    """Fit every measurement in files and folders. One that cannot be fitted gives a `Failure` with its `reason`.

    Args:
        paths: files, FFMM runs, and folders to search.
        scenario: the probe, the analysis and the limits. Lab files need none.
        table: a .csv or .parquet file to write, with a row for each measurement. A later call with the
            same table fits only what is new, changed or unfinished.
        report: an HTML file to write: of one measurement with its signal and residual, or of several with their
            excitation curves and the spread over magnets.
        per_turn: a .csv or .parquet file to write, with the columns of `analyse_turns`.
        scheduler: the address of a Dask scheduler whose workers see the files under the same paths.
        force: replace a file that is not an earlier output of the same kind.
        save_calibration: a file to write with what `fit.calibrate` finds. It needs exactly one measurement.
    """
    campaign = Campaign(paths, scenario, table, report, per_turn, force=force, save_calibration=save_calibration)
    results: Results = []
    for batch in campaign.run(scheduler):
        results += chain.from_iterable(batch)
    campaign.write()
    return results


class Campaign:
    """`fit_campaign` in steps, for a caller that shows results as they come and need not keep them."""

    def __init__(
        self,
        paths: PathLike | Iterable[PathLike],
        scenario: "ScenarioLike | None",
        table: PathLike | None = None,
        report: PathLike | None = None,
        per_turn: PathLike | None = None,
        *,
        force: bool = False,
        save_calibration: PathLike | None = None,
    ) -> None:
        named = [Path(paths)] if isinstance(paths, str | Path) else list(map(Path, paths))
        self.table = optional_path(table)
        self.report = optional_path(report)
        self.per_turn = optional_path(per_turn)
        self.calibration = optional_path(save_calibration)
        self.plan = plan_for(scenario)
        self._scenario_files = self.plan.scenario.inputs if self.plan.scenario else ()
        self.sources, self.skipped = find_sources(named, self._scenario_files)
        if not self.sources:
            raise InputError(f"{', '.join(map(str, named)) or 'paths'}: holds no measurements")
        self.single = self.plan.joins_files or (self.sources == named and len(named) == 1)
        self.resumed = 0
        self._summary = Summary()
        self._calibrating: Results = []
        self._last: FitResult | Failure | None = None
        self._check_outputs(force)

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.table, self.report, self.per_turn, self.calibration) if path]

    def _inputs(self) -> Iterator[Path]:
        yield from self._scenario_files
        for source in self.sources:
            yield from files_of(source)

    def _check_outputs(self, force: bool) -> None:
        check_distinct(*self.outputs)
        if self.table:
            check_table(self.table, RESULT_TABLE, self._inputs(), force)
        if self.report:
            check_output(self.report, REPORT, self._inputs(), force)
        if self.per_turn:
            self.plan.check_per_turn()
            check_table(self.per_turn, TURN_TABLE, self._inputs(), force)
        if self.calibration:
            check_output(self.calibration, CALIBRATION, self._inputs(), force)
            if not (self.plan.settings and self.plan.settings.fit.calibrate):
                raise InputError(
                    f"{self.calibration}: there is no calibration to write; set fit.calibrate in a scenario"
                )
            _check_one(self.calibration, len(self.sources))
        for path in self.outputs:
            folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
            if not (folder.is_dir() and os.access(folder, os.W_OK)):
                raise InputError(f"{path}: cannot be written: {folder} is not a folder that can be written to")

    def run(self, scheduler: str | None = None) -> Iterator[list[Results]]:
        """For each batch of sources in order, the results of each source."""
        with ExitStack() as stack:
            batches = [self.sources] if self.plan.joins_files else list(_batches(self.sources))
            fresh = batches
            journal = None
            if self.table and not self.plan.joins_files:  # The journal keeps each source's own results.
                journal = stack.enter_context(closing(Journal(self.table, self._conditions())))
                keys = {path: stamp(path) for path in self.sources}
                fresh = [_not_in(journal, batch, keys) for batch in batches]
            fitted = map_tasks(partial(fit_paths, self.plan), _reachable(fresh, scheduler), scheduler)
            for batch, paths in zip(batches, fresh, strict=True):
                results = dict(zip(paths, next(fitted), strict=True)) if paths else {}
                if scheduler:
                    results = {path: _renamed(own, path) for path, own in results.items()}
                if journal:
                    results = {path: as_kept(own) for path, own in results.items()}
                    journal.keep([keys[path] for path in paths], results.values())
                    results |= {path: self._recall(journal, keys[path], path) for path in batch if path not in results}
                yield self._noted([results[path] for path in batch])
            next(fitted, None)  # lets go of the cluster

    def _conditions(self) -> str:
        from importlib.metadata import version

        scenario = self.plan.scenario
        document = scenario and (scenario.document, [stamp(path) for path in scenario.files])
        return digest((version("coilbench"), document))

    def _recall(self, journal: Journal, key: str, path: Path) -> Results:
        results = journal.recall(key)
        if results is not None:
            self.resumed += 1
        return results or fit_paths(self.plan, [path])[0]

    def _noted(self, batch: list[Results]) -> list[Results]:
        if self.single and len(batch[0]) == 1 and isinstance(batch[0][0], Failure):
            raise InputError(batch[0][0].reason)
        if len(self.sources) > 1 and self.plan.settings and self.plan.settings.stations:
            batch = [list(map(_as_one_station, results)) for results in batch]
        if self.outputs:
            for result in chain.from_iterable(batch):
                self._summary.add(result)
                self._last = result
        if self.calibration:
            self._calibrating += chain.from_iterable(batch)
        return batch

    def write(self) -> None:
        """The outputs, once `run` has finished."""
        columns = self._summary.columns() if self.table or self.report else {}
        if self.table:
            write_table(self.table, [columns])
        if self.report:
            write_text(self.report, self._page(columns))
        if self.per_turn:
            write_table(self.per_turn, self._turn_pieces())
        if self.calibration:
            _check_one(self.calibration, len(self._calibrating))
            write_calibration(self.calibration, self._calibrating[0])

    def _page(self, columns: dict[str, np.ndarray]) -> str:
        if len(self._summary) == 1 and isinstance(self._last, FitResult):
            from bench.report.measurement import measurement_page

            return measurement_page(self._last, self._signals(self._last))
        from bench.report.campaign import campaign_page

        return campaign_page(columns, self.plan.settings.limits if self.plan.settings else None)

    def _signals(self, result: FitResult) -> "list[FittedSignal]":
        """Results keep no turns, so the files are read again."""
        from bench.report.fitted_signal import fitted_signals

        read = [each for _, each in measurements_at(self.sources, self.plan) if not isinstance(each, Failure)]
        if read and self.plan.scenario and self.plan.joins_files:
            from bench.scenario.position_files import joined

            read = [joined(self.plan.scenario, read)]
        return fitted_signals(result, read[0], self.plan) if read else []

    def _turn_pieces(self) -> Iterator[dict[str, np.ndarray]]:
        """A measurement that failed has its reason in the results, and no turns here."""
        plan = self.plan
        orders = self._summary.orders
        if not orders:
            return
        for _, measurement in measurements_at(self.sources, plan):
            if isinstance(measurement, Failure):
                continue
            with suppress(InputError):
                for piece in plan.turn_table(measurement, orders):
                    yield {"source": np.full(len(piece["turn"]), measurement.source, object)} | piece


def _check_one(calibration: Path, measurements: int) -> None:
    if measurements != 1:
        raise InputError(f"{calibration}: a calibration is written from one measurement, but there are {measurements}")


def _as_one_station(result: FitResult | Failure) -> FitResult | Failure:
    if isinstance(result, Failure):
        return result
    text = "is fitted alone, as an endless magnet; if the files are the [stations] of one, use `coilbench reconstruct`"
    return replace(result, warnings=(*result.warnings, Notice("stations-apart", text)))


def optional_path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


def _not_in(journal: Journal, paths: list[Path], keys: dict[Path, str]) -> list[Path]:
    return [path for path in paths if keys[path] not in journal]


def _batches(sources: Sequence[Path]) -> Iterator[list[Path]]:
    """Short files go many to a task, long ones singly. The cut does not depend on where tasks run."""
    batch: list[Path] = []
    size = 0
    for path in sources:
        batch.append(path)
        size += _size(path)
        if len(batch) == _TASK_FILES or size >= _TASK_BYTES:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


def _size(path: Path) -> int:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return 0
    return _TASK_BYTES if S_ISDIR(status.st_mode) else status.st_size


def _reachable(tasks: list[list[Path]], scheduler: str | None) -> Iterator[list[Path]]:
    """Workers have working folders of their own, so they get absolute paths."""
    for task in filter(None, tasks):
        yield [path.absolute() for path in task] if scheduler else task


def _renamed(results: Results, path: Path) -> Results:
    """Results from a worker, with the path as the user gave it."""
    far = str(path.absolute())
    near = str(path)
    return [
        replace(result, source=result.source.replace(far, near), reason=result.reason.replace(far, near))
        if isinstance(result, Failure)
        else replace(result, source=result.source.replace(far, near))
        for result in results
    ]
