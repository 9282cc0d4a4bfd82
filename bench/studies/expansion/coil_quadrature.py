"""How finely the surface of a coil must be sampled in a magnet's field."""

import math

import numpy as np
from scipy.special import roots_legendre

from bench.arrays import Float
from bench.fields.bore import BoreField
from bench.fields.conductors import Conductors
from bench.fields.maps import FieldMap, FittedField
from bench.fields.multipoles import Multipoles
from bench.fields.sampling import evaluate
from bench.sensors.quadrature import Quadrature, multipole_quadrature, sagitta_of
from bench.studies.expansion.aperture_clearance import SweptCoil, gap_to_conductors
from bench.studies.expansion.magnet import MagnetModel

_TOLERANCE = 1e-12
_SETTLED = 2e-10
_UNRESOLVED = 1e-4
"""Half the nodes may be this far off: doubling them about squares the error."""
_AXIAL_COUNTS = (12, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 2048)
"""The numbers of nodes along a coil. They are few, since each costs a compilation."""
_CHEAP = 48
"""Up to this many nodes along a coil, it does not pay to try fewer."""
_MOST = Quadrature(radial=64, axial=2048)


def coil_quadrature(magnet: MagnetModel, coil: SweptCoil) -> Quadrature:
    """Enough nodes for a coil that is on the magnet's map. One that hits a conductor is refused."""
    field = magnet.field
    if isinstance(field, Multipoles):
        sagitta = sagitta_of(coil.length, magnet.design_orbit.curvature)
        return multipole_quadrature(field.coefficients.shape[1], sagitta, coil.radius)
    if isinstance(field, Conductors):
        gap = gap_to_conductors(magnet, field, coil)
        radial = _nodes_beside(gap, coil.widest_loop)
        axial = _nodes_beside(gap, coil.length)
    elif isinstance(field, FieldMap):
        step_x, step_y, step_z = (np.diff(np.unique(knots)).min(initial=np.inf) for knots in field.spline.knots)
        radial = min(8 + coil.widest_loop / min(step_x, step_y), 24)
        axial = 8 + coil.length / step_z
    elif isinstance(field, BoreField):
        radial, axial = 12, 8 + 6 * coil.length / field.bore.section.radius
    elif isinstance(field, FittedField):
        radial, axial = 12, 8 + 4 * coil.length / field.section.radius
    else:
        radial, axial = 24, 256
    across = min(4 * math.ceil(max(radial, 12) / 4), _MOST.radial)
    enough = next((count for count in _AXIAL_COUNTS if count >= axial), _MOST.axial)
    return Quadrature(across, _fewest_along(magnet, coil, enough))


def _nodes_beside(gap: float, size: float) -> float:
    """Gauss's rule gains a fixed factor per node, set by the distance of the nearest singularity."""
    gain = 2 * math.asinh(2 * gap / size)
    return 1 - math.log(_TOLERANCE) / gain


def _fewest_along(magnet: MagnetModel, coil: SweptCoil, enough: int) -> int:
    """Fewer than `enough` nodes along the coil, if these integrate the field on its rim as well."""
    if enough <= _CHEAP:
        return enough

    def integral(count: int) -> Float[np.ndarray, "3 positions angles"]:
        nodes, weights = roots_legendre(count)
        return evaluate(magnet.field, coil.points(16, nodes / 2)) @ weights

    best = integral(enough)
    size = np.abs(best).max()
    for count in (count for count in _AXIAL_COUNTS if _CHEAP <= count < enough):
        apart = np.abs(integral(count) - best).max()
        if apart <= _SETTLED * size:
            return count
    if enough == _MOST.axial and apart > _UNRESOLVED * size:
        raise magnet.error("probe.length", f"the field varies too sharply along the probe for {enough} nodes")
    return enough
