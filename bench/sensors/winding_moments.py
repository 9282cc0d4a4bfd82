"""The winding's half of `multipole_flux`: its moments, of which the first are the K_n."""

import numpy as np

from bench.arrays import Complex, Float
from bench.passes import in_passes
from bench.sensors.circles import Circles
from bench.sensors.probe import Probe, effective_turns
from bench.sensors.quadrature import gauss_nodes


def winding_moments(
    probe: Probe, circles: Circles, slices: Float[np.ndarray, "slices #loops"]
) -> Complex[np.ndarray, "*batch channels slices terms angles"]:
    """For each channel, the `Terms` of the integral of r^(|m| + 2 k) exp(i m phi) dw across its loops, in m.

    `slices` is how much each loop counts in each.
    """

    def of_some(wires: np.ndarray, turns: np.ndarray) -> np.ndarray:
        first, second = np.moveaxis(wires[..., 0] + 1j * wires[..., 1], -1, 0)
        means = _mean_powers(first / circles.radius, second / circles.radius, circles)
        # The integral of a conjugate power is the conjugate of that of the power, taken along the conjugate span.
        spans = np.stack([second - first, np.conj(second - first)], axis=1)
        by_loop = spans[:, :, None, None] * (turns[:, :, None] * slices)[:, None]
        sums = by_loop.reshape(len(by_loop), -1, loops) @ means.reshape(len(means), -1, loops).mT
        of_powers, of_conjugates = sums.reshape(len(sums), 2, -1, len(slices), *means.shape[1:3]).swapaxes(0, 1)
        return np.concatenate([of_powers, of_conjugates[..., :0:-1].conj()], axis=-1)

    loops = probe.wires.shape[-3]
    return in_passes(of_some, [(probe.wires, 3), (effective_turns(probe), 2)], 2 * (circles.degree + 2) ** 2 * loops)


def _mean_powers(
    first: Complex[np.ndarray, "batch loops"], second: Complex[np.ndarray, "batch loops"], circles: Circles
) -> Complex[np.ndarray, "batch terms degree+1 loops"]:
    """The mean of |w|^(2 k) w^m on the line between each loop's wires."""
    across, shares = gauss_nodes(circles.degree // 2 + 1)
    points = ((first + second) / 2)[:, None] + across[:, None] * (second - first)[:, None]
    powers = np.empty((circles.degree + 1, *points.shape), complex)
    powers[0] = shares[:, None]
    for power in range(circles.degree):
        np.multiply(powers[power], points, out=powers[power + 1])

    # A real factor is cheaper on real pairs.
    pairs, square = powers.view(float), (points.real**2 + points.imag**2).repeat(2, axis=-1)
    means = np.empty((len(points), circles.terms, len(powers), points.shape[-1]), complex)
    for term in range(circles.terms):
        if term:
            pairs *= square
        means[:, term] = pairs.sum(axis=2).view(complex).swapaxes(0, 1)
    return means
