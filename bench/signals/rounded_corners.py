"""Eddy currents round the corners of a ramp. The current is smoothed alike, so that it describes the field there.

The time constant serves only that purpose: hysteresis can stand in for it, so it is not reported as a lag.
"""

import numpy as np
from scipy.signal import lfilter

from bench.arrays import Bool, Float
from bench.signals.course import Course, PerTurn
from bench.signals.neighbours import WINDOW

_SHORTEST, _LONGEST = 1e-4, 2.0
"""In turns."""
_GAINED = 3.0
"""A time constant must leave this many times less of the squared misfit than none."""
_MOST_CORNERS = 16


def rounded(course: Course, time: PerTurn, constant: float) -> Course:
    """The course behind a low-pass filter of this time constant. `time` is that of the middle of each turn."""
    edges = time[:, None] + course.time
    order = np.argsort(edges, axis=None)
    even, step = np.linspace(edges.min(), edges.max(), 2 * edges.size, retstep=True)
    rate = np.interp(even, edges.ravel()[order], course.rate.ravel()[order])
    kept = np.exp(-step / constant)
    share = constant / step * (1 - kept)
    late_rate = rate[0] + lfilter([1 - share, share - kept], [1, -kept], rate - rate[0])
    late_rate = np.interp(edges, even, late_rate)
    return course._replace(current=course.current - constant * late_rate, rate=late_rate)


def rounding_time(
    course: Course, time: PerTurn, field: PerTurn, sound: Bool[np.ndarray, "turns"], corner: Bool[np.ndarray, "turns"]
) -> float:
    """The time constant with which the `field` is smoothest around the corners; 0 if none helps."""
    usable = np.flatnonzero(sound)
    corners = np.flatnonzero(corner)[:_MOST_CORNERS]
    if len(usable) < WINDOW or not len(corners):
        return 0.0
    first = (np.searchsorted(usable, corners) - WINDOW // 2).clip(0, len(usable) - WINDOW)
    rows = usable[first[:, None] + np.arange(WINDOW)]
    apart = time[rows] - time[corners, None]
    near = slice(0, rows.max() + 1)
    course = Course(*(each[near] for each in course))

    def misfit(constant: float) -> float:
        late = rounded(course, time[near], constant) if constant else course
        current = late.at_middle(late.current)[rows]
        current -= current.mean(axis=1, keepdims=True)
        basis, _ = np.linalg.qr(np.stack([apart**0, apart, apart**2, current, current**2], axis=-1))
        values = field[rows][..., None]
        return float(np.sum((values - basis @ (basis.swapaxes(1, 2) @ values)) ** 2))

    grid: Float[np.ndarray, "constants"] = np.ptp(course.time[0]) * np.geomspace(_SHORTEST, _LONGEST, 12)
    for _ in range(4):
        best = int(np.argmin([misfit(constant) for constant in grid]))
        constant = float(grid[best])
        grid = np.geomspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 7)
    return constant if _GAINED * misfit(constant) < misfit(0.0) else 0.0
