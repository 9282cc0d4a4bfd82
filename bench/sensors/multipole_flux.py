"""The flux of multipoles as a Fourier series, in NumPy, which compiles nothing whatever the numbers are.

This is the integral of `flux`, taken in another order. The flux density, summed along the shaft, is a polynomial in the
cross-section, which a few `Circles` determine. The winding enters only by its moments, and turning it only turns the
phase of each term. So the work grows neither with the loops nor with the angles. A test holds the two together.

Every function takes a batch: its arguments may have leading axes, which broadcast.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bench.arrays import Complex, Float, Real, Same, namespace
from bench.fields.field import to_bend
from bench.fields.multipoles import Multipoles
from bench.fields.polynomial import as_circular, polynomial_of
from bench.sensors.circles import Circles, Shaft, circles_for
from bench.sensors.probe import Pose, Probe, coil_radius, effective_turns, insets_of, length_shares
from bench.sensors.quadrature import gauss_nodes, sagitta_of
from bench.sensors.sensitivity import as_pairs

EXACT = 1e-12
"""The tolerance at which only rounding errors are left."""
_NUMBERS = 2**20
"""In the largest array of one pass, so that it stays in the processor's cache."""

Series = Complex[np.ndarray, "*batch channels harmonics"]
"""Psi_n in V s from n = 0, of flux = Re sum Psi_n exp(i n theta)."""
Terms = Complex[np.ndarray, "*batch slices terms angles"]
"""By the k and m of `Circles.fit`. Where loops differ in length, each slice of the shaft has its own."""


def sizes_at(magnet: Multipoles, reach: float) -> Float[np.ndarray, "orders"]:
    """The size in T of each order of the field, at a distance in m from the orbit."""
    normal, skew = as_circular(magnet.basis, np.asarray(magnet.coefficients))
    return np.hypot(normal, skew) * (reach / float(magnet.basis.reference_radius)) ** np.arange(len(normal))


def shaft_of(probe: Probe, pose: Pose, curvature: float) -> Shaft:
    """For one pose, or for the furthest that each of its entries goes."""
    dx, dy, _, dz, pitch, yaw, sag, twist = (float(np.abs(entry).max()) for entry in pose)
    length, curvature = float(probe.length), abs(curvature)
    bow = sagitta_of(length, curvature) + sag
    tilt = np.sin(min(pitch, np.pi / 2)) + np.sin(min(yaw, np.pi / 2)) + curvature * dz
    offset = np.hypot(dx, dy) + bow + tilt * (length / 2 + dz)
    radius = float(coil_radius(probe)) or length
    return Shaft(radius, length, offset, bow, tilt, twist)


def exact_series(magnet: Multipoles, probe: Probe, pose: Pose, axial: int | None = None) -> Series:
    """`flux_series` with every order right to rounding errors, or else with at most so many `axial` nodes."""
    curvature = float(magnet.basis.curvature)
    circles = circles_for(np.ones(magnet.coefficients.shape[-1]), curvature, shaft_of(probe, pose, curvature), EXACT)
    return flux_series(magnet, probe, pose, circles._replace(axial=min(circles.axial, axial or circles.axial)))


def flux_series(magnet: Multipoles, probe: Probe, pose: Pose, circles: Circles) -> Series:
    """The flux of a probe that turns in a fixed pose."""
    along, weights = _slices(probe, circles.axial)
    density = _density(magnet, float(probe.length), pose, circles, along, weights)
    return _turned(density, _moments(probe, circles, along, weights))


def shaken_flux(
    magnet: Multipoles, probe: Probe, pose: Pose, shake: Float[np.ndarray, "*batch 2 angles"], circles: Circles
) -> Float[np.ndarray, "*batch channels angles"]:
    """The flux in V s at even angles round a turn, at each of which `shake` is added to d_x and d_y."""
    nodes, powers, interpolate = _padua(circles.shake_degree)
    steady = Pose(*(np.asarray(entry)[..., None] for entry in pose))
    at_nodes = steady._replace(dx=steady.dx + circles.shake * nodes[:, 0], dy=steady.dy + circles.shake * nodes[:, 1])
    basis = replace(magnet.basis, curvature=np.asarray(magnet.basis.curvature)[..., None])
    probe = probe._replace(wires=probe.wires[..., None, :, :, :], turns=probe.turns[..., None, :, :])
    linked = at_triggers(flux_series(magnet._replace(basis=basis), probe, at_nodes, circles), shake.shape[-1])

    ladder = np.stack([np.ones_like(shake), *[shake / circles.shake] * circles.shake_degree], axis=-2).cumprod(axis=-2)
    shares = interpolate @ (ladder[..., 0, powers[:, 0], :] * ladder[..., 1, powers[:, 1], :])
    return np.einsum("...na,...nca->...ca", shares, linked[..., :-1])


