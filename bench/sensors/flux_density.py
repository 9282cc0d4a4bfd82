"""The field's half of `multipole_flux`: what a short span of a loop links, anywhere across the shaft."""

import numpy as np

from bench.arrays import Float
from bench.fields.field import to_bend
from bench.fields.multipoles import Multipoles
from bench.fields.polynomial import polynomial_of
from bench.passes import in_passes
from bench.sensors.circles import Circles, Terms
from bench.sensors.probe import Pose

_WORK_ARRAYS = 32
"""Of the size of the points, beside those of the polynomial."""


def flux_density(
    magnet: Multipoles,
    length: float,
    pose: Pose,
    circles: Circles,
    along: Float[np.ndarray, "along"],
    weights: Float[np.ndarray, "slices along"],
) -> Terms:
    """F in T m, for which a span dw at w links the flux Re F(w) dw. `along` runs from -1/2 to 1/2 over the shaft."""
    polynomial = polynomial_of(magnet.basis, np.asarray(magnet.coefficients))
    radius, points = magnet.basis.reference_radius, circles.radius * circles.points
    from_middle = along.repeat(points.size)

    def of_some(terms: np.ndarray, curvature: np.ndarray, *entries: np.ndarray) -> np.ndarray:
        dx, dy, roll, dz, pitch, yaw, sag, twist = (entry[:, None] for entry in np.broadcast_arrays(*entries))
        spin = np.exp(1j * (roll + twist * along))
        wires = (spin.reshape(-1, 1) @ points.reshape(1, -1)).reshape(len(spin), -1)
        on_shaft = np.empty((3, *wires.shape))
        on_shaft[0] = wires.real
        on_shaft[1] = wires.imag - sag * (1 - 4 * from_middle**2)
        on_shaft[2] = length * from_middle
        tilts = _tilts(pitch[:, 0], yaw[:, 0])
        x, y, z = _rotated(tilts, on_shaft)

        distance, cosine, sine = to_bend(x + dx, z + dz, curvature[:, None])
        vertical, radial = polynomial._replace(terms=terms)(distance / radius, (y + dy) / radius).swapaxes(0, 1)
        bx, by, bz = _rotated(tilts.mT, np.array([radial * cosine, vertical, radial * sine]))

        # Twist and sag tip a loop's surface, so that it also catches the field along the shaft.
        density = np.empty(bx.shape, complex)
        density.real = length * by - bz * (twist * on_shaft[0] + 8 * sag * from_middle)
        density.imag = length * bx + bz * (twist * wires.imag)
        return (weights * spin[:, None]) @ density.reshape(len(density), len(along), -1)

    places = [magnet.basis.curvature, *pose]
    shares_points = all(np.size(entry) == 1 for entry in places)
    numbers = from_middle.size * (4 if shares_points else max(polynomial.terms.shape[-1], _WORK_ARRAYS))
    summed = in_passes(of_some, [(polynomial.terms, 2), *((entry, 0) for entry in places)], numbers)
    return circles.fit(summed.reshape(*summed.shape[:-1], *points.shape))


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
