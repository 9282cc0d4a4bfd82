"""The readings of a Hall or an NMR probe as rows, with that probe's errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu
from scipy.spatial.distance import cdist

from bench.arrays import Float, Int
from bench.fields.charges import Charges, unit_fields, with_gradients
from bench.studies.reconstruction.rows import Cause, Rows, Scatter
from bench.studies.reconstruction.wall import Amplitudes, Points, Wall

_FIRST_NOISE, _FIRST_NMR_NOISE, _FIRST_SCATTER = 1e-4, 1e-6, 1e-5
"""First guesses, as shares of the field."""
_FIRST_OFFSET, _FIRST_TILT, _FIRST_SHIFT = 3e-5, 3e-4, 1e-4
_UNKNOWN_GAIN = 5e-3
_WALL_ERROR = 1e-6
_FEW_ROWS, _NEAR_CHARGES = 400, 600
_SEEN = 1e-5
"""A shape of field that is this much weaker at the points than the strongest is not told from the others."""


class PointErrors(NamedTuple):
    """Standard deviations in T, as a ratio and in rad. The readings choose one that is None."""

    noise: float | None = None
    gain: float | None = None
    offset: float | None = None
    tilt: float | None = None
    is_placed: bool = False
    """Whether the points lie exactly where they are said to, as those of a map do."""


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


class PointReadings:
    """Points before the wall.

    Args:
        size: that of the main field at the wall, in T.
        field: a first fit. It gives an NMR reading its direction, and tells what an error of place would do.
    """

    def __init__(self, readings: FieldPoints, wall: Wall, size: float, field: Amplitudes | None) -> None:
        self._readings, self._wall, self._size = readings, wall, size
        self._read = np.isfinite(readings.values)
        self._points = readings.point_of_row
        self._fields, self._gradients = np.zeros(readings.points.shape), None
        if field is not None:
            self._fields, self._gradients = with_gradients(Charges(wall.places, wall.strengths(field)), readings.points)
        axes = np.eye(3)[:, np.nonzero(self._read)[0]]
        self._directions = self._fields / np.linalg.norm(self._fields, axis=0) if readings.is_nmr else axes

    @property
    def fitted(self) -> Float[np.ndarray, "rows"]:
        """What the first fit gives."""
        return np.asarray(np.sum(self._directions * self._fields[:, self._points], axis=0))

    def slopes(self, chosen: np.ndarray | slice = slice(None)) -> Float[np.ndarray, "unknowns chosen"]:
        points, own = np.unique(self._points[chosen], return_inverse=True)
        slopes = self._wall.field_slopes(self._readings.points[:, points])
        if self._readings.is_nmr:
            return np.asarray(np.einsum("uap,ap->up", slopes[:, :, own], self._directions[:, chosen]))
        return slopes.reshape(len(slopes), -1).take(self._directions[:, chosen].argmax(axis=0) * len(points) + own, 1)

    def skeleton(self) -> tuple[Int[np.ndarray, "chosen"], Float[np.ndarray, "rows chosen"]]:
        """Some rows, and the shares in which they make up every row in any field, for neighbouring points."""
        if len(self._points) <= _FEW_ROWS:
            return np.arange(len(self._points)), np.eye(len(self._points))
        points = self._readings.points
        distances = cdist(self._wall.places.T, points.T).min(axis=1)
        # The field of the far charges is smooth, and a few of them stand for all.
        nearest = np.argsort(distances)
        trials = np.r_[nearest[:_NEAR_CHARGES], nearest[_NEAR_CHARGES : 5 * _NEAR_CHARGES : 31]]
        fields = unit_fields(self._wall.places[:, trials], points)
        read = np.einsum("ar,arc->rc", self._directions, fields[:, self._points])
        squares, mixtures = np.linalg.eigh(read.T @ read)
        seen = squares > _SEEN**2 * squares[-1]
        shapes = read @ (mixtures[:, seen] / np.sqrt(squares[seen]))
        chosen = np.argsort(lu(shapes, p_indices=True)[0])[: seen.sum()]
        return chosen, shapes @ np.linalg.inv(shapes[chosen])

    def rows(self, with_slopes: bool = True) -> Rows:
        readings, size = self._readings, self._size
        values, noise = readings.values[self._read], readings.errors.noise
        slopes = self.slopes() if with_slopes else np.zeros((0, len(values)))
        variances = np.full(len(values), (noise or 0.0) ** 2 + (_WALL_ERROR * size) ** 2)
        name, share = ("nmr_noise", _FIRST_NMR_NOISE) if readings.is_nmr else ("hall_noise", _FIRST_NOISE)
        scatter = {} if noise else {Scatter(name, share * size): np.full(len(values), (share * size) ** 2)}
        if readings.is_nmr:
            return Rows(slopes, np.abs(values), variances, scatter, {})

        # Were an error of gain a multiple of the readings themselves, it could explain their noise away.
        vectors = np.nan_to_num(readings.values) if self._gradients is None else self._fields
        sizes = np.linalg.norm(vectors, axis=0)[self._points]
        scatter[Scatter("hall_scatter", _FIRST_SCATTER)] = (_FIRST_SCATTER * sizes) ** 2
        causes = dict(self._of_probe(vectors))
        if self._gradients is not None and not readings.errors.is_placed:
            guess = _FIRST_SHIFT * self._wall.section.radius
            by_shift = guess * self._gradients[self._read]
            scatter[Scatter("hall_place", guess)] = np.sum(by_shift**2, axis=1)
            causes[Cause("hall_shift", guess=guess)] = by_shift
        return Rows(slopes, values, variances, scatter, causes)

    def _of_probe(self, vectors: Points) -> Iterator[tuple[Cause, Float[np.ndarray, "rows parts"]]]:
        errors, own_axis = self._readings.errors, self._directions.T
        own, *others = (np.roll(vectors, shift, axis=0)[self._read][:, None] * own_axis for shift in range(3))
        yield Cause("hall_gain"), own * (_UNKNOWN_GAIN if errors.gain is None else errors.gain)
        for name, stated, guess, effects in (
            ("hall_offset", errors.offset, _FIRST_OFFSET * self._size, own_axis),
            ("hall_tilt", errors.tilt, _FIRST_TILT, np.hstack(others)),
        ):
            yield (Cause(name, guess=guess), guess * effects) if stated is None else (Cause(name), stated * effects)
