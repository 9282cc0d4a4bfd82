"""The orbit through a source, designed or tracked, and the stretch of it that the source fills."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from bench.errors import InputError
from bench.fields.conductors import Conductors, clearance
from bench.fields.ellipse import ellipse_points
from bench.fields.field import Field
from bench.fields.grid import millimetres
from bench.fields.mapped import Mapped
from bench.fields.orbit import Arc, Orbit, tube
from bench.precision import jax, jnp
from bench.scenario.scenario import Scenario
from bench.studies.sources.room import check_on_map

_MOST_SLICES = 2000
_TRACK_STEPS = 4000
_TAIL = 10
"""How many winding radii past the last conductor the slices are evenly spaced."""
_FAR = 200
"""How many times that whole stretch the far field is followed."""


class Track(NamedTuple):
    """A particle's path: x, z and heading against the arc length. It is NaN beyond its ends."""

    curve: CubicSpline

    def at(self, s: Any) -> tuple[Any, Any, Any]:
        x, z, heading = self.curve(s)
        return x, z, heading


@dataclass(frozen=True)
class Path:
    """A tube about an orbit, in which the field is known."""

    orbit: Orbit
    semi_axes: tuple[float, float]
    slices: np.ndarray
    """An odd number of arc lengths in m, from one end to the other; just one if the source has no length."""

    @property
    def aperture(self) -> str:
        return f"the aperture (half axes {' and '.join(map(millimetres, self.semi_axes))} mm)"

    @property
    def middle(self) -> float:
        first, last = self.slices[[0, -1]]
        return 0.0 if first <= 0 <= last else float(first + last) / 2


def design_orbit(scenario: Scenario) -> Arc:
    return Arc(scenario.magnet.curvature, (scenario.settings.orbit.arc_length or math.inf) / 2)


def find_path(scenario: Scenario) -> Path:
    """The orbit and slices that `[orbit]` asks for.

    The aperture is the first that has room of the reference ellipse, the reference circle and, in a map,
    smaller ones down to half the size.
    """
    basis = scenario.basis(scenario.settings.fit.basis)
    (wide, high), radius = basis.aperture, basis.reference_radius
    apertures = [(wide, high), *([] if basis.elliptic else [(radius, radius)])]
    if scenario.mapped is not None:
        apertures += [(wide * percent / 100, high * percent / 100) for percent in range(95, 45, -5)]
    errors = []
    for semi_axes in dict.fromkeys(apertures):
        try:
            return _path(scenario, semi_axes)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _path(scenario: Scenario, semi_axes: tuple[float, float]) -> Path:
    keys, mapped, source = scenario.settings.orbit, scenario.mapped, scenario.source
    first, last = keys.range or _reach(scenario)
    orbit = _track(scenario, max(-first, last, semi_axes[0])) if keys.rigidity else design_orbit(scenario)
    if (keys.range or not mapped) and not np.isfinite(orbit.at(np.array([first, last]))).all():
        raise scenario.error("orbit.range", "the particle leaves the field, or turns back, within this range")
    path = Path(orbit, semi_axes, np.array([first, last]))
    if mapped is not None:
        return replace(path, slices=_through_map(scenario, mapped, path))
    if isinstance(source, Conductors):
        return replace(path, slices=_past_conductors(scenario, source, path))
    return replace(path, slices=_spread(first, last, math.inf, _MOST_SLICES))


def _through_map(scenario: Scenario, mapped: Mapped, path: Path) -> np.ndarray:
    """A slice for each plane of the grid, as far as it covers the aperture."""
    (wide, high), (first, last) = path.semi_axes, path.slices
    rim = ellipse_points((wide, 0.0 if mapped.midplane else high), 64)
    if scenario.settings.orbit.range is None:
        check_on_map(scenario, tube(path.orbit, *rim, [0.0]), "magnet", path.aperture)
        first, last = (_covered(mapped.field, path.orbit, rim, end) for end in (first, last))
    slices = _spread(first, last, np.diff(mapped.nodes(2)).min(initial=1e6), _MOST_SLICES)
    check_on_map(scenario, tube(path.orbit, *rim, slices), "orbit.range", path.aperture)
    return slices


