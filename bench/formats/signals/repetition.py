"""Whether a signal repeats after the stated number of steps, in a file that does not mark its turns."""

import numpy as np

from bench.arrays import Float, Int
from bench.notices import Notice
from bench.signals.screening import median

Series = Float[np.ndarray, "rows"]
_SAMPLED_TURNS = 8
_FEWEST_ROWS = 2**14
_REPEATS = 0.05
"""A signal repeats if it differs from its shifted self by less than this share of an unrelated one, in mean square."""
_CLIPPED_PERCENT = 2
_USUAL_SHARE = 0.9
_CLEARLY = 3
_ROUGH_JOIN = 10


def wrong_steps(readings: Series, steps: int, is_flux: bool, alternates: bool, is_steady: bool) -> Notice | None:
    """`is_steady` is false if the field may change within a turn, so that its end need not meet its start."""
    turns_in_period = 2 if alternates else 1
    period = turns_in_period * steps
    series = np.asarray(readings[: max(_SAMPLED_TURNS * period, _FEWEST_ROWS)])
    series = np.diff(series) if is_flux else series
    if repeat := _other_period(series, period):
        rows = round(repeat / turns_in_period)
        text = (
            f"the signal repeats after {rows} rows, and not after {steps}: "
            f"set acquisition.steps to {rows}, or to the multiple of it that makes a turn"
        )
        turned = "; if the probe turns back and forth, set input.direction" if repeat == 2 * steps else ""
        return Notice("wrong-steps", text + turned)
    if is_flux or not is_steady or not _has_rough_join(series[:steps]):
        return None
    # A single turn cannot repeat, whether it is taken for one or for several, but it must close.
    if len(series) < 2 * steps or (len(series) == len(readings) and not _has_rough_join(series)):
        text = f"after {steps} rows the signal is not back where it began: check acquisition.steps"
        return Notice("wrong-steps", text)
    return None


def _misfit(series: Series, lag: int) -> float:
    """How far the signal typically is from itself so many rows later. Spikes and a lost row do not count."""
    return float(median(np.abs(series[lag:] - series[:-lag])))


def _other_period(series: Series, period: int) -> int | None:
    """The rows after which the signal repeats, if it clearly does not after `period`.

    A fraction of a turn proves nothing by repeating as well as the whole, since that of a quadrupole does.
    """
    if len(series) < period + 8 or _is_best_nearby(series[: 2 * period + 1], period):
        return None
    lags = _repeats(series)
    if not len(lags):
        return None
    nearest = int(lags[np.abs(lags - period).argmin()])
    # Over many turns a small slip adds up, and stands out of the noise.
    spans = {1, max(len(series) // (2 * max(period, nearest)), 1)}
    if not any(_misfit(series, span * period) > _CLEARLY * _misfit(series, span * nearest) for span in spans):
        return None
    return period_of(series)


def period_of(series: Series) -> int | None:
    """The fewest rows after which a signal repeats about as well as it ever does. A turn is a multiple of them."""
    lags = _repeats(series)
    if not len(lags):
        return None
    sample_size = max(_FEWEST_ROWS * _SAMPLED_TURNS // len(lags), lags[0])
    differences = np.array([_usual_difference(series[: lag + sample_size], lag) for lag in lags])
    return int(lags[(differences <= 2 * differences.min() + 1e-12 * series.var()).argmax()])


def _usual_difference(series: Series, lag: int) -> float:
    """The mean square of the smaller differences. A lag that leaves a spike out must not seem the better for it."""
    squares = np.sort((series[lag:] - series[:-lag]) ** 2)
    return float(squares[: round(_USUAL_SHARE * len(squares))].mean())


def _is_best_nearby(series: Series, period: int) -> bool:
    """The usual case, which needs no search."""
    shorter, stated, longer = (np.abs(series[lag:] - series[:-lag]).mean() for lag in range(period - 1, period + 2))
    return bool(2 * stated <= min(shorter, longer))


def _repeats(series: Series) -> Int[np.ndarray, "repeats"]:
    """The lags at which the signal repeats."""
    count = len(series)
    lags = np.arange(count - max(count // 8, 4))
    # A spike in a small signal could outweigh all the rest. A clipped signal repeats as the whole one does.
    clipped = np.clip(series, *np.percentile(series, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT]))
    centred = clipped - clipped.mean()
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * count)) ** 2)[lags]
    energy = np.append(0, np.cumsum(centred**2))
    both = energy[count - lags] + energy[count] - energy[lags]
    difference = 1 - 2 * products / np.maximum(both, 1e-300)
    # Each repeat is one stretch of small differences between two of large ones, however ragged noise makes it.
    stretches = np.split(lags, np.flatnonzero(np.diff(difference < 0.5)) + 1)[1:]
    best = np.array([stretch[difference[stretch].argmin()] for stretch in stretches], int)
    return best[(difference[best] < _REPEATS) & (best < lags[-1])]


def _has_rough_join(turn: Series) -> bool:
    """Whether the step from the end of a turn to its start is far rougher than any within it."""
    if len(turn) < 16:
        return False
    join = np.abs(np.diff(np.append(turn[-3:], turn[:3]), 3)).max()
    within = np.abs(np.diff(turn, 3)).max()
    return bool(join > _ROUGH_JOIN * within + 1e-3 * np.ptp(turn))
