"""The view Analyse: `coilbench fit` for one measurement, and `coilbench series` for several."""

from pathlib import Path

import bench
from bench.api.series import Outputs, series_of
from bench.app.orders import Outcome, Work, command, doubts, worst
from bench.formats.results.fit import fit_record
from bench.formats.results.series import series_record
from bench.formats.signals.discovery import find_sources
from bench.notices import about
from bench.studies.fit.result import Failure
from bench.studies.series.magnets import Request


def analyse(work: Work) -> Outcome:
    files = work.order.files
    path = work.scenario_file(work.order.scenario) if work.order.scenario.strip() else None
    scenario = None if path is None else bench.load_scenario(path)
    sources, _ = find_sources(map(Path, files), scenario.inputs if scenario else ())
    is_one = len(sources) == 1 or (scenario is not None and scenario.settings.has_position_files)
    outcome = _fit(work, path) if is_one else _series(work, path)
    options = ("--scenario", path) if path else ()
    outcome["commands"] = [command("fit" if is_one else "series", files, *options, "--report", "report.html")]
    return outcome


def _fit(work: Work, scenario: str | None) -> Outcome:
    work.progress(0.0, "fitting")
    results = bench.fit_campaign(work.order.files, scenario, report=work.out / "report.html")
    work.write_records("result.json", map(fit_record, results))
    warnings = []
    for result in results:
        if isinstance(result, Failure):
            warnings.append(result.notice)
        else:
            warnings += [about(result.source if len(results) > 1 else "", each) for each in result.warnings]
    return Outcome(status=worst(result.status for result in results), warnings=doubts(warnings))


def _series(work: Work, scenario: str | None) -> Outcome:
    files = work.order.files
    outputs = Outputs(work.out / "report.html", table=work.out / "magnets.csv", excitation=None, force=False)
    found, passed_over = series_of(
        files, scenario, None, Request(), outputs, lambda share: work.progress(share, "fitting")
    )
    work.write_records("result.json", (series_record(each, ", ".join(files), passed_over) for each in found))
    warnings = [warning for each in found for warning in each.warnings]
    hint = "Pick a file under Show to see its signal, and the fields that would mend its warnings."
    return Outcome(status=worst(each.status for each in found), lines=[hint], warnings=doubts(warnings))
