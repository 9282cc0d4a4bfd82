"""The report of a single measurement."""

from collections.abc import Sequence

from bench.report.blocks import Answer, Blocks, Fold, Heading, Plot, Text, TextTable, Warnings
from bench.report.fit import fit_blocks
from bench.report.fitted_signal import FittedSignal, wave_note
from bench.report.page import html_page
from bench.report.plots import measurement as plots
from bench.report.wording import counted, field_note, field_sentence, file_name
from bench.studies.fit.result import FitResult


def measurement_page(result: FitResult, signals: Sequence[FittedSignal]) -> str:
    name = result.labels.magnet or " + ".join(map(file_name, result.source.split(" + ")))
    return html_page(f"Measurement: {name}", measurement_blocks(result, signals))


def measurement_blocks(result: FitResult, signals: Sequence[FittedSignal]) -> Blocks:
    """For a page. The `signals` are those of `fitted_signals`."""
    current = result.labels.current
    sentence = field_sentence(result, "" if current is None else f" at {current:z.6g} A")
    yield Answer(sentence, harmonics_plot(result), field_note(result))
    yield Warnings(result.warnings)
    yield Heading("Signal and residual")
    if signals:
        yield from _signal_plots(result, signals[0])
    else:
        yield Text("There is no one signal to show: the result comes from a table of harmonics, or from a reversal.")
    for signal in signals[1:]:
        yield Fold(f"Position {signal.position}", _signal_plots(result, signal))
    yield Heading("The fit")
    yield from fit_blocks(result)
    if result.metadata:
        rows = [[name.replace("_", " "), str(value)] for name, value in result.metadata.items()]
        yield Fold("What else the file tells", [TextTable("", ["", "value"], rows, is_prose=True)])


def harmonics_plot(result: FitResult) -> Plot:
    caption = "The harmonics, without the main field and those that were assumed or not determined."
    if result.status != "ok":
        caption += " They are shown only to help you find the cause."
    return Plot(plots.harmonics(result), caption)


def _signal_plots(result: FitResult, signal: FittedSignal) -> Blocks:
    where = f" at position {signal.position}" if signal.position else ""
    caption = f"The mean of {counted(signal.turns, 'turn')}{where}, less its drift, and what the fit leaves of it."
    yield Plot(plots.signal_and_residual(signal), caption + wave_note(result))
    yield Plot(
        plots.residual_spectrum(signal),
        "The residual, harmonic by harmonic. A filled point far above the line is signal that the fit does not "
        "explain. Those that it matches exactly lie along the bottom.",
    )
