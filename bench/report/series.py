"""The report of a production series: what needs attention, the statistics, and every magnet with its files."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from bench.notices import listed
from bench.report.blocks import (
    Anchor,
    Answer,
    Blocks,
    Fold,
    Heading,
    Plot,
    Text,
    TextTable,
    Warnings,
    field_unit,
    number,
    tally,
)
from bench.report.page import html_page
from bench.report.series_figures import Places, label, shown, telling
from bench.report.wording import counted, one_to_a_line, verdict_counts
from bench.studies.series.analyse import Series
from bench.studies.series.files import FIRST_HARMONIC, STRENGTH, groups
from bench.studies.series.readings import mean
from bench.studies.series.sweeps import winding_name

_ADVICE = {"measurement": "repeat it", "magnet": "odd magnet", "undecided": "look at it"}
_MOST_LINES = 20
_PLUS_OR_MINUS = "\N{NO-BREAK SPACE}\N{PLUS-MINUS SIGN}\N{NO-BREAK SPACE}"


def series_blocks(series: Series) -> Blocks:
    """For the terminal."""
    yield Text(_in_brief(series))
    lines = [f"- {each.source}: {each.reason} ({_ADVICE[each.kind]})" for each in series.outliers]
    lines += [
        f"- {each.name}: {each.verdict.outcome}: {each.verdict.reasons[0]}"
        for each in series.magnets
        if each.verdict and each.verdict.reasons
    ]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES} more; --report and --json give all"]
    if lines:
        yield Text("These need attention, the worst first:", *lines)
    yield from _statistics(series)


def series_page(found: Sequence[Series], passed_over: int) -> str:
    return html_page("Production series", _page_blocks(found, passed_over))


def _page_blocks(found: Sequence[Series], passed_over: int) -> Blocks:
    places = [Places(series, number) for number, series in enumerate(found)]
    note = f"Passed over: {counted(passed_over, 'file')} without a measurement."
    for each in places:
        series = each.series
        yield Heading(f"{series.name}: the series")
        plots = _plots(each)
        yield Answer(_sentence(series), plots.pop(0) if plots else None, note if passed_over else "")
        yield _attention(each)
        yield from _statistics(series)
        yield from plots
        yield from _curves(series)
        yield Heading(f"{series.name}: each magnet")
        yield _magnets_table(each)
        yield from _files(each)


def _plots(places: Places) -> list[Plot]:
    """The one that tells most comes first: the strengths of several magnets, or the sweeps of a single one."""
    from bench.report.plots import series as plots

    series = places.series
    of_magnets, of_sweeps = [], []
    if any(np.isfinite(magnet.values[STRENGTH]) for magnet in series.magnets):
        caption = f"{series.name}: each magnet{_at(series)}. One that may be odd, or does not pass, is orange."
        for indices in filter(None, ([STRENGTH], telling(series)[1:])):
            of_magnets.append(Plot(plots.magnets(places, indices), caption, places.titles))
    for winding in np.unique(series._readings.sweeps.winding).tolist():
        if (figure := plots.sweeps(places, winding)) is not None:
            caption = f"{series.name}: each sweep of the {winding_name(winding)} winding. An outlier is a cross."
            of_sweeps.append(Plot(figure, caption, places.titles))
    return of_magnets + of_sweeps if len(series.magnets) > 1 else of_sweeps + of_magnets


def _at(series: Series) -> str:
    return f" at {series.current:.5g} A" if series.current and np.isfinite(series.current) else ""


def _in_brief(series: Series) -> str:
    kinds = Counter(outlier.kind for outlier in series.outliers)
    words = {"measurement": "to repeat", "magnet": "of an odd magnet", "undecided": "to look at"}
    outliers = tally({words[kind]: count for kind, count in kinds.items()}) or "none"
    verdicts: Counter[str] = Counter(magnet.verdict.outcome for magnet in series.magnets if magnet.verdict)
    judged = f" Verdicts: {tally(verdicts)}." if verdicts else ""
    magnets, files = counted(len(series.magnets), "magnet"), counted(len(series._readings.files), "measurement")
    return f"{series.name}: {magnets} in {files}. Outliers: {outliers}.{judged}"


def _sentence(series: Series) -> str:
    kinds = Counter(outlier.kind for outlier in series.outliers)
    odd = {outlier.magnet for outlier in series.outliers if outlier.kind == "magnet"}
    findings = {
        f"{counted(kinds['measurement'], 'measurement')} to repeat": kinds["measurement"],
        counted(len(odd), "odd magnet"): len(odd),
        f"{counted(kinds['undecided'], 'measurement')} to look at": kinds["undecided"],
    }
    found = listed([words for words, count in findings.items() if count]) or "no outlier"
    magnets, files = counted(len(series.magnets), "magnet"), counted(len(series._readings.files), "measurement")
    sentence = f"{series.name}: screening {files} of {magnets} finds {found}."
    if verdicts := [magnet.verdict.outcome for magnet in series.magnets if magnet.verdict]:
        sentence += f" Of {counted(len(verdicts), 'magnet')} judged against the limits, {verdict_counts(verdicts)}."
    return sentence


def _attention(places: Places) -> Warnings:
    series = places.series
    return Warnings([f"{series.name}: {warning}" for warning in series.warnings], list(_attention_tables(places)))


def _attention_tables(places: Places) -> Iterator[TextTable]:
    series = places.series
    if series.outliers:
        rows = [(places.link_to_source(each.source), _ADVICE[each.kind], each.reason) for each in series.outliers]
        yield TextTable(f"{series.name}: outliers, the worst first", ("file", "advice", "reason"), rows, is_prose=True)
    judged = [(index, magnet.verdict) for index, magnet in enumerate(series.magnets) if magnet.verdict]
    rows = [
        (places.link_to_magnet(index), each.outcome, "; ".join(each.reasons)) for index, each in judged if each.reasons
    ]
    if rows:
        rows.sort(key=lambda row: row[1])
        yield TextTable(
            f"{series.name}: magnets that do not pass", ("magnet", "verdict", "reasons"), rows, is_prose=True
        )
    columns = series._readings.files.columns
    of_files = zip(columns["source"], columns["warnings"], strict=True)
    if warned := [(places.link_to_source(source), one_to_a_line(text)) for source, text in of_files if text]:
        title = f"{series.name}: {counted(len(warned), 'measurement')} with warnings"
        yield TextTable(title, ("file", "warnings"), warned, is_prose=True)


def _statistics(series: Series) -> Blocks:
    values = np.array([magnet.values for magnet in series.magnets])
    values = values[np.isfinite(values[:, STRENGTH])]
    scatters = [each.deviations.copy() for each in series.repeatability]
    rows = []
    for index in telling(series):
        own = values[np.isfinite(values[:, index]), index]
        if len(own):
            size = abs(own.mean()) if index == STRENGTH else 1.0
            spread = own.std(ddof=1) if len(own) > 1 else np.nan
            figures = own.mean(), spread, own.min(), own.max(), *(size * each[index] for each in scatters)
            rows.append(
                (label(series, index), *(shown(index, figure, at in (1, 4, 5)) for at, figure in enumerate(figures)))
            )
    if rows:
        title = f"{counted(len(values), 'magnet')}{_at(series)}, R = {1e3 * series.reference_radius:g} mm"
        yield TextTable(title, ("", "mean", "spread", "lowest", "highest", "repeats", "remounted"), rows)
        within, between = (each.repeats for each in series.repeatability)
        yield Text(
            "The last two columns are the scatter of one measurement. "
            f"They rest on {within} repeats in one mounting, and on {between} in another."
        )
    if np.isfinite(series.nominal_current):
        yield Text(f"The mean curve has the nominal strength at {series.nominal_current:.6g} A.")
    rows = []
    for family in sorted({magnet.family for magnet in series.magnets if magnet.family}):
        own = np.array([magnet.values[STRENGTH] for magnet in series.magnets if magnet.family == family])
        spread, span = (number(1e4 * figure / abs(own.mean()), ".2f") for figure in (own.std(), np.ptp(own)))
        rows.append((str(family), str(len(own)), shown(STRENGTH, own.mean()), spread, span))
    if rows:
        yield TextTable(
            "Families", ("family", "magnets", label(series, STRENGTH), "rms / units", "range / units"), rows
        )


def _curves(series: Series) -> Blocks:
    indices = telling(series)[: FIRST_HARMONIC + 2]
    tables = []
    for curve in series.curves:
        beside = "" if curve.main_current is None else f" at {curve.main_current:.4g} A in the main one"
        rows = [
            (
                number(current, ".5g"),
                str(curve.magnets[at]),
                *(
                    f"{shown(i, curve.mean[at, i])}{_PLUS_OR_MINUS}{shown(i, curve.spread[at, i], True)}"
                    for i in indices
                ),
            )
            for at, current in enumerate(curve.current)
        ]
        header = ("current / A", "magnets", *(label(series, index) for index in indices))
        tables.append(TextTable(f"The {curve.winding} winding{beside}, {curve.branch}", header, rows))
    yield Fold("The mean and the spread over the magnets at each current", tables)


def _magnets_table(places: Places) -> TextTable:
    series = places.series
    magnets, indices = series.magnets, telling(series)[: FIRST_HARMONIC + 2]
    columns: dict[str, Sequence[str]] = {"magnet": [places.link_to_magnet(index) for index in range(len(magnets))]}
    if any(magnet.verdict for magnet in magnets):
        columns["verdict"] = [magnet.verdict.outcome if magnet.verdict else "" for magnet in magnets]
    if any(magnet.family for magnet in magnets):
        columns["family"] = [str(magnet.family or "spare") for magnet in magnets]
    columns |= {label(series, index): [shown(index, magnet.values[index]) for magnet in magnets] for index in indices}
    if np.isfinite(mean(np.array([magnet.nominal_current for magnet in magnets]))):
        columns["nominal current / A"] = [number(magnet.nominal_current, ".6g") for magnet in magnets]
    return TextTable.of_columns(f"Each magnet{_at(series)}", columns)


def _files(places: Places) -> Blocks:
    series = places.series
    files, sweeps, values, *_ = series._readings
    reasons = {outlier.source: outlier.reason for outlier in series.outliers}
    header = ("file", "winding", "current / A", f"strength / {field_unit(series.integrated)}", "remarks")
    for index, own in enumerate(groups(files.magnet)):
        rows = []
        for row in sweeps.in_time(own).tolist():
            source = files.columns["source"][row]
            remarks = dict.fromkeys(filter(None, (reasons.get(source), files.columns["warnings"][row])))
            winding = f"{winding_name(sweeps.winding[row])}, {'rising' if sweeps.rising[row] else 'falling'}"
            figures = number(sweeps.current[row], ".6g"), shown(STRENGTH, values[row, STRENGTH])
            rows.append((Anchor(source, places.of_file(row)), winding, *figures, "; ".join(remarks)))
        remarked = sum(bool(row[-1]) for row in rows)
        title = f"{series.magnets[index].name}: {counted(len(rows), 'file')}" + f", {remarked} with remarks" * bool(
            remarked
        )
        caption = Anchor(series.magnets[index].name, places.of_magnet(index))
        yield Fold(title, [TextTable(caption, header, rows, is_prose=True)])