def at_triggers(series: Complex[Same, "*batch harmonics"], steps: int) -> Float[Same, "*batch steps+1"]:
    """The flux at theta_k = 2 pi k / steps, from the start of a turn to its end. It takes JAX arrays too."""
    pairs = as_pairs(series).reshape(-1, 2 * series.shape[-1])
    return namespace(pairs).matmul(pairs, _waves(series.shape[-1], steps)).reshape(*series.shape[:-1], steps + 1)


@lru_cache(maxsize=32)
def _waves(harmonics: int, steps: int) -> Float[np.ndarray, "2*harmonics steps+1"]:
    phases = 2 * np.pi / steps * (np.outer(np.arange(harmonics), np.arange(steps + 1)) % steps)
    return np.stack([np.cos(phases), -np.sin(phases)], axis=1).reshape(-1, steps + 1)


@lru_cache(maxsize=32)
def _padua(degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points of a square on which to interpolate, the powers of x and y, and the matrix from those to the weights."""
    grid = [(i, j) for i in range(degree + 1) for j in range(degree + 2)]
    nodes = np.cos(np.pi * np.array([(i / degree, j / (degree + 1)) for i, j in grid if (i + j) % 2 == 0]))
    powers = np.array([(i, j) for i, j in grid if i + j <= degree])
    return nodes, powers, np.linalg.inv(np.prod(nodes[:, None] ** powers, axis=-1)).T


def _slices(probe: Probe, axial: int) -> tuple[Float[np.ndarray, "along"], Float[np.ndarray, "slices along"]]:
    """Nodes from -1/2 to 1/2 along the shaft, and their weights in each slice.

    With loops of one length there is one slice, the mean. Otherwise slice j holds the Legendre polynomial of degree
    2 j, from which the mean over any middle part of the shaft follows.
    """
    if insets_of(probe) is None or axial == 1:
        along, weights = gauss_nodes(axial)
        return along, weights[None]
    along, weights = gauss_nodes(2 * axial)
    even = np.polynomial.legendre.legvander(2 * along, 2 * axial - 2)[:, ::2]
    return along, (even * (4 * np.arange(axial) + 1)).T * weights


def _slice_means(probe: Probe, slices: int) -> Float[np.ndarray, "slices #loops"]:
    """The mean of each slice's polynomial over each loop's length."""
    if slices == 1:
        return np.ones((1, 1))
    along, weights = gauss_nodes(slices)
    even = np.polynomial.legendre.legvander(2 * np.outer(length_shares(probe), along), 2 * slices - 2)[..., ::2]
    return (weights @ even).T


def _in_passes(function: Callable[..., np.ndarray], arrays: list[tuple[Real, int]], numbers: int) -> np.ndarray:
    """`function` over the batch of some arrays, each given with the number of its own, last axes.

    It is handed a single leading axis, of length 1 for what does not vary. Each entry along it takes so many `numbers`.
    """
    parts = [(np.asarray(array), np.ndim(array) - own) for array, own in arrays]
    batch = np.broadcast_shapes(*(array.shape[:leading] for array, leading in parts))
    flat = []
    for array, leading in parts:
        own = array.shape[leading:]
        varies = any(size > 1 for size in array.shape[:leading])
        flat.append((np.broadcast_to(array, batch + own) if varies else array).reshape(-1, *own))
    size = max(1, _NUMBERS // numbers)
    starts = range(0, max(map(len, flat)), size)
    found = [function(*(each[first : first + size] if len(each) > 1 else each for each in flat)) for first in starts]
    return np.concatenate(found).reshape(batch + found[0].shape[1:])


def _tilts(pitch: Float[np.ndarray, "#batch"], yaw: Float[np.ndarray, "#batch"]) -> Float[np.ndarray, "batch 3 3"]:
    """From the shaft's frame to the magnet's."""
    pitch, yaw = np.broadcast_arrays(pitch, yaw)
    (cos_p, cos_y), (sin_p, sin_y) = np.cos([pitch, yaw]), np.sin([pitch, yaw])
    rows = [cos_y, -sin_y * sin_p, sin_y * cos_p], [0 * yaw, cos_p, sin_p], [-sin_y, -cos_y * sin_p, cos_y * cos_p]
    return np.ascontiguousarray(np.array(rows).transpose(2, 0, 1))


def _rotated(matrices: Float[np.ndarray, "#batch 3 3"], vectors: Float[np.ndarray, "3 batch points"]) -> np.ndarray:
    turned = np.empty(vectors.shape)
    np.matmul(matrices, vectors.swapaxes(0, 1), out=turned.swapaxes(0, 1))
    return turned


def _density(
    magnet: Multipoles, length: float, pose: Pose, circles: Circles, along: np.ndarray, weights: np.ndarray
) -> Terms:
    """F in T m, for which a short span dw of a loop at w links the flux Re F(w) dw."""
    polynomial = polynomial_of(magnet.basis, np.asarray(magnet.coefficients))
    radius, points = magnet.basis.reference_radius, circles.radius * circles.points
    heights = along.repeat(points.size)

    def of_some(terms: np.ndarray, curvature: np.ndarray, *entries: np.ndarray) -> np.ndarray:
        dx, dy, roll, dz, pitch, yaw, sag, twist = (entry[:, None] for entry in np.broadcast_arrays(*entries))
        spin = np.exp(1j * (roll + twist * along))
        wires = (spin.reshape(-1, 1) @ points.reshape(1, -1)).reshape(len(spin), -1)
        on_shaft = np.empty((3, *wires.shape))
        on_shaft[0] = wires.real
        on_shaft[1] = wires.imag - sag * (1 - 4 * heights**2)
        on_shaft[2] = length * heights
        tilts = _tilts(pitch[:, 0], yaw[:, 0])
        x, y, z = _rotated(tilts, on_shaft)

        distance, cosine, sine = to_bend(x + dx, z + dz, curvature[:, None])
        vertical, radial = polynomial._replace(terms=terms)(distance / radius, (y + dy) / radius).swapaxes(0, 1)
        bx, by, bz = _rotated(tilts.mT, np.array([radial * cosine, vertical, radial * sine]))

        density = np.empty(bx.shape, complex)
        density.real = length * by - bz * (twist * on_shaft[0] + 8 * sag * heights)
        density.imag = length * bx + bz * (twist * wires.imag)
        return (weights * spin[:, None]) @ density.reshape(len(density), len(along), -1)

    arrays = [(polynomial.terms, 2), (magnet.basis.curvature, 0), *((entry, 0) for entry in pose)]
    one_place = all(np.size(entry) == 1 for entry, _ in arrays[1:])
    summed = _in_passes(of_some, arrays, heights.size * (4 if one_place else max(polynomial.terms.shape[-1], 32)))
    return circles.fit(summed.reshape(*summed.shape[:-1], *points.shape))


def _moments(probe: Probe, circles: Circles, along: np.ndarray, weights: np.ndarray) -> Complex[np.ndarray, "..."]:
    """For each channel, the `Terms` of the integral of r^(|m| + 2 k) exp(i m phi) dw across its loops, in m."""
    degree, terms = circles.degree, circles.terms
    across, shares = gauss_nodes(degree // 2 + 1)
    slices = _slice_means(probe, len(weights))

    def of_some(wires: np.ndarray, turns: np.ndarray) -> np.ndarray:
        first, second = np.moveaxis(wires[..., 0] + 1j * wires[..., 1], -1, 0) / circles.radius
        span = second - first
        points = ((first + second) / 2)[:, None] + across[:, None] * span[:, None]
        square = points.real**2 + points.imag**2
        powers = np.empty((degree + 1, *points.shape), complex)
        powers[0] = shares[:, None]
        for power in range(degree):
            np.multiply(powers[power], points, out=powers[power + 1])
        of_loops = np.empty((len(span), terms, degree + 1, span.shape[-1]), complex)
        pairs, square = powers.view(float), square.repeat(2, axis=-1)
        for term in range(terms):
            if term:
                pairs *= square
            of_loops[:, term] = pairs.sum(axis=2).view(complex).swapaxes(0, 1)

        # The integrals of the conjugate powers are those of the powers, taken along the conjugate span.
        spans = np.stack([span, span.conj()], axis=1)[:, :, None, None] * circles.radius
        by_loop = spans * (turns[:, :, None] * slices)[:, None]
        sums = by_loop.reshape(len(by_loop), -1, span.shape[-1]) @ of_loops.reshape(len(span), -1, span.shape[-1]).mT
        rising, falling = sums.reshape(len(sums), 2, -1, len(slices), terms, degree + 1).swapaxes(0, 1)
        return np.concatenate([rising, falling[..., :0:-1].conj()], axis=-1)

    numbers = 4 * (degree + 1) * len(across) * probe.wires.shape[-3]
    return _in_passes(of_some, [(probe.wires, 3), (effective_turns(probe), 2)], numbers)


def _turned(density: Terms, moments: Complex[np.ndarray, "*batch channels slices terms angles"]) -> Series:
    """Turned by theta, the term m links the flux Re(density moment exp(i (m + 1) theta))."""
    linked = (density[..., None, :, :, :] * moments).sum(axis=(-3, -2))
    degree = linked.shape[-1] // 2
    series = np.zeros((*linked.shape[:-1], degree + 2), complex)
    series[..., 1:] = linked[..., : degree + 1]
    series[..., :degree] += linked[..., :degree:-1].conj()
    series[..., 0] = series[..., 0].real
    return series
