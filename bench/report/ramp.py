"""The report of a ramp: the harmonics along it, the lag of the field, and its decay on each plateau."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bench.arrays import Bool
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
    field_unit,
    number,
    tally,
)
from bench.report.page import html_page
from bench.report.wording import (
    CLEAR,
    counted,
    file_name,
    harmonic_name,
    misfit,
    no_result,
    plus_or_minus,
    rounded_down,
    scope_note,
)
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
        yield _answer(ramp, which)
        yield Warnings([which + warning for warning in ramp.warnings])
        yield from ramp_blocks(ramp)


def _answer(ramp: Ramp, which: str) -> Answer:
    from bench.report.plots import ramp as plots

    turns, ranked = ramp.turns, _by_movement(ramp)
    if not turns.sound.any():
        return Answer(which + no_result(ramp.status, "no turn could be fitted"))
    powered = plots.powered(ramp, turns.current)
    changes = _least_changes(ramp, ranked, turns.sound & np.isfinite(powered))
    harmonic = max(changes, key=changes.__getitem__, default=next(iter(ranked), None))
    caption = f"{which}Each sound turn. The harmonic is drawn above 5 % of the largest current."
    plot = Plot(plots.overview(ramp, harmonic), caption)
    if ramp.status != "ok":
        return Answer(which + no_result(ramp.status), plot)
    finding = "no harmonic is seen to change by more than its noise" if ranked else "no harmonic can be given in units"
    if harmonic in changes:
        finding = (
            f"{harmonic_name(*harmonic)} changes most clearly, by at least {rounded_down(changes[harmonic])} units"
        )
    currents = turns.current[turns.sound]
    sentence = (
        f"Over {counted(len(currents), 'sound turn')} from {currents.min():z.5g} to {currents.max():z.5g} A, {finding}."
    )
    lag = "The lag of the field is not determined."
    if math.isfinite(ramp.lag.seconds):
        size = plus_or_minus(1e3 * ramp.lag.seconds, 1e3 * ramp.lag.u_seconds, "ms")
        lag = f"The main field lags the current by {size}."
    return Answer(f"{which}{sentence} {lag}{misfit(ramp.warnings)}", plot, scope_note(None))


def _least_changes(
    ramp: Ramp, harmonics: Sequence[tuple[int, int]], used: Bool[np.ndarray, "turns"]
) -> dict[tuple[int, int], float]:
    """In units, the part of each harmonic's range that the noise of so many turns cannot explain, if there is one."""
    units, uncertainty = ramp.in_units()[used], ramp.uncertainty_in_units[used]
    with np.errstate(divide="ignore", invalid="ignore"):
        uncertainty = np.hypot(uncertainty, units * (ramp.u_main / ramp.main)[used, None, None])
    margin = max(CLEAR, 1 + math.sqrt(2 * math.log(1 + len(units) * len(harmonics)))) * uncertainty
    highest = np.fmax.reduce(units - margin, initial=-np.inf)
    lowest = np.fmin.reduce(units + margin, initial=np.inf)
    return {index: float(highest[index] - lowest[index]) for index in harmonics if highest[index] > lowest[index]}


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


def _by_movement(ramp: Ramp) -> list[tuple[int, int]]:
    """The row and the column of each fitted coefficient but the main one, those that move most clearly first."""
    units, uncertainty = ramp.in_units(), ramp.uncertainty_in_units
    movement = {}
    for row, column in np.ndindex(units.shape[1:]):
        known = ramp.turns.sound & (uncertainty[:, row, column] > 0)
        if known.any() and (row, column) != (ramp.skew, ramp.main_order - 1):
            values, sigma = units[known, row, column], uncertainty[known, row, column]
            beyond_noise = np.maximum(np.abs(values - np.median(values)) - 4 * sigma, 0)
            movement[row, column] = (beyond_noise.mean(), abs(np.median(values)))
    return sorted(movement, key=lambda index: movement[index], reverse=True)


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
    for row, column in _by_movement(ramp)[:_HARMONICS_SHOWN]:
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
    ranked = _by_movement(ramp)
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
