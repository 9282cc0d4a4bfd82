"""The orbit through a magnet, designed or tracked, and the slices into which the magnet is cut along it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.sparse.linalg import spsolve

from bench.arrays import Float
from bench.errors import InputError
from bench.fields.bore import BoreField
from bench.fields.conductors import Conductors, clearance
from bench.fields.ellipse import ellipse_points
from bench.fields.grid import millimetres
from bench.fields.mapped import Mapped
from bench.fields.maps import MapField
from bench.fields.orbit import Arc, Orbit, tube
from bench.studies.expansion.aperture_clearance import SemiAxes, check_on_map
from bench.studies.expansion.magnet import MagnetModel
from bench.studies.expansion.tracking import Particle, track

SLICE_DEGREE = 5
"""Of the spline through the slices."""
_MOST_INTERVALS = 2000
_TAIL = 10
"""How many winding radii past the last conductor the slices are evenly spaced."""
_FAR = 200
"""How many times that whole stretch the far field is followed."""

Slices = Float[np.ndarray, "slices"]
Rim = tuple[Float[np.ndarray, "points"], Float[np.ndarray, "points"]]


class OrbitOptions(NamedTuple):
    range: tuple[float, float] | None = None
    """The arc lengths in m between which to slice. None is as far as the magnet has a field."""
    particle: Particle | None = None
    """None keeps to the design orbit."""


@dataclass(frozen=True)
class Path:
    """A tube about an orbit, in which the field is known."""

    orbit: Orbit
    semi_axes: SemiAxes
    slices: Slices
    """An odd number of arc lengths in m, from one end to the other; just one if the magnet has no length."""

    @property
    def aperture(self) -> str:
        return f"the aperture (half axes {' and '.join(map(millimetres, self.semi_axes))} mm)"

    @property
    def ends(self) -> tuple[float, float]:
        return self.slices[0], self.slices[-1]

    @property
    def middle(self) -> float:
        first, last = self.ends
        return 0.0 if first <= 0 <= last else float(first + last) / 2

    @cached_property
    def weights(self) -> Slices:
        """The length in m that each slice stands for in an integral along a path that has a length."""
        return integration_weights(self.slices)


def integration_weights(s: Slices) -> Slices:
    """The weights that integrate the spline through values at 7 or more arc lengths."""
    knots = make_interp_spline(s, s, SLICE_DEGREE).t
    areas = (knots[SLICE_DEGREE + 1 :] - knots[: len(s)]) / (SLICE_DEGREE + 1)
    return spsolve(BSpline.design_matrix(s, knots, SLICE_DEGREE).T, areas)


def find_path(magnet: MagnetModel, options: OrbitOptions) -> Path:
    """The orbit and its slices.

    The aperture is the first that has room of the reference ellipse, the reference circle and, in a map,
    smaller ones down to half the size.
    """
    wide, high = map(float, magnet.basis.aperture)
    radius = float(magnet.basis.reference_radius)
    apertures = [(wide, high)]
    if not magnet.basis.elliptic:
        apertures.append((radius, radius))
    if magnet.mapped is not None:
        apertures += [(wide * percent / 100, high * percent / 100) for percent in range(95, 45, -5)]
    errors = []
    for semi_axes in dict.fromkeys(apertures):
        try:
            return _path(magnet, options, semi_axes)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _path(magnet: MagnetModel, options: OrbitOptions, semi_axes: SemiAxes) -> Path:
    first, last = options.range or _reach(magnet)
    orbit: Orbit = magnet.design_orbit
    if options.particle:
        orbit = track(magnet, options.particle, max(-first, last, semi_axes[0]))
    path = Path(orbit, semi_axes, np.array([first, last]))
    ends_are_fixed = options.range or magnet.mapped is None
    if ends_are_fixed and not np.isfinite(orbit.at(path.slices)).all():
        raise magnet.error("orbit.range", "the particle leaves the field, or turns back, within this range")
    if magnet.mapped is not None:
        slices = _through_map(magnet, magnet.mapped, options, path)
    elif isinstance(magnet.field, Conductors):
        slices = _past_conductors(magnet, magnet.field, options, path)
    elif isinstance(magnet.field, BoreField):
        slices = _evenly(first, last, magnet.field.bore.section.radius / 8)
        check_on_map(magnet, tube(orbit, *ellipse_points(semi_axes, 64), slices), "orbit.range", path.aperture)
    else:
        slices = _evenly(first, last, math.inf)
    return replace(path, slices=slices)


def _through_map(magnet: MagnetModel, mapped: Mapped, options: OrbitOptions, path: Path) -> Slices:
    """A slice for each plane of the grid, as far as it covers the aperture."""
    wide, high = path.semi_axes
    first, last = path.ends
    rim = ellipse_points((wide, 0.0 if mapped.midplane else high), 64)
    if options.range is None:
        check_on_map(magnet, tube(path.orbit, *rim, [0.0]), "magnet", path.aperture)
        first, last = (_covered(mapped.field, path.orbit, rim, end) for end in path.ends)
    slices = _evenly(first, last, mapped.step)
    check_on_map(magnet, tube(path.orbit, *rim, slices), "orbit.range", path.aperture)
    return slices


def _past_conductors(magnet: MagnetModel, conductors: Conductors, options: OrbitOptions, path: Path) -> Slices:
    """Slices closer together than the conductors are to the aperture, and then out into the far field."""
    narrow, wide = sorted(path.semi_axes)
    axis = tube(path.orbit, np.zeros(1), 0.0, _evenly(*path.ends, narrow / 2))
    nearest = clearance(conductors, axis)
    if nearest <= narrow:
        cause = f"a conductor passes {1e3 * nearest:.3g} mm from the orbit, inside {path.aperture}"
        raise magnet.error("magnet.conductors", f"{cause}, where no multipoles hold")
    slices = _evenly(*path.ends, max(nearest - wide, narrow / 4) / 3)
    if options.range or options.particle or len(slices) == 1 or len(conductors.rings.current):
        return slices
    return _with_far_field(slices, half_turn(magnet.design_orbit))


def _with_far_field(slices: Slices, limit: float) -> Slices:
    """Ever wider slices beyond both ends. The field falls as the cube of the distance, slowly enough to matter."""
    first, last = slices[[0, -1]]
    scale = 10 * (slices[1] - slices[0])
    far = min(_FAR * (last - first), limit - max(-first, last))
    if far < scale:
        return slices
    count = 2 + math.ceil(10 * math.log(1 + far / scale))
    tail = np.geomspace(scale, far + scale, count)[1:] - scale
    return np.concatenate([first - tail[::-1], slices, last + tail])


def _evenly(first: float, last: float, step: float) -> Slices:
    """An odd number of arc lengths from first to last, at most `step` apart unless they would be too many."""
    if last - first < 1e-6:
        return np.array([0.0 if first <= 0 <= last else first])
    pairs = max(math.ceil((last - first) / step / 2 - 1e-3), 6)
    return np.linspace(first, last, 1 + min(2 * pairs, _MOST_INTERVALS))


def _reach(magnet: MagnetModel) -> tuple[float, float]:
    """Arc lengths beyond which the magnet has nothing more to give, within one turn of the bend."""
    field = magnet.field
    first = last = 0.0
    if magnet.mapped is not None:
        last = magnet.mapped.reach
        first = -last
    elif isinstance(field, BoreField):
        first, last = map(float, field.span)
    elif isinstance(field, Conductors) and len(field.segments.current):
        x, y, z = np.concatenate([field.segments.start, field.segments.end]).T
        across, along, _ = map(np.asarray, magnet.design_orbit.locate(x, z))
        tail = _TAIL * np.hypot(across, y).max()
        first, last = along.min() - tail, along.max() + tail
    limit = half_turn(magnet.design_orbit)
    return max(first, -limit), min(last, limit)


def half_turn(arc: Arc) -> float:
    """The arc length at which an orbit without straight ends meets itself."""
    return math.pi / arc.curvature if arc.curvature and math.isinf(arc.half_length) else math.inf


def _covered(field: MapField, orbit: Orbit, rim: Rim, end: float) -> float:
    """How far from 0 toward `end` the map covers the rim without a break."""
    inside = 0.0
    for _ in range(4):
        trials = np.linspace(inside, end, 1025)
        covered = np.asarray(field.covers(*tube(orbit, *rim, trials))).all(axis=1)
        if covered.all():
            return end
        first_outside = int(covered.argmin())
        inside = trials[max(first_outside - 1, 0)]
        end = trials[first_outside]
    # The map's bounds allow for rounding; stay on its nodes.
    return math.trunc(1e6 * inside) / 1e6
