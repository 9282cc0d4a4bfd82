"""The last fit, of more readings than could choose the sizes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.linalg import qr

from bench.arrays import Bool, Float
from bench.inference.gaussian import Linear, OfFewReadings, OfManyReadings, Posterior
from bench.studies.reconstruction.coil_rows import CoilReading
from bench.studies.reconstruction.model import Solved, Stacked
from bench.studies.reconstruction.point_rows import FieldPoints, PointReadings
from bench.studies.reconstruction.point_screening import WILD
from bench.studies.reconstruction.rows import Rows

MOST_UNKNOWNS = 16_000
"""Their matrix takes 2 GB."""
_MOST_SLOPES = 5e7
_BLOCK_STATIONS = 25
_FEWEST_POINTS, _MOST_POINTS = 100, 3000
_BLOCK_LENGTH = 1.8
"""In radii of the wall."""
_DRAWS = 64


class AllReadings:
    """`few` is the fit of some of them. `wild` collects, for each file, the points that it contradicts."""

    def __init__(
        self, few: Solved, coils: Sequence[CoilReading], points: Sequence[FieldPoints], assumed: list[Rows], size: float
    ) -> None:
        self._few, self._points, self._size = few, points, size
        self._of_coils = [coil.rows(few.amplitudes) for coil in coils] + assumed
        self.count = sum(len(rows.values) for rows in self._of_coils) + sum(readings.count for readings in points)
        self.model = few.model.about(few.amplitudes).for_rows([*few.rows.blocks, *self._of_coils])
        further = 0, self.model.unknowns - few.model.unknowns
        self._mean = np.pad(few.posterior.mean, further)
        self._deviations = np.pad(few.posterior.deviations(_DRAWS), (further, (0, 0)))
        self.wild = [np.zeros(len(readings.lines), bool) for readings in points]

    @property
    def are_few(self) -> bool:
        return self.count < min(self.model.unknowns / 2, _MOST_SLOPES / self.model.unknowns)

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
                part, wild[block] = self._condensed(some)
                if not wild[block].all():
                    yield part
                done += some.count
                progress(done / self.count)

    def _condensed(self, readings: FieldPoints) -> tuple[Linear, Bool[np.ndarray, "points"]]:
        """A few hundred rows that tell as much as thousands of neighbouring points, and which of those are wild.

        Only the small step from the fit of the few is interpolated between rows. That fit itself is exact at each.
        """
        model = self.model
        near = PointReadings(readings, model.wall, self._size, self._few.amplitudes)
        rows = near.rows(with_slopes=False)
        slopes, shares = self._interpolation(near, rows)
        by_cause = model.of_causes(rows)
        residuals = rows.values - near.fitted - by_cause @ self._mean[model.causes_in(rows)]
        variances = model.variances(rows)
        expected = variances + np.mean((shares @ (slopes.T @ self._deviations)) ** 2, axis=1)
        wild = np.zeros(len(readings.lines), bool)
        wild[readings.point_of_row[residuals**2 > WILD**2 * expected]] = True
        weights = np.where(wild[readings.point_of_row], 0, variances**-0.5)
        patterns, triangle = qr(weights[:, None] * shares, mode="economic", check_finite=False)
        slopes = slopes @ triangle.T
        return Linear(slopes, (weights * residuals) @ patterns + self._mean @ slopes, np.ones(len(triangle))), wild

    def _interpolation(
        self, near: PointReadings, rows: Rows
    ) -> tuple[Float[np.ndarray, "unknowns shapes"], Float[np.ndarray, "rows shapes"]]:
        """Two factors whose product is the rows' slopes by the unknowns."""
        chosen, shares = near.skeleton()
        causes = self.model.causes_in(rows)
        of_causes = np.zeros((self.model.unknowns, len(causes)))
        of_causes[causes, np.arange(len(causes))] = 1
        slopes = self.model.by_unknown(near.slopes(chosen))
        return np.hstack([slopes, of_causes]), np.hstack([shares, self.model.of_causes(rows)])

    def _blocks(self, readings: FieldPoints) -> Iterator[slice]:
        """Of neighbouring points."""
        start = 0
        while start < len(readings.lines):
            ahead = readings.points[:, start : start + _MOST_POINTS]
            near = np.linalg.norm(ahead - ahead[:, :1], axis=0) < _BLOCK_LENGTH * self.model.wall.section.radius
            count = max(int(near.sum()), _FEWEST_POINTS)
            yield slice(start, start + count)
            start += count
