"""The mean, the spread and the range over the magnets, at each setting of each winding."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from bench.arrays import Bool, Float, Int
from bench.studies.series.files import STRENGTH, groups
from bench.studies.series.readings import Readings, mean
from bench.studies.series.sweeps import winding_name

AtSettings = Float[np.ndarray, "settings quantities"]


class Curve(NamedTuple):
    """One branch of one winding. Each magnet counts once at a setting, with the mean of its sound files.

    Attributes:
        main_current: in A, beside a further winding; else None.
        magnets: how many were measured at each setting.
        spread: their standard deviation.
        fields: the mean B_n and A_n, which are the excitation table.
    """

    winding: str
    main_current: float | None
    branch: str
    current: Float[np.ndarray, "settings"]
    magnets: Int[np.ndarray, "settings"]
    mean: AtSettings
    spread: AtSettings
    lowest: AtSettings
    highest: AtSettings
    fields: Float[np.ndarray, "settings 2 orders"]

    @property
    def is_common(self) -> Bool[np.ndarray, "settings"]:
        """At which settings at least half as many magnets were measured as at any."""
        return np.asarray(2 * self.magnets >= self.magnets.max())


def curves_of(readings: Readings, sound: Bool[np.ndarray, "files"]) -> Iterator[Curve]:
    files, sweeps, used = readings.files, readings.sweeps, np.flatnonzero(sound)
    fields = files.fields()
    at_setting = (sweeps.winding == 0) & sweeps.is_powered & (sweeps.current != 0)
    fields[at_setting] *= (sweeps.setting[at_setting] / sweeps.current[at_setting])[:, None, None]
    for own in groups(*(key[used] for key in sweeps.cell[:-1])):
        rows, lines = used[own], []
        for cell in (rows[each] for each in groups(sweeps.setting[rows])):
            by_magnet = [cell[each] for each in groups(files.magnet[cell])]
            values, own_fields = (
                np.array([part[each[0]] if len(each) == 1 else mean(part[each]) for each in by_magnet])
                for part in (readings.values, fields)
            )
            ranges = np.fmin.reduce(values), np.fmax.reduce(values)
            lines.append(
                (sweeps.setting[cell[0]], len(values), mean(values), _spread(values), *ranges, mean(own_fields))
            )
        first = rows[0]
        main_current = float(sweeps.main_setting[first]) if sweeps.winding[first] else None
        branch = "rising" if sweeps.rising[first] else "falling"
        yield Curve(winding_name(sweeps.winding[first]), main_current, branch, *map(np.array, zip(*lines, strict=True)))


def _spread(values: Float[np.ndarray, "magnets quantities"]) -> Float[np.ndarray, "quantities"]:
    dof = np.isfinite(values).sum(axis=0) - 1
    return np.sqrt(np.nansum((values - mean(values)) ** 2, axis=0) / np.where(dof > 0, dof, np.nan))


def current_for(nominal: float | None, current: Float[np.ndarray, "settings"], values: AtSettings) -> float:
    """At which the strength has the size of a nominal one. NaN outside the curve, or where that does not rise."""
    sign = np.sign(current[np.abs(current).argmax()]) if len(current) else 1.0
    order = np.argsort(sign * current)
    order = order[(sign * current[order] > 0) & np.isfinite(values[order, STRENGTH])]
    strength = np.abs(values[order, STRENGTH])
    if nominal is None or len(order) < 2 or not (np.diff(strength) > 0).all():
        return np.nan
    return float(PchipInterpolator(strength, current[order], extrapolate=False)(abs(nominal)))
