"""The last fit, of more readings than could choose the sizes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bench.arrays import Bool
from bench.inference.gaussian import Linear, OfFewReadings, OfManyReadings, Posterior
from bench.studies.reconstruction.coil_rows import CoilReading
from bench.studies.reconstruction.model import Solved, Stacked
from bench.studies.reconstruction.point_rows import FieldPoints, point_rows
from bench.studies.reconstruction.point_screening import WILD

MOST_UNKNOWNS = 16_000
"""Their matrix takes 2 GB."""
_BLOCK_STATIONS = 25
_BLOCK_POINTS, _BLOCK_RANK = 1500, 400
_BLOCK_LENGTH = 1.8
"""Within this many radii of the wall, the field has no more than `_BLOCK_RANK` shapes that a probe resolves."""
_DRAWS = 64


class AllReadings:
    """`few` is the fit of some of them. `wild` collects, for each file, the points that it contradicts."""

    def __init__(self, few: Solved, coils: Sequence[CoilReading], points: Sequence[FieldPoints], size: float) -> None:
        self._few, self._points, self._size = few, points, size
        self._of_coils = [coil.rows(few.amplitudes) for coil in coils]
        self.count = sum(len(rows.values) for rows in self._of_coils) + sum(readings.count for readings in points)
        self.model = few.model.for_rows([*few.rows.blocks, *self._of_coils])
        further = 0, self.model.unknowns - few.model.unknowns
        self._mean = np.pad(few.posterior.mean, further)
        self._deviations = np.pad(few.posterior.deviations(_DRAWS), (further, (0, 0)))
        self.wild = [np.zeros(len(readings.lines), bool) for readings in points]

    @property
    def are_few(self) -> bool:
        return self.count < min(self.model.unknowns / 2, 5e7 / self.model.unknowns)

    def posterior(self, progress: Callable[[float], None]) -> Posterior:
        parts = self._parts(progress)
        if self.are_few:
            return OfFewReadings(Linear(*map(np.hstack, zip(*parts, strict=True))))
        return OfManyReadings(parts, self._mean)

    def _parts(self, progress: Callable[[float], None]) -> Iterator[Linear]:
        done = 0
        for start in range(0, len(self._of_coils), _BLOCK_STATIONS):
            part = self.model.linear(Stacked(self._of_coils[start : start + _BLOCK_STATIONS]))
            done += len(part.values)
            yield part
        for readings, wild in zip(self._points, self.wild, strict=True):
            for block in self._blocks(readings):
                some = readings.only(block)
                part, wild[block] = self._screened(some)
                yield part.sketched(_BLOCK_RANK)
                done += some.count
                progress(done / self.count)

    def _screened(self, readings: FieldPoints) -> tuple[Linear, Bool[np.ndarray, "points"]]:
        rows = point_rows(readings, self.model.wall, self._size, self._few.amplitudes)
        slopes, values, variances = self.model.linear(Stacked([rows]))
        expected = variances + np.mean((self._deviations.T @ slopes) ** 2, axis=0)
        wild = np.zeros(len(readings.lines), bool)
        wild[readings.point_of_row[(values - self._mean @ slopes) ** 2 > WILD**2 * expected]] = True
        kept = ~wild[readings.point_of_row] if wild.any() else slice(None)
        return Linear(slopes[:, kept], values[kept], variances[kept]), wild

    def _blocks(self, readings: FieldPoints) -> Iterator[slice]:
        """Neighbouring points, few enough to hold their slopes and near enough to be told by fewer rows."""
        start = 0
        while start < len(readings.lines):
            ahead = readings.points[:, start : start + _BLOCK_POINTS]
            near = np.linalg.norm(ahead - ahead[:, :1], axis=0) < _BLOCK_LENGTH * self.model.wall.section.radius
            count = max(int(near.sum()), _BLOCK_RANK // 3)
            yield slice(start, start + count)
            start += count
