"""The harmonics of each turn while the current moves."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bench.api.fit import measurements_at, plan_for
from bench.errors import InputError
from bench.formats.output import check_distinct, check_output, write_text
from bench.formats.output_kinds import RAMP_TABLE, REPORT
from bench.formats.results.ramp import ramp_columns
from bench.formats.signals.discovery import files_of
from bench.formats.tables.writer import check_table, write_table
from bench.scenario.plan import Plan
from bench.signals.labels import Labels
from bench.signals.measurement import Measurement, checked
from bench.studies.fit.result import Failure
from bench.studies.ramp.analysis import analyse_ramp
from bench.studies.ramp.result import Ramp

if TYPE_CHECKING:
    from bench.api.scenarios import ScenarioLike


def ramp(
    measurement: Measurement | str | Path,
    scenario: "ScenarioLike | None" = None,
    *,
    segment: str | None = None,
    table: str | Path | None = None,
    report: str | Path | None = None,
    force: bool = False,
) -> Ramp:
    """Fit each turn of a run whose current moves, with the field's lag and its decay on each plateau.

    Args:
        measurement: turns with the current at each step, in memory or in a file.
        scenario: the probe and the analysis. A lab's file needs none.
        segment: which segment of the probe to analyse, if the run has several.
        table: a .csv or .parquet file to write, with a row for each turn.
        report: an HTML file to write, with plots against time and current.
        force: replace a file that is not an earlier output of the same kind.
    """
    return ramps(measurement, scenario, segment=segment, table=table, report=report, force=force, only_one=True)[0]


def ramps(
    measurement: Measurement | str | Path,
    scenario: "ScenarioLike | None" = None,
    *,
    segment: str | None = None,
    table: str | Path | None = None,
    report: str | Path | None = None,
    force: bool = False,
    only_one: bool = False,
) -> list[Ramp]:
    """The `ramp` of each segment."""
    plan = plan_for(scenario)
    plan.check_per_turn()
    inputs = list(plan.scenario.inputs) if plan.scenario else []
    if not isinstance(measurement, Measurement):
        inputs += files_of(Path(measurement))
    check_distinct(table, report)
    if table:
        check_table(Path(table), RAMP_TABLE, inputs, force)
    if report:
        check_output(Path(report), REPORT, inputs, force)
    chosen = _of_segment(list(_measurements(measurement, plan)), segment, only_one)
    results = [analyse_ramp(plan.whole(each), plan.fit_setup(each), plan.options) for each in chosen]
    if table:
        orders = max(result.turns.coefficients.shape[-1] for result in results)
        write_table(Path(table), (ramp_columns(result, orders) for result in results))
    if report:
        from bench.report.ramp import ramp_page

        write_text(Path(report), ramp_page(results))
    return results


def _measurements(given: Measurement | str | Path, plan: Plan) -> Iterable[Measurement]:
    if isinstance(given, Measurement):
        yield checked(given)
        return
    for _, found in measurements_at([Path(given)], plan):
        if isinstance(found, Failure):
            raise InputError(found.reason)
        yield found


def _of_segment(found: Sequence[Measurement], segment: str | None, only_one: bool) -> list[Measurement]:
    names = [Labels.of(each.metadata).segment for each in found]
    held = ", ".join(filter(None, dict.fromkeys(names))) or "none that is named"
    chosen = [each for each, name in zip(found, names, strict=True) if segment in (None, name)]
    if not chosen:
        raise InputError(f"{found[0].source}: segment: there is no '{segment}'; it has {held}")
    if only_one and len(chosen) > 1 and (segment or len(set(names)) == 1):
        raise InputError(f"{found[0].source}: is one of {len(chosen)} measurements of the run; give the file of one")
    if only_one and len(chosen) > 1:
        raise InputError(f"{found[0].source}: segment: name one of {held}")
    return chosen
