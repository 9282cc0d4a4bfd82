"""A map or conductors as a polynomial in the probe's reach, which a search can afford to integrate many times."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bench.fields.conductors import Conductors, clearance
from bench.fields.field import Vector
from bench.fields.sampling import evaluate
from bench.fields.sector import powers
from bench.precision import jax, jnp
from bench.scenario.scenario import Scenario
from bench.sensors.quadrature import Quadrature, gauss_nodes
from bench.studies.design.room import free_radius
from bench.studies.design.variables import widest

_EXTRA_DEGREES, _MOST_DEGREES = 5, 26
_CLEAR = 1.15
"""Conductors stay this many radii from the axis, unless the scenario's own probe is nearer."""
_POWERS = np.arange(5)
_MOMENTS = np.array(
    [*(np.where((k + _POWERS) % 2, 0, 1 / (k + _POWERS + 1)) for k in range(3)), (-1) ** _POWERS, 1**_POWERS]
)


class Stretch(NamedTuple):
    """The field along one probe, as a quartic in z with the source's first three moments and its two end values.

    That keeps the flux, and its first derivative by every error of the pose.
    """

    tables: Any
    """(3 components, 5 powers of 2 z / length, powers of y, powers of x)."""
    box: Any
    """The middle and the half size of the cross-section, (2, 2)."""
    length: Any

    def __call__(self, x: Any, y: Any, z: Any) -> Vector:
        x, y, z = jnp.broadcast_arrays(x, y, z)
        scaled = (x - self.box[0, 0]) / self.box[1, 0], (y - self.box[0, 1]) / self.box[1, 1]
        across, up = (powers(part, self.tables.shape[-1]) for part in scaled)
        parts = jnp.sum(jnp.tensordot(self.tables, across, axes=1) * up, axis=2)
        bx, by, bz = jnp.sum(parts * powers(2 * z / self.length, 5), axis=1)
        return bx, by, bz


