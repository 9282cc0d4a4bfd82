"""The report of a campaign: verdicts, excitation curves, and the spread over magnets."""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING

import numpy as np

from bench.report.blocks import (
    ALIGNMENT_UNITS,
    Blocks,
    Heading,
    Plot,
    Text,
    TextTable,
    Warnings,
    field_unit,
    number,
    numbers,
    tally,
)
from bench.report.fit import fit_blocks
from bench.report.page import html_page
from bench.report.plots import campaign as plots
from bench.studies.campaign.excitation import Columns, comparable, curves, families, hysteresis, rows_of
from bench.studies.fit.result import FitResult
from bench.studies.series.sweeps import of_main_winding

if TYPE_CHECKING:
    from bench.scenario.schema.limits import Limits

_MOST_ROWS = 500
_MOST_CURVES = 12
_MOST_FAMILIES = 12
_WORST_FIRST = ("fail", "undecided", "pass")


def campaign_page(columns: Columns, limits: "Limits | None", alone: FitResult | None = None) -> str:
    """The page for the columns of a campaign's table. A result that stands `alone` is also shown in full."""
    in_full: Blocks = [Heading("The fit"), Warnings(alone.warnings), *fit_blocks(alone)] if alone else []
    return html_page("Rotating-coil campaign", [*_campaign_blocks(columns, limits), *in_full])


def _campaign_blocks(columns: Columns, limits: "Limits | None") -> Blocks:
    for name, words in (("status", "measurements"), ("verdict", "judged against the limits")):
        if counts := Counter(filter(None, columns[name])):
            yield Text(f"{counts.total()} {words}: {tally(counts)}.")
    if scopes := Counter(filter(None, columns["u_covers"])):
        yield Text(*(f"In {count} of them the uncertainties cover {scope}." for scope, count in scopes.items()))
    if limits:
        yield from _verdicts(columns)
    yield from _problems(columns)
    yield from _warned(columns)
    found = families(columns)
    for family in found[:_MOST_FAMILIES]:
        yield from _family(family, limits)
    if len(found) > _MOST_FAMILIES:
        yield Warnings([f"{len(found) - _MOST_FAMILIES} smaller groups of magnets are not drawn."])
    yield Heading("Measurements")
    yield _measurements_table(columns)


def _shortened(title: str, header: list[str], rows: list[list[str]]) -> TextTable:
    if len(rows) > _MOST_ROWS:
        title += f" (the first {_MOST_ROWS} of {len(rows)}; --table holds all)"
    return TextTable(title, header, rows[:_MOST_ROWS])


def _verdicts(columns: Columns) -> Blocks:
    yield Heading("Pass or fail")
    verdicts = columns["verdict"]
    judged: dict[str, list[int]] = defaultdict(list)
    for row, (magnet, source) in enumerate(zip(columns["magnet"], columns["source"], strict=True)):
        if verdicts[row]:
            judged[magnet or source].append(row)
    if not judged:
        yield Warnings(["No measurement was judged: none was fitted in the range of limits.current."])
        return

    def rank(row: int) -> int:
        return _WORST_FIRST.index(verdicts[row])

    worst = {magnet: min(own, key=rank) for magnet, own in judged.items()}
    rows = []
    for magnet in sorted(worst, key=lambda magnet: rank(worst[magnet])):
        own, row = judged[magnet], worst[magnet]
        passed = np.count_nonzero(verdicts[own] == "pass")
        rows.append([magnet, verdicts[row], f"{passed} of {len(own)}", columns["reasons"][row]])
    yield _shortened("Each magnet by its worst measurement", ["magnet", "verdict", "passed", "reasons"], rows)


def _problems(columns: Columns) -> Blocks:
    rows = np.flatnonzero(columns["status"] != "ok")
    if not len(rows):
        return
    lines = []
    for row in rows[:_MOST_ROWS]:
        source, cause = columns["source"][row], columns["warnings"][row]
        if columns["status"][row] != "error":  # the reason for an error names its file
            cause = f"{source}: {cause}"
        lines.append(f"{columns['status'][row]}: {cause}")
    if len(rows) > _MOST_ROWS:
        lines.append(f"and {len(rows) - _MOST_ROWS} more")
    yield Heading("Not fitted, or not determined")
    yield Warnings(lines)


def _warned(columns: Columns) -> Blocks:
    rows = zip(columns["source"], columns["warnings"], columns["status"], strict=True)
    if warned := [[source, warnings] for source, warnings, status in rows if warnings and status == "ok"]:
        yield Heading("Warnings")
        yield _shortened("Of results that are ok", ["source", "warnings"], warned)._replace(is_prose=True)


