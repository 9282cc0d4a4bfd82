"""How finely a bench's flux must be sampled."""

import math
from dataclasses import replace

from bench.fields.multipoles import Multipoles
from bench.sensors.probe import outer_radius
from bench.sensors.quadrature import Quadrature, multipole_quadrature
from bench.studies.simulation.bench import Bench

_TOLERANCE = 1e-10
"""Of each multipole's own size, for the quadrature and for the harmonics that the flux's series leaves out."""


def sampled(bench: Bench, curvature: float) -> Bench:
    """With enough angles and nodes for its magnet, when the shaft is as far out of line as it is likely to be.

    `curvature` is the orbit's. A magnet that is not `Multipoles` keeps the bench's own quadrature.
    """
    radius = outer_radius(bench.probe.wires)
    if isinstance(bench.magnet, Multipoles):
        orders = bench.magnet.coefficients.shape[1]
        bend = float(bench.magnet.basis.curvature) * radius
        highest = orders + (_powers_that_count(bend) if bend else 0)
        quadrature = _for_multipoles(bench, orders, radius, bend, curvature)
    else:
        highest = orders = min(max(bench.steps // 2, 32), 64) - 1
        quadrature = bench.quadrature
    if shake := orders * float(bench.reach("transverse_vibration")) / radius:
        side_bands = max(min(orders, _powers_that_count(min(shake, 0.5))), 1)
        highest += side_bands * int(max(wave.order for wave in bench.waves["transverse_vibration"]))
    return replace(bench, samples=8 * (highest // 4 + 1), quadrature=quadrature)


def _powers_that_count(ratio: float) -> int:
    return math.ceil(math.log(_TOLERANCE) / math.log(ratio)) - 1


def _for_multipoles(bench: Bench, orders: int, radius: float, bend: float, curvature: float) -> Quadrature:
    """A shift that is linear in z is integrated as well as a sagitta of its square."""
    length = bench.probe.length
    slant = (bench.reach("pitch", "yaw") * length / radius + bench.reach("twist")) / 2
    slant += bench.reach("axial_position") * length / 2 * bend / radius**2
    sagitta = length**2 * curvature / 8 + bench.reach("sag") + radius * slant**2
    return multipole_quadrature(orders, float(sagitta), radius, _TOLERANCE)
