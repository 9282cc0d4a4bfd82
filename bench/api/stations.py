"""A virtual measurement along the magnet."""

from pathlib import Path

from bench.api.scenarios import ScenarioLike, scenario_for
from bench.formats.output import check_distinct, check_output, write_text
from bench.formats.output_kinds import REPORT, SIMULATED_MEASUREMENT, remember_simulated
from bench.formats.signals.signal_csv import write_measurements
from bench.scenario.expansion import survey_of
from bench.studies.stations.result import Survey


def stations(
    scenario: ScenarioLike,
    *,
    seed: int | None = None,
    report: str | Path | None = None,
    force: bool = False,
    signals: str | Path | None = None,
) -> Survey:
    """Measure at each of `[stations]`, sum to integrated harmonics, and compare with the true integral.

    Args:
        seed: for the noise; the default is `acquisition.seed`.
        report: an HTML file to write.
        force: replace a file that is not an earlier output of the same kind.
        signals: a CSV file to write the simulated signals to, with a column s, for `reconstruct`.
    """
    scenario = scenario_for("stations", scenario)
    if report is not None:
        check_output(Path(report), REPORT, scenario.inputs, force)
    if signals is not None:
        check_output(Path(signals), SIMULATED_MEASUREMENT, scenario.inputs, force)
    check_distinct(report, signals)
    result = survey_of(scenario, seed)
    if signals is not None:
        write_measurements(result.signals, Path(signals))
        remember_simulated(Path(signals))
    if report is not None:
        from bench.report.stations import survey_page

        write_text(Path(report), survey_page(result))
    return result
