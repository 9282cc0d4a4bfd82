"""How far repeats of one magnet at one setting scatter."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float
from bench.studies.series.files import STRENGTH, groups
from bench.studies.series.readings import Readings, mean


class Scatter(NamedTuple):
    """The standard deviation of one measurement for each quantity, that of the strength as a share. NaN if unknown."""

    deviations: Float[np.ndarray, "quantities"]
    repeats: int
    """The degrees of freedom."""


class Repeatability(NamedTuple):
    within_mounting: Scatter
    between_mountings: Scatter

    @property
    def deviations(self) -> Float[np.ndarray, "quantities"]:
        """What a magnet's figures are uncertain by beyond their noise; 0 where no repeats tell."""
        return np.nan_to_num(np.fmax(self.within_mounting.deviations, self.between_mountings.deviations))


def repeatability_of(readings: Readings, sound: Bool[np.ndarray, "files"]) -> Repeatability:
    """From the stronger settings of the main winding."""
    sweeps = readings.sweeps
    used = np.flatnonzero(sound & sweeps.is_strong & sweeps.is_powered & (sweeps.winding == 0))
    within, between = [], []
    for own in groups(readings.files.magnet[used], *(key[used] for key in sweeps.cell)):
        if len(own) < 2:
            continue
        values = readings.values[used[own]]
        values[:, STRENGTH] /= mean(values[:, STRENGTH]) or np.nan
        mountings = [values[rows] for rows in groups(sweeps.mounting[used[own]])]
        within += mountings
        between.append(np.array([mean(each) for each in mountings]))
    return Repeatability(*(_pooled(sets, readings.values.shape[1]) for sets in (within, between)))


def _pooled(sets: list[Float[np.ndarray, "repeats quantities"]], quantities: int) -> Scatter:
    squares, dof = np.zeros((2, quantities))
    for values in sets:
        squares += np.nansum((values - mean(values)) ** 2, axis=0)
        dof += np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)
    return Scatter(np.sqrt(squares / np.where(dof, dof, np.nan)), int(dof[STRENGTH]))
