"""A map or conductors as a polynomial in the probe's reach, which a search can afford to integrate many times."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bench.arrays import Array, Complex, Float, Real, Scalar
from bench.errors import bad_key
from bench.fields.bore import Bore, BoreField
from bench.fields.conductors import Conductors, clearance
from bench.fields.field import Field, Vector
from bench.fields.maps import MapField
from bench.fields.sampling import evaluate
from bench.fields.sector import powers
from bench.precision import jnp
from bench.pytrees import pytree
from bench.sensors.probe import OFFSET, outer_radius
from bench.sensors.quadrature import Quadrature, gauss_nodes
from bench.studies.design.aperture_clearance import free_radius
from bench.studies.design.requirements import Requirements
from bench.studies.simulation.bench import Bench

_EXTRA_DEGREES, _MOST_DEGREES = 5, 26
_CLEAR = 1.15
"""Conductors stay this many radii from the axis, unless the stated probe is nearer."""
_LONGER, _WIDER = 1 + 1e-4, 1 + 1e-6
"""The source is sampled this much beyond the probe."""
_POWERS = np.arange(5)
_MOMENTS = np.array(
    [*(np.where((k + _POWERS) % 2, 0, 1 / (k + _POWERS + 1)) for k in range(3)), (-1) ** _POWERS, 1**_POWERS]
)
"""Of each power of z on -1 .. 1: its first three moments, and its two end values."""

Centres = Float[np.ndarray, "#positions 2"]
Pair = Float[np.ndarray, "2"]


class PolynomialField(NamedTuple):
    """The field along one probe, as a quartic in z with the source's first three moments and its two end values.

    That keeps the flux, and its first derivative by every error of the pose. The polynomial is in 2 z / `length`,
    and in x and y from the `middle` of the cross-section over its `half_size`.
    """

    coefficients: Float[Array, "3 z_powers y_powers x_powers"]
    middle: Float[Array, "2"]
    half_size: Float[Array, "2"]
    length: Scalar

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        x, y, z = jnp.broadcast_arrays(x, y, z)
        count = self.coefficients.shape[-1]
        across = powers((x - self.middle[0]) / self.half_size[0], count)
        up = powers((y - self.middle[1]) / self.half_size[1], count)
        along = powers(2 * z / self.length, len(_POWERS))
        by_z_power = jnp.sum(jnp.tensordot(self.coefficients, across, axes=1) * up, axis=2)
        bx, by, bz = jnp.sum(by_z_power * along, axis=1)
        return bx, by, bz


class Cylinders(NamedTuple):
    """Straight elliptic cylinders along z, in m."""

    centres: Centres
    semi_axes: Pair
    length: float

    def section(self, radii: Float[np.ndarray, "rings"], angles: int) -> Complex[np.ndarray, "points"]:
        """Points x + iy on ellipses of these relative radii about each centre."""
        circles = (radii[:, None] * np.exp(2j * np.pi * np.arange(angles) / angles)).ravel()
        wide, high = self.semi_axes
        return ((self.centres @ [1, 1j])[:, None] + wide * circles.real + 1j * high * circles.imag).ravel()

    def free_radius(self, offsets: Float[Array, "positions 2"]) -> Float[Array, "positions 4"]:
        """The radius that a shaft may have in each quadrant."""
        away = offsets - self.centres
        return free_radius(away[:, :1], away[:, 1:], self.semi_axes)

    def contain(self, bench: Bench) -> bool:
        """Whether the bench's probe stays inside them."""
        narrow_enough = self.free_radius(bench.places[:, OFFSET]).min() >= outer_radius(bench.probe.wires)
        return bool(narrow_enough and bench.probe.length <= self.length)


