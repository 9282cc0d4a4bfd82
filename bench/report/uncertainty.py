"""The report of an uncertainty study or of a sweep."""

from collections.abc import Sequence

import numpy as np

from bench.notices import about
from bench.report.blocks import (
    Blocks,
    Heading,
    PageOnly,
    Plot,
    TerminalOnly,
    Text,
    TextTable,
    Warnings,
    basis_label,
    number,
)
from bench.report.page import html_page
from bench.report.uncertainty_answer import uncertainty_answer
from bench.report.uncertainty_quantities import ErrorPart, Shown, leading, point_label, shown, sweep_values
from bench.studies.uncertainty.result import Uncertainty

_MOST_COLUMNS = 8


def uncertainty_page(results: Sequence[Uncertainty], description: str) -> str:
    title = f"Uncertainty budget: {results[0].source}"
    return html_page(title, [uncertainty_answer(results), Text(description), *uncertainty_blocks(results)])


def uncertainty_blocks(results: Sequence[Uncertainty]) -> Blocks:
    """One study, or one for each point of a sweep."""
    first = results[0]
    determined = np.isfinite(first.linear.bias).any()
    if len(results) > 1:
        yield from _sweep_tables(results)
        yield PageOnly(_each_point(results))
        return
    yield PageOnly([Text(point_label(first))])
    if first.changes:
        yield TerminalOnly(_sweep_tables(results))
        yield PageOnly(_summary(first))
    else:
        yield from _summary(first)
        yield TerminalOnly([_budget_table(first, leading(first, _MOST_COLUMNS))])
    if determined:
        yield PageOnly(_details(first))


def _summary(result: Uncertainty) -> Blocks:
    yield _headline(result)
    yield Warnings([about(point_label(result), warning) for warning in result.warnings])
    yield _errors_table(result)
    yield Text(f"The uncertainties u cover {result.covers}.")


def _details(result: Uncertainty) -> Blocks:
    from bench.report.plots import uncertainty as plots

    yield Heading("Budget")
    yield Plot(plots.budget_map(result), "What each source alone does to each harmonic.")
    yield Plot(
        plots.budget_bars(result),
        "The largest sources. First order adds in quadrature to the linear result, and bias comes from stated values. "
        "Second order is a rough size of what the linear result leaves out.",
    )
    quantities = shown(result)
    for first in range(0, len(quantities), _MOST_COLUMNS):
        yield _budget_table(result, quantities[first : first + _MOST_COLUMNS])
    if result.statistics:
        yield Heading("Distributions")
        yield Plot(plots.distributions(result), "Fitted less true. The dotted lines bound 95 % of the draws.")
    yield Heading("Correlations")
    method = "the Monte Carlo" if result.monte_carlo else "the linear result"
    yield Plot(plots.correlations(result), f"From {method}. Grey marks what does not vary.")


def _each_point(results: Sequence[Uncertainty]) -> Blocks:
    for result in results:
        yield Heading(point_label(result))
        yield from _summary(result)


def _size(value: float) -> str:
    """Rounding errors of the computation are shown as 0."""
    return number(0.0 if abs(value) < 1e-7 else value, ".3g")


def _headline(result: Uncertainty) -> Text:
    lines = [f"{result.source}: {result.status}", basis_label(result.basis)]
    if result.monte_carlo and result.precision:
        varies = result.monte_carlo.uncertainty > 1e-6 * result.unit
        share = np.max(result.precision.uncertainty[varies] / result.monte_carlo.uncertainty[varies], initial=0)
        lines.append(
            f"Monte Carlo: {result.draws} draws from seed {result.seed}, {result.failed} failed. "
            f"Its uncertainties have a standard error of at most {100 * share:.2g} % of themselves."
        )
        if not result.untrusted:
            lines.append("The linear result agrees with it.")
    return Text(*lines)


def _errors_table(result: Uncertainty) -> TextTable:
    uncertainties = {"u linear": result.linear.uncertainty}
    if result.monte_carlo:
        uncertainties["u Monte Carlo"] = result.monte_carlo.uncertainty
    rows = []
    for quantity in shown(result):
        place, factor = quantity.place, quantity.factor
        mark = " *" if result.names[place] in result.untrusted else ""
        rows.append(
            [
                quantity.label + mark,
                number(result.truth[place] * factor, ".3f"),
                _size(result.best.bias[place] * factor),
                *(_size(abs(values[place] * factor)) for values in uncertainties.values()),
                *map(_size, np.sort(result.best.interval[:, place] * factor)),
                result.limiting(place) or "-",
            ]
        )
    header = ["", "true", "bias", *uncertainties, "95 % from", "to", "limited by"]
    footnote = "; * the linear result cannot be trusted" if result.untrusted else ""
    return TextTable(f"Errors, fitted less true; harmonics in units unless stated{footnote}", header, rows)


def _budget_table(result: Uncertainty, quantities: Sequence[Shown]) -> TextTable:
    """Each cell is the source's first order, bias and second order in quadrature."""
    shares = np.array(list(result.budget.values()))
    columns = {"source": list(result.budget)}
    for quantity in quantities:
        sizes = np.linalg.norm(shares[..., quantity.place] * quantity.factor, axis=-1)
        columns[quantity.label] = [_size(size) for size in sizes]
    return TextTable.of_columns("Budget: the root mean square error that each source alone causes", columns)


def _sweep_tables(results: Sequence[Uncertainty]) -> Blocks:
    yield _sweep_table(results, "uncertainty", "Standard uncertainty")
    yield _sweep_table(results, "bias", "Bias")


def _sweep_table(results: Sequence[Uncertainty], part: ErrorPart, title: str) -> TextTable:
    columns = {}
    for key in results[0].changes:
        columns[key] = [str(result.changes[key]) for result in results]
    for quantity in leading(results[0], _MOST_COLUMNS):
        columns[quantity.label] = [_size(value) for value in sweep_values(results, quantity.label, part)]
    columns["status"] = [result.status for result in results]
    return TextTable.of_columns(f"{title}, in units unless stated", columns)
