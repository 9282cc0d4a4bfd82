"""The view Explore: `coilbench simulate`, `validate` and `uncertainty` at every move of a slider, and `design`."""

from dataclasses import replace
from pathlib import Path

import tomli_w

import bench
from bench.app import explore_charts as charts
from bench.app.documents import parsed
from bench.app.drawings import bore_clearance, probe_from_above, probe_in_section
from bench.app.orders import Doubt, Outcome, Work, as_html, command, doubts
from bench.app.sliders import move, sliders_of
from bench.formats.results.run import validation_record
from bench.formats.results.uncertainty import uncertainty_record
from bench.formats.scenarios.files import from_document
from bench.report.blocks import TerminalOnly, TextTable, in_mm
from bench.report.uncertainty import uncertainty_blocks
from bench.report.validation import validation_tables
from bench.scenario.scenario import Scenario
from bench.studies.uncertainty.result import Uncertainty

_ANALYSES = ("curved", "straight")


def explore(work: Work) -> Outcome:
    document = parsed(work.order.scenario)
    start = from_document(parsed(work.order.scenario), "explore.toml", command="uncertainty")
    if start.settings.positions:
        raise start.error("positions", "Explore draws a probe at one position; use `coilbench uncertainty`")
    sliders = {slider.key: slider for slider in sliders_of(start)}
    move(document, sliders, work.order.sliders)
    text = tomli_w.dumps(document) if work.order.sliders else work.order.scenario
    path = work.scenario_file(text)
    scenario = from_document(document, path, Path(path))

    work.progress(0.0, "computing; a new kind of probe is compiled first")
    curved, straight = bench.sweep(scenario, {"fit.analysis": _ANALYSES}, draws=0)
    measurement = bench.simulate(scenario)
    validation = bench.validate(scenario)
    work.write_records("budget.json", map(uncertainty_record, (curved, straight)))
    work.write_records("g-matrix.json", [validation_record(validation)])

    return Outcome(
        status=curved.status,
        scenario=text,
        board_scenario=tomli_w.dumps({"magnet": document["magnet"], "design": {"goal": "board"}}),
        sliders=[slider._asdict() for slider in sliders.values()],
        lines=_answer(curved, straight),
        warnings=[*_touching(scenario), *doubts((*curved.warnings, *validation.warnings))],
        charts=[
            probe_from_above(scenario),
            probe_in_section(scenario),
            charts.signal(measurement),
            charts.straight_error(curved, straight),
            charts.g_matrix(validation),
            charts.budget(curved),
        ],
        tables=as_html([*_tables(curved), *validation_tables(validation)]),
        commands=[
            command("uncertainty", [path], "--draws", "0", "--sweep", f"fit.analysis={','.join(_ANALYSES)}"),
            command("validate", [path]),
            command("simulate", [path], "-o", "signal.csv"),
        ],
    )


def _answer(curved: Uncertainty, straight: Uncertainty) -> list[str]:
    lines = []
    if worst_off := charts.largest(straight, straight.linear.bias):
        size, each = worst_off
        lines.append(f"A straight analysis is off by up to {size:.3g} {each.unit}, in {each.name}.")
    if least_known := charts.largest(curved, curved.linear.uncertainty, with_main=False):
        size, each = least_known
        cause = f", mostly from {source}" if (source := curved.limiting(each.place)) else ""
        lines.append(f"Of the higher harmonics, {each.name} is known least well: to {size:.3g} {each.unit}{cause}.")
    return lines


def _touching(scenario: Scenario) -> list[Doubt]:
    clearance = bore_clearance(scenario)
    if clearance is None or clearance >= 0:
        return []
    text = f"the probe does not fit: it reaches {in_mm(-clearance, '.2g')} mm into the wall of the bore"
    return [Doubt(text=text, keys=("probe.length", "probe.coils", "probe.offset"))]


def _tables(result: Uncertainty) -> list[TextTable]:
    """Those that the command prints for one point."""
    tables = []
    for block in uncertainty_blocks([replace(result, changes={})]):
        inner = block.blocks if isinstance(block, TerminalOnly) else [block]
        tables += [each for each in inner if isinstance(each, TextTable)]
    return tables


def design_board(work: Work) -> Outcome:
    """For the `board_scenario` that `explore` gave."""
    path = work.scenario_file(work.order.scenario)
    result = bench.design(path, out=work.out, progress=work.progress)
    return Outcome(
        status=result.status,
        lines=[f"The board is {in_mm(result.length)} mm long."],
        warnings=doubts(result.warnings),
        commands=[command("design", [path], "--out", "board")],
    )
