"""The report of a campaign: verdicts, excitation curves, and the spread over magnets."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from bench.report.blocks import (
    ALIGNMENT_UNITS,
    Answer,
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
from bench.report.measurement import measurement_page
from bench.report.page import html_page
from bench.report.plots import campaign as plots
from bench.report.wording import counted, one_to_a_line, verdict_counts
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
    """The page for the columns of a campaign's table. A result that stands `alone` gets its own, without a signal."""
    if alone:
        return measurement_page(alone, [])
    return html_page("Rotating-coil campaign", _campaign_blocks(columns, limits))


def _campaign_blocks(columns: Columns, limits: "Limits | None") -> Blocks:
    found = families(columns)
    drawn = [block for family in found[:_MOST_FAMILIES] for block in _family(family, limits)]
    opening = next((block for block in drawn if isinstance(block, Plot)), None)
    scopes = Counter(filter(None, columns["u_covers"]))
    note = " ".join(
        f"In {counted(count, 'result')} the uncertainties cover {scope}." for scope, count in scopes.items()
    )
    yield Answer(_sentence(columns), opening, note)
    yield Warnings([], list(_warning_tables(columns)))
    if limits:
        yield from _verdicts(columns)
    for block, following in pairwise([*(block for block in drawn if block is not opening), Heading("")]):
        if not (isinstance(block, Heading) and isinstance(following, Heading)):
            yield block
    if len(found) > _MOST_FAMILIES:
        yield Warnings([f"{len(found) - _MOST_FAMILIES} smaller groups of magnets are not drawn."])
    yield Heading("Measurements")
    for name, words in (("status", "in all"), ("verdict", "judged against the limits")):
        if counts := Counter(filter(None, columns[name])):
            yield Text(f"{counted(counts.total(), 'measurement')} {words}: {tally(counts)}.")
    yield _measurements_table(columns)


def _sentence(columns: Columns) -> str:
    is_ok = columns["status"] == "ok"
    sound, warned = np.count_nonzero(is_ok), np.count_nonzero(columns["warnings"][is_ok])
    sentence = f"Of {counted(len(is_ok), 'measurement')}, {f'{sound:,}' if sound else 'none'} gave a result"
    sentence += f" ({warned:,} with warnings)" * bool(warned)
    sentence += f", and {len(is_ok) - sound:,} did not." if 0 < sound < len(is_ok) else "."
    if judged := _judged(columns):
        outcomes = verdict_counts(columns["verdict"][rows[0]] for rows in judged.values())
        sentence += f" Of {counted(len(judged), 'magnet')} judged against the limits, {outcomes}."
    return sentence


def _shortened(title: str, header: list[str], rows: list[list[str]]) -> TextTable:
    if len(rows) > _MOST_ROWS:
        title += f" (the first {_MOST_ROWS} of {len(rows)}; --table holds all)"
    return TextTable(title, header, rows[:_MOST_ROWS])


def _judged(columns: Columns) -> dict[str, list[int]]:
    """The rows of each magnet that have a verdict. The worst magnet comes first, and its worst row."""
    verdicts = columns["verdict"]
    judged: dict[str, list[int]] = defaultdict(list)
    for row in sorted(np.flatnonzero(verdicts).tolist(), key=lambda row: _WORST_FIRST.index(verdicts[row])):
        judged[columns["magnet"][row] or columns["source"][row]].append(row)
    return judged


def _verdicts(columns: Columns) -> Blocks:
    if not (judged := _judged(columns)):
        yield Warnings(["No measurement was judged: none was fitted in the range of limits.current."])
        return
    verdicts, rows = columns["verdict"], []
    for magnet, own in judged.items():
        passed = np.count_nonzero(verdicts[own] == "pass")
        rows.append([magnet, verdicts[own[0]], f"{passed} of {len(own)}", columns["reasons"][own[0]]])
    yield Heading("Pass or fail")
    yield _shortened("Each magnet by its worst measurement", ["magnet", "verdict", "passed", "reasons"], rows)


def _warning_tables(columns: Columns) -> Iterator[TextTable]:
    rows = list(zip(columns["source"], columns["status"], map(one_to_a_line, columns["warnings"]), strict=True))
    if lost := [(source, status, text.removeprefix(f"{source}: ")) for source, status, text in rows if status != "ok"]:
        yield TextTable("Not fitted, or not determined", ["source", "status", "cause"], lost, is_prose=True)
    if warned := [(source, text) for source, status, text in rows if text and status == "ok"]:
        yield TextTable("Results that are ok, with warnings", ["source", "warnings"], warned, is_prose=True)


def _family(family: Columns, limits: "Limits | None") -> Blocks:
    order = family["main_order"][0]
    radius = 1e3 * family["reference_radius"][0]
    integrated = ", integrated" if family["integrated"][0] else ""
    name = f"Main order {order}, {family['basis'][0]} harmonics at {radius:g} mm{integrated}"
    yield Heading(name)
    for block in _family_blocks(family, limits):
        yield block._replace(caption=f"{name}. {block.caption}") if isinstance(block, Plot) else block


def _family_blocks(family: Columns, limits: "Limits | None") -> Blocks:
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
