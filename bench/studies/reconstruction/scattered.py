"""The field of a map whose points fill no box: a round bore, circles, or the nodes of a mesh."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bench.arrays import Float, Int
from bench.errors import InputError
from bench.fields.basis import Basis, series_terms
from bench.fields.bore import Section
from bench.fields.charges import Charges, fields_of
from bench.fields.field import Field
from bench.fields.grid import Samples, millimetres
from bench.fields.mapped import DRAWS, SLACK, FittedMap
from bench.fields.maps import FittedField
from bench.fields.multipoles import Multipoles
from bench.fields.orbit import turned
from bench.notices import Notice
from bench.studies.expansion.magnet import Aperture
from bench.studies.expansion.map_soundness import components_swapped
from bench.studies.expansion.path import half_turn
from bench.studies.expansion.section_fit import section_matrix
from bench.studies.reconstruction.fit import fitted
from bench.studies.reconstruction.point_rows import FieldPoints, PointErrors
from bench.studies.reconstruction.task import Task, layout_of

_BEYOND, _IN_BORE = 1.3, 0.75
"""Points are taken this many times as far out as the field is needed, but from no more than this share of the bore."""
_FARTHEST = 5.0
"""Where there are few so near, they are taken from up to this many times as far."""
_FEWEST, _ENOUGH, _MOST = 6, 30, 20_000
_MOST_IN_SECTION = 3000
_ORDERS = 14
_UNSEEN = 1e-9
_WORTH_A_SWAP = 1e-4
_UNIFORM = 1e-6
"""Points that one cross-section gives to this share of their field are of a magnet that does not change along s."""
_EDGE = 1.002
"""The field holds this many times as far out as the farthest point, since files round their coordinates."""
_EXACT = PointErrors(gain=0.0, offset=0.0, tilt=0.0, is_placed=True)


class Scattered(NamedTuple):
    """Points in m, and the field there in T. A component that the file lacks is NaN."""

    points: Float[np.ndarray, "3 points"]
    place: Float[np.ndarray, "3 points"]
    """The distance from the orbit, the height and the arc length."""
    field: Float[np.ndarray, "3 points"]
    rows: Int[np.ndarray, "points"]

    def only(self, chosen: np.ndarray) -> "Scattered":
        return Scattered(*(part[..., chosen] for part in self))

    def with_images(self, axis: int, signs: Float[np.ndarray, "3"]) -> "Scattered":
        """In a mirror plane, across which the components take these signs."""
        off_plane = self.only(np.abs(self.place[axis]) > SLACK)
        flip = np.where(np.arange(3) == axis, -1, 1)[:, None]
        images = flip * off_plane.points, flip * off_plane.place, signs[:, None] * off_plane.field, off_plane.rows
        return Scattered(*map(np.hstack, zip(self, images, strict=True)))


class _Fit(NamedTuple):
    draws: Callable[[int, float], Field]
    """The model with one of its random errors, times a factor."""
    residuals: Float[np.ndarray, "*readings"]
    warnings: list[Notice]

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.nanmean(self.residuals**2)))


def fitted_map(samples: Samples, points: Scattered, aperture: Aperture, endless: bool) -> FittedMap:
    """`points` are those of the `samples` that are to be used. An `endless` map is one cross-section."""
    points = _near_orbit(points, aperture, samples.source)
    if not np.nan_to_num(points.field).any():
        raise InputError(f"{samples.source}: has no field near the orbit")
    across, y, s = points.place
    section = Section(_EDGE * float(Section(0.0, aperture.flat).depth(across, y).max()) + SLACK, aperture.flat)
    span = (-np.inf, np.inf) if endless else (float(s.min()) - SLACK, float(s.max()) + SLACK)
    fit = _of_section(points, aperture, section, samples.source)
    if np.ptp(s) > SLACK and fit.rms > _UNIFORM * np.nanmax(np.abs(points.field)):
        fit = _of_wall(points, aperture, section, samples)
    if fit.rms > _WORTH_A_SWAP * np.nanmax(np.abs(points.field)):
        fit.warnings.extend(_swapped(points, aperture, section, samples.source, fit.rms))
    half_height = SLACK if np.abs(y).max() <= SLACK else section.radius
    field = FittedField(fit.draws(0, 0.0), aperture.orbit, section, span, half_height)
    return FittedMap(samples.source, field, (*samples.warnings, *fit.warnings), fit.draws, fit.rms)


def _swapped(points: Scattered, aperture: Aperture, section: Section, source: str, rms: float) -> Iterator[Notice]:
    """Whether one cross-section fits far better with the transverse components in another order or sign."""
    bx, by, bz = points.field
    for name, other in {"-Bx, By": (-bx, by), "By, Bx": (by, bx), "-By, Bx": (-by, bx)}.items():
        if _of_section(points._replace(field=np.array([*other, bz])), aperture, section, source).rms < rms / 5:
            yield components_swapped(source, f"{name}, Bz")
            return


def _near_orbit(points: Scattered, aperture: Aperture, source: str) -> Scattered:
    """Those far out may lie in iron or in coils."""
    depth = np.asarray(Section(0.0, aperture.flat).depth(*points.place[:2]))
    limit = aperture.bore_radius or _FARTHEST * aperture.needed
    inside = np.sort(depth[depth < limit])
    if len(inside) < _FEWEST:
        raise InputError(
            f"{source}: its points do not fill a grid, and only {len(inside)} with a field lie within "
            f"{millimetres(limit)} mm of the orbit; check magnet.bend_radius, "
            "and magnet.map.origin, axes and length_unit"
        )
    wanted = min(_BEYOND * aperture.needed, max(_IN_BORE * limit, aperture.needed))
    reaching = inside[min(int(np.searchsorted(inside, aperture.needed / _EDGE)), len(inside) - 1)]
    near = np.flatnonzero(depth <= min(_EDGE * max(wanted, reaching, inside[:_ENOUGH][-1]), inside[-1]))
    if len(near) > _MOST:
        ends = near[[points.place[2, near].argmin(), points.place[2, near].argmax()]]
        near = np.union1d(np.random.default_rng(0).choice(near, _MOST, replace=False), ends)
    return points.only(near)


def _of_wall(points: Scattered, aperture: Aperture, section: Section, samples: Samples) -> _Fit:
    """The model of `reconstruct`, with the points as a perfect Hall probe's."""
    orbit = aperture.orbit
    task = Task(
        name=samples.source,
        orbit=orbit,
        joints=(),
        limit=half_turn(orbit),
        bore_radius=aperture.bore_radius,
        flat=aperture.flat,
        range=None,
        basis=Basis("sector", section.radius, orbit.curvature),
        orders=_ORDERS,
        main_order=aperture.main_order,
        skew=aperture.skew,
        design=None,
        tolerances=(),
        screens=False,
    )
    readings = FieldPoints(samples.source, points.points, points.field, samples.lines(points.rows), _EXACT)
    layout = layout_of(task, [], [readings])
    fit, wall = fitted(task, layout, [], [], lambda share: None), layout.wall
    strengths = wall.strengths(fit.model.amplitudes(fit.posterior.mean))
    errors = wall.strengths(fit.model.changes(fit.posterior.deviations(DRAWS)))
    return _Fit(
        lambda number, factor: Charges(wall.places, strengths + factor * errors[:, number]),
        residuals=points.field - fields_of(wall.places, strengths, points.points),
        warnings=[warning for warning in fit.warnings if warning.code == "point-left-out"],
    )


