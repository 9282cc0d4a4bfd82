"""The flux of multipoles as a Fourier series, in NumPy, which compiles nothing whatever the numbers are.

This is the integral of `flux`, taken in another order. The flux density, summed along the shaft, is a polynomial in the
cross-section, which a few `Circles` determine. The winding enters only by its moments, and turning it only turns the
phase of each term. So more loops or angles need the field at no more points. A test holds the two together.

Every function takes a batch: its arguments may have leading axes, which broadcast.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from bench.arrays import Complex, Float, Same, namespace
from bench.fields.multipoles import Multipoles
from bench.fields.polynomial import as_circular
from bench.sensors.circles import Circles, Shaft, Terms, circles_for
from bench.sensors.flux_density import flux_density
from bench.sensors.probe import Pose, Probe, coil_radius, insets_of, length_shares
from bench.sensors.quadrature import gauss_nodes, sagitta_of
from bench.sensors.sensitivity import as_pairs
from bench.sensors.winding_moments import winding_moments

EXACT = 1e-12
"""The tolerance at which only rounding errors are left."""

Series = Complex[np.ndarray, "*batch channels harmonics"]
"""Psi_n in V s from n = 0, of flux = Re sum Psi_n exp(i n theta)."""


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
    circles = circles._replace(axial=min(circles.axial, axial or circles.axial), spare=True)
    return flux_series(magnet, probe, pose, circles)


def flux_series(magnet: Multipoles, probe: Probe, pose: Pose, circles: Circles) -> Series:
    """The flux of a probe that turns in a fixed pose."""
    along, weights = _slices(probe, circles.axial)
    density = flux_density(magnet, float(probe.length), pose, circles, along, weights)
    return _turned(density, winding_moments(probe, circles, _slice_means(probe, len(weights))))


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


def _turned(density: Terms, moments: Complex[np.ndarray, "*batch channels slices terms angles"]) -> Series:
    """Turned by theta, the term m links the flux Re(density moment exp(i (m + 1) theta))."""
    linked = (density[..., None, :, :, :] * moments).sum(axis=(-3, -2))
    degree = linked.shape[-1] // 2
    series = np.zeros((*linked.shape[:-1], degree + 2), complex)
    series[..., 1:] = linked[..., : degree + 1]
    series[..., :degree] += linked[..., :degree:-1].conj()
    series[..., 0] = series[..., 0].real
    return series
