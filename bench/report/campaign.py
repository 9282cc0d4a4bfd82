"""The HTML report of a campaign: verdicts, excitation curves, and the spread over magnets."""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING

import numpy as np

from bench.report import campaign_plots as plots
from bench.report.page import Page
from bench.report.table import Table, number
from bench.studies.campaign.excitation import Columns, comparable, curves, families, hysteresis, rows_of

if TYPE_CHECKING:
    from bench.scenario.schema.limits import Limits

_MOST_ROWS, _MOST_CURVES, _MOST_FAMILIES = 500, 12, 12


def campaign_page(columns: Columns, limits: "Limits | None") -> str:
    """The page for the columns of a campaign's table."""
    page = Page("Rotating-coil campaign")
    for name, words in (("status", "measurements"), ("verdict", "judged against the limits")):
        if counts := Counter(filter(None, columns[name])):
            page.text(f"{counts.total()} {words}: " + ", ".join(f"{n} {word}" for word, n in counts.items()) + ".")
    if limits:
        _verdicts(page, columns)
    _problems(page, columns)
    found = families(columns)
    for family in found[:_MOST_FAMILIES]:
        _family(page, family, limits)
    if len(found) > _MOST_FAMILIES:
        page.warnings([f"{len(found) - _MOST_FAMILIES} smaller groups of magnets are not drawn."])
    page.heading("Measurements")
    _table(page, "In the order of their files", *_listing(columns))
    return page.html()


def _table(page: Page, title: str, header: list[str], rows: list[list[str]]) -> None:
    more = f" (the first {_MOST_ROWS} of {len(rows)}; --table holds all)" * (len(rows) > _MOST_ROWS)
    page.table(Table(title + more, header, rows[:_MOST_ROWS]))


def _verdicts(page: Page, columns: Columns) -> None:
    page.heading("Pass or fail")
    magnets: dict[str, list[int]] = defaultdict(list)
    for row, (magnet, source) in enumerate(zip(columns["magnet"], columns["source"], strict=True)):
        if columns["verdict"][row]:
            magnets[magnet or source].append(row)
    ranks, rows = ("fail", "undecided", "pass"), []
    for magnet, own in magnets.items():
        worst = min(own, key=lambda row: ranks.index(columns["verdict"][row]))
        passed = sum(columns["verdict"][row] == "pass" for row in own)
        rows.append([magnet, columns["verdict"][worst], f"{passed} of {len(own)}", columns["reasons"][worst]])
    if not rows:
        page.warnings(["No measurement was judged: none was fitted in the range of limits.current."])
        return
    rows.sort(key=lambda row: ranks.index(row[1]))
    _table(page, "Each magnet by its worst measurement", ["magnet", "verdict", "passed", "reasons"], rows)


def _problems(page: Page, columns: Columns) -> None:
    rows = np.flatnonzero(columns["status"] != "ok")
    if len(rows):
        page.heading("Not fitted, or not determined")
        texts = [(columns["source"][row], columns["status"][row], columns["warnings"][row]) for row in rows]
        lines = [f"{status}: {why if why.startswith(source) else f'{source}: {why}'}" for source, status, why in texts]
        page.warnings(lines[:_MOST_ROWS] + [f"and {len(lines) - _MOST_ROWS} more"] * (len(lines) > _MOST_ROWS))


def _family(page: Page, family: Columns, limits: "Limits | None") -> None:
    order, radius = family["main_order"][0], 1e3 * family["reference_radius"][0]
    integrated = ", integrated" * bool(family["integrated"][0])
    page.heading(f"Main order {order}, {family['basis'][0]} harmonics at {radius:g} mm{integrated}")
    swept = curves(family)
    names = plots.harmonics_to_show(family, limits)
    if swept:
        shown = dict(list(swept.items())[:_MOST_CURVES])
        some = f" The first {len(shown)} of {len(swept)} magnets are drawn." * (len(swept) > len(shown))
        page.figure(
            plots.excitation(shown, limits),
            "Solid: rising current. Dashed: falling current. Hysteresis is the falling branch less the rising "
            f"one at the same current, in 1e-4 of the largest field.{some}",
        )
        if names:
            page.figure(
                plots.against_current(shown, names, limits),
                "Harmonics against current, with one standard uncertainty, above 5 % of the largest current. "
                "Limits, if there are any, are shaded.",
            )
        rows = [_curve_row(name, curve) for name, curve in swept.items()]
        unit = plots.field_unit(family)
        header = ["magnet", "points", "largest current / A", f"field / {unit}", "largest hysteresis / units"]
        _table(page, "Excitation curves", header, rows)
    peers = rows_of(family, comparable(family, limits.current if limits else None))
    if len(peers["source"]) > 1:
        page.figure(
            plots.spread(peers, limits),
            f"Spread over {len(peers['source'])} magnets, each at its largest current"
            + " within limits.current" * bool(limits and limits.current)
            + ". Limits, if there are any, are shaded.",
        )
        _table(page, "Mean and standard deviation over the magnets, in units", *_spread_rows(peers))
    elif not swept:
        page.figure(plots.spread(rows_of(family, np.arange(len(family["source"]))), limits), "Each measurement.")


def _curve_row(name: str, curve: Columns) -> list[str]:
    top, width = np.abs(curve["current"]).argmax(), hysteresis(curve)[1]
    largest = number(np.abs(width).max(), ".1f") if len(width) else "-"
    return [
        name,
        str(len(curve["current"])),
        number(curve["current"][top], ".6g"),
        number(curve["main_field"][top], ".7g"),
        largest,
    ]


def _spread_rows(peers: Columns) -> tuple[list[str], list[list[str]]]:
    rows = []
    for order in plots.orders_of(peers):
        known = [values[np.isfinite(values)] for values in (peers[f"{kind}{order}_units"] for kind in "ba")]
        if min(map(len, known)) > 1:
            rows.append([str(order), *(number(x, ".3f") for part in known for x in (part.mean(), part.std(ddof=1)))])
    return ["n", "mean b", "deviation of b", "mean a", "deviation of a"], rows


def _listing(columns: Columns) -> tuple[list[str], list[list[str]]]:
    header = [
        "source",
        "status",
        "verdict",
        "current / A",
        "main field",
        "dx / um",
        "dy / um",
        "roll / mrad",
        "warnings",
    ]
    rows = []
    for row, source in enumerate(columns["source"]):
        main, unit = (
            columns["main_field"][row],
            "\u00a0T\u00a0m" if columns["integrated"][row] is np.True_ else "\u00a0T",
        )
        cells = [number(columns["current"][row], ".6g"), number(main, ".7g") + unit * bool(np.isfinite(main))]
        cells += [
            number(columns[name][row] * scale, form) if columns[f"u_{name}"][row] > 0 else "-"
            for name, scale, form in (("dx", 1e6, ".1f"), ("dy", 1e6, ".1f"), ("roll", 1e3, ".3f"))
        ]
        warnings = columns["warnings"][row]
        rows.append(
            [
                source,
                columns["status"][row],
                columns["verdict"][row] or "",
                *cells,
                str(warnings.count(" | ") + 1) if warnings else "",
            ]
        )
    return header, rows
