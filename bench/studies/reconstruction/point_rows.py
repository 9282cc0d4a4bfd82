"""The readings of a Hall or an NMR probe as rows, with that probe's errors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float, Int
from bench.studies.reconstruction.rows import Cause, Rows
from bench.studies.reconstruction.wall import Amplitudes, Points, Wall

HALL_NOISE, NMR_NOISE = "the Hall probe's noise", "the NMR probe's noise"
HALL_GAIN, HALL_OFFSET, HALL_TILT = "the Hall probe's gains", "the Hall probe's offsets", "the Hall probe's tilts"
_FIRST_NOISE, _FIRST_NMR_NOISE, _FIRST_SCATTER = 1e-4, 1e-6, 1e-5
"""First guesses, as shares of the field."""
_FIRST_GAIN, _FIRST_OFFSET, _FIRST_TILT = 3e-3, 3e-5, 3e-4
_WALL_ERROR = 1e-6


class PointErrors(NamedTuple):
    """Standard deviations in T, as a ratio and in rad. The readings choose one that is None."""

    noise: float | None = None
    gain: float | None = None
    offset: float | None = None
    tilt: float | None = None


@dataclass(frozen=True, eq=False)
class FieldPoints:
    """Readings in T at Cartesian points."""

    source: str
    points: Points
    values: Float[np.ndarray, "axes points"]
    """B_x, B_y and B_z, with NaN for what was not read. One row alone is the size of the field, as NMR gives it."""
    lines: Int[np.ndarray, "points"]
    """Where each point is in its file."""
    errors: PointErrors = PointErrors()  # noqa: RUF009

    @property
    def is_nmr(self) -> bool:
        return len(self.values) == 1

    @property
    def count(self) -> int:
        """Of readings."""
        return int(np.isfinite(self.values).sum())

    def only(self, chosen: np.ndarray) -> "FieldPoints":
        return replace(self, points=self.points[:, chosen], values=self.values[:, chosen], lines=self.lines[chosen])

    @property
    def point_of_row(self) -> Int[np.ndarray, "rows"]:
        return np.nonzero(np.isfinite(self.values))[1]


def point_rows(readings: FieldPoints, wall: Wall, size: float, field: Amplitudes | None) -> Rows:
    """`field` is a first fit. It gives an NMR reading its direction, and a Hall probe the axes that it does not read."""
    slopes = wall.field_slopes(readings.points)
    fitted = np.zeros(readings.points.shape) if field is None else np.tensordot(field, slopes, 1)
    read = np.isfinite(readings.values)
    values = readings.values[read]
    noise = readings.errors.noise
    variances = np.full(len(values), (noise or 0.0) ** 2 + (_WALL_ERROR * size) ** 2)
    if readings.is_nmr:
        along_field = np.einsum("uap,ap->up", slopes, fitted / np.linalg.norm(fitted, axis=0))
        scatter = {} if noise else {NMR_NOISE: np.full(len(values), (_FIRST_NMR_NOISE * size) ** 2)}
        return Rows(along_field, np.abs(values), variances, scatter, {})

    vectors = np.where(read, readings.values, fitted)
    scatter = {"Hall points": (_FIRST_SCATTER * np.linalg.norm(vectors, axis=0)[readings.point_of_row]) ** 2}
    if not noise:
        scatter[HALL_NOISE] = np.full(len(values), (_FIRST_NOISE * size) ** 2)
    own_axis = np.eye(3)[np.nonzero(read)[0]]
    others = [np.roll(vectors, shift, axis=0)[read][:, None] * own_axis for shift in (1, 2)]
    causes = {}
    for name, stated, guess, effects in (
        (HALL_GAIN, readings.errors.gain, _FIRST_GAIN, values[:, None] * own_axis),
        (HALL_OFFSET, readings.errors.offset, _FIRST_OFFSET * size, own_axis),
        (HALL_TILT, readings.errors.tilt, _FIRST_TILT, np.hstack(others)),
    ):
        causes[Cause(name, learnt=stated is None)] = effects * (guess if stated is None else stated)
    by_row = slopes.reshape(len(slopes), -1)
    return Rows(by_row if read.all() else by_row[:, read.ravel()], values, variances, scatter, causes)
