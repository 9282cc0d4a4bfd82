"""Uncertainty studies."""

import itertools
import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from bench.api.scenarios import ScenarioLike, load_scenario, scenario_for
from bench.errors import InputError
from bench.formats.output import check_output, write_text
from bench.formats.output_kinds import REPORT
from bench.formats.results.checkpoint import load_checkpoint, save_checkpoint
from bench.formats.results.journal import digest, stamp
from bench.scenario.experiment import seed_of, study_of
from bench.scenario.scenario import Scenario
from bench.scenario.schema.uncertainty import check_draws
from bench.studies.uncertainty.result import Uncertainty

_MAX_POINTS = 1000
_SECONDS_BETWEEN_SAVES = 5.0


def uncertainty(
    scenario: ScenarioLike,
    *,
    draws: int | None = None,
    seed: int | None = None,
    report: str | Path | None = None,
    scheduler: str | None = None,
    resume: str | Path | None = None,
    force: bool = False,
) -> Uncertainty:
    """Propagate noise and imperfections through simulation and fit, linearly and by Monte Carlo.

    Args:
        draws: for the Monte Carlo, or 0 for none; the default is `uncertainty.draws`.
        seed: the default is `acquisition.seed`.
        report: an HTML file to write.
        scheduler: the address of a Dask scheduler to make the draws on.
        resume: a folder in which to keep the draws' sums, so that the same call goes on after an interruption.
        force: replace a file that is not an earlier output of the same kind.
    """
    return sweep(scenario, {}, draws=draws, seed=seed, report=report, scheduler=scheduler, resume=resume, force=force)[
        0
    ]


def sweep(
    scenario: ScenarioLike,
    values: Mapping[str, Sequence[Any]],
    *,
    draws: int | None = None,
    seed: int | None = None,
    report: str | Path | None = None,
    scheduler: str | None = None,
    resume: str | Path | None = None,
    force: bool = False,
) -> list[Uncertainty]:
    """`uncertainty` for every combination of `values`, such as `{"probe.length": ["0.3 m", "0.6 m"]}`.

    The last key varies fastest. All points use the same random numbers, so that their differences are not chance.
    """
    return Sweep(scenario, values, draws, seed, report, force).run(scheduler, resume)


class Sweep:
    """The points of a study, all checked before any is run."""

    def __init__(
        self,
        scenario: ScenarioLike,
        values: Mapping[str, Sequence[Any]],
        draws: int | None,
        seed: int | None,
        report: str | Path | None,
        force: bool = False,
    ) -> None:
        combinations = _combinations(values)
        # A sweep may supply a key that its scenario lacks.
        self.scenario = load_scenario(scenario) if values else scenario_for("uncertainty", scenario)
        self.report = None if report is None else Path(report)
        self.points = [(changes, scenario_for("uncertainty", self.scenario, changes)) for changes in combinations]
        self._draws, self._seed = _whole("draws", draws), _whole("seed", seed)
        try:
            check_draws(self._draws or 0)
        except ValueError as error:
            raise InputError(f"draws: {error}") from None
        if self.report:
            inputs = {path for _, point in self.points for path in point.inputs}
            check_output(self.report, REPORT, inputs, force)

    def draws(self, point: Scenario) -> int:
        return point.settings.uncertainty.draws if self._draws is None else self._draws

    def seed(self, point: Scenario) -> int:
        return seed_of(point, self._seed)

    @property
    def total(self) -> int:
        return sum(self.draws(point) for _, point in self.points)

    def run(
        self, scheduler: str | None, resume: str | Path | None, advance: Callable[[int], None] = lambda count: None
    ) -> list[Uncertainty]:
        """The result at each point. `advance` is told of the draws as they are done."""
        paths = [None if resume is None else Path(resume) / self._checkpoint(point) for _, point in self.points]
        results = [
            replace(self._study(point, scheduler, path, advance), changes=changes)
            for (changes, point), path in zip(self.points, paths, strict=True)
        ]
        if self.report:
            from bench.report.uncertainty import uncertainty_page

            write_text(self.report, uncertainty_page(results, self.scenario.settings.description))
        for path in filter(None, paths):
            with suppress(OSError):
                path.unlink()
        return results

    def _checkpoint(self, point: Scenario) -> str:
        """A name that changes with whatever the draws depend on."""
        conditions = version("coilbench"), point.settings.model_dump(), [stamp(path) for path in point.files]
        return f"study-{digest((conditions, self.draws(point), self.seed(point)))}.npz"

    def _study(
        self, point: Scenario, scheduler: str | None, path: Path | None, advance: Callable[[int], None]
    ) -> Uncertainty:
        study = study_of(point, self.seed(point))
        draws = self.draws(point)
        statistics = kept = load_checkpoint(path, study.start) if path else study.start
        if kept.draws:
            logging.getLogger("bench").warning("resumed: %d of %d draws were already done", kept.draws, draws)
            advance(kept.draws)
        due = time.monotonic() + _SECONDS_BETWEEN_SAVES
        try:
            for later in study.sample(statistics, draws, scheduler):
                count = later.draws - statistics.draws
                statistics = later
                if path and time.monotonic() >= due:
                    save_checkpoint(path, statistics)
                    kept = statistics
                    due = time.monotonic() + _SECONDS_BETWEEN_SAVES
                advance(count)
        finally:
            if path and statistics is not kept:
                save_checkpoint(path, statistics)
        return study.result(statistics, draws)


def _whole(name: str, value: object) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{name}: expected a whole number that is not negative, got {value!r}")
    return int(value)


def _combinations(values: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    lists = {key: each.tolist() if isinstance(each, np.ndarray) else each for key, each in values.items()}
    for key, each in lists.items():
        if isinstance(each, str) or not isinstance(each, Sequence) or not each:
            raise InputError(f"sweep: {key}: expected a list of values, got {each!r:.60}")
    if (count := math.prod(map(len, lists.values()))) > _MAX_POINTS:
        raise InputError(f"sweep: has {count:,} points, more than the limit of {_MAX_POINTS:,}")
    return [dict(zip(lists, point, strict=True)) for point in itertools.product(*lists.values())]
