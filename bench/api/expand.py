"""The multipoles of a field map or of conductors."""

from pathlib import Path

from bench.api.scenarios import ScenarioLike, scenario_for
from bench.formats.output import check_output, write_text
from bench.formats.output_kinds import REPORT
from bench.scenario.expansion import expansion_of
from bench.studies.expansion.result import Expansion


def expand(
    scenario: ScenarioLike,
    *,
    basis: str | None = None,
    integrated: bool = False,
    report: str | Path | None = None,
    force: bool = False,
) -> Expansion:
    """The magnet's multipoles in its middle, slice by slice along the orbit, and integrated.

    Args:
        basis: one of the five; the default is `fit.basis`, or else `magnet.basis`.
        integrated: make the integral the `result`, in place of the middle slice.
        report: an HTML file to write.
        force: replace a file that is not an earlier output of the same kind.
    """
    scenario = scenario_for("expand", scenario, {"fit.basis": basis} if basis else None)
    if report is not None:
        check_output(Path(report), REPORT, scenario.inputs, force)
    expansion = expansion_of(scenario, integrated)
    if report is not None:
        from bench.report.expansion import expansion_page

        write_text(Path(report), expansion_page(expansion))
    return expansion
