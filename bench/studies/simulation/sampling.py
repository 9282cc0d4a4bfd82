"""How finely a bench's flux must be sampled."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bench.fields.multipoles import Multipoles
from bench.inference.parameters import Parameter
from bench.sensors.circles import Circles, circles_for
from bench.sensors.imperfections import ACROSS_THE_WINDING, TRANSVERSE
from bench.sensors.multipole_flux import EXACT, shaft_of, sizes_at
from bench.sensors.probe import OFFSET, Pose, outer_radius
from bench.sensors.quadrature import Quadrature, multipole_quadrature, sagitta_of
from bench.studies.simulation.bench import CALIBRATION, Bench, distribution

_TOLERANCE = 1e-10
"""Of each multipole's own size, for the quadrature and for the harmonics that the flux's series leaves out."""
_ROOM = 0.02
"""The share of what it changes that an imperfection of unknown size is sampled for."""
_OUT_OF_LINE = ("sag", "transverse_vibration", "axial_position", "pitch", "yaw", "twist")
"""The imperfections whose size decides how finely the flux is sampled."""


def natural_size(bench: Bench, name: str) -> float:
    """A size of an imperfection at which it would change the signal by about the whole of itself."""
    radius, length = outer_radius(bench.probe.wires), float(bench.probe.length)
    if name == "bend_radius":
        assert isinstance(bench.magnet, Multipoles)
        return 1 / (float(bench.magnet.basis.curvature) or 1.0)
    sizes = dict.fromkeys(TRANSVERSE, radius)
    sizes |= {"axial_position": length, "pitch": radius / length, "yaw": radius / length, CALIBRATION: 1e3}
    return sizes.get(name, 1.0)


def with_room_to_grow(bench: Bench, names: Collection[str], room: float = _ROOM) -> Bench:
    """A bench to sample for, in which these imperfections are not small: their sizes are yet to be chosen."""
    scales = {name: natural_size(bench, name) for name in _OUT_OF_LINE}

    def grown(imperfection: Parameter) -> Parameter:
        prior = distribution(imperfection)
        least = room * scales.get(imperfection.name, 0.0) * (imperfection.name in names)
        return replace(imperfection, prior=replace(prior, mean=np.maximum(np.abs(prior.mean), least)))

    return replace(bench, imperfections=tuple(map(grown, bench.imperfections)))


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
    sagitta = sagitta_of(length, curvature) + bench.reach("sag") + radius * slant**2
    return multipole_quadrature(orders, float(sagitta), radius, _TOLERANCE)


def circles_of(bench: Bench, tolerance: float = EXACT) -> Circles:
    """The same for a bench in NumPy, to a `tolerance` of its largest multipole."""
    magnet = bench.magnet
    assert isinstance(magnet, Multipoles)
    curvature = float(magnet.basis.curvature)
    curvature /= max(1 - curvature * float(bench.reach("bend_radius")), 0.5)
    shake = float(bench.reach("transverse_vibration"))
    dx, dy = np.abs(bench.places[:, OFFSET]).max(axis=0) + bench.reach("offset") + shake
    furthest = Pose(dx, dy, 0.0, *map(bench.reach, ("axial_position", "pitch", "yaw", "sag", "twist")))
    shaft = shaft_of(bench.probe, furthest, curvature)
    radius = shaft.radius + float(bench.reach(*ACROSS_THE_WINDING) + shaft.radius * bench.reach("board_scale"))
    shaft = shaft._replace(radius=radius, shake=shake)
    return circles_for(sizes_at(magnet, radius + shaft.offset), curvature, shaft, tolerance)
