"""The whole bench."""

from pathlib import Path

from bench.api.scenarios import ScenarioLike, scenario_for
from bench.formats.output import check_output, write_text
from bench.formats.output_kinds import REPORT, RUN_RESULT
from bench.formats.results.fit import json_line
from bench.formats.results.run import run_record
from bench.scenario.run import Run, run_bench


def run(scenario: ScenarioLike, *, seed: int | None = None, out: str | Path | None = None, force: bool = False) -> Run:
    """Simulate, fit, compare with the truth and with G, and choose a length.

    Args:
        seed: for the noise; the default is `acquisition.seed`.
        out: a folder for result.json and report.html.
        force: replace a file that is not an earlier output of the same kind.
    """
    scenario = scenario_for("run", scenario)
    if out is None:
        return run_bench(scenario, seed)
    from bench.report.run import run_page

    stored, page = Path(out) / "result.json", Path(out) / "report.html"
    check_output(stored, RUN_RESULT, scenario.inputs, force)
    check_output(page, REPORT, scenario.inputs, force)
    result = run_bench(scenario, seed)
    write_text(page, run_page(result))
    write_text(stored, json_line(run_record(result)) + "\n")
    return result
