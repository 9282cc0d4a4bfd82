"""What the columns of an FFMM file hold. They have no names, so they are judged by the field and the set current."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float
from bench.errors import InputError
from bench.formats.signals.calibration import ABSOLUTE, COMPENSATED
from bench.notices import Notice
from bench.signals.chunks import chunks
from bench.signals.corrections import current_noise
from bench.signals.measurement import LabSetup, PerStep

_SAME_SHARE = 0.02
_SAME_AMPERES = 0.05
"""Two currents are the same if they differ by less than that share and so many A."""
_NOISY_SHARE = 0.01
_NOISY_AMPERES = 1.0
"""A column that scatters within a turn by more than both is no reading of a magnet's current."""
_STEADY_FIELD = 0.01
_LEAST_CORRELATION = 0.9
_SWAPPED = 3

_PerTurn = Float[np.ndarray, "turns"]


def _power(increments: PerStep) -> Float[np.ndarray, "orders"]:
    """Of each order from 1, over a sample of the turns."""
    sample = (increments[part][::8] for part in chunks(increments))
    return np.sum([(np.abs(np.fft.rfft(turns)[:, 1:]) ** 2).sum(axis=0) for turns in sample], axis=0)


def channel_order(signals: dict[str, PerStep], lab: LabSetup | None) -> tuple[bool, list[Notice]]:
    """Whether the two channels are stored the other way round, as the K_n show if they buck the main order."""
    first, second = _power(signals[ABSOLUTE]), _power(signals[COMPENSATED])
    index = int(second.argmax())
    if not second[index] > max(_SWAPPED**2 * first.max(), second.sum() / 2):
        return False, []
    text = f"order {index + 1} is far stronger in the compensated channel's column than in the absolute one's"
    if lab and lab.main_order == index + 1 and COMPENSATED in lab.sensitivity:
        gains = {name: abs(values[index]) for name, values in lab.sensitivity.items()}
        if _SWAPPED * gains[COMPENSATED] < gains[ABSOLUTE]:
            return True, [Notice("channels-swapped", f"{text}, though the K_n buck it: the two are exchanged")]
    return False, [Notice("channels-swapped", f"{text}; they are read as they stand, but may be swapped")]


def _swing(sizes: _PerTurn) -> float:
    """The range, leaving aside any single turn that stands out."""
    if len(sizes) > 4:
        sizes = np.median([sizes[:-2], sizes[1:-1], sizes[2:]], axis=0)
    return float(np.ptp(sizes))


def _relative_swing(sizes: _PerTurn) -> float:
    return _swing(sizes) / float(sizes.max()) if sizes.any() else 0.0


class _Field(NamedTuple):
    """The strongest harmonic of the absolute channel, in any unit."""

    sizes: _PerTurn
    noise: float

    @classmethod
    def of(cls, absolute: PerStep) -> "_Field":
        strongest = _power(absolute).argmax()
        spectra = (np.abs(np.fft.rfft(absolute[part])[:, 1:]) for part in chunks(absolute))
        sizes, floors = np.hstack([np.stack([each[:, strongest], np.median(each, axis=1)]) for each in spectra])
        return cls(sizes, float(np.median(floors)))

    def moves(self) -> bool:
        return _relative_swing(self.sizes) > _STEADY_FIELD and _swing(self.sizes) > 10 * self.noise


class _Column(NamedTuple):
    """A column that may be the current."""

    number: str
    means: _PerTurn
    """NaN where a turn lacks a value."""
    noise: float
    """Within a turn."""

    @property
    def known(self) -> Bool[np.ndarray, "turns"]:
        return np.isfinite(self.means)

    @property
    def largest(self) -> float:
        return float(np.nanmax(np.abs(self.means)))

    def __str__(self) -> str:
        ends = dict.fromkeys(f"{end(self.means):.4g}" for end in (np.nanmin, np.nanmax))
        return f"column {self.number} reads {' to '.join(ends)} with a noise of {self.noise:.2g}"

    def reaches(self, current: float) -> bool:
        margin = _SAME_SHARE * abs(current) + _SAME_AMPERES
        return bool(np.nanmin(self.means) - margin <= current <= np.nanmax(self.means) + margin)

    def agrees_with(self, other: "_Column") -> bool:
        return not (np.abs(self.means - other.means) > _SAME_SHARE * self.largest + _SAME_AMPERES).any()

    def is_noisy(self) -> bool:
        return self.noise > max(_NOISY_SHARE * self.largest, _NOISY_AMPERES)

    def follows(self, field: _Field) -> bool:
        """A reference reading may drift along with a ramp, but by a far smaller share of itself."""
        own = np.abs(self.means[self.known])
        field = field._replace(sizes=field.sizes[self.known])
        if not field.moves() or _swing(own) <= self.noise or _relative_swing(own) < _relative_swing(field.sizes) / 2:
            return False
        return bool(np.corrcoef(own / own.max(), field.sizes / field.sizes.max())[0, 1] > _LEAST_CORRELATION)

    def moves_without(self, field: _Field) -> bool:
        moves = _swing(np.abs(self.means[self.known])) > 5 * _STEADY_FIELD * self.largest + _SAME_AMPERES
        return moves and _relative_swing(field.sizes[self.known]) < _STEADY_FIELD


def _live_columns(further: dict[str, PerStep]) -> list[_Column]:
    """Those that were recorded: one that is all NaN or all zero was not."""
    columns = []
    for number, values in further.items():
        pieces = [[values[part].mean(axis=1), current_noise(values[part])] for part in chunks(values)]
        means, noise = np.hstack(pieces)
        if np.nan_to_num(means).any():
            columns.append(_Column(number, means, float(np.nanmedian(noise))))
    return columns


def find_current(
    further: dict[str, PerStep], absolute: PerStep, set_currents: list[float], place: str
) -> tuple[str | None, list[Notice]]:
    """The number of the column that is the magnet's current, if one surely is.

    `set_currents` are those in the file's name; of a steerer's two, those that are on.
    """
    columns = _live_columns(further)
    field = _Field.of(absolute)
    following = [column for column in columns if column.follows(field)]
    plausible = [column for column in columns if not column.is_noisy() and not column.moves_without(field)]
    if len(set_currents) == 1:
        for column in following + plausible:
            if column.reaches(set_currents[0]):
                return column.number, []
    candidates = following if set_currents or following or field.moves() else plausible
    stated = " and ".join(f"{current:g} A" for current in set_currents)
    if candidates and all(column.agrees_with(candidates[0]) for column in candidates):
        text = f"the file's name gives {stated}, but {candidates[0]}; the field follows that column, so it is used"
        return candidates[0].number, [Notice("current-uncertain", text)] if stated else []
    readings = "; ".join(map(str, columns)) or "none was recorded"
    advice = "; input.columns.current in a scenario chooses a column by its number" if columns else ""
    if following:
        raise InputError(f"{place}: the field follows several columns that differ ({readings}){advice}")
    doubts = []
    if columns or (further and set_currents != [0]):
        outcome = f"the {stated} in the file's name is used" if stated else "the result has no current"
        doubts.append(f"no column is surely the magnet's current ({readings}), so {outcome}{advice}")
    if field.moves():
        change = f"the field changes by {_relative_swing(field.sizes):.0%} over the run"
        doubts.append(f"{change}, and no current tells its levels apart: the result may mix them")
    return None, [Notice("current-uncertain", text) for text in doubts]