@dataclass(frozen=True)
class Digest:
    """The source in straight elliptic cylinders about `centres`, (positions or 1, 2) in m, up to `length`."""

    series: Any
    """(Chebyshev terms in z, 3 components, powers of y, powers of x)."""
    box: Any
    length: float
    centres: Any
    semi_axes: Any

    @property
    def sampling(self) -> tuple[int, Quadrature]:
        """The angles and nodes that integrate it exactly."""
        degree = self.series.shape[-1] - 1
        return 2 * degree + 4, Quadrature(degree // 2 + 1, 4)

    def holds(self, scenario: Scenario) -> bool:
        """Whether a scenario's probe stays inside it."""
        x, y = (np.array([scenario.pose(name)[:2] for name in scenario.positions]) - self.centres).T[..., None]
        inside = free_radius(x, y, self.semi_axes).min() >= scenario.need("probe").radius
        return bool(inside and scenario.probe.length <= self.length)

    def along(self, length: Any) -> Stretch:
        nodes, weights = gauss_nodes(len(self.series) // 2 + 2)
        angles = jnp.arccos(np.r_[2 * nodes, -1, 1] * length / (self.length * (1 + 1e-4)))
        terms = jnp.cos(angles[:, None] * np.arange(len(self.series)))
        moments = jnp.concatenate([(weights * (2 * nodes) ** _POWERS[:3, None]) @ terms[:-2], terms[-2:]])
        tables = jnp.einsum("kt,tcji->ckji", np.linalg.inv(_MOMENTS) @ moments, self.series)
        return Stretch(tables, self.box, length)


jax.tree_util.register_dataclass(Digest, ["series", "box", "length", "centres", "semi_axes"], [])


def _rings(centres: np.ndarray, semi_axes: np.ndarray, radii: np.ndarray, angles: int) -> np.ndarray:
    """Complex points on ellipses of these relative radii about each centre."""
    circle = (radii[:, None] * np.exp(2j * np.pi * np.arange(angles) / angles)).ravel()
    return ((centres @ [1, 1j])[:, None] + semi_axes[0] * circle.real + 1j * semi_axes[1] * circle.imag).ravel()


def _extruded(section: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(section.real[:, None], section.imag[:, None], z))


def _room(scenario: Scenario, centres: np.ndarray, semi_axes: np.ndarray, length: float) -> float:
    """The distance of the nearest conductor in radii; for a map, infinity if it covers the cylinders and else 0."""
    z = np.linspace(-0.5, 0.5, min(2 * math.ceil(length / semi_axes.min()) + 33, 1001)) * length * (1 + 1e-4)
    if isinstance(scenario.source, Conductors):
        spine = _rings(centres, semi_axes - semi_axes.min(), np.linspace(0, 1, 5 if np.ptp(semi_axes) else 1), 4)
        return clearance(scenario.source, _extruded(np.unique(spine.round(12)), z)) / semi_axes.min()
    assert scenario.mapped is not None
    rim = _extruded(_rings(centres, semi_axes, np.ones(1), 256), np.linspace(z[0], z[-1], 33))
    return math.inf if np.all(scenario.mapped.field.covers(*rim)) else 0.0


def _largest(fits: Any, most: float) -> float:
    """The largest value up to `most` that fits, to 1e-4 of it."""
    low, high = (most, most) if fits(most) else (0.0, most)
    while high - low > 1e-4 * most:
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def _cylinders(scenario: Scenario, longest: float) -> tuple[np.ndarray, np.ndarray, float]:
    """As wide as the source allows at the probe's own length, and then as long as it allows."""
    design, probe = scenario.need("design"), scenario.need("probe")
    centres, own = np.array([scenario.pose(name)[:2] for name in scenario.positions]), np.full(2, probe.radius)
    clear = float(np.clip(0.999 * _room(scenario, centres, own, probe.length), 1.011, _CLEAR))
    semi_axes = own * (1 + 1e-6)
    if design.moves_wires:
        wanted = np.maximum(own, widest(scenario)) * (1 + 1e-6)
        if "positions" in design.vary:
            centres, wanted = np.zeros((1, 2)), np.array(design.constraints.bore)
        length = _largest(lambda at: _room(scenario, centres, own, at) >= clear, min(probe.length, longest))
        semi_axes = wanted * _largest(lambda share: _room(scenario, centres, share * wanted, length) >= clear, 1.0)
    length = semi_axes.min() and _largest(lambda at: _room(scenario, centres, semi_axes, at) >= clear, longest)
    if not length:
        raise scenario.error("probe", "has no room in the magnet's map or between its conductors, at any length")
    return centres, semi_axes, length


def _degree(scenario: Scenario, flatness: float) -> int:
    """Beyond the fitted orders; with few steps, up to the first order that they alias onto a fitted one."""
    orders = scenario.need("fit.orders")
    aliased = scenario.need("acquisition.steps") - orders - 1
    return min(max(round(orders + _EXTRA_DEGREES * flatness), aliased * (aliased <= _MOST_DEGREES)), _MOST_DEGREES)


def digest_of(scenario: Scenario, longest: float) -> Digest:
    """Sample the source for probes of up to `longest` in m, or as long as it has room for."""
    centres, semi_axes, length = _cylinders(scenario, longest)
    half = np.ptp(centres, axis=0) / 2 + semi_axes
    box = np.array([centres.min(axis=0) - semi_axes + half, half])
    degree = _degree(scenario, half.max() / half.min())
    rings = degree // 2 + 2
    section = _rings(centres, semi_axes, np.cos(np.pi / 2 * np.arange(rings) / rings), 2 * degree + 6)
    nodes = chebyshev.chebpts1(int(np.clip(32 * math.ceil(length / semi_axes.min() / 6), 32, 512)))
    samples = evaluate(scenario.field, _extruded(section, nodes * length / 2 * (1 + 1e-4)))
    if not np.isfinite(samples).all():
        raise scenario.error("probe", "the field is not finite everywhere in the probe's reach")
    series = np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1), samples.reshape(-1, len(nodes)).T)
    j, i = np.nonzero(np.add.outer(*[np.arange(degree + 1)] * 2) <= degree)
    x, y = ((np.stack([section.real, section.imag], -1) - box[0]) / box[1]).T
    tables = np.zeros((len(nodes), 3, degree + 1, degree + 1))
    tables[..., j, i] = series.reshape(len(nodes), 3, -1) @ np.linalg.pinv(x[:, None] ** i * y[:, None] ** j, 1e-13).T
    return Digest(tables, box, length, centres, semi_axes)
