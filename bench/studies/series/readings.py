"""The figures of each file, in a form in which files compare."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.studies.series.files import STRENGTH, Files, PerQuantity, groups
from bench.studies.series.sweeps import Sweeps, winding_name

_OWN_HARMONICS = {"ch": (0, 0), "cv": (1, 0), "qs": (1, 1)}
"""Where the field of each corrector winding is among B_n and A_n."""


class Readings(NamedTuple):
    """The strength is that of the winding that is swept, at the very setting."""

    files: Files
    sweeps: Sweeps
    values: PerQuantity
    uncertainties: PerQuantity
    scale: Float[np.ndarray, "files"]
    """What a change of strength is a share of: the strength itself, or the most that a further winding gives."""


def readings_of(files: Files, sweeps: Sweeps) -> Readings:
    values, uncertainties = files.figures()
    strength = values[:, STRENGTH]
    is_main = (sweeps.winding == 0) & sweeps.is_powered & (sweeps.current != 0)
    strength[is_main] *= sweeps.setting[is_main] / sweeps.current[is_main]
    scale = np.abs(strength)
    for rows in groups(sweeps.winding, sweeps.main_setting):
        name = winding_name(sweeps.winding[rows[0]]).partition(" ")[0]
        if (index := _OWN_HARMONICS.get(name)) and index[1] < files.orders:
            strength[rows] = np.where(files.is_ok[rows], files.fields()[rows, *index], np.nan)
            uncertainties[rows, STRENGTH] = files.fields("u_")[rows, *index]
        if name != "main":
            scale[rows] = np.fmax.reduce(np.abs(strength[rows]))
    return Readings(files, sweeps, values, uncertainties, scale)


def median(values: Float[np.ndarray, "files *quantities"]) -> Float[np.ndarray, "*quantities"]:
    """Over the files that have a value; NaN if none has."""
    if not len(values):
        return np.full(values.shape[1:], np.nan)
    ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)
    middles = np.array([np.maximum(count - 1, 0) // 2, count // 2])
    return np.asarray(np.take_along_axis(ordered, middles, axis=0).mean(axis=0))


def mean(values: Float[np.ndarray, "files *quantities"]) -> Float[np.ndarray, "*quantities"]:
    """The same for the mean."""
    count = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(count, count, np.nan))
