"""What the page of a ramp opens with: which harmonic changes, by how much at least, and the lag."""

import math
from collections.abc import Sequence

import numpy as np

from bench.arrays import Bool
from bench.fields.names import harmonic_name
from bench.report.blocks import Answer, Plot
from bench.report.wording import counted, misfit, no_result, plus_or_minus, rounded_down, scope_note
from bench.studies.ramp.result import Ramp

_BEYOND_NOISE = 6
"""In standard uncertainties. Noise does not reach it in a million turns, nor does a turn that holds a corner."""


def ramp_answer(ramp: Ramp, which: str = "") -> Answer:
    """`which` goes before the sentence, where a page has several ramps."""
    from bench.report.plots import ramp as plots

    turns, ranked = ramp.turns, by_movement(ramp)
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
    return Answer(
        f"{which}{sentence} {lag}{misfit(ramp.warnings)}",
        plot,
        scope_note(None),
    )


def _least_changes(
    ramp: Ramp, harmonics: Sequence[tuple[int, int]], used: Bool[np.ndarray, "turns"]
) -> dict[tuple[int, int], float]:
    """In units, the part of each harmonic's range that noise cannot explain, if there is one."""
    units, uncertainty = ramp.in_units()[used], ramp.uncertainty_in_units[used]
    with np.errstate(divide="ignore", invalid="ignore"):
        uncertainty = np.hypot(uncertainty, units * (ramp.u_main / ramp.main)[used, None, None])
    margin = _BEYOND_NOISE * uncertainty
    highest = np.fmax.reduce(units - margin, initial=-np.inf)
    lowest = np.fmin.reduce(units + margin, initial=np.inf)
    return {index: float(highest[index] - lowest[index]) for index in harmonics if highest[index] > lowest[index]}


def by_movement(ramp: Ramp) -> list[tuple[int, int]]:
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
