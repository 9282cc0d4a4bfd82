"""The report of a ramp: the harmonics along it, the lag of the field, and its decay on each plateau."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.names import harmonic_name
from bench.report.blocks import (
    Blocks,
    Heading,
    PageOnly,
    Plot,
    Text,
    TextTable,
    Warnings,
    basis_label,
    field_unit,
    number,
    tally,
)
from bench.report.page import html_page
from bench.report.ramp_answer import by_movement, ramp_answer
from bench.report.wording import file_name
from bench.studies.ramp.result import Decay, Plateau, Ramp

_ROWS_SHOWN = 13
_HARMONICS_SHOWN = 2
_MOST_DECAYS = 60
_PANELS = 6


def ramp_page(ramps: Sequence[Ramp]) -> str:
    return html_page("Rotating-coil ramp", _page_blocks(ramps))


def _page_blocks(ramps: Sequence[Ramp]) -> Blocks:
    for ramp in ramps:
        name = ramp.labels.segment or file_name(ramp.source)
        which = f"{name}: " * (len(ramps) > 1)
        if which:
            yield Heading(name)
        yield ramp_answer(ramp, which)
        yield Warnings([which + warning for warning in ramp.warnings])
        yield from ramp_blocks(ramp)


def ramp_blocks(ramp: Ramp) -> Blocks:
    turns = ramp.turns
    faulty = np.count_nonzero(~turns.sound)
    yield Text(
        f"{ramp.source}: {ramp.status}",
        f"{basis_label(ramp.basis)}, {turns.current.min():.6g} to {turns.current.max():.6g} A",
        f"{len(turns.time)} turns: {tally(Counter(turns.branch))}" + f"; {faulty} with a fault" * bool(faulty),
    )
    if not turns.sound.any():
        return
    yield _some_turns(ramp)
    yield PageOnly(_curves(ramp))
    yield Heading("Lag of the field")
    yield Text(_lag_line(ramp))
    if ramp.plateaus:
        yield Heading("Decay on the plateaus")
        yield _decay_table(ramp)
        yield PageOnly(_decay_plot(ramp))


def _time_unit(ramp: Ramp) -> str:
    return "s" if ramp.timed else "turns"


def _some_turns(ramp: Ramp) -> TextTable:
    turns, unit = ramp.turns, field_unit(ramp.integrated)
    sound = np.flatnonzero(turns.sound)
    rows = sound[np.unique(np.linspace(0, len(sound) - 1, _ROWS_SHOWN).round().astype(int))]
    columns = {
        "turn": [str(each) for each in turns.number[rows]],
        f"time / {_time_unit(ramp)}": [number(each, ".6g") for each in turns.time[rows]],
        "current / A": [number(each, ".6g") for each in turns.current[rows]],
        "branch": list(turns.branch[rows]),
        f"main / {unit}": [number(each, ".7g") for each in ramp.main[rows]],
    }
    units, uncertainty = ramp.in_units(), ramp.uncertainty_in_units
    for row, column in by_movement(ramp)[:_HARMONICS_SHOWN]:
        cells = zip(units[rows, row, column], uncertainty[rows, row, column], strict=True)
        columns[harmonic_name(row, column)] = [_with_uncertainty(value, u, ".3f") for value, u in cells]
    title = f"{len(rows)} of the turns, with the harmonics that move most, in units; --table holds all"
    return TextTable.of_columns(title, columns)


def _with_uncertainty(value: float, uncertainty: float, form: str = ".4g") -> str:
    return f"{number(value, form)} +- {number(uncertainty, '.2g')}" if math.isfinite(value) else "-"


def _lag_line(ramp: Ramp) -> str:
    lag = ramp.lag
    if math.isfinite(lag.seconds):
        return f"The main field lags the current by {_with_uncertainty(1e3 * lag.seconds, 1e3 * lag.u_seconds)} ms."
    return f"The lag of the field is not determined: {lag.reason}."


def _decay_table(ramp: Ramp) -> TextTable:
    rows = []
    for plateau in ramp.plateaus:
        where = [f"{plateau.first_turn} to {plateau.last_turn}", number(plateau.current, ".6g")]
        rows += [[*where, *_decay_cells(ramp, plateau, decay)] for decay in plateau.decays or ()]
        if not plateau.decays:
            rows.append([*where, "too few turns" if plateau.decays is None else "none", "-", "-", "-", "-"])
    title = "What moves on each plateau"
    if len(rows) > _MOST_DECAYS:
        title += f" (the first {_MOST_DECAYS} of {len(rows)}; --json holds all)"
    header = ["turns", "current / A", "moves", "law", "change", "amplitude", f"time constant / {_time_unit(ramp)}"]
    return TextTable(title, header, rows[:_MOST_DECAYS])


def _decay_cells(ramp: Ramp, plateau: Plateau, decay: Decay) -> list[str]:
    scale, unit = 1.0, field_unit(ramp.integrated)
    if math.isfinite(plateau.main_field):
        order = int(decay.harmonic[1:])
        share = np.broadcast_to(ramp.basis.shares(order), order)[-1]
        scale, unit = float(share / (UNIT * plateau.main_field)), "units"

    def shown(value: float, uncertainty: float) -> str:
        return f"{_with_uncertainty(value * scale, abs(uncertainty * scale))} {unit}" if math.isfinite(value) else "-"

    return [
        decay.harmonic,
        decay.law,
        shown(decay.change, decay.u_change),
        shown(decay.amplitude, decay.u_amplitude),
        _with_uncertainty(decay.time_constant, decay.u_time_constant),
    ]


def _curves(ramp: Ramp) -> Blocks:
    from bench.report.plots import ramp as plots

    yield Heading("Main field")
    yield Plot(
        plots.main_field(ramp),
        "Each turn at the instant of its middle. Ratios are drawn above 5 % of the largest current.",
    )
    ranked = by_movement(ramp)
    if not ranked:
        return
    yield Heading("Harmonics")
    caption = "by branch, with one standard uncertainty."
    yield Plot(plots.harmonics(ramp, ranked[:_PANELS], "time"), f"Those that move most, against time, {caption}")
    in_order = sorted(ranked, key=lambda index: index[::-1])
    yield Plot(plots.harmonics(ramp, in_order, "current"), f"Each harmonic against current, {caption}")


def _decay_plot(ramp: Ramp) -> Blocks:
    from bench.report.plots import ramp as plots

    decays = [(plateau, decay) for plateau in ramp.plateaus for decay in plateau.decays or ()]
    clearest = sorted(decays, key=lambda pair: pair[1].u_change / abs(pair[1].change))[:_PANELS]
    if clearest:
        yield Plot(plots.decays(ramp, clearest), "The clearest decays. A line is the fitted law, where that is known.")
