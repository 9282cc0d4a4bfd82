"""The report of a whole run."""

from textwrap import wrap

import numpy as np

from bench.report.balance import balance_blocks
from bench.report.blocks import Answer, Blocks, Heading, PageOnly, Plot, TerminalOnly, Text, Warnings
from bench.report.fit import fit_tables, headline
from bench.report.fitted_signal import wave_note
from bench.report.page import html_page
from bench.report.run_summary import further_findings, recovery_sentence
from bench.report.validation import first_order_verdict, validation_tables
from bench.report.wording import field_note
from bench.scenario.run import Run

_SUMMARY_WIDTH = 100
_ABOUT_G = (
    "G is the paper's formula for how a bend and an offset mix the harmonics, to first order in eps = R / R_c. "
    "The fit integrates the flux itself and does not use G, so what follows limits the formula, and not the fit."
)


def run_page(run: Run) -> str:
    return html_page(f"Simulated measurement: {run.scenario.name}", run_blocks(run))


def run_blocks(run: Run) -> Blocks:
    fit, truth = run.fit, run.truth
    yield PageOnly(_opening(run))
    yield Warnings(run.warnings)
    yield PageOnly(_measurement(run))
    yield Heading("Recovered against true")
    yield headline(fit)
    yield from fit_tables(fit, truth.coefficients, truth.alignment, truth.positions)
    if fit.positions and fit.basis.semi_axes and fit.status == "ok" and np.isfinite(fit.main):
        yield PageOnly(_aperture(run))
    yield PageOnly(_g_matrix_and_length(run))
    if run.balance:
        yield from balance_blocks(run.balance)
    yield TerminalOnly(_summary(run))


def _summary(run: Run) -> Blocks:
    sentences = recovery_sentence(run), *further_findings(run)
    lines = [wrap(each, _SUMMARY_WIDTH, initial_indent="- ", subsequent_indent="  ") for each in sentences]
    yield Text("In short (one unit is 1e-4 of the main field):", *(line for own in lines for line in own))


def _opening(run: Run) -> Blocks:
    from bench.report.plots import run as plots

    plot = Plot(plots.harmonics(run), "Left: the harmonics other than the main one. Right: the errors of all.")
    yield Answer(recovery_sentence(run), plot, field_note(run.fit))
    yield Text(*filter(None, (run.scenario.settings.description, *further_findings(run))))


def _measurement(run: Run) -> Blocks:
    from bench.report.plots import run as plots

    yield Heading("The measurement")
    yield Plot(
        plots.coil_path(run),
        "Left: the straight probe as the magnet sees it. "
        "Right: its loops and the circle that they sweep, in the reference circle or ellipse (dashed).",
    )
    caption = "The mean simulated turn, and what the fit leaves of it."
    yield Plot(plots.signal_and_residual(run), caption + wave_note(run.fit))


def _aperture(run: Run) -> Blocks:
    from bench.report.plots import aperture as plots

    yield Heading("The aperture")
    yield Plot(
        plots.coverage(run),
        "Left: the coil's positions; on the red parts of the ellipse the field is extrapolated. "
        "Right: the standard uncertainty of the fitted field's difference from that on the orbit.",
    )
    yield Plot(
        plots.homogeneity(run),
        "The departure from the ideal field in each coil's circle, before and after the fitted gains and rolls.",
    )
    yield Plot(plots.along_ellipse(run), "The field along the ellipse, and what each position reaches of it.")
    yield Plot(plots.hall_scan(run), "The fit beside a simulated Hall probe with 0.1 unit of noise.")


def _g_matrix_and_length(run: Run) -> Blocks:
    from bench.report.plots import run as plots

    yield Heading("The G matrix")
    yield Text(_ABOUT_G)
    yield first_order_verdict(run.validation)
    yield Plot(plots.g_matrices(run.validation), "How normal harmonics appear in the cosine terms of the signal.")
    yield from validation_tables(run.validation)
    if run.scan:
        yield Heading("The probe's length")
        yield Plot(
            plots.error_against_length(run, run.scan),
            "Left: feed-down from the bend against that from an offset. Right: errors in this magnet.",
        )
