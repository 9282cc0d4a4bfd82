"""A virtual measurement along the magnet."""

from pathlib import Path

from bench.api.scenarios import ScenarioLike, scenario_for
from bench.formats.output import check_output, write_text
from bench.formats.output_kinds import REPORT
from bench.scenario.expansion import survey_of
from bench.studies.stations.result import Survey


def stations(
    scenario: ScenarioLike, *, seed: int | None = None, report: str | Path | None = None, force: bool = False
) -> Survey:
    """Measure at each of `[stations]`, sum to integrated harmonics, and compare with the true integral.

    Args:
        seed: for the noise; the default is `acquisition.seed`.
        report: an HTML file to write.
        force: replace a file that is not an earlier output of the same kind.
    """
    scenario = scenario_for("stations", scenario)
    if report is not None:
        check_output(Path(report), REPORT, scenario.inputs, force)
    result = survey_of(scenario, seed)
    if report is not None:
        from bench.report.stations import survey_page

        write_text(Path(report), survey_page(result))
    return result
