"""How the field moves on a plateau of the current: which law describes that, and with what time constant."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.signals.course import Timeline
from bench.studies.ramp.result import CLEAR_FIELD, Decay, Law, Plateau, Ramp

_FEWEST_TURNS = 8
_MOVES = 25.0
"""A coefficient moves if a law takes this much from the chi^2 of a constant."""
_BETTER = 9.0
"""A law is preferred, and a time constant ruled out, by this much chi^2."""
_POOR = 5.0
"""A law does not fit if its chi^2 is this many standard deviations too large, and what it leaves is smooth."""
_LEAST_CHANGE = 1e-6
"""As a share of the main field: 0.01 units."""
_SHARED = 0.6
"""Turns that scatter by less than this share of their uncertainty have an error in common."""
_GRID = 41

_Series = Float[np.ndarray, "turns"]
SHAPES: dict[Law, Callable[[np.ndarray], np.ndarray]] = {
    "exponential": lambda scaled: -np.expm1(-scaled),
    "logarithmic": np.log1p,
}
"""Of the time over the time constant."""


class _Curve(NamedTuple):
    """The best fit of one law."""

    decay: Decay
    chi_squared: float
    smooth_misfit: bool


def plateau(ramp: Ramp, line: Timeline, rows: slice) -> Plateau:
    turns = ramp.turns
    start = float(line.start[rows][0])
    used = np.arange(rows.start, rows.stop)[turns.sound[rows]]
    main = float(ramp.main[used].mean()) if len(used) else math.nan
    return Plateau(
        first_turn=int(turns.number[rows][0]),
        last_turn=int(turns.number[rows][-1]),
        start=start,
        duration=float(line.start[rows][-1] + line.duration[rows][-1] - start),
        current=float(turns.current[rows].mean()),
        main_field=main if len(used) and abs(main) > CLEAR_FIELD * np.median(ramp.u_main[used]) else math.nan,
        decays=tuple(_decays(ramp, used, start)) if len(used) >= _FEWEST_TURNS else None,
    )


def _decays(ramp: Ramp, used: np.ndarray, start: float) -> Iterator[Decay]:
    """A change that the current's own wandering could make is none."""
    turns = ramp.turns
    time = turns.time[used] - start
    current = turns.current[used]
    wander = np.ptp(np.polynomial.Legendre.fit(time, current, 3)(time)) / max(np.abs(current).mean(), 1e-30)
    least = _LEAST_CHANGE * np.abs(ramp.main[used]).mean()
    coefficients, uncertainty = turns.coefficients[used], turns.uncertainty[used]
    for order, row in np.ndindex(coefficients.shape[2], 2):
        values, sigma = coefficients[:, row, order], uncertainty[:, row, order]
        found = _fit_decay(f"{'BA'[row]}{order + 1}", time, values, sigma) if (sigma > 0).all() else None
        of_current = 2 * min(wander, 1e-2) * abs(values.mean())
        if found and abs(found.change) > max(least, 3 * found.u_change, of_current):
            yield found


def _fit_decay(harmonic: str, time: _Series, values: _Series, sigma: _Series) -> Decay | None:
    """None if the values do not move by more than they scatter."""
    sigma = _of_scatter(values, sigma)
    weights = 1 / sigma
    values = values - np.average(values, weights=weights**2)
    of_constant = float(np.sum((values * weights) ** 2))
    if of_constant < _MOVES:
        return None
    dof = len(time) - 3
    best, other = sorted(
        (_fit_law(harmonic, law, time, values, weights) for law in SHAPES), key=lambda curve: curve.chi_squared
    )
    widening = max(best.chi_squared / dof, 1)
    if of_constant - best.chi_squared < _MOVES * widening:
        return None
    decay = best.decay
    if best.smooth_misfit and best.chi_squared > dof + _POOR * math.sqrt(2 * dof):
        return Decay(harmonic, "neither", float(values[-1] - values[0]), math.hypot(sigma[0], sigma[-1]))
    if other.chi_squared - best.chi_squared < _BETTER * widening:
        between = (decay.change - other.decay.change) / 2
        return Decay(harmonic, "either", decay.change - between, math.hypot(decay.u_change, between))
    return decay


def _of_scatter(values: _Series, sigma: _Series) -> _Series:
    """An error that all turns share, as of the probe, is in `sigma`. It does not blur a change, and is left out."""
    share = np.sqrt(np.mean((np.diff(values, 2) / sigma[1:-1]) ** 2) / 6) * (1 + 8 / len(values))
    return np.asarray(sigma * share) if 0 < share < _SHARED else sigma


def _fit_law(harmonic: str, law: Law, time: _Series, values: _Series, weights: _Series) -> _Curve:
    """The offset and the amplitude are linear, and the time constant is searched on ever finer grids."""
    shape = SHAPES[law]
    data = values * weights

    def fitted(log_tau: float) -> tuple[float, _Series]:
        curve = shape(time / math.exp(log_tau))
        curve = (curve - np.average(curve, weights=weights**2)) * weights
        amplitude = float(curve @ data / max(curve @ curve, 1e-300))
        return amplitude, data - amplitude * curve

    def chi_squared(grid: np.ndarray) -> np.ndarray:
        return np.array([np.sum(fitted(log_tau)[1] ** 2) for log_tau in grid])

    grid = np.linspace(math.log(time[1] / 15), math.log(30 * time[-1]), _GRID)
    coarse = chi_squared(grid)
    log_tau, reach = float(grid[coarse.argmin()]), grid[1] - grid[0]
    for _ in range(8):
        finer = (log_tau + np.linspace(-reach, reach, 7)).clip(grid[0], grid[-1])
        log_tau, reach = float(finer[chi_squared(finer).argmin()]), reach / 3
    amplitude, left = fitted(log_tau)
    least = float(left @ left)
    widening = max(least / (len(time) - 3), 1)

    tau = math.exp(log_tau)
    curve = shape(time / tau)
    by_log_tau = (shape(time / (tau * math.exp(1e-4))) - curve) / 1e-4
    slopes = np.column_stack([np.ones_like(time), curve, by_log_tau])
    inverse = np.linalg.pinv(slopes * weights[:, None]) * math.sqrt(widening)
    _, u_amplitude, u_scaled = np.linalg.norm(inverse, axis=1).tolist()
    u_change = float(np.linalg.norm((slopes[-1] - slopes[0]) @ inverse))
    decay = Decay(harmonic, law, amplitude * float(curve[-1] - curve[0]), u_change)
    bounded = min(coarse[0], coarse[-1]) - least > _BETTER * widening
    if bounded and u_scaled < 0.3 * abs(amplitude):
        u_tau = tau * u_scaled / abs(amplitude)
        decay = decay._replace(amplitude=amplitude, u_amplitude=u_amplitude, time_constant=tau, u_time_constant=u_tau)
    return _Curve(decay, least, bool(left[1:] @ left[:-1] > 0.3 * least))
