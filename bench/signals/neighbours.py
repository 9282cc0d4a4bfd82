"""How the field changes within a turn, read from the turns around it.

Over a few turns, the flux at any one angle is a cubic in time, plus multiples of the current, of its rate and of its
square. The current carries the corners, its rate a lag, and its square saturation. Nothing is divided by the current.
"""

from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float, Int, Real
from bench.signals.corrections import summed_to_edges
from bench.signals.course import Course, PerTurn

WINDOW = 9
"""How many turns are looked at, the turn's own included."""
_DEGREE = 3
_SPARE = 2
"""A window has this many turns more than terms, so that a misfit shows."""
FEWEST_TURNS = 5
_LARGEST_GAIN = 3.0
"""A term is left out if the change within the turn would multiply errors of the turns by more than this."""
_LARGEST_OWN_GAIN = 0.8
_CLEAR = 10.0
_ROUNDS = 60
_SETTLED = 1e-9

Increments = Float[np.ndarray, "channels turns steps"]


class Neighbours(NamedTuple):
    """For each turn, a window of sound turns, and the weights with which their fluxes count."""

    rows: Int[np.ndarray, "turns window"]
    change: Float[np.ndarray, "turns window steps+1"]
    """They give the flux at each edge of a step less the flux at that angle at the middle of the turn."""
    middle: Float[np.ndarray, "turns window"]
    """They give the smooth flux at the middle of the turn."""
    misfit: Float[np.ndarray, "turns window window"]
    """They give what the turn's curve leaves of each turn in its window."""
    jitter: PerTurn
    """What the noise of the current adds to the change over the turn, as a share of the flux in the window."""

    @property
    def own(self) -> Bool[np.ndarray, "turns window"]:
        return np.asarray(self.rows == np.arange(len(self.rows))[:, None])

    @property
    def noise_gain(self) -> PerTurn:
        """By how much taking out the change multiplies the variance of a turn's noise."""
        own = np.einsum("tw,twk->tk", self.own, self.change)
        others = np.einsum("tw,twk->tk", ~self.own, self.change**2)
        return np.asarray(np.mean((1 + others) / (1 + own) ** 2, axis=1))

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """What the curves leave of `values` (channels, turns, any), scaled to have the variance of their noise."""
        weights = self.own - self.middle
        left = values - np.einsum("tw,ctwk->ctk", self.middle, values[:, self.rows])
        size = np.sum(weights**2, axis=1) + ~self.own.any(axis=1)
        return np.asarray(left / np.sqrt(np.maximum(size, 1e-4))[:, None])


def neighbours(
    time: PerTurn, course: Course, sound: Bool[np.ndarray, "turns"], with_current: bool = True
) -> Neighbours:
    """`time` is that of the middle of each turn. At least `FEWEST_TURNS` must be sound."""
    usable = np.flatnonzero(sound)
    width = min(WINDOW, len(usable))
    first = (np.searchsorted(usable, np.arange(len(time))) - width // 2).clip(0, len(usable) - width)
    rows = usable[first[:, None] + np.arange(width)]
    apart = time[rows] - time[:, None]
    span = np.abs(apart).max(axis=1, keepdims=True)
    fit = _Fit(rows, course.time.shape[1])
    for power in range(min(_DEGREE + 1, width - _SPARE)):
        fit.add((apart / span) ** power, (course.time / span) ** power - (power == 0), float(power == 0), power < 2)
    jitter = np.zeros(len(time))
    if with_current:
        in_time = fit.spare.copy()
        current, rate = course.at_middle(course.current), course.at_middle(course.rate)
        level = np.abs(current[rows]).max(axis=1, keepdims=True) + 1e-30
        around = (current[rows] - current[:, None]) / level
        within = (course.current - current[:, None]) / level
        noise = course.noise / level[:, 0]
        per_rate = np.ptp(course.time, axis=1, keepdims=True) / level
        fit.add(around, within, noise=noise)
        fit.add((rate[rows] - rate[:, None]) * per_rate, (course.rate - rate[:, None]) * per_rate, noise=5 * noise)
        fit.add(around**2, within**2, noise=2 * np.abs(around).max(axis=1) * noise)
        jitter = (fit.spare < in_time) * noise * np.where(course.rough, 15, 5)
    return Neighbours(rows, fit.change, fit.middle, np.eye(width) - fit.projection, jitter)


class _Fit:
    """Least squares in every window at once, to which terms are added one by one where the window can bear them."""

    def __init__(self, rows: Int[np.ndarray, "turns window"], edges: int) -> None:
        turns, width = rows.shape
        self.own = rows == np.arange(turns)[:, None]
        self.projection = np.zeros((turns, width, width))
        self.change = np.zeros((turns, width, edges))
        self.middle = np.zeros((turns, width))
        self.spare = np.full(turns, width)

    def add(
        self, around: np.ndarray, within: np.ndarray, middle: float = 0.0, always: bool = False, noise: Real = 0.0
    ) -> None:
        """A term, by its values at the turns `around`, its change `within` the turn, and its value at the `middle`.

        What it adds to the earlier terms must stand out of the `noise` of those values.
        """
        new = around - np.einsum("tvw,tw->tv", self.projection, around)
        new -= np.einsum("tvw,tw->tv", self.projection, new)
        size = np.sum(new**2, axis=1)
        weights = new / np.maximum(size, 1e-30)[:, None]
        unexplained = within - np.einsum("twk,tw->tk", self.change, around)
        change = self.change + weights[..., None] * unexplained[:, None]
        gain = np.abs(change).sum(axis=1).max(axis=1)
        own_gain = -np.einsum("tw,twk->tk", self.own, change).min(axis=1)
        bearable = (gain <= _LARGEST_GAIN) & (own_gain <= _LARGEST_OWN_GAIN)
        taken = always | (bearable & (size > np.maximum(_CLEAR * noise, 1e-9) ** 2) & (self.spare > _SPARE))
        at_middle = middle - np.sum(self.middle * around, axis=1)
        self.change[taken] = change[taken]
        self.middle[taken] += (weights * at_middle[:, None])[taken]
        self.projection[taken] += (weights[..., None] * new[:, None])[taken]
        self.spare -= taken


class Steadied(NamedTuple):
    increments: Increments
    """What each turn would have read in the field of its middle, without drift."""
    unsettled: Increments
    """The last change of the iteration."""


def steadied(
    raw: Increments, drift_shares: Float[np.ndarray, "turns steps"], around: Neighbours, harmonics: int
) -> Steadied:
    """The change within each turn follows from the steady fluxes, and they from it, so the two are iterated.

    Only so many `harmonics` are taken to change. Noise where two turns meet would otherwise be amplified.
    """
    steps = raw.shape[-1]

    def without_drift(values: Increments) -> Increments:
        return np.asarray(values - values.sum(axis=-1, keepdims=True) * drift_shares)

    steady = without_drift(raw)
    enough = _SETTLED * np.abs(steady).max()
    for _ in range(_ROUNDS):
        transform = np.fft.rfft(-summed_to_edges(steady)[..., :-1])[..., : harmonics + 1]
        transform[..., 0] = 0
        flux = np.fft.irfft(transform, steps)[..., np.arange(steps + 1) % steps]
        change = np.einsum("twk,ctwk->ctk", around.change, flux[:, around.rows])
        step = without_drift(raw + np.diff(change)) - steady
        steady += step
        if np.abs(step).max() <= enough:
            break
    return Steadied(steady, step)
