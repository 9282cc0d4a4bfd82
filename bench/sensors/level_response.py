"""The response of a straight, level probe in a bend, at many offsets at once. It is what a fit tabulates.

Along such a probe only the distance from the orbit changes, and not the height. So the powers of that distance are
averaged along it once for all multipoles, each of which is then a sum of moments. A test holds this to `response`.
"""

import math

import numpy as np

from bench.arrays import Complex, Float, Int
from bench.fields.basis import Basis
from bench.fields.field import to_bend
from bench.fields.polynomial import polynomial_of
from bench.sensors.probe import Probe, effective_turns, length_shares
from bench.sensors.quadrature import Quadrature, gauss_nodes

_POINTS_IN_PASS = 2000


def level_response(
    basis: Basis,
    probe: Probe,
    offsets: Float[np.ndarray, "count 2"],
    orders: int,
    samples: int,
    quadrature: Quadrature,
) -> Complex[np.ndarray, "count channels harmonics 2*orders"]:
    """In m^2, at offsets in m and at roll 0, for the harmonics from 1 that so many `samples` of a turn give."""
    polynomial = polynomial_of(basis, np.eye(2 * orders).reshape(-1, 2, orders))
    size = polynomial.degree + 1
    of_x, of_y = np.array([(total - power, power) for total in range(size) for power in range(total + 1)]).T
    by_term = polynomial.terms.reshape(2 * orders, -1).T
    channels = len(probe.turns)
    in_moments = np.arange(2 * size * size * channels).reshape(2, size, size, channels)[:, of_x, of_y]
    of_each_term = np.moveaxis(in_moments, -1, 0).ravel()

    # A shaft stands for one offset at one angle.
    centres = (offsets @ np.array([1, 1j])).repeat(samples)
    spins = np.tile(_even_spins(samples), len(offsets))
    passes = math.ceil(len(centres) * len(probe.wires) * quadrature.radial / _POINTS_IN_PASS)

    def flux(shafts: Int[np.ndarray, "shafts"]) -> Float[np.ndarray, "shafts*channels 2*orders"]:
        moments = _moments(basis, probe, centres[shafts], spins[shafts], size, quadrature)
        of_terms = moments.reshape(len(shafts), -1).take(of_each_term, axis=1)
        return np.asarray(of_terms.reshape(-1, len(by_term)) @ by_term)

    linked = list(map(flux, np.array_split(np.arange(len(centres)), min(passes, len(centres)))))
    by_angle = np.concatenate(linked).reshape(len(offsets), samples, channels, 2 * orders)
    return 2 / samples * np.fft.rfft(by_angle, axis=1)[:, 1:].swapaxes(1, 2)


def _moments(
    basis: Basis,
    probe: Probe,
    centres: Complex[np.ndarray, "shafts"],
    spins: Complex[np.ndarray, "shafts"],
    size: int,
    quadrature: Quadrature,
) -> Float[np.ndarray, "shafts 2*size size*channels"]:
    """The flux in a vertical field of X^i Y^j tesla, and then in a radial one, with X and Y in reference radii."""
    across, shares = gauss_nodes(quadrature.radial)
    along, weights = _half_rule(quadrature.axial)
    first, second = (np.asarray(probe.wires) @ np.array([1, 1j])).T[..., None]
    points = centres[:, None] + spins[:, None] * ((first + second) / 2 + across * (second - first)).ravel()
    spans = spins[:, None] * (shares * (second - first)).ravel()
    lengths = np.broadcast_to(probe.length * length_shares(probe), len(first)).repeat(len(across))
    distance, cosine, _ = to_bend(points.real, along[:, None, None] * lengths, basis.curvature)
    x, y = distance / basis.reference_radius, points.imag / basis.reference_radius

    along_probe = np.stack(np.broadcast_arrays(spans.real, -spans.imag * cosine)) * weights[:, None, None]
    turns = np.asarray(probe.length * effective_turns(probe)).repeat(len(across), axis=1)
    of_x = np.empty((2, size, *points.shape))
    of_y = np.empty((size, len(turns), *points.shape))
    of_y[0] = turns[:, None]
    for power in range(size):
        if power:
            along_probe *= x
            np.multiply(of_y[power - 1], y, out=of_y[power])
        along_probe.sum(axis=1, out=of_x[:, power])
    return of_x.reshape(-1, *points.shape).transpose(1, 0, 2) @ of_y.reshape(-1, *points.shape).transpose(1, 2, 0)


def _even_spins(count: int) -> Complex[np.ndarray, "count"]:
    """exp(2 pi i k / count). Whole quarter turns are taken out first, since a large angle is rounded more coarsely."""
    quarters, rest = np.divmod(4 * np.arange(count) + count // 2, count)
    return np.array([1, 1j, -1, -1j])[quarters % 4] * np.exp(0.5j * np.pi * (rest - count // 2) / count)


def _half_rule(count: int) -> tuple[Float[np.ndarray, "nodes"], Float[np.ndarray, "nodes"]]:
    """Gauss's rule of so many nodes for what is the same on both halves of the probe."""
    nodes, weights = (each[count // 2 :] for each in gauss_nodes(count))
    is_middle = np.arange(len(nodes)) < count % 2
    return nodes, np.where(is_middle, 1, 2) * weights
