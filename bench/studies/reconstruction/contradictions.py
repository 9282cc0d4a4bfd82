"""Stations that the others contradict, as one with a wrong s or sign does.

A wrong station widens the sizes that the readings choose, until it looks nearly right. So each likely mistake is
undone in turn, the sizes are chosen anew, and the evidence is compared.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bench.fields.basis import UNIT
from bench.notices import Notice
from bench.studies.reconstruction.coil_rows import CoilReading
from bench.studies.reconstruction.model import Model, Solved, learnt
from bench.studies.reconstruction.rows import Cause, Rows
from bench.studies.reconstruction.screening import left_out, metres

_MOST_ROWS = 700
_FEWEST_STATIONS = 5
_ROUNDS, _SHIFTS = 9, 3
_WORTH_TRYING = 2.5
"""By how much undoing a mistake must raise the log of the evidence before the sizes are chosen anew."""
_CONVINCING = 20.0
"""And by how much after that."""
_CONVINCING_FOR_HOLE, _CONVINCING_UNEXPLAINED = 8.0, 40.0
_LEAST_UNITS = 0.5
"""A mistake that changes a reading by less than this is no mistake."""
_MOST_HOLES = 5


class _Finding(NamedTuple):
    """`odds` is the log of the evidence for a mistake, less what it takes to convince."""

    odds: float
    causes: Mapping[int, str]


def uncontradicted(
    model: Model, coils: Sequence[CoilReading], holes: Sequence[float]
) -> tuple[list[CoilReading], list[Notice]]:
    """`holes` are the arc lengths at which a station is missing."""
    kept, warnings = list(coils), []
    while len(kept) >= max(_FEWEST_STATIONS, 0.75 * len(coils)):
        finding = max(_Suspects(model, kept, holes[:_MOST_HOLES]).findings(), key=lambda each: each.odds, default=None)
        if finding is None or finding.odds < 0:
            break
        warnings += [left_out(kept[index].station, cause) for index, cause in finding.causes.items()]
        kept = [coil for index, coil in enumerate(kept) if index not in finding.causes]
    return kept, warnings


def _log_evidence(solved: Solved) -> float:
    return solved.posterior.log_evidence - solved.model.hierarchy.penalty(solved.model.sizes)


class _Suspects:
    def __init__(self, model: Model, coils: Sequence[CoilReading], holes: Sequence[float]) -> None:
        self._model, self._coils, self._holes = model, coils, holes
        orders = np.sort(np.concatenate([coil.orders for coil in coils]))
        self._highest = max(orders[: _MOST_ROWS + 1][-1] - 1, coils[0].station.setup.main_order)
        self._blocks = list(map(self._rows, coils))
        self._as_stated = learnt(model, self._blocks, _ROUNDS)
        self._surprises = list(map(self._as_stated.posterior.left_out, self._as_stated.rows.places))
        self._unit = UNIT * max(abs(coil.station.main) for coil in coils)

    def findings(self) -> Iterator[_Finding]:
        for suspicion in (self._sign, self._swap, self._hole, self._shift, self._unexplained):
            for each in suspicion():
                print(f"     {suspicion.__name__} {each.odds:.0f}", [self._coils[i].station.s for i in each.causes], list(each.causes.values())[0][-30:])
                yield each

    def _rows(self, coil: CoilReading) -> Rows:
        return coil.rows().only(coil.orders <= self._highest)

    def _units(self, index: int, change: np.ndarray) -> float:
        """The size of a change of a station's rows."""
        coil = self._coils[index]
        whole = np.zeros(len(coil.orders))
        whole[coil.orders <= self._highest] = change
        return float(np.abs(coil.as_field(whole)).max() / self._unit)

    def _gain_from(self, index: int, values: np.ndarray) -> float:
        """In the log of the evidence, at the present sizes, if a station had read these."""
        surprise = self._surprises[index]
        whitened = surprise.whitening @ (surprise.differences + values - self._blocks[index].values)
        return (surprise.chi_squared - float(whitened @ whitened)) / 2

    def _best_along(self, index: int, effect: np.ndarray) -> tuple[float, float]:
        """The same for the best multiple of an effect, and that multiple."""
        surprise = self._surprises[index]
        whitened = surprise.whitening @ effect
        amount = float(whitened @ surprise.whitening @ surprise.differences / max(whitened @ whitened, 1e-300))
        return float(amount**2 * whitened @ whitened / 2), amount

    def _relearnt(self, changed: Mapping[int, Rows]) -> float:
        blocks = [changed.get(index, rows) for index, rows in enumerate(self._blocks)]
        return _log_evidence(learnt(self._model, blocks, _ROUNDS)) - _log_evidence(self._as_stated)

    def _sign(self) -> Iterator[_Finding]:
        gains = [self._gain_from(index, -rows.values) for index, rows in enumerate(self._blocks)]
        index = int(np.argmax(gains))
        rows = self._blocks[index]
        if gains[index] > 0 and self._units(index, 2 * rows.values) > _LEAST_UNITS:
            odds = self._relearnt({index: rows._replace(values=-rows.values)}) - _CONVINCING
            yield _Finding(odds, {index: "has the wrong sign: it fits the others only when negated"})

    def _swap(self) -> Iterator[_Finding]:
        blocks, stations = self._blocks, [coil.station for coil in self._coils]
        gains = {
            (first, second): self._gain_from(first, blocks[second].values) + self._gain_from(second, blocks[first].values)
            for first, second in combinations(range(len(blocks)), 2)
            if stations[first].setup is stations[second].setup and len(blocks[first].values) == len(blocks[second].values)
        }
        first, second = max(gains, key=gains.__getitem__, default=(0, 0))
        if gains.get((first, second), 0) > 0 and self._units(first, blocks[first].values - blocks[second].values) > _LEAST_UNITS:
            pairs = (first, second), (second, first)
            odds = self._relearnt({own: blocks[own]._replace(values=blocks[other].values) for own, other in pairs})
            yield _Finding(odds - _CONVINCING, {own: _belongs_at(stations[other].s) for own, other in pairs})

    def _hole(self) -> Iterator[_Finding]:
        """A missing station may be one that lies off the row, or the one that fits worst."""
        s = np.array([coil.station.s for coil in self._coils])
        for hole in self._holes:
            rows = self._rows(self._coils[np.abs(s - hole).argmin()].moved(hole))
            predicted = self._as_stated.amplitudes @ rows.slopes
            apart = [
                np.linalg.norm(each.values - predicted) if each.values.shape == predicted.shape else np.inf
                for each in self._blocks
            ]
            for index in {int(np.argmin(apart)), int(np.abs(s - hole).argmin()), self._worst}:
                moved = self._rows(self._coils[index].moved(hole))
                change = self._as_stated.amplitudes @ (moved.slopes - self._blocks[index].slopes)
                if self._units(index, change) > _LEAST_UNITS:
                    yield _Finding(self._relearnt({index: moved}) - _CONVINCING_FOR_HOLE, {index: _belongs_at(hole)})

    def _shift(self) -> Iterator[_Finding]:
        effects = [_slope_along(self._as_stated, rows) for rows in self._blocks]
        gains, shifts = np.transpose([self._best_along(index, effect) for index, effect in enumerate(effects)])
        for index in np.argsort(-gains)[:2].tolist():
            if gains[index] > _WORTH_TRYING and self._units(index, shifts[index] * effects[index]) > _LEAST_UNITS:
                s, solved = self._shifted(index, shifts[index])
                odds = _log_evidence(solved) - _log_evidence(self._as_stated) - _CONVINCING
                yield _Finding(odds, {index: _belongs_at(round(s, 3))})

    def _shifted(self, index: int, shift: float) -> tuple[float, Solved]:
        """The s at which a station fits best, from a first shift."""
        coil, blocks, solved, model = self._coils[index], list(self._blocks), self._as_stated, self._model
        cause, s = Cause("a mistaken s"), coil.station.s
        spread = min(abs(shift), coil.station.span / 4)
        for _ in range(_SHIFTS):
            s += np.clip(shift, -coil.station.span / 4, coil.station.span / 4)
            rows = self._rows(coil.moved(s))
            blocks[index] = rows._replace(causes={**rows.causes, cause: spread * _slope_along(solved, rows)[:, None]})
            solved = learnt(model, blocks, _ROUNDS // _SHIFTS)
            model = solved.model
            shift = spread * solved.posterior.mean[model.of_cause[cause]].item()
        return float(s + shift), solved

    @cached_property
    def _worst(self) -> int:
        """The station that another gain would help most."""
        return int(np.argmax([self._best_along(index, rows.values)[0] for index, rows in enumerate(self._blocks)]))

    def _unexplained(self) -> Iterator[_Finding]:
        """By how much better the other stations fit without the worst."""
        index, blocks = self._worst, self._blocks
        if self._best_along(index, blocks[index].values)[0] > _WORTH_TRYING:
            without = learnt(self._model, [*blocks[:index], *blocks[index + 1 :]], _ROUNDS)
            relief = _log_evidence(without) - _log_evidence(self._as_stated) + self._surprises[index].log_density
            again = learnt(without.model, blocks, 0)
            units = self._units(index, again.posterior.left_out(again.rows.places[index]).differences)
            if units > _LEAST_UNITS:
                cause = f"differs by {units:.3g} units from what the others give"
                yield _Finding(relief - _CONVINCING_UNEXPLAINED, {index: cause})


def _belongs_at(s: float) -> str:
    return f"has the wrong s: it fits the others at s = {metres([s])}"


def _slope_along(solved: Solved, rows: Rows) -> np.ndarray:
    """About how a station's rows change with its s. The field moves back as the station moves on."""
    wall = solved.model.wall
    return np.asarray(np.gradient(solved.amplitudes.reshape(-1, len(wall.s)), wall.step, axis=1).ravel() @ rows.slopes)
