"""Files that disagree with the rest of the series, with the neighbouring currents, or with their repeats."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from bench.arrays import Bool, Float
from bench.studies.campaign.summary import WARNING_SEPARATOR
from bench.studies.series.files import FIRST_HARMONIC, ROLL, STRENGTH, PerQuantity, Rows, groups
from bench.studies.series.neighbours import off_the_line, possible
from bench.studies.series.readings import Readings, median

Kind = Literal["measurement", "magnet", "undecided"]

_FEWEST_MAGNETS, _FEWEST_IN_SWEEP, _FEWEST_ON_LINE = 5, 3, 5
_MOST_TRIED = 5
_FAR, _GROSS = 8.0, 4.0
"""An outlier is so many standard deviations off, and a gross one so many times as far as that."""
_ON_A_BEND = 3.0
"""A smooth departure of a curve is named if it is so many times as far."""
_LEAST_IN_SWEEP = 1e-3, 20e-6, 20e-6, 5e-4, 2.0
"""No smaller change of the relative strength, the centre, the roll or a harmonic makes an outlier of one file."""
_LEAST_OF_SWEEP = 3e-3, 100e-6, 100e-6, 2e-3, 4.0
"""The same for a whole sweep, in which the magnet and its mounting have their part."""
_LEAST_ALONE = 0.03, 200e-6, 200e-6, 3e-3, 10.0
"""The same where no series shows what is usual. Hysteresis alone may move the strength by percents."""
_DEVIATIONS_PER_MAD = 1.4826


class Outlier(NamedTuple):
    """Attributes:
    kind: `measurement` if it should be repeated, `magnet` if repeats bear it out, and else `undecided`.
    size: how many times the least that is ever named.
    """

    source: str
    magnet: str
    kind: Kind
    reason: str
    size: float


class Screening:
    """`found` has the outlier of each row that is one. It also settles the branches that were in doubt."""

    def __init__(self, readings: Readings) -> None:
        self._readings, self._files, self._sweeps = readings, readings.files, readings.sweeps
        self.found: dict[int, Outlier] = {}
        self._cannot_be_right: list[int] = []
        """Undecided rows that would spoil a mean."""
        self._rows = np.flatnonzero(self._files.is_ok & self._sweeps.is_powered)
        self._settle_branches()
        self._scale = np.ones(readings.values.shape)
        self._scale[:, STRENGTH] = np.where(readings.scale > 0, readings.scale, np.nan)
        self._from_series = np.full(readings.values.shape, np.nan)
        self._cells = list(self._full_cells(*self._sweeps.cell))
        for rows in self._cells:
            usual = median(readings.values[rows])
            if not self._sweeps.winding[rows[0]]:
                self._scale[rows, STRENGTH] = usual[STRENGTH] or np.nan
            self._from_series[rows] = (readings.values[rows] - usual) / self._scale[rows]
        self._noise = np.nan_to_num(np.abs(readings.uncertainties / self._scale))
        self._against_series()
        self._against_neighbours()
        self._against_repeats()

    @property
    def is_sound(self) -> Bool[np.ndarray, "files"]:
        """Which files count in the statistics."""
        sound = self._files.is_ok.copy()
        sound[[row for row, outlier in self.found.items() if outlier.kind == "measurement"]] = False
        sound[self._cannot_be_right] = False
        return sound

    def _groups(self, *keys: np.ndarray) -> Iterator[Rows]:
        return (self._rows[own] for own in groups(*(key[self._rows] for key in keys)))

    def _full_cells(self, *keys: np.ndarray) -> Iterator[Rows]:
        return (rows for rows in self._groups(*keys) if len(set(self._files.magnet[rows])) >= _FEWEST_MAGNETS)

    def _settle_branches(self) -> None:
        sweeps, strength = self._sweeps, self._readings.values[:, STRENGTH]
        for rows in self._full_cells(sweeps.winding, sweeps.main_setting, sweeps.setting):
            sure, open_ = rows[~sweeps.in_doubt[rows]], rows[sweeps.in_doubt[rows]]
            rising, falling = (median(strength[sure[sweeps.rising[sure] == side]]) for side in (True, False))
            if np.isfinite(rising + falling):
                sweeps.rising[open_] = np.abs(strength[open_] - rising) <= np.abs(strength[open_] - falling)

    def _least(self, sizes: tuple[float, ...]) -> Float[np.ndarray, "quantities"]:
        return np.array(sizes)[np.minimum(np.arange(len(self._files.quantities)), FIRST_HARMONIC)]

    def _excess(self, differences: PerQuantity, least: tuple[float, ...]) -> PerQuantity:
        """Over what the files of each cell usually show. An outlier has more than 1."""
        spread = np.zeros(differences.shape)
        for rows in self._cells:
            spread[rows] = _DEVIATIONS_PER_MAD * median(np.abs(differences[rows]))
        smallest = self._least(least) * self._sweeps.weakness[:, None]
        return np.asarray(np.nan_to_num(differences / np.fmax(_FAR * np.hypot(spread, self._noise), smallest)))

    def _name(self, row: int, kind: Kind, differences: np.ndarray, excess: np.ndarray, against: str) -> None:
        """For the quantity that is furthest off, of those that are outliers."""
        sizes = np.where(np.abs(excess) > 1, np.abs(differences) / self._least(_LEAST_ALONE), 0)
        index = int(sizes.argmax())
        if row not in self.found:
            columns = self._files.columns
            reason = f"{_in_words(self._files.quantities[index], index, differences[index])} {against}"
            self.found[row] = Outlier(columns["source"][row], columns["magnet"][row], kind, reason, float(sizes[index]))

    def _against_series(self) -> None:
        """A sweep's level is the magnet's and its mounting's. What a file has beyond that is its own."""
        sweeps, differences = self._sweeps, self._from_series
        has_series = np.isfinite(differences[:, STRENGTH])
        own = np.full(differences.shape, np.nan)
        wholes: list[Rows] = []
        for rows in self._groups(sweeps.sweep):
            rows = sweeps.in_time(rows[has_series[rows]])
            if len(rows) < _FEWEST_IN_SWEEP:
                wholes += list(rows[:, None])
                continue
            strong = rows[sweeps.is_strong[rows]]
            own[rows] = differences[rows] - median(differences[strong if len(strong) >= _FEWEST_IN_SWEEP else rows])
            wholes.append(rows)
        excess = self._excess(own, _LEAST_IN_SWEEP)
        for rows in wholes:
            self._within_sweep(rows, own[rows], excess[rows])
        self._of_whole_sweeps([kept for rows in wholes if len(kept := rows[~np.isin(rows, list(self.found))])])

    def _within_sweep(self, rows: Rows, own: PerQuantity, excess: PerQuantity) -> None:
        """A file that its neighbours follow is no bad measurement: the whole curve has another shape."""
        on_a_bend = []
        for at in np.flatnonzero((np.abs(excess) > 1).any(axis=1)).tolist():
            beside = own[[each for each in (at - 1, at + 1) if 0 <= each < len(rows)]]
            is_followed = (beside * np.sign(own[at]) > np.abs(own[at]) / 3).any(axis=0)
            alone = np.where(is_followed & (np.abs(excess[at]) < _GROSS), 0, excess[at])
            if (np.abs(alone) > 1).any():
                self._name(rows[at], "measurement", own[at], alone, "from what the rest of its sweep gives")
            elif np.abs(excess[at]).max() > _ON_A_BEND:
                on_a_bend.append(at)
        if on_a_bend:
            at = max(on_a_bend, key=lambda at: np.abs(excess[at]).max())
            against = (
                "from the usual shape of the curve, and so are the currents beside it; repeat the sweep to tell why"
            )
            self._name(rows[at], "undecided", own[at], excess[at], against)

    def _of_whole_sweeps(self, wholes: list[Rows]) -> None:
        sweeps, magnet = self._sweeps, self._files.magnet
        excess = self._excess(self._from_series, _LEAST_OF_SWEEP)
        wholes = sorted(wholes, key=len, reverse=True)
        telling = [rows[sweeps.is_strong[rows]] if sweeps.is_strong[rows].any() else rows for rows in wholes]
        levels = np.array([median(self._from_series[rows]) for rows in telling])
        of_magnet = np.array([magnet[rows[0]] for rows in wholes])
        of_mounting = np.array([sweeps.mounting[rows[0]] for rows in wholes])
        for index, rows in enumerate(wholes):
            own = median(excess[telling[index]])
            if not (np.abs(own) > 1).any():
                continue
            worst = np.abs(own).argmax()
            others = (of_magnet == of_magnet[index]) & (np.arange(len(wholes)) != index) & np.isfinite(levels[:, worst])
            agree = levels[others, worst] / levels[index, worst] > 0.5
            kind: Kind = "undecided"
            against = "from the rest of the series; measure it in another mounting to tell whether it is the magnet"
            if not agree.all():
                kind, against = "measurement", "from the rest of the series and from another measurement of this magnet"
            elif (of_mounting[others] != of_mounting[index]).any():
                kind, against = "magnet", "from the rest of the series, in more than one mounting"
            each_file = kind == "measurement" or (kind == "undecided" and abs(own[worst]) > _GROSS)
            self._cannot_be_right += rows.tolist() if each_file else []
            for row in rows if each_file else rows[[np.abs(sweeps.setting[rows]).argmax()]]:
                self._name(row, kind, levels[index], own, against)

    def _against_neighbours(self) -> None:
        """For files at settings that too few magnets share."""
        sweeps = self._sweeps
        is_alone = np.isnan(self._from_series[:, STRENGTH])
        for rows in self._groups(sweeps.sweep):
            rows = sweeps.in_time(rows[~np.isin(rows, list(self.found))])
            if not is_alone[rows].any():
                continue
            if sweeps.winding[rows[0]]:
                self._against_line(rows, is_alone)
            else:
                self._against_curve(rows, is_alone)

    def _against_line(self, rows: Rows, is_alone: Bool[np.ndarray, "files"]) -> None:
        """A further winding is weak, and so nearly linear. The sweep's own scatter about the line is the yardstick."""
        if len(set(settings := self._sweeps.setting[rows])) < _FEWEST_ON_LINE:
            return
        differences = off_the_line(settings, self._readings.values[rows]) / self._scale[rows]
        if not self._sweeps.main_setting[rows[0]]:
            differences[:, STRENGTH + 1 :] = np.nan
        spread = np.hypot(_DEVIATIONS_PER_MAD * median(np.abs(differences)), self._noise[rows])
        excess = np.nan_to_num(differences / np.fmax(_FAR * spread, self._least(_LEAST_ALONE) / 2))
        for at in np.flatnonzero(is_alone[rows] & (np.abs(excess) > 1).any(axis=1)):
            self._name(rows[at], "measurement", differences[at], excess[at], "from the line through its sweep")

    def _against_curve(self, rows: Rows, is_alone: Bool[np.ndarray, "files"]) -> None:
        """One wrong file makes its neighbours look so. It is the one without which the others agree best."""

        def suspects(kept: Rows) -> dict[int, tuple[np.ndarray, np.ndarray]]:
            found = {row: self._off_curve(kept, at) for at, row in enumerate(kept.tolist()) if is_alone[row]}
            return {row: each for row, each in found.items() if (np.abs(each[1]) > 1).any()}

        while found := suspects(rows):
            left = {
                row: sum(np.abs(each[1]).max() for each in suspects(rows[rows != row]).values())
                for row in list(found)[:_MOST_TRIED]
            }
            worst = min(left, key=lambda row: (left[row], -np.abs(found[row][1]).max()))
            self._name(worst, "measurement", *found[worst], "from what the neighbouring currents allow")
            rows = rows[rows != worst]

    def _off_curve(self, rows: Rows, at: int) -> tuple[np.ndarray, np.ndarray]:
        """The differences of one of a sweep's files from what the others allow, and their excess."""
        settings, values, row = self._sweeps.setting[rows], self._readings.values, rows[at]
        before, after = (side[settings[side] != settings[at]] for side in np.split(np.arange(len(rows)), [at]))
        near = np.r_[before[-2:], after[:2]]
        if len(set(settings[near])) < 2:
            return np.zeros(values.shape[1]), np.zeros(values.shape[1])
        nearest = np.clip(values[row], *possible(settings[near], values[rows[near]], settings[at]))
        differences = values[row] - nearest
        differences[STRENGTH] /= nearest[STRENGTH] or np.nan
        noise = np.hypot(self._noise[row], self._noise[rows[near]].max(axis=0))
        smallest = self._least(_LEAST_ALONE) * self._sweeps.weakness[row] ** 0.5
        return differences, np.nan_to_num(differences / np.fmax(_FAR * noise, smallest))

    def _against_repeats(self) -> None:
        sweeps, values = self._sweeps, self._readings.values
        for rows in self._groups(self._files.magnet, *sweeps.cell):
            if len(rows) < 2 or len(rows := rows[~np.isin(rows, list(self.found))]) < 2:
                continue
            usual = median(values[rows]) if len(rows) > 2 else values[rows[::-1]]
            scale = self._scale[rows]
            if not sweeps.winding[rows[0]]:
                scale[:, STRENGTH] = usual[..., STRENGTH]
            differences = (values[rows] - usual) / np.where(scale == 0, np.nan, scale)
            allowed = np.fmax(2 * _FAR * self._noise[rows].max(axis=0), self._least(_LEAST_ALONE))
            # Remanence differs with the history, and is a large share of a weak field.
            excess = np.nan_to_num(differences / allowed) * sweeps.is_strong[rows, None]
            for row, own, over in zip(rows.tolist(), differences, excess, strict=True):
                if (np.abs(over) > 1).any():
                    is_told = len(rows) > 2 and (np.abs(excess) <= 1).all(axis=1).sum() > len(rows) / 2
                    self._cannot_be_right.append(row)
                    kind: Kind = "measurement" if is_told else "undecided"
                    self._name(row, kind, own, over, "from its repeats" if is_told else "from a repeat; one is wrong")


def _in_words(name: str, index: int, difference: float) -> str:
    if index == STRENGTH:
        return "the strength differs in sign" if difference < -1.5 else f"the strength is {difference:+.2%}"
    factor, unit = (1.0, "units") if index >= FIRST_HARMONIC else (1e3, "mrad") if index == ROLL else (1e6, "um")
    return f"{name.replace('_', ' ')} is {factor * difference:+.3g} {unit}"


def doubted_by_fit(readings: Readings) -> Iterator[tuple[int, Outlier]]:
    """Those that are not `ok`, or whose own header has the wrong main order."""
    columns = readings.files.columns
    for row, codes in enumerate(columns["warning_codes"]):
        is_ok = readings.files.is_ok[row]
        if not is_ok or "other-order-dominates" in (codes or ""):
            reason = (columns["warnings"][row] or f"its status is {columns['status'][row]}").split(WARNING_SEPARATOR)[0]
            kind: Kind = "undecided" if is_ok else "measurement"
            yield row, Outlier(columns["source"][row], columns["magnet"][row], kind, reason, np.inf)
