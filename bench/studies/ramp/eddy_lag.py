"""The lag of the main field behind the current, from the fitted turns of a ramp.

On each branch the field is taken as any smooth function of the current, which holds saturation, remanence and
hysteresis. So only a change of rate that no such function imitates shows a lag.
"""

import math

import numpy as np
from numpy.polynomial import Legendre
from numpy.polynomial.legendre import legvander

from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.notices import Notice
from bench.signals.course import Timeline
from bench.signals.lag import LONGEST_LAG, Slope, lag_slope
from bench.studies.ramp.result import EddyLag, Ramp

_DEGREES = (5, 8)
"""Of the curve of each branch. What the higher one changes of the lag counts as its uncertainty."""
_FEWEST_TURNS = 5
_SETTLING = 6.0
"""The turns within this many lags after a corner are left out."""
_LEAST_SHARE = 0.05
"""So much of the rate must be left that the curves cannot imitate."""
_SEEN = 5.0
_MATTERS = 0.05 * UNIT

_PerTurn = Float[np.ndarray, "turns"]


def eddy_lag(ramp: Ramp, line: Timeline) -> EddyLag:
    if not ramp.timed:
        return EddyLag(reason="the file has no time of each step")
    ramping = (ramp.turns.ramp_rate != 0) & ramp.turns.sound & ~line.corner & np.isfinite(ramp.main)
    corners = np.append(-np.inf, line.time[line.corner])
    since_corner = line.time - corners[np.searchsorted(corners, line.time) - 1]
    lag = _from_turns(ramp, line, ramping)
    if math.isfinite(lag.seconds):
        lag = _from_turns(ramp, line, ramping & (since_corner > _SETTLING * abs(lag.seconds)))
    return lag


def _from_turns(ramp: Ramp, line: Timeline, used: np.ndarray) -> EddyLag:
    if used.sum() < _FEWEST_TURNS:
        return EddyLag(reason="too few turns are on a ramp")
    field, current, rate = ramp.main[used], line.current[used], line.rate[used]
    gain = field @ current / (current @ current)
    if not abs(gain) * np.abs(current).max() > _SEEN * np.median(ramp.u_main[used]):
        return EddyLag(reason="the field does not follow the current")
    plain = lag_slope(field / gain, rate, line.rate_noise, current[:, None])
    apparent = plain.lag if abs(plain.lag) > _SEEN * plain.uncertainty else math.nan
    alike = EddyLag(
        apparent=apparent,
        reason="it takes ramps over the same currents at different rates to tell a lag from hysteresis and remanence",
    )
    if used.sum() < 2 * (_DEGREES[-1] + _FEWEST_TURNS):
        return alike

    # A lag takes the rate of the field from it, which saturation makes less than in proportion to the current's.
    field_rate = rate * Legendre.fit(current, field / gain, _DEGREES[-1]).deriv()(current)
    weights = 1 / np.hypot(ramp.u_main[used] / gain, line.current_noise / 8)
    weights = np.minimum(weights / np.median(weights), 1)
    slopes: list[Slope] = []
    for degree in _DEGREES:
        curves = _branch_curves(current, rate, degree) * weights[:, None]
        if _share_left(rate * weights, curves) < _LEAST_SHARE:
            return alike
        slopes.append(lag_slope(weights * field / gain, weights * field_rate, line.rate_noise, curves))
    stiff, flexible = slopes
    likeness = min(max(flexible.likeness, 0.0), 0.98)
    scatter = flexible.uncertainty * math.sqrt((1 + likeness) / (1 - likeness))
    uncertainty = math.hypot(scatter, flexible.lag - stiff.lag)
    if not uncertainty < LONGEST_LAG:
        return alike
    return EddyLag(flexible.lag, uncertainty, apparent)


def _branch_curves(current: _PerTurn, rate: _PerTurn, degree: int) -> Float[np.ndarray, "turns terms"]:
    curves = []
    for branch in (rate > 0, rate < 0):
        if branch.any():
            scaled = 2 * (current - current[branch].min()) / max(np.ptp(current[branch]), 1e-300) - 1
            curves.append(legvander(np.where(branch, scaled, 0), degree) * branch[:, None])
    return np.hstack(curves)


def _share_left(rate: _PerTurn, curves: Float[np.ndarray, "turns terms"]) -> float:
    left = rate - curves @ np.linalg.lstsq(curves, rate, rcond=1e-12)[0]
    return float(np.linalg.norm(left) / np.linalg.norm(rate))


def suspected_lag(ramp: Ramp, lag: EddyLag) -> tuple[Notice, ...]:
    """A warning where the turns leave room for a lag that matters, and none is stated."""
    if math.isfinite(lag.seconds) or ramp.stated_lag or not abs(lag.apparent) < LONGEST_LAG:
        return ()
    turns = ramp.turns
    ramping = turns.ramp_rate != 0
    effect = abs(lag.apparent) * np.abs(turns.ramp_rate[ramping]).mean() / np.abs(turns.current[ramping]).mean()
    if effect < _MATTERS:
        return ()
    text = (
        f"the field is not proportional to the current, as if it lagged by {1e3 * lag.apparent:.3g} ms, which is "
        f"{effect / UNIT:.2g} units of the transfer function; but {lag.reason}"
    )
    return (Notice("lag-suspected", text),)
