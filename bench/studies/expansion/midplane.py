"""Integrated harmonics by the midplane definition: the Taylor coefficients of the field on y = 0."""

import numpy as np
from numpy.polynomial import chebyshev

from bench.errors import InputError
from bench.fields.field import Field
from bench.sensors.quadrature import gauss_pieces
from bench.studies.expansion.magnet import MagnetModel
from bench.studies.expansion.path import Path
from bench.studies.expansion.sample_points import SPARE_ORDERS
from bench.studies.expansion.section_fit import Harmonics, Samples, SectionFit, sample, section_matrix

_NODES = 4


def midplane_integral(magnet: MagnetModel, path: Path, orders: int) -> Harmonics | None:
    """None if a line across the aperture cannot determine so many orders."""
    x = path.semi_axes[0] * chebyshev.chebpts1(2 * (orders + SPARE_ORDERS))
    points = np.stack([x, np.zeros_like(x)])
    try:
        matrix = section_matrix(magnet.basis, points, orders)
    except InputError:
        return None
    # The integrand has a kink where the orbit's curvature jumps.
    joints = np.clip(magnet.design_orbit.half_length * np.array([-1, 1]), *path.ends)
    edges = np.union1d(path.slices[::2], joints)

    def integral(field: Field, nodes: int) -> Samples:
        s, weights = gauss_pieces(edges, nodes)
        return np.asarray(weights @ sample(field, path.orbit, points, s))

    own, *rivals = (integral(field, _NODES) for field in magnet.rival_fields)
    fit = SectionFit(matrix, own, [*rivals, integral(magnet.field, _NODES - 1)])
    most = matrix.shape[1] // 2
    # Too few orders leak into those reported, and too many follow the errors of a map. The last two check the others.
    trials = [fit.harmonics(orders, fitted) for fitted in range(orders, max(most - 2, orders) + 1)]
    return min(trials, key=lambda trial: np.sum(trial.uncertainty**2))