def _past_conductors(scenario: Scenario, conductors: Conductors, path: Path) -> np.ndarray:
    """Slices closer together than the conductors are to the aperture, and then out into the far field."""
    (first, last), size, keys = path.slices, min(path.semi_axes), scenario.settings.orbit
    nearest = clearance(conductors, tube(path.orbit, np.zeros(1), 0.0, _spread(first, last, size / 2, _MOST_SLICES)))
    if nearest <= size:
        cause = f"a conductor passes {1e3 * nearest:.3g} mm from the orbit, inside {path.aperture}"
        raise scenario.error("magnet.conductors", f"{cause}, where no multipoles hold")
    slices = _spread(first, last, max(nearest - max(path.semi_axes), size / 4) / 3, _MOST_SLICES)
    if keys.range or keys.rigidity or len(slices) == 1 or len(conductors.rings.current):
        return slices
    # The far field falls as the cube of the distance, slowly enough to matter.
    step, far = slices[1] - slices[0], min(_FAR * (last - first), _half_turn(scenario) - max(-first, last))
    if far < 10 * step:
        return slices
    tail = np.geomspace(10 * step, far + 10 * step, 2 + math.ceil(10 * math.log(1 + far / 10 / step)))[1:] - 10 * step
    return np.concatenate([first - tail[::-1], slices, last + tail])


def _spread(first: float, last: float, step: float, most: int) -> np.ndarray:
    """An odd number of places from first to last, at most `step` apart if `most` intervals allow."""
    if last - first < 1e-6:
        return np.array([0.0 if first <= 0 <= last else first])
    return np.linspace(first, last, 1 + min(2 * max(math.ceil((last - first) / step / 2 - 1e-3), 6), most))


def _reach(scenario: Scenario) -> tuple[float, float]:
    """Arc lengths beyond which the source has nothing more to give, within one turn of the bend."""
    arc, source = design_orbit(scenario), scenario.source
    first = last = 0.0
    if scenario.mapped is not None:
        last = 2 * float(np.linalg.norm(np.abs(scenario.mapped.field.bounds).max(axis=1)))
        first = -last
    elif isinstance(source, Conductors) and len(source.segments.current):
        x, y, z = np.concatenate([source.segments.start, source.segments.end]).T
        across, along, _ = map(np.asarray, arc.locate(x, z))
        tail = _TAIL * np.hypot(across, y).max()
        first, last = along.min() - tail, along.max() + tail
    return max(first, -_half_turn(scenario)), min(last, _half_turn(scenario))


def _half_turn(scenario: Scenario) -> float:
    """The arc length at which an orbit without straight ends meets itself."""
    arc = design_orbit(scenario)
    return math.pi / arc.curvature if arc.curvature and math.isinf(arc.half_length) else math.inf


def _covered(field: Any, orbit: Orbit, rim: tuple[np.ndarray, np.ndarray], end: float) -> float:
    """How far from 0 toward `end` the map covers the rim without a break."""
    inside = 0.0
    for _ in range(4):
        trials = np.linspace(inside, end, 1025)
        covered = np.asarray(field.covers(*tube(orbit, *rim, trials))).all(axis=1)
        if covered.all():
            return end
        inside, end = trials[max(int(covered.argmin()) - 1, 0)], trials[covered.argmin()]
    # The map's bounds allow for rounding; stay on its nodes.
    return math.trunc(1e6 * inside) / 1e6


def _track(scenario: Scenario, reach: float) -> Track:
    """The particle's path both ways from z = 0, until it leaves the field or has turned half a circle."""
    keys = scenario.settings.orbit
    start, step = np.array([keys.start, 0.0, keys.angle]), reach / _TRACK_STEPS
    check_on_map(scenario, np.array([[keys.start], [0.0], [0.0]]), "orbit.start", "the particle")
    back, forth = (_runge_kutta(scenario.field, keys.rigidity, start, way * step, _TRACK_STEPS + 1) for way in (-1, 1))
    back, forth = (np.asarray(way)[np.logical_and.accumulate(np.abs(way[:, 2]) < math.pi)] for way in (back, forth))
    if len(back) + len(forth) < 4:
        raise scenario.error("orbit.rigidity", "the particle leaves the field, or turns back, at once")
    places = step * np.arange(-len(back), len(forth) + 1)
    return Track(CubicSpline(places, np.vstack([back[::-1], start, forth]).T, axis=1, extrapolate=False))


@partial(jax.jit, static_argnames="count")
def _runge_kutta(field: Field, rigidity: Any, start: Any, step: Any, count: int) -> jax.Array:
    """(count, 3): x, z and heading after each step of a particle that is held in the midplane."""

    def stage(slope: jax.Array, share: jax.Array, state: jax.Array) -> tuple[jax.Array, jax.Array]:
        x, z, heading = state + share * step * slope
        slope = jnp.stack([-jnp.sin(heading), jnp.cos(heading), field(x, 0.0, z)[1] / rigidity])
        return slope, slope

    def advance(state: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        slopes = jax.lax.scan(partial(stage, state=state), jnp.zeros(3), np.array([0, 0.5, 0.5, 1]))[1]
        state = state + step * (np.array([1, 2, 2, 1]) / 6) @ slopes
        return state, state

    return jax.lax.scan(advance, start, length=count)[1]