def _of_section(points: Scattered, aperture: Aperture, section: Section, source: str) -> _Fit:
    """Sector multipoles, with as many orders as best predict each reading from the others, or some to spare."""
    points = points.only(np.unique(np.linspace(0, len(points.rows) - 1, _MOST_IN_SECTION).astype(int)))
    curvature, radius = aperture.orbit.curvature, section.radius + section.flat
    basis = Basis("sector", radius, curvature, terms=series_terms(curvature, radius))
    bx, by, bz = points.field
    outward, along = turned(bx, np.nan_to_num(bz), -aperture.orbit.at(points.place[2])[2])
    values = np.r_[outward, by]
    try:
        matrix = section_matrix(basis, points.place[:2], 1)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    matrix, values = matrix[np.isfinite(values)], values[np.isfinite(values)]

    def residuals(orders: int) -> np.ndarray:
        leading = matrix[:, : 2 * orders]
        return np.asarray(values - leading @ np.linalg.lstsq(leading, values, rcond=_UNSEEN)[0])

    def spare_readings(orders: int) -> int:
        return max(len(values) - 2 * orders, 1)

    most = max(min(matrix.shape[1] // 2, 3 * len(values) // 8), 1)
    needed = min(range(1, most + 1), key=lambda orders: np.linalg.norm(residuals(orders)) / spare_readings(orders))
    noise = np.linalg.norm(residuals(needed)) / np.sqrt(spare_readings(needed))
    inverse = np.linalg.pinv(matrix[:, : 2 * max(needed, min(_ORDERS, most))], _UNSEEN)
    errors = inverse @ np.random.default_rng(0).normal(0, noise, (len(values), DRAWS))
    return _Fit(
        lambda number, factor: Multipoles(basis, (inverse @ values + factor * errors[:, number]).reshape(-1, 2).T),
        residuals=np.r_[residuals(needed), along],
        warnings=[],
    )
