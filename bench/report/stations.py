"""The report of a measurement at stations along the magnet."""

import numpy as np

from bench.arrays import Float
from bench.fields.names import harmonic_name
from bench.report.blocks import (
    Answer,
    Blocks,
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
from bench.report.expansion import quality_blocks
from bench.report.fit import scope_blocks
from bench.report.page import html_page
from bench.report.wording import counted, no_result, within
from bench.studies.reconstruction.forecast import Outlook
from bench.studies.stations.result import UNIFORM, Survey

_CAUSES = {
    "ends": "ends missed",
    "sampling": "gaps, overlaps",
    "non_uniform": "not uniform",
    "curvature": "curvature",
    "instrument": "instrument",
}
_CAUSES_IN_WORDS = {
    "ends": "the field beyond the last stations",
    "sampling": "gaps and overlaps between the stations",
    "non_uniform": "the change of the field along the probe",
    "curvature": "the bend",
    "instrument": "the instrument",
}


def survey_page(survey: Survey) -> str:
    return html_page("A measurement along the magnet", survey_blocks(survey))


def survey_blocks(survey: Survey) -> Blocks:
    """The result and its errors by cause, and each station."""
    yield _summary(survey)
    yield Warnings(survey.measured.warnings)
    yield PageOnly(_answer(survey))
    yield _errors_table(survey, skew=False)
    yield _errors_table(survey, skew=True)
    yield from scope_blocks(survey.measured)
    if survey.outlook:
        yield from _outlook_blocks(survey.outlook)
    yield _stations_table(survey)
    yield from quality_blocks(survey.truth)


def _answer(survey: Survey) -> Blocks:
    from bench.report.plots import along_orbit as plots

    errors = Plot(
        plots.errors_by_cause(survey, _CAUSES),
        "The error of each integrated harmonic, and the causes that add up to it.",
    )
    note = "One unit is 1e-4 of the true integrated main field."
    if survey.truth.quality is not None:
        note += f" Interpolating the map leaves these errors uncertain by {_worst(survey, survey.interpolation)}."
    yield Answer(_sentence(survey), errors, note)
    yield Plot(
        plots.stations(survey),
        "The true field and each station's reading, with the probe's length as a bar. "
        f"Shaded: the field varies along the probe, and the reading is off by more than {UNIFORM:g} unit.",
    )


def _sentence(survey: Survey) -> str:
    for status in (survey.measured.status, survey.truth.status):
        if status != "ok":
            return no_result(status)
    start = f"In this simulation, the sum of {counted(len(survey.places.s), 'station')}"
    errors = np.abs(survey.in_units(survey.error))
    if not np.isfinite(errors).all():
        return f"{start} has errors that cannot all be given in units of the main field."
    bound = within(errors, survey.in_units(survey.measured.uncertainty))
    worst = np.unravel_index(errors.argmax(), errors.shape)
    cause = max(survey.errors, key=lambda name: abs(survey.errors[name][worst]))
    return (
        f"{start} gives orders 1 to {survey.measured.orders} to within {bound} units of the truth. "
        f"The largest error is in {harmonic_name(*worst)}, and its largest cause is {_CAUSES_IN_WORDS[cause]}."
    )


def _outlook_blocks(outlook: Outlook) -> Blocks:
    plans = {name: plan for name, plan in (("stated", outlook.stated), ("chosen", outlook.chosen)) if plan}
    lines = [
        f"Forecast for `reconstruct`, if the magnet keeps to its design within {in_mm(outlook.build_error, '.2g')} mm:"
    ]
    columns = {}
    for name, plan in plans.items():
        purpose = f" for {outlook.target:g} units" if name == "chosen" else ""
        spacing = f", {in_mm(plan.s[1] - plan.s[0], '.4g')} mm apart" if name == "chosen" else ""
        lines.append(
            f"The plan {name}{purpose} has {len(plan.s)} stations of {in_mm(plan.probe_length, '.4g')} mm{spacing}. "
            f"It leaves {plan.worst:.2g} units in the integrals, and {plan.local:.1f} in the local main field."
        )
        columns["n"] = order_column(plan.integrals.shape[1])
        columns |= {
            f"u({letter}), {name}": numbers(row, ".2g") for letter, row in zip("ba", plan.integrals, strict=True)
        }
    yield Text(*lines)
    yield TextTable.of_columns("Forecast uncertainties of the integrals, in units", columns)


def _unit(survey: Survey) -> float:
    """One unit of the true field in the magnet's middle, in T."""
    return abs(survey.truth.unit(survey.truth.middle.values))


def _worst(survey: Survey, error: Float[np.ndarray, "2 orders"]) -> str:
    """The largest entry of an error in units, and the harmonic that has it."""
    size = np.abs(survey.in_units(error))
    if np.isnan(size).all():
        return "an unknown share of the main field"
    row, order = np.unravel_index(np.nanargmax(size), size.shape)
    return f"{size[row, order]:.3f} units ({harmonic_name(row, order)})"


def _uniformity(survey: Survey) -> str:
    """Where a field uniform along the probe is a poor assumption."""
    places, failed = survey.places, survey.non_uniform
    unit = _unit(survey)
    start = "Taking the field as uniform along the probe"
    blurred = (~failed & (np.minimum(survey.blur, survey.variation) > UNIFORM * unit)).sum()
    unknown = f"; at {blurred} of the stations the map is too coarse to tell" if blurred else ""
    if not failed.any():
        return f"{start} is not seen to fail{unknown}" if blurred else f"{start} holds at every station"
    begins = places.s - places.span / 2
    ends = places.s + places.span / 2
    runs = np.flatnonzero(np.diff([False, *failed, False])).reshape(-1, 2)
    stretches = ", ".join(f"{in_mm(begins[first])} to {in_mm(ends[after - 1])}" for first, after in runs)
    at = np.argmax(survey.misreading * failed)
    misreading = survey.misreading[at] / unit
    most = f"most at {in_mm(places.s[at])} mm, where the reading is {misreading:.3g} units off"
    return f"{start} fails for s = {stretches} mm, {most}{unknown}"


def _summary(survey: Survey) -> Text:
    truth, measured, places = survey.truth, survey.measured, survey.places
    true_length = truth.magnetic_length(survey.true, truth.middle.values)
    lines = [
        f"{measured.source}: {measured.status}",
        f"{len(places.s)} stations from s = {in_mm(places.cover[0])} to {in_mm(places.cover[1])} mm; "
        f"{basis_label(truth.basis)}",
        f"Integrated main field {number(float(truth.main(measured.coefficients)), '.7g')} T m, "
        f"true {truth.main(survey.true):.7g} T m",
        f"Magnetic length {in_mm(survey.magnetic_length, '.3f')} mm, true {in_mm(true_length, '.3f')} mm",
        f"Largest error: {_worst(survey, survey.error)}",
        f"From curvature: {_worst(survey, survey.errors['curvature'])}; "
        f"an analysis with the bend and one without differ by {_worst(survey, survey.correction)}",
        _uniformity(survey),
    ]
    if truth.quality is not None:
        lines.append(f"Interpolating the map leaves the result uncertain by {_worst(survey, survey.interpolation)}")
    if survey.search_coil is not None:
        lines.append(
            f"The search coil is off by {_worst(survey, survey.search_coil - survey.true)}, and sees no skew harmonic"
        )
    return Text(*lines)


def _errors_table(survey: Survey, skew: bool) -> TextTable:
    harmonics = {"true": survey.true, "measured": survey.measured.coefficients, "error": survey.error}
    harmonics |= {_CAUSES[cause]: error for cause, error in survey.errors.items()}
    if survey.truth.quality is not None:
        harmonics["map, +-"] = survey.interpolation * np.sign(survey.truth.unit(survey.true))
    if survey.search_coil is not None and not skew:
        harmonics["search coil's error"] = survey.search_coil - survey.true
    columns = {"n": order_column(survey.measured.orders)}
    for name, values in harmonics.items():
        columns[name] = numbers(survey.in_units(values)[int(skew)], ".3f")
    kind = "skew" if skew else "normal"
    return TextTable.of_columns(f"Integrated {kind} harmonics and errors, in 1e-4 of the true main integral", columns)


def _stations_table(survey: Survey) -> TextTable:
    unit = _unit(survey)
    columns = {
        "s / mm": [in_mm(s) for s in survey.places.s],
        "stands for / mm": [in_mm(weight) for weight in survey.places.weights],
        "main / T": numbers(survey.truth.main(survey.readings), ".6g"),
        "variation along the probe": numbers(survey.variation / unit, ".2f"),
        "reading - true mean": numbers(survey.misreading / unit, ".3f"),
    }
    return TextTable.of_columns("Stations; the last two columns are the largest over all harmonics, in units", columns)
