"""The report of a reconstruction."""

import numpy as np

from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.report.blocks import (
    Answer,
    Blocks,
    Heading,
    PageOnly,
    Plot,
    Text,
    TextTable,
    Warnings,
    basis_label,
    in_mm,
    number,
    numbers,
    order_column,
)
from bench.report.fit import scope_blocks, verdict_line
from bench.report.page import html_page
from bench.report.wording import field_note, field_sentence
from bench.studies.reconstruction.result import AsBuilt, PointFields, Reconstruction


def reconstruction_page(result: Reconstruction) -> str:
    from bench.report.plots import reconstruction as plots

    caption = (
        "Left: the main field along the orbit, in a band of two standard uncertainties. "
        "Right: the integrals of the other harmonics."
    )
    answer = Answer(
        field_sentence(result.integrals), Plot(plots.overview(result), caption), field_note(result.integrals)
    )
    return html_page("The whole magnet", [answer, *reconstruction_blocks(result)])


def reconstruction_blocks(result: Reconstruction) -> Blocks:
    yield _summary(result)
    yield Warnings(result.warnings)
    yield _integrals_table(result)
    yield from scope_blocks(result.integrals)
    if verdict := result.integrals.verdict:
        yield Text(verdict_line(verdict))
    yield PageOnly(_profiles(result))
    if result.as_built:
        yield Heading("The magnet as built")
        yield _pose_table(result.as_built)
        yield PageOnly(_differences(result, result.as_built))
    yield PageOnly(_readings(result))


def points_table(places: Float[np.ndarray, "3 points"], fields: PointFields) -> TextTable:
    columns = {f"{axis} / mm": numbers(1e3 * values, ".3f") for axis, values in zip("xyz", places, strict=True)}
    for axis, values, spreads in zip("xyz", *fields, strict=True):
        columns |= {f"B{axis} / T": numbers(values, ".7f"), f"u(B{axis})": numbers(spreads, ".1e")}
    return TextTable.of_columns("The field at the points", columns)


def _summary(result: Reconstruction) -> Text:
    integrals = result.integrals
    first, last = map(in_mm, result.span)
    length, u_length = result.magnetic_length
    u_main = (integrals.uncertainty * integrals.basis.shares(integrals.orders))[result.main_index]
    used = sum(station.used for station in result.stations)
    stations = f"; {used} of {len(result.stations)} stations used" if result.stations else ""
    return Text(
        f"{integrals.source}: {result.status}",
        f"From s = {first} to {last} mm; {basis_label(integrals.basis)}{stations}",
        f"Integrated main field (order {integrals.main_order}) {number(integrals.main, '.7g')} T m, u {u_main:.2g} T m",
        f"Magnetic length {in_mm(length, '.3f')} mm, u {in_mm(u_length, '.2g')} mm",
    )


def _integrals_table(result: Reconstruction) -> TextTable:
    integrals = result.integrals
    beside = {"classical sum": result.classical, "design": result.as_built.integrals if result.as_built else None}
    columns = {"n": order_column(integrals.orders)}
    for row, letter in enumerate("ba"):
        columns[letter] = numbers(integrals.in_units()[row], ".3f")
        columns[f"u({letter})"] = numbers(integrals.uncertainty_in_units[row], ".2g")
        for name, values in beside.items():
            if values is not None:
                columns[f"{letter}, {name}"] = numbers(integrals.in_units(values)[row], ".3f")
    return TextTable.of_columns("Integrals by the midplane definition, in 1e-4 of the main integral", columns)


def _pose_table(as_built: AsBuilt) -> TextTable:
    rows = []
    for name, (value, spread) in as_built.changes.items():
        unit, factor = ("", 1) if name == "scale" else (" / mm" if name.startswith("d") else " / mrad", 1e3)
        rows.append([name + unit, number(factor * value, ".3f" if unit else ".5f"), number(factor * spread, ".2g")])
    return TextTable("What takes the design model to the magnet", ["", "value", "u"], rows)


def _profiles(result: Reconstruction) -> Blocks:
    from bench.report.plots import reconstruction as plots

    yield Heading("Along the magnet")
    yield Plot(
        plots.profiles(result),
        "Each harmonic along the orbit, in a band of two standard uncertainties. A dot is a station's reading, "
        "which is a mean over the probe on its own circle, and so need not lie on the curve.",
    )


def _differences(result: Reconstruction, as_built: AsBuilt) -> Blocks:
    from bench.report.plots import reconstruction as plots

    yield Plot(
        plots.differences(result, as_built),
        "The magnet less its design model at that scale and place, in a band of two standard uncertainties.",
    )


def _readings(result: Reconstruction) -> Blocks:
    yield Heading("The readings")
    if result.stations:
        from bench.report.plots import reconstruction as plots

        yield Plot(plots.residuals(result), "What each station read, less what the fitted field would make it read.")
        yield _stations_table(result)
    rows = [[name.replace("_", " "), number(size, ".2g")] for name, size in result.errors.items()]
    yield TextTable("Errors that the readings showed, as standard deviations in SI units", ["", "size"], rows)


def _stations_table(result: Reconstruction) -> TextTable:
    rows = []
    for station in result.stations:
        residual = np.abs(station.residual) / (UNIT * result.peak)
        worst = ["left out", ""]
        if station.used:
            row, column = np.unravel_index(np.nanargmax(residual), residual.shape)
            worst = [number(residual[row, column], ".2g"), f"{'BA'[row]}{column + 1}"]
        rows.append([in_mm(station.s), station.position, number(station.measured[result.main_index], ".6g"), *worst])
    header = ["s / mm", "position", "main / T", "largest residual", "in"]
    return TextTable("Stations, with residuals in 1e-4 of the largest main field", header, rows)
