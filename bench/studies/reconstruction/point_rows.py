"""The readings of a Hall or an NMR probe as rows, with that probe's errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float, Int
from bench.fields.charges import Charges, gradients
from bench.studies.reconstruction.rows import Cause, Rows, Scatter
from bench.studies.reconstruction.wall import Amplitudes, Points, Wall

_FIRST_NOISE, _FIRST_NMR_NOISE, _FIRST_SCATTER = 1e-4, 1e-6, 1e-5
"""First guesses, as shares of the field."""
_FIRST_OFFSET, _FIRST_TILT, _FIRST_SHIFT = 3e-5, 3e-4, 1e-4
_UNKNOWN_GAIN = 5e-3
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

    def only(self, chosen: np.ndarray | slice) -> "FieldPoints":
        return replace(self, points=self.points[:, chosen], values=self.values[:, chosen], lines=self.lines[chosen])

    @property
    def point_of_row(self) -> Int[np.ndarray, "rows"]:
        return np.nonzero(np.isfinite(self.values))[1]


def point_rows(readings: FieldPoints, wall: Wall, size: float, field: Amplitudes | None) -> Rows:
    """`field` is a first fit. It gives an NMR reading its direction, and tells what an error of place would do."""
    slopes = wall.field_slopes(readings.points)
    fitted = np.zeros(readings.points.shape) if field is None else np.tensordot(field, slopes, 1)
    read = np.isfinite(readings.values)
    values = readings.values[read]
    noise = readings.errors.noise
    variances = np.full(len(values), (noise or 0.0) ** 2 + (_WALL_ERROR * size) ** 2)
    kind = (
        Scatter("nmr_noise", _FIRST_NMR_NOISE * size) if readings.is_nmr else Scatter("hall_noise", _FIRST_NOISE * size)
    )
    scatter = {} if noise else {kind: np.full(len(values), kind.guess**2)}
    if readings.is_nmr:
        along_field = np.einsum("uap,ap->up", slopes, fitted / np.linalg.norm(fitted, axis=0))
        return Rows(along_field, np.abs(values), variances, scatter, {})

    vectors = np.where(read, readings.values, fitted)
    sizes = np.linalg.norm(vectors, axis=0)[readings.point_of_row]
    scatter[Scatter("hall_scatter", _FIRST_SCATTER)] = (_FIRST_SCATTER * sizes) ** 2
    causes = dict(_of_probe(readings, vectors, size))
    if field is not None:
        guess = _FIRST_SHIFT * wall.section.radius
        by_shift = guess * gradients(Charges(wall.places, wall.strengths(field)), readings.points)[read]
        scatter[Scatter("hall_place", guess)] = np.sum(by_shift**2, axis=1)
        causes[Cause("hall_shift", guess=guess)] = by_shift
    by_row = slopes.reshape(len(slopes), -1)
    return Rows(by_row if read.all() else by_row[:, read.ravel()], values, variances, scatter, causes)


def _of_probe(
    readings: FieldPoints, vectors: Points, size: float
) -> Iterator[tuple[Cause, Float[np.ndarray, "rows parts"]]]:
    read, errors = np.isfinite(readings.values), readings.errors
    own_axis = np.eye(3)[np.nonzero(read)[0]]
    own, *others = (np.roll(vectors, shift, axis=0)[read][:, None] * own_axis for shift in range(3))
    yield Cause("hall_gain"), own * (_UNKNOWN_GAIN if errors.gain is None else errors.gain)
    for name, stated, guess, effects in (
        ("hall_offset", errors.offset, _FIRST_OFFSET * size, own_axis),
        ("hall_tilt", errors.tilt, _FIRST_TILT, np.hstack(others)),
    ):
        yield (Cause(name, guess=guess), guess * effects) if stated is None else (Cause(name), stated * effects)