@pytree
@dataclass(frozen=True)
class SourcePolynomial:
    """The source within `cylinders`: a Chebyshev series in z of polynomials in x and y, as in `PolynomialField`."""

    series: Float[Array, "z_terms 3 y_powers x_powers"]
    middle: Pair
    half_size: Pair
    cylinders: Cylinders

    @property
    def sampling(self) -> tuple[int, Quadrature]:
        """The angles and nodes that integrate it exactly."""
        degree = self.series.shape[-1] - 1
        return 2 * degree + 4, Quadrature(degree // 2 + 1, 4)

    def along(self, length: Scalar) -> PolynomialField:
        nodes, weights = gauss_nodes(len(self.series) // 2 + 2)
        nodes_and_ends = np.r_[2 * nodes, -1, 1] * length / (self.cylinders.length * _LONGER)
        terms = jnp.cos(jnp.arccos(nodes_and_ends)[:, None] * np.arange(len(self.series)))
        at_nodes, at_ends = terms[:-2], terms[-2:]
        moments = jnp.concatenate([(weights * (2 * nodes) ** _POWERS[:3, None]) @ at_nodes, at_ends])
        coefficients = jnp.einsum("kt,tcji->ckji", np.linalg.inv(_MOMENTS) @ moments, self.series)
        return PolynomialField(coefficients, self.middle, self.half_size, length)


def _extruded(section: Complex[np.ndarray, "points"], z: Float[np.ndarray, "z"]) -> Float[np.ndarray, "3 points z"]:
    return np.stack(np.broadcast_arrays(section.real[:, None], section.imag[:, None], z))


def _clearance_in_radii(source: Field, cylinders: Cylinders) -> float:
    """The distance of the nearest conductor; for a map, infinity if it covers the cylinders and else 0."""
    radius = cylinders.semi_axes.min()
    count = min(2 * math.ceil(cylinders.length / radius) + 33, 1001)
    z = np.linspace(-0.5, 0.5, count) * cylinders.length * _LONGER
    if isinstance(source, Conductors):
        core = cylinders._replace(semi_axes=cylinders.semi_axes - radius)
        spine = core.section(np.linspace(0, 1, 5 if core.semi_axes.any() else 1), angles=4)
        return clearance(source, _extruded(np.unique(spine.round(12)), z)) / radius
    region = source.bore if isinstance(source, BoreField) else source
    assert isinstance(region, MapField | Bore)
    rim = _extruded(cylinders.section(np.ones(1), angles=256), np.linspace(z[0], z[-1], 33))
    return math.inf if np.all(region.covers(*rim)) else 0.0


def _largest(fits: Callable[[float], bool], most: float) -> float:
    """The largest value up to `most` that fits, to 1e-4 of it."""
    if fits(most):
        return most
    low, high = 0.0, most
    while high - low > 1e-4 * most:
        middle = (low + high) / 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def usable_cylinders(
    name: str, source: Field, bench: Bench, requirements: Requirements, longest: float, moves_positions: bool
) -> Cylinders:
    """As wide as conductors or a map's grid allow at the stated probe's length, and then as long, up to `longest`."""
    centres = np.asarray(bench.places)[:, OFFSET]
    own = np.full(2, outer_radius(bench.probe.wires))
    stated = Cylinders(centres, own, float(bench.probe.length))
    needed = float(np.clip(0.999 * _clearance_in_radii(source, stated), 1.011, _CLEAR))

    def fits(semi_axes: Pair, length: float) -> bool:
        return _clearance_in_radii(source, Cylinders(centres, semi_axes, length)) >= needed

    semi_axes = own * _WIDER
    if requirements.moves_wires:
        wanted = np.maximum(own, requirements.widest) * _WIDER
        if moves_positions:
            centres = np.zeros((1, 2))
            wanted = np.array(requirements.bore)
        own_length = _largest(lambda length: fits(own, length), min(stated.length, longest))
        semi_axes = wanted * _largest(lambda share: fits(share * wanted, own_length), 1.0)
    length = _largest(lambda length: fits(semi_axes, length), longest) if semi_axes.min() else 0.0
    if not length:
        raise bad_key(name, "probe", "has no room in the magnet's map or between its conductors, at any length")
    return Cylinders(centres, semi_axes, length)


def _degree(orders: int, steps: int, flatness: float) -> int:
    """Beyond the fitted orders; with few steps, up to the first order that they alias onto a fitted one."""
    degree = round(orders + _EXTRA_DEGREES * flatness)
    aliased = steps - orders - 1
    if aliased <= _MOST_DEGREES:
        degree = max(degree, aliased)
    return min(degree, _MOST_DEGREES)


def source_polynomial(name: str, bench: Bench, cylinders: Cylinders, orders: int) -> SourcePolynomial:
    """Sample the bench's magnet within the cylinders, finely enough for a fit of so many orders."""
    centres, semi_axes, length = cylinders
    half_size = np.ptp(centres, axis=0) / 2 + semi_axes
    middle = centres.min(axis=0) - semi_axes + half_size
    degree = _degree(orders, bench.steps, half_size.max() / half_size.min())
    rings = degree // 2 + 2
    section = cylinders.section(np.cos(np.pi / 2 * np.arange(rings) / rings), angles=2 * degree + 6)
    terms = int(np.clip(32 * math.ceil(length / semi_axes.min() / 6), 32, 512))
    nodes = chebyshev.chebpts1(terms)
    samples = evaluate(bench.magnet, _extruded(section, nodes * length / 2 * _LONGER))
    if not np.isfinite(samples).all():
        raise bad_key(name, "probe", "the field is not finite everywhere in the probe's reach")

    at_each_point = np.linalg.solve(chebyshev.chebvander(nodes, terms - 1), samples.reshape(-1, terms).T)
    exponents = np.arange(degree + 1)
    of_y, of_x = np.nonzero(exponents[:, None] + exponents <= degree)
    x, y = ((np.stack([section.real, section.imag], axis=-1) - middle) / half_size).T
    monomials = x[:, None] ** of_x * y[:, None] ** of_y
    series = np.zeros((terms, 3, degree + 1, degree + 1))
    series[..., of_y, of_x] = at_each_point.reshape(terms, 3, -1) @ np.linalg.pinv(monomials, 1e-13).T
    return SourcePolynomial(series, middle, half_size, cylinders)
