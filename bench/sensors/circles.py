"""Where to sample multipoles round a shaft so that the flux through any winding follows, and how finely.

In each cross-section of the shaft the field is a polynomial in w = x + i y and its conjugate. Its harmonic m on a
circle of radius r is r^|m| times a polynomial in r^2. In a straight magnet that is a constant, so one circle gives the
field everywhere inside it. A bend or a tilt adds a few small terms, and each takes one more circle.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bench.arrays import Complex, Float

_FEW_TERMS, _LOW_DEGREE = 5, 26
"""Up to these, one circle for each term enlarges rounding errors less than a thousand times."""
_MOST_SPARE_DEGREES, _MOST_AXIAL = 24, 64
_ROUNDING = 1e-14

Terms = Complex[np.ndarray, "*batch slices terms angles"]
"""By the k and m of `Circles.fit`. Where loops differ in length, each slice of the shaft has its own."""


class Shaft(NamedTuple):
    """How far a shaft is, at most, from lying straight on the orbit. Lengths in m, angles in rad.

    Attributes:
        radius: that of its outermost wire.
        offset: of its axis from the orbit.
        bow: of its ends from its middle, through the bend and the sag.
        tilt: between it and the orbit, at its middle.
        twist: of one end against the other.
        shake: the amplitude of its sideways vibration.
    """

    radius: float
    length: float
    offset: float
    bow: float
    tilt: float
    twist: float = 0.0
    shake: float = 0.0

    @property
    def slant(self) -> float:
        """The angle between it and the orbit at its ends."""
        return self.tilt + 4 * self.bow / self.length


class Circles(NamedTuple):
    """A rule for sampling the field.

    Attributes:
        radius: of the outermost circle, in m.
        degree: of the field in w and its conjugate together.
        terms: the powers of r^2 in each harmonic.
        axial: Gauss nodes along the shaft.
        shake, shake_degree: a vibrating shaft's flux is a polynomial of this degree in offsets up to `shake` m.
        spare: whether to take more circles than terms, which keeps the last two digits near the axis.
    """

    radius: float
    degree: int
    terms: int
    axial: int
    shake: float = 0.0
    shake_degree: int = 0
    spare: bool = False

    @property
    def points(self) -> Complex[np.ndarray, "circles angles"]:
        """In units of `radius`."""
        angles = 2 * self.degree + 1
        return _radii(self.degree, self.terms, self.spare)[:, None] * np.exp(2j * np.pi * np.arange(angles) / angles)

    def fit(self, values: Complex[np.ndarray, "*batch circles angles"]) -> Complex[np.ndarray, "*batch terms angles"]:
        """The coefficients of r^(|m| + 2 k) exp(i m phi), by k and by m in the order of an FFT."""
        harmonics = np.fft.fft(values, norm="forward").reshape(-1, *values.shape[-2:])
        by_harmonic = np.ascontiguousarray(harmonics.T).view(float)
        first, second = _inverse(self.degree, self.terms, self.spare)
        return (second @ (first @ by_harmonic)).view(complex).T.reshape(*values.shape[:-2], self.terms, -1)


@lru_cache(maxsize=256)
def _radii(degree: int, terms: int, spare: bool) -> Float[np.ndarray, "circles"]:
    if terms == 1:
        return np.ones(1)
    if terms > _FEW_TERMS:
        return np.cos(np.linspace(0, np.pi / 2, degree // 2 + 2, endpoint=False))

    def out_from(innermost: float) -> np.ndarray:
        return np.sqrt(innermost + (1 - innermost) * np.cos(np.linspace(0, np.pi / 2, terms)) ** 2)

    # Circles near the axis lose the high harmonics, and those far from it lose the field on the axis.
    for_high_harmonics = 0.01 ** (2 / max(degree - 2 * terms + 4, 2))
    if degree <= _LOW_DEGREE and not spare:
        return out_from(min(for_high_harmonics, 0.5))
    return np.r_[out_from(max(for_high_harmonics, 0.5)), out_from(0.05)[1:]]


@lru_cache(maxsize=256)
def _inverse(degree: int, terms: int, spare: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each m, two factors from the circles to the powers. Multiplied out beforehand, they would lose digits."""
    orders = np.r_[0 : degree + 1, degree:0:-1]
    powers = orders[:, None, None] + 2 * np.arange(terms)
    left, sizes, right = np.linalg.svd(_radii(degree, terms, spare)[:, None] ** powers * (powers <= degree), False)
    return left.swapaxes(1, 2), right.swapaxes(1, 2) / np.where(sizes > _ROUNDING, sizes, np.inf)[:, None]


def circles_for(sizes: Float[np.ndarray, "orders"], curvature: float, shaft: Shaft, tolerance: float) -> Circles:
    """The fewest samples that give each multipole to `tolerance` of the largest; `sizes` are theirs at the wires."""
    allowed = tolerance * sizes.max()
    needs, higher = [], -1.0
    for order, size in reversed(list(enumerate(sizes.tolist(), 1))):
        if size > higher and (size > allowed or order == 1):  # Else a higher order needs more than this one.
            needs.append(_for_one_order(order, abs(curvature), shaft, allowed / size if size > allowed else 0.5))
            higher = size
    degree, terms, axial, shake_degree = np.max(needs, axis=0).tolist()
    return Circles(shaft.radius, degree, terms, axial, shaft.shake, shake_degree)


def _for_one_order(order: int, curvature: float, shaft: Shaft, tolerance: float) -> tuple[int, int, int, int]:
    """`degree`, `terms`, `axial` and `shake_degree` for one multipole, to `tolerance` of its own size."""
    # Each power of this raises the degree by one, half in w and half in its conjugate. A slant only mixes the two.
    raising = curvature * (shaft.radius + shaft.offset) + shaft.slant * shaft.twist * shaft.radius / shaft.length
    spare = min(_powers_that_count(raising, tolerance), _MOST_SPARE_DEGREES)
    degree = order - 1 + spare
    terms = 1 + min(_powers_that_count(raising / 2 + order * shaft.slant**2 / 4, tolerance), degree // 2)

    def of_shake(power: int) -> float:
        weight = sum(math.comb(order - 1 + more, power) * raising**more for more in range(spare + 1))
        return weight * (shaft.shake / shaft.radius) ** power

    counting = [power for power in range(2, degree + 1) if shaft.shake and of_shake(power) > tolerance]
    return degree, terms, _axial_nodes(order, shaft, tolerance), max(counting, default=1)


def _axial_nodes(order: int, shaft: Shaft, tolerance: float) -> int:
    """Gauss's rule of k nodes misses the power 2 k of the place along the shaft by pi / 4^k of its size at the ends."""
    powers = np.arange(1, 2 * _MOST_AXIAL + 1)
    of_twist = np.r_[1, np.cumprod(order * shaft.twist / 2 / powers)]
    of_slant = min(shaft.slant, 0.5) ** np.r_[0, powers]
    sizes = np.convolve(of_twist, of_slant)[: len(of_twist)]
    shift = np.array([shaft.radius, shaft.tilt * shaft.length / 2, shaft.bow]) / shaft.radius
    for _ in range(order - 1):
        sizes = np.convolve(sizes, shift)[: len(sizes)]
    errors = sizes[2::2] * np.pi / 4.0 ** powers[:_MOST_AXIAL]
    return min(int(np.flatnonzero(errors > tolerance).max(initial=-1)) + 2, _MOST_AXIAL)


def _powers_that_count(ratio: float, tolerance: float) -> int:
    return math.ceil(math.log(tolerance) / math.log(min(ratio, 0.5))) - 1 if ratio > tolerance else 0
