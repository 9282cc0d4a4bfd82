"""How each file was powered: which winding was swept, to which setting, and from which side."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bench.arrays import Bool, Float, Int
from bench.signals.labels import NO_CURRENT
from bench.studies.campaign.excitation import Columns
from bench.studies.series.files import Files, Rows, groups

FURTHER_WINDINGS = ("trim", "ch", "cv", "qs")
_SAME_CURRENT = 2e-3
"""Currents that differ by less than this share of the largest are one setting."""
_LEAST_STEP = 0.01
"""In A."""
_SAME_SWEEP, _SAME_MOUNTING = 1800.0, 3 * 3600.0
"""The longest pause in s."""
_STRONG = 0.3
"""The share of the largest current above which remanence and noise hardly matter."""

Numbers = Int[np.ndarray, "files"]


def powered_windings(columns: Columns) -> Numbers:
    """A bit for each of the further windings that is on."""
    currents = np.array([columns[f"{name}_current"] for name in FURTHER_WINDINGS])
    return np.asarray(2 ** np.arange(len(currents)) @ (np.abs(currents) >= NO_CURRENT))


def winding_name(bits: int) -> str:
    return " + ".join(name for bit, name in enumerate(FURTHER_WINDINGS) if bits >> bit & 1) or "main"


@dataclass
class Sweeps:
    """Attributes:
    mounting, sweep: files of one magnet that follow each other closely share these numbers.
    place: where each comes in the order of time.
    winding: the `powered_windings` of its sweep, also where their current passes through zero. 0 is the main one.
    current: that of this winding, or of the first if there are several, in A. 0 where it is not told.
    setting, main_setting: the usual value of that current, and of the main one beside a further winding.
    rising: whether the current came from below.
    in_doubt: whether the files before it leave that open.
    """

    mounting: Numbers
    sweep: Numbers
    place: Numbers
    winding: Numbers
    current: Float[np.ndarray, "files"]
    setting: Float[np.ndarray, "files"]
    main_setting: Float[np.ndarray, "files"]
    rising: Bool[np.ndarray, "files"]
    in_doubt: Bool[np.ndarray, "files"]
    is_powered: Bool[np.ndarray, "files"]

    @property
    def cell(self) -> tuple[np.ndarray, ...]:
        """What files must share to be compared."""
        return self.winding, self.main_setting, ~self.rising, self.setting

    @cached_property
    def weakness(self) -> Float[np.ndarray, "files"]:
        """How many times as much a remanent field counts as at a strong setting, which has 1."""
        size = np.abs(self.setting)
        strong = _STRONG * size[self.winding == 0].max(initial=0)
        return np.where(self.winding > 0, 1, np.maximum(strong / np.maximum(size, _LEAST_STEP), 1))

    @cached_property
    def is_strong(self) -> Bool[np.ndarray, "files"]:
        return np.asarray(self.weakness == 1)

    def in_time(self, rows: Rows) -> Rows:
        return rows[np.argsort(self.place[rows])]


def sweeps_of(files: Files) -> Sweeps:
    columns = files.columns
    order = np.lexsort((np.nan_to_num(files.seconds), files.magnet))
    place = np.argsort(order)
    folders = np.array([source.replace("\\", "/").rpartition("/")[0] for source in columns["source"]])

    def changes(values: np.ndarray) -> np.ndarray:
        return np.r_[True, values[order][1:] != values[order][:-1]]

    pause = np.diff(files.seconds[order], prepend=np.nan)
    remounted = changes(files.magnet) | changes(columns["probe"]) | (pause > _SAME_MOUNTING)
    visit = np.cumsum(remounted | changes(folders) | (pause > _SAME_SWEEP))
    main = np.nan_to_num(columns["current"])
    main_setting = _settings(main)
    winding = _swept_windings(powered_windings(columns)[order], visit, main_setting[order])[place]

    current = main.copy()
    for bit, name in reversed(list(enumerate(FURTHER_WINDINGS))):
        current = np.where(winding >> bit & 1, np.nan_to_num(columns[f"{name}_current"]), current)
    setting = np.empty(len(files))
    for rows in groups(winding):
        setting[rows] = _settings(current[rows])
    main_setting *= winding > 0
    sweep = np.cumsum((np.diff(visit, prepend=0) > 0) | changes(winding) | changes(main_setting))[place]
    rising, in_doubt = np.ones((2, len(files)), bool)
    for rows in groups(sweep[order]):
        rising[order[rows]], in_doubt[order[rows]] = _branches(setting[order[rows]])
    is_powered = (np.abs(current) >= NO_CURRENT) | (np.abs(main) >= NO_CURRENT) | np.isnan(columns["current"])
    mounting = np.cumsum(remounted)[place]
    return Sweeps(mounting, sweep, place, winding, current, setting, main_setting, rising, in_doubt, is_powered)


def of_main_winding(columns: Columns) -> Rows:
    """The rows of a campaign's table that are in no sweep of a further winding."""
    if not powered_windings(columns).any():
        return np.arange(len(columns["source"]))
    named = columns | {"magnet": np.array([name or "" for name in columns["magnet"]], object)}
    return np.flatnonzero(sweeps_of(Files("", named, main_order=1, radius=1.0)).winding == 0)


def _settings(currents: Float[np.ndarray, "files"]) -> Float[np.ndarray, "files"]:
    order = np.argsort(currents)
    apart = np.diff(currents[order]) > max(_SAME_CURRENT * np.abs(currents).max(), _LEAST_STEP)
    settings = np.empty(len(currents))
    for rows in np.split(order, np.flatnonzero(apart) + 1):
        settings[rows] = np.median(currents[rows])
    return settings


def _swept_windings(powered: Numbers, visit: Numbers, main: Float[np.ndarray, "files"]) -> Numbers:
    """For files in the order of time. One with no further current is part of the sweep that it follows or starts."""
    winding = powered.copy()
    for rows in groups(visit):
        if not powered[rows].any():
            continue
        for before, row in pairwise(rows):
            if not winding[row] and main[row] == main[before]:
                winding[row] = winding[before]
        first_on = powered[rows].astype(bool).argmax()
        if (main[rows[:first_on]] == main[rows[first_on]]).all():
            winding[rows[:first_on]] = powered[rows[first_on]]
    return winding


def _branches(settings: Float[np.ndarray, "sweep"]) -> tuple[Bool[np.ndarray, "sweep"], Bool[np.ndarray, "sweep"]]:
    """Which are rising, and which in doubt. A repeat keeps its branch, and a lone file is taken to come from zero."""
    steps = np.diff(settings, prepend=settings[0])
    moves = np.flatnonzero(steps)
    if not len(moves):
        return settings >= 0, steps == 0
    last_move = np.maximum.accumulate(np.where(steps != 0, np.arange(len(steps)), moves[0]))
    return steps[last_move] > 0, steps == 0
