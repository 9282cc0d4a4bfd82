"""Stations that the others contradict, as one with a wrong s or sign does.

A wrong station widens the sizes that the readings choose, until it looks nearly right. So each likely mistake is
undone in turn, the sizes are chosen anew, and the evidence is compared.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from bench.fields.basis import UNIT
from bench.inference.gaussian import Surprise
from bench.notices import Notice
from bench.studies.reconstruction.coil_rows import CoilReading
from bench.studies.reconstruction.model import Model, Solved, learnt
from bench.studies.reconstruction.rows import Cause, Rows
from bench.studies.reconstruction.screening import left_out, metres

_MOST_ROWS = 520
_FEWEST_STATIONS = 5
_ROUNDS, _SHIFTS = 8, 3
_WORTH_TRYING = 2.5
"""By how much undoing a mistake must raise the log of the evidence before the sizes are chosen anew."""
_CONVINCING = 20.0
"""And by how much after that."""
_CONVINCING_OFF_THE_ROW, _CONVINCING_UNFORESEEN = 3.0, 40.0
_LEAST_UNITS = 0.5
"""A mistake that changes a reading by less than this is no mistake."""
_LEAST_UNEXPLAINED, _LEAST_SHIFT = 30.0, 1e-3
"""In units and in m. A sound bench may err by less, and the fit then learns by how much."""
_SPIKE = 100.0
"""In units: a main field that stands out from both its neighbours by this is worth a trial."""
_LONE, _LONE_WITHOUT_OVERLAP, _LONE_AT_MOST = 20.0, 150.0, 1000.0
"""In units. Beyond the last, the station may be one from an end under a wrong s, which other trials tell."""
_SAME_SIZE = 0.1
_MOST_HOLES, _MOST_SPIKES = 5, 4


class _Finding(NamedTuple):
    """`odds` is the log of the evidence for a mistake, less what it takes to convince."""

    odds: float
    causes: Mapping[int, str]


def uncontradicted(
    model: Model, coils: Sequence[CoilReading], holes: Sequence[float], has_hall_points: bool
) -> tuple[list[CoilReading], list[Notice]]:
    """`holes` are the arc lengths at which a station is missing. Hall points tell a small shift or gain far better."""
    kept, warnings = list(coils), []
    while len(kept) >= max(_FEWEST_STATIONS, 0.75 * len(coils)):
        causes = _Suspects(model, kept, holes[:_MOST_HOLES]).verdict(gross_only=has_hall_points)
        if not causes:
            break
        warnings += [left_out(kept[index].station, cause) for index, cause in causes.items()]
        kept = [coil for index, coil in enumerate(kept) if index not in causes]
    return kept, warnings


def _log_evidence(solved: Solved) -> float:
    return solved.posterior.log_evidence - solved.model.hierarchy.penalty(solved.model.sizes)


class _Suspects:
    def __init__(self, model: Model, coils: Sequence[CoilReading], holes: Sequence[float]) -> None:
        self._model, self._coils, self._holes = model, coils, holes
        orders = np.sort(np.concatenate([coil.orders for coil in coils]))
        self._highest = max(orders[: _MOST_ROWS + 1][-1] - 1, coils[0].station.setup.main_order)
        self._blocks = list(map(self._rows, coils))
        self._unit = UNIT * np.sort([abs(coil.station.main) for coil in coils])[-2]

    @cached_property
    def _as_stated(self) -> Solved:
        return learnt(self._model, self._blocks, _ROUNDS)

    @cached_property
    def _surprises(self) -> list[Surprise]:
        return list(map(self._as_stated.posterior.left_out, self._as_stated.rows.places))

    def verdict(self, gross_only: bool) -> Mapping[int, str]:
        """What is wrong with which stations, by the likeliest mistake. One that can be undone exactly comes first."""
        for suspicions in (
            (self._lone,),
            (self._sign, self._swap, self._hole),
            () if gross_only else (self._shift, self._unexplained),
            (self._mirror,),
        ):
            findings = [each for suspicion in suspicions for each in suspicion() if each.odds >= 0]
            if findings:
                return max(findings, key=lambda each: each.odds).causes
        return {}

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

    @cached_property
    def _mains(self) -> np.ndarray:
        """Each station's main field less the design's, in units."""
        design, mains = self._model.design, []
        for coil in self._coils:
            rows = coil.rows()
            seen = coil.as_field(rows.values - (design.amplitudes @ rows.slopes if design else 0))
            mains.append(coil.station.main_of(seen))
        return np.array(mains) / self._unit

    @cached_property
    def _spikes(self) -> np.ndarray:
        """By how many units each main field lies outside those on both sides of it."""
        return np.asarray(np.abs(self._mains - median_filter(self._mains, 3, mode="nearest")))

    def _lone(self) -> Iterator[_Finding]:
        """One station that stands out of a flat stretch, and whose reading no other place has.

        Where stations overlap, a real bump would show in two.
        """
        stations = [coil.station for coil in self._coils]
        own_mains = np.array([station.main for station in stations]) / self._unit
        for index in range(2, len(stations) - 2):
            beside = np.delete(self._mains[index - 2 : index + 3], 2)
            spike = abs(self._mains[index] - np.median(beside))
            overlaps = stations[index + 1].s - stations[index - 1].s < 1.2 * stations[index].span
            in_body = (
                np.abs(own_mains[[index - 1, index + 1]]).min() > 0.5 / UNIT
                and len({each.position for each in stations}) == 1
            )
            if in_body and spike > max(_LONE if overlaps else _LONE_WITHOUT_OVERLAP, 5 * np.ptp(beside)):
                may_be_elsewhere = spike > _LONE_AT_MOST and 0 < abs(own_mains[index]) < abs(own_mains[index - 1])
                if not (may_be_elsewhere and (self._holes or np.sum(self._spikes > spike / 2) > 1)):
                    yield _Finding(spike, {index: differs_by(spike)})

    def _swap(self) -> Iterator[_Finding]:
        """The pair whose exchange makes the main field's profile smoothest."""
        blocks, stations = self._blocks, [coil.station for coil in self._coils]
        mains = np.array([station.main for station in stations]) / self._unit

        def roughness(pair: tuple[int, int]) -> float:
            profile = self._mains.copy()
            profile[list(pair)] += mains[list(pair[::-1])] - mains[list(pair)]
            return float(np.abs(np.diff(profile, prepend=0, append=0)).sum())

        spiky = np.argsort(-self._spikes)[:_MOST_SPIKES].tolist()
        pairs = [pair for pair in product(spiky, range(len(blocks))) if len({len(blocks[i].values) for i in pair}) == 1]
        first, second = min(pairs, key=roughness)
        if roughness((first, second)) < roughness((first, first)) - _SPIKE:
            both = (first, second), (second, first)
            odds = self._relearnt({own: blocks[own]._replace(values=blocks[other].values) for own, other in both})
            yield _Finding(odds - _CONVINCING, {own: _belongs_at(stations[other].s) for own, other in both})

    def _hole(self) -> Iterator[_Finding]:
        """A missing station may be one that lies off the row, or the one that fits worst."""
        s = np.array([coil.station.s for coil in self._coils])
        for hole in self._holes:
            rows = self._rows(self._coils[np.abs(s - hole).argmin()].moved(hole))
            predicted = self._as_stated.amplitudes @ rows.slopes
            apart = [
                math.dist(each.values, predicted) if each.values.shape == predicted.shape else np.inf
                for each in self._blocks
            ]
            for index in {int(np.argmin(apart)), int(np.abs(s - hole).argmin())}:
                moved = self._rows(self._coils[index].moved(hole))
                change = self._as_stated.amplitudes @ (moved.slopes - self._blocks[index].slopes)
                off_the_row = abs(s[index] - hole) < 0.75 * np.median(np.diff(np.unique(s)))
                if self._units(index, change) > _LEAST_UNITS:
                    odds = self._relearnt({index: moved}) - (_CONVINCING_OFF_THE_ROW if off_the_row else _CONVINCING)
                    yield _Finding(odds, {index: _belongs_at(hole)})

    def _shift(self) -> Iterator[_Finding]:
        effects = [_slope_along(self._as_stated, rows) for rows in self._blocks]
        gains, shifts = np.transpose([self._best_along(index, effect) for index, effect in enumerate(effects)])
        for index in np.argsort(-gains)[:2].tolist():
            if gains[index] > _WORTH_TRYING and self._units(index, shifts[index] * effects[index]) > _LEAST_UNITS:
                s, solved = self._shifted(index, shifts[index])
                shift = s - self._coils[index].station.s
                odds = _log_evidence(solved) - _log_evidence(self._as_stated) - _CONVINCING_UNFORESEEN
                units = self._units(index, shift * effects[index])
                if abs(shift) > _LEAST_SHIFT and units > _LEAST_UNEXPLAINED and not self._has_twin(index, units):
                    yield _Finding(odds, {index: _belongs_at(round(s, 3))})

    def _has_twin(self, index: int, units: float) -> bool:
        """Whether the station at the other end reads the same, to far less than a suspected error of so many units."""
        others = [coil.station for coil in self._coils]
        own = others.pop(index)
        opposite = [other for other in others if abs(other.s + own.s) < _LEAST_SHIFT < abs(own.s)]
        return any(abs(other.main - own.main) < _SAME_SIZE * units * self._unit for other in opposite)

    def _shifted(self, index: int, shift: float) -> tuple[float, Solved]:
        """The s at which a station fits best, from a first shift."""
        coil, blocks, solved, model = self._coils[index], list(self._blocks), self._as_stated, self._model
        cause, s = Cause("a mistaken s"), coil.station.s
        spread = min(abs(shift), coil.station.span / 4)
        for _ in range(_SHIFTS):
            s += np.clip(shift, -coil.station.span / 4, coil.station.span / 4)
            rows = self._rows(coil.moved(s))
            blocks[index] = rows._replace(causes={**rows.causes, cause: spread * _slope_along(solved, rows)[:, None]})
            solved = learnt(model, blocks, math.ceil(_ROUNDS / _SHIFTS))
            model = solved.model
            shift = spread * solved.posterior.mean[model.of_cause[cause]].item()
        return float(s + shift), solved

    def _unexplained(self) -> Iterator[_Finding]:
        """By how much better the others fit without a spike, or without the station that another gain helps most."""
        blocks = self._blocks
        gains = np.array([self._best_along(index, rows.values)[0] for index, rows in enumerate(blocks)])
        suspects = {
            int(score.argmax())
            for score, least in ((gains, _WORTH_TRYING), (self._spikes, _SPIKE))
            if score.max() > least
        }
        for index in suspects:
            without = learnt(self._model, [*blocks[:index], *blocks[index + 1 :]], _ROUNDS)
            relief = _log_evidence(without) - _log_evidence(self._as_stated) + self._surprises[index].log_density
            again = learnt(without.model, blocks, 0)
            units = self._units(index, again.posterior.left_out(again.rows.places[index]).differences)
            if units > _LEAST_UNEXPLAINED:
                yield _Finding(relief - _CONVINCING_UNFORESEEN, {index: differs_by(units)})

    def _mirror(self) -> Iterator[_Finding]:
        """Where nothing overlaps, only the other end tells the sign of a fringe field."""
        stations = [coil.station for coil in self._coils]
        s, mains = np.transpose([(station.s, station.main / self._unit) for station in stations])
        for first, second in combinations(np.flatnonzero(np.abs(mains) > _SPIKE / 10).tolist(), 2):
            opposite = abs(mains[first] + mains[second]) < _SAME_SIZE * abs(mains[first])
            if opposite and abs(s[first] + s[second]) < stations[first].span / 50:
                cause = "and the station at the other end have opposite signs, so one of them has the wrong sign"
                yield _Finding(0.0, {first: cause, second: cause})


def differs_by(units: float) -> str:
    return f"differs by {float(f'{units:.3g}'):g} units from what the other readings give, as with a wrong s or sign"


def _belongs_at(s: float) -> str:
    return f"has the wrong s: it fits the others at s = {metres([s])}"


def _slope_along(solved: Solved, rows: Rows) -> np.ndarray:
    """About how a station's rows change with its s. The field moves back as the station moves on."""
    wall = solved.model.wall
    along = np.gradient(solved.amplitudes.reshape(-1, len(wall.s)), wall.step, axis=1)
    return np.asarray(np.ravel(along) @ rows.slopes)