def _family(family: Columns, limits: "Limits | None") -> Blocks:
    order = family["main_order"][0]
    radius = 1e3 * family["reference_radius"][0]
    integrated = ", integrated" if family["integrated"][0] else ""
    yield Heading(f"Main order {order}, {family['basis'][0]} harmonics at {radius:g} mm{integrated}")
    main = of_main_winding(family)
    if further := len(family["source"]) - len(main):
        yield Text(f"{further} measurements are sweeps of further windings, which `coilbench series` shows.")
    if not len(main):
        return
    family = rows_of(family, main)
    swept = curves(family)
    if swept:
        yield from _excitation(family, swept, limits)
    current_range = limits.current if limits else None
    peers = rows_of(family, comparable(family, current_range))
    if len(peers["source"]) > 1:
        within = " within limits.current" if current_range else ""
        yield Plot(
            plots.spread(peers, limits),
            f"Spread over {len(peers['source'])} magnets, each at its largest current{within}. "
            "Limits, if there are any, are shaded.",
        )
        yield _spread_table(peers)
    elif not swept:
        yield Plot(plots.spread(family, limits), "Each measurement.")


def _excitation(family: Columns, swept: dict[str, Columns], limits: "Limits | None") -> Blocks:
    shown = dict(list(swept.items())[:_MOST_CURVES])
    some = ""
    if len(swept) > len(shown):
        some = f" The first {len(shown)} of {len(swept)} magnets are drawn; `coilbench series --report` draws all."
    if any(map(plots.skips_turns, swept.values())):
        yield Warnings(["Turns between plateaus were left out, so no line joins those. `coilbench ramp` fits them."])
    yield Plot(
        plots.excitation(shown, limits),
        "Solid: rising current. Dashed: falling current. Hysteresis is the falling branch less the rising "
        f"one at the same current, in 1e-4 of the largest field.{some}",
    )
    if names := plots.harmonics_to_show(family, limits):
        yield Plot(
            plots.against_current(shown, names, limits),
            "Harmonics against current, with one standard uncertainty, above 5 % of the largest current. "
            "Limits, if there are any, are shaded.",
        )
    unit = field_unit(family["integrated"][0])
    header = ["magnet", "points", "largest current / A", f"field / {unit}", "largest hysteresis / units"]
    yield _shortened("Excitation curves", header, [_curve_row(name, curve) for name, curve in swept.items()])


def _curve_row(name: str, curve: Columns) -> list[str]:
    top = np.abs(curve["current"]).argmax()
    _, width = hysteresis(curve)
    largest = number(np.abs(width).max(), ".1f") if len(width) else "-"
    return [
        name,
        str(len(curve["current"])),
        number(curve["current"][top], ".6g"),
        number(curve["main_field"][top], ".7g"),
        largest,
    ]


def _spread_table(peers: Columns) -> TextTable:
    rows = []
    for order in plots.orders_of(peers):
        normal, skew = peers[f"b{order}_units"], peers[f"a{order}_units"]
        normal, skew = normal[np.isfinite(normal)], skew[np.isfinite(skew)]
        if len(normal) > 1 and len(skew) > 1:
            statistics = [normal.mean(), normal.std(ddof=1), skew.mean(), skew.std(ddof=1)]
            rows.append([str(order), *numbers(statistics, ".3f")])
    header = ["n", "mean b", "deviation of b", "mean a", "deviation of a"]
    return TextTable("Mean and standard deviation over the magnets, in units", header, rows)


def _measurements_table(columns: Columns) -> TextTable:
    alignment = [f"{name} / {unit}" for name, (unit, _) in ALIGNMENT_UNITS.items()]
    header = ["source", "status", "verdict", "current / A", "main field", *alignment]
    rows = [_measurement_row(columns, row) for row in range(len(columns["source"]))]
    return _shortened("In the order of their files", header, rows)


def _measurement_row(columns: Columns, row: int) -> list[str]:
    def fitted(name: str, form: str) -> str:
        _, scale = ALIGNMENT_UNITS[name]
        return number(columns[name][row] * scale, form) if columns[f"u_{name}"][row] > 0 else "-"

    main = columns["main_field"][row]
    main_field = f"{number(main, '.7g')} {field_unit(columns['integrated'][row])}" if np.isfinite(main) else "-"
    return [
        columns["source"][row],
        columns["status"][row],
        columns["verdict"][row] or "",
        number(columns["current"][row], ".6g"),
        main_field.replace(" ", "\N{NO-BREAK SPACE}"),
        fitted("dx", ".1f"),
        fitted("dy", ".1f"),
        fitted("roll", ".3f"),
    ]
