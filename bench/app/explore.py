"""The view Explore: `coilbench simulate`, `validate` and `uncertainty` at every move of a slider, and `design`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tomli_w
from threadpoolctl import threadpool_limits

import bench
from bench.app import explore_charts as charts
from bench.app.documents import Document, parsed, table_at
from bench.app.drawings import bore_clearance, probe_from_above, probe_in_section
from bench.app.orders import Doubt, Outcome, Work, as_html, command, doubts
from bench.app.sliders import move, sliders_of
from bench.formats.results.run import validation_record
from bench.formats.results.uncertainty import uncertainty_record
from bench.formats.scenarios.files import from_document
from bench.report.blocks import TerminalOnly, TextTable, in_mm
from bench.report.uncertainty import uncertainty_blocks
from bench.report.uncertainty_quantities import Shown, harmonics_shown
from bench.report.validation import validation_tables
from bench.scenario.scenario import Scenario
from bench.studies.uncertainty.result import Uncertainty

_STRAIGHT: dict[str, list[object]] = {"fit.analysis": ["straight"], "imperfections": [{}]}
_STRAIGHT_OPTIONS = ("--sweep", "fit.analysis=straight", "--sweep", "imperfections={}")
"""A perfect probe whose analysis ignores the bend, for the library and for the command."""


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

    work.progress(0.0, "computing")
    with threadpool_limits(1, "blas"):  # The matrices are small, and further threads only wait for one another.
        budget = bench.uncertainty(scenario, draws=0)
        (straight,) = bench.sweep(scenario, _STRAIGHT, draws=0)
        validation = bench.validate(scenario)
        measurement = bench.simulate(scenario)
    work.write_records("budget.json", [uncertainty_record(budget)])
    work.write_records("straight.json", [uncertainty_record(straight)])
    work.write_records("g-matrix.json", [validation_record(validation)])

    return Outcome(
        status=budget.status,
        scenario=text,
        board_scenario=_board_scenario(document),
        sliders=[slider._asdict() for slider in sliders.values()],
        lines=[*_of_straight(straight), *_of_budget(budget)],
        warnings=[*_touching(scenario), *doubts((*budget.warnings, *validation.warnings))],
        charts=[
            probe_from_above(scenario),
            probe_in_section(scenario),
            charts.signal(measurement),
            charts.straight_error(straight),
            charts.g_matrix(validation),
            charts.budget(budget),
        ],
        tables=as_html([*_tables(budget), *validation_tables(validation)]),
        commands=[
            command("uncertainty", [path], "--draws", "0"),
            command("uncertainty", [path], "--draws", "0", *_STRAIGHT_OPTIONS),
            command("validate", [path]),
            command("simulate", [path], "-o", "signal.csv"),
        ],
    )


def _of_straight(straight: Uncertainty) -> Iterator[str]:
    if largest := _largest(straight, straight.linear.bias, lowest_order=1):
        size, each = largest
        yield f"Even with a perfect probe, a straight analysis is off by {size:.3g} {each.unit} in {each.name}."


def _of_budget(budget: Uncertainty) -> Iterator[str]:
    if largest := _largest(budget, budget.linear.uncertainty, lowest_order=budget.main_order + 1):
        size, each = largest
        cause = f", limited by {source}" if (source := budget.limiting(each.place)) else ""
        yield f"The least certain of the higher harmonics is {each.name}, with u = {size:.3g} {each.unit}{cause}."


def _largest(result: Uncertainty, vector: np.ndarray, lowest_order: int) -> tuple[float, Shown] | None:
    """The size of its largest harmonic, and which that is. None unless all of them are determined."""
    harmonics = harmonics_shown(result)[2 * (lowest_order - 1) :]
    sizes = np.abs([vector[each.place] * each.factor for each in harmonics])
    if result.status != "ok" or not harmonics or not np.isfinite(sizes).all():
        return None
    return float(sizes.max()), harmonics[sizes.argmax()]


def _touching(scenario: Scenario) -> list[Doubt]:
    clearance = bore_clearance(scenario)
    if clearance is None or clearance >= 0:
        return []
    text = f"the probe does not fit: it reaches {in_mm(-clearance, '.2g')} mm into the wall of the bore"
    return [Doubt(text=text, keys=("probe.length", "probe.coils", "probe.offset"))]


def _tables(result: Uncertainty) -> list[TextTable]:
    """Those that the command prints."""
    tables = []
    for block in uncertainty_blocks([result]):
        inner = block.blocks if isinstance(block, TerminalOnly) else [block]
        tables += [each for each in inner if isinstance(each, TextTable)]
    return tables


def _board_scenario(document: Document) -> str:
    """The magnet, with any wishes for a board that the scenario states. Its probe plays no part."""
    design = table_at(document, "design")
    wishes = design if design.get("goal") == "board" else {"goal": "board"}
    return tomli_w.dumps({"magnet": document["magnet"], "design": wishes})


def design_board(work: Work) -> Outcome:
    """For the `board_scenario` that `explore` gave."""
    path = work.scenario_file(work.order.scenario)
    result = bench.design(path, out=work.out, progress=work.progress)
    return Outcome(
        status=result.status,
        warnings=doubts(result.warnings),
        commands=[command("design", [path], "--out", "board")],
    )
