"""What the other currents of a sweep give at one of them."""

from itertools import combinations

import numpy as np

from bench.arrays import Float
from bench.studies.series.files import STRENGTH, PerQuantity
from bench.studies.series.readings import median

Settings = Float[np.ndarray, "files"]
_MOST_ANCHORS = 25


def possible(settings: Settings, values: PerQuantity, at: float) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that lines through two neighbours, or through one and zero, give at a setting.

    The lines are in the field, of which the other quantities are shares. Beyond its points a line may lose half its
    slope, as the iron saturates.
    """
    weights = np.ones((len(settings) + 1, values.shape[1]))
    weights[:, STRENGTH + 1 :] = np.r_[settings, at][:, None]
    fields = values * weights[:-1]
    found = list(fields * at / settings[:, None])
    for pair in combinations(range(len(settings)), 2):
        near, far = sorted(pair, key=lambda index: abs(settings[index] - at))
        if settings[near] != settings[far]:
            change = (fields[far] - fields[near]) * (at - settings[near]) / (settings[far] - settings[near])
            is_between = (settings[near] - at) * (settings[far] - at) < 0
            found += [fields[near] + share * change for share in ((1,) if is_between else (0.5, 1))]
    lines = np.array(found) / weights[-1]
    return np.fmin.reduce(lines), np.fmax.reduce(lines)


def off_the_line(settings: Settings, values: PerQuantity) -> PerQuantity:
    """The differences from Siegel's line of repeated medians, which wrong points do not move."""
    some = slice(None, None, 1 + len(settings) // _MOST_ANCHORS)
    runs = settings[some, None] - settings[some]
    slopes = (values[some, None] - values[some]) / np.where(runs == 0, np.nan, runs)[..., None]
    level = values - median(median(slopes)) * settings[:, None]
    return np.asarray(level - median(level))
