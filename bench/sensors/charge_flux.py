"""The flux of magnetic point charges through a rotating probe. For a flat loop it is a solid angle."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.linalg import qr, solve_triangular

from bench.arrays import Complex, Float
from bench.sensors.probe import Probe, length_shares, of_loops, outer_radius

_DEGREE = 5
_STEP = 0.1
"""Between the nodes of a table, as a share of the distance to the probe. It gives seven digits."""
_FEW_LOOPS = 8
_SAME_FLUX = 1e-9

Distances = Float[np.ndarray, "*charges"]


def solid_angles(probe: Probe, places: Complex[np.ndarray, "*charges"], z: Distances) -> Float[np.ndarray, "loops *_"]:
    """The flux through each loop of a unit charge at x + iy and z in the probe's frame."""
    half_lengths = np.broadcast_to(probe.length * length_shares(probe) / 2, len(probe.wires))
    angles = []
    for (first, second), half in zip(np.asarray(probe.wires) @ [1, 1j], half_lengths, strict=True):
        width = abs(second - first)
        corner = (first - places) * np.exp(-1j * np.angle(second - first))
        height = np.abs(corner.imag)
        total = np.zeros(np.broadcast_shapes(places.shape, z.shape))
        for sign, across in ((-1, corner.real), (1, corner.real + width)):
            for along in (half - z, half + z):
                total += sign * np.arctan2(across * along, height * np.sqrt(across**2 + height**2 + along**2))
        angles.append(np.sign(corner.imag) * total)
    return np.array(angles)


def with_fewest_loops(probe: Probe, clearance: float) -> Probe:
    """Some of the loops, with turns that give each channel the same flux in any field whose sources keep this far off.

    A printed probe has hundreds of loops, of which a few dozen can stand for all.
    """
    if len(probe.wires) <= _FEW_LOOPS:
        return probe
    round_about = (outer_radius(probe.wires) + clearance) * np.exp(2j * np.pi * (np.arange(96) + 0.5) / 96)
    beside_an_end = np.maximum(float(probe.length) / 2 + clearance * np.arange(-4, 2.1, 0.5), 0)
    fluxes = solid_angles(probe, round_about[:, None], beside_an_end).reshape(len(probe.wires), -1)
    triangle, order = qr(fluxes.T, mode="r", pivoting=True)
    kept = int(np.sum(np.abs(triangle.diagonal()) > _SAME_FLUX * abs(triangle[0, 0])))
    shares = solve_triangular(triangle[:kept, :kept], triangle[:kept])
    return of_loops(probe, order[:kept])._replace(turns=np.asarray(probe.turns)[:, order] @ shares.T)


class _Axis(NamedTuple):
    """A coordinate whose nodes crowd within `width` of `centre`."""

    centre: float
    width: float

    def stretched(self, distances: Distances) -> Distances:
        return np.arcsinh((distances - self.centre) / self.width)

    def nodes(self, first: float, last: float) -> Distances:
        low, high = self.stretched(np.array([first, last]))
        return np.linspace(low, high, max(math.ceil((high - low) / _STEP), 2 * _DEGREE))

    def distances(self, stretched: Distances) -> Distances:
        return self.centre + self.width * np.sinh(stretched)


class ChargeFlux:
    """The harmonics of a probe's flux for a unit charge anywhere outside the cylinder that it sweeps.

    Turning the charge about the shaft only changes their phases. So they are tabulated once against its distance from
    the shaft and along it, whatever the number of loops and of stations.

    Args:
        clearance: no charge is nearer to the cylinder than this, both sideways and lengthwise, in m.
        farthest: nor farther from the probe's middle than this.
    """

    def __init__(self, probe: Probe, harmonics: int, clearance: float, farthest: float) -> None:
        radius, end = outer_radius(probe.wires), float(probe.length) / 2
        self._probe = with_fewest_loops(probe, clearance)
        self._harmonics = harmonics
        self._angles = harmonics + max(math.ceil(math.log(1e9) / math.log1p(clearance / radius)), harmonics + 2)
        self._axes = _Axis(radius, clearance / 2), _Axis(end, clearance)
        self._edge = radius + clearance
        farthest = max(farthest, 2 * (self._edge + end))
        self._beside = self._table((self._edge, farthest), (0.0, farthest))
        self._beyond = self._table((0.0, self._edge), (end + clearance, farthest))

    def _table(self, sideways: tuple[float, float], lengthwise: tuple[float, float]) -> NdBSpline:
        radial, axial = self._axes
        nodes = radial.nodes(*sideways), axial.nodes(*lengthwise)
        backward = np.exp(-2j * np.pi * np.arange(self._angles) / self._angles)
        z = axial.distances(nodes[1])[:, None]
        rows = []
        for distance in radial.distances(nodes[0]):
            flux = np.tensordot(self._probe.turns, solid_angles(self._probe, distance * backward, z), 1)
            spectrum = np.fft.rfft(flux)[..., 1 : self._harmonics + 1] * 2 / self._angles
            rows.append(np.ascontiguousarray(spectrum.swapaxes(0, 1)).reshape(len(z), -1).view(float))
        first = make_interp_spline(nodes[0], np.array(rows), _DEGREE)
        second = make_interp_spline(nodes[1], first.c, _DEGREE, axis=1)
        return NdBSpline((first.t, second.t), np.ascontiguousarray(second.c.swapaxes(0, 1)), _DEGREE)

    def __call__(self, places: Float[np.ndarray, "3 charges"]) -> Complex[np.ndarray, "charges channels harmonics"]:
        """Psi_n in V s for charges at Cartesian places in the probe's frame."""
        x, y, z = places
        distance = np.hypot(x, y)
        radial, axial = self._axes
        at = np.column_stack([radial.stretched(distance), axial.stretched(np.abs(z))])
        values = np.empty((len(x), self._beside.c.shape[-1]))
        for table, inside in ((self._beside, distance >= self._edge), (self._beyond, distance < self._edge)):
            if inside.any():
                weights = NdBSpline.design_matrix(at[inside], table.t, _DEGREE)
                coefficients = table.c.reshape(-1, values.shape[1])
                values[inside] = weights @ coefficients[: weights.shape[1]]
        phase = np.exp(-1j * np.arctan2(y, x))
        phases = np.cumprod(np.broadcast_to(phase[:, None], (len(x), self._harmonics)), axis=1)
        return values.view(complex).reshape(len(x), -1, self._harmonics) * phases[:, None]
