"""What the page of an uncertainty study, or of a sweep, opens with."""

from collections.abc import Sequence

import numpy as np

from bench.notices import listed
from bench.report.blocks import Answer, Plot
from bench.report.uncertainty_quantities import Shown, harmonics_shown, point_label, total_error
from bench.report.wording import counted, no_result, roughly
from bench.studies.uncertainty.result import Uncertainty

_LARGEST = "The largest error to expect outside the main order"


def uncertainty_answer(results: Sequence[Uncertainty]) -> Answer:
    from bench.report.plots import uncertainty as plots

    first, sound = results[0], [result for result in results if result.status == "ok"]
    plot = None
    if np.isfinite(first.linear.bias).any() and len(results) > 1:
        plot = Plot(plots.sweep_curves(results), "The lowest harmonics at each point of the sweep.")
    elif np.isfinite(first.linear.bias).any():
        plot = Plot(plots.total_errors(first), "The error of each harmonic, in the colour of its largest source.")
    if not sound:
        return Answer(no_result(first.status), plot)
    sentence = _of_one(first) if len(results) == 1 else _of_sweep(sound, len(results))
    method = f"a Monte Carlo of {counted(first.draws, 'draw')}" if first.monte_carlo else "linear propagation"
    covers = " or ".join(dict.fromkeys(result.covers for result in sound))
    note = f"Errors are r.m.s., of bias and uncertainty together. They come from {method}, and cover {covers}."
    return Answer(sentence + _doubts(sound), plot, note)


def _of_main_order(result: Uncertainty) -> list[Shown]:
    return harmonics_shown(result)[2 * result.main_order - 2 : 2 * result.main_order]


def _worst(result: Uncertainty) -> Shown:
    """The harmonic with the largest error. Those of the main order, a strength and an angle, count only if alone."""
    main = _of_main_order(result)
    others = [each for each in harmonics_shown(result) if each not in main]
    return max(others or main, key=lambda each: np.nan_to_num(total_error(result, each)))


def _size(result: Uncertainty, quantity: Shown) -> str:
    error = total_error(result, quantity)
    return f"{'under 1e-06' if error < 1e-6 else roughly(error)} {quantity.unit}"


def _of_one(result: Uncertainty) -> str:
    worst, main = _worst(result), _of_main_order(result)
    of_main = [f"{_size(result, each)} in {each.name}" for each in main if result.limiting(each.place)]
    sentence = f" In the main order, expect an error of {listed(of_main)}." * bool(of_main)
    if worst in main:
        return sentence.strip() or "No error is to be expected from what the scenario states."
    source = result.limiting(worst.place)
    cause = f", in {worst.name}, and its largest source is {source}" * bool(source)
    return f"{_LARGEST} is {_size(result, worst)}{cause}.{sentence}"


def _of_sweep(sound: Sequence[Uncertainty], points: int) -> str:
    ranked = sorted(sound, key=lambda result: total_error(result, _worst(result)))
    best, worst = (f"{_size(each, _worst(each))} at {point_label(each)}" for each in (ranked[0], ranked[-1]))
    span = f"runs from {best} to {worst}" if len(sound) > 1 else f"is {best}"
    if len(sound) > 1 and len(sizes := {_size(each, _worst(each)) for each in sound}) == 1:
        span = f"is {sizes.pop()} at each of {len(sound)} points"
    lost = f" Of {points} points, {points - len(sound)} gave no result." * (len(sound) < points)
    return f"{_LARGEST} {span}.{lost}"


def _doubts(results: Sequence[Uncertainty]) -> str:
    doubts = ""
    if any(result.untrusted and not result.monte_carlo for result in results):
        doubts += " Linear propagation cannot be trusted for all of this: ask for a Monte Carlo with --draws."
    if failed := sum(result.failed for result in results):
        doubts += f" This leaves out {counted(failed, 'draw')} that could not be fitted."
    return doubts
