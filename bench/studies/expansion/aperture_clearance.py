"""Whether a coil or an aperture has room in a magnet: it must stay on a map, and clear of conductors."""

import math
from typing import NamedTuple

import numpy as np

from bench.arrays import Complex, Float
from bench.fields.bore import BoreField
from bench.fields.conductors import Conductors, clearance
from bench.fields.ellipse import ellipse_points
from bench.fields.grid import millimetres
from bench.fields.orbit import tube, turned
from bench.studies.expansion.magnet import MagnetModel

SemiAxes = tuple[float, float]


class SweptCoil(NamedTuple):
    """The cylinders that a rotating coil sweeps, one at each lateral position. Lengths are in m."""

    centres: Complex[np.ndarray, "positions"]
    """d_x + i d_y."""
    radius: float
    length: float
    widest_loop: float
    station: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """x, z and the heading of the frame in which the centres are given, as `Seen` takes them."""

    def points(self, angles: int, along: Float[np.ndarray, "along"]) -> Float[np.ndarray, "3 positions angles along"]:
        """Points on the cylinders in the magnet's frame. `along` runs from -1/2 to 1/2 over their length."""
        rim = self.radius * np.exp(2j * np.pi * np.arange(angles) / angles)
        across = self.centres[:, None, None] + rim[:, None]
        x, y, z = np.broadcast_arrays(across.real, across.imag, along * self.length)
        station_x, station_z, heading = self.station
        x, z = turned(x, z, heading)
        return np.stack([x + station_x, y, z + station_z])

    def surface(self, angles: int, rings: int = 33) -> Float[np.ndarray, "3 positions angles rings"]:
        """The same, evenly from end to end."""
        return self.points(angles, np.linspace(-0.5, 0.5, rings))


def check_on_map(magnet: MagnetModel, points: Float[np.ndarray, "3 *points"], key: str, what: str) -> None:
    """Refuse Cartesian points that the magnet's map or reconstruction, if it has one, does not cover."""
    if isinstance(magnet.field, BoreField) and not magnet.covers(points).all():
        bore = magnet.field.bore
        size = (
            f"{millimetres(round(bore.section.radius, 4))} mm in radius, from s = {bore.s[0]:.3f} to {bore.s[-1]:.3f} m"
        )
        raise magnet.error(key, f"{what} leaves the bore of magnet.reconstruction, which is {size}")
    mapped = magnet.mapped
    if mapped is None:
        return
    covered = np.asarray(mapped.field.covers(*points))
    if covered.all():
        return
    leaves = f"{what} leaves the map {mapped.name}"
    if mapped.midplane and np.ptp(points[1]) > 0:
        raise magnet.error(key, f"{leaves}, which holds one horizontal plane")
    outside = points[:, ~covered]
    farthest = outside[:, np.linalg.norm(outside, axis=0).argmax()]
    where = ", ".join(map(millimetres, farthest.round(4)))
    raise magnet.error(key, f"{leaves} at (x, y, z) = ({where}) mm; it spans {mapped.extent}")


def check_coil_on_map(magnet: MagnetModel, coil: SweptCoil, key: str, what: str) -> None:
    check_on_map(magnet, coil.surface(angles=128), key, what)


def gap_to_conductors(magnet: MagnetModel, conductors: Conductors, coil: SweptCoil) -> float:
    """The distance in m from the cylinders that the coil sweeps to the nearest conductor."""
    count = min(4 * math.ceil(coil.length / coil.radius) + 1, 4001)
    axes = coil._replace(radius=0.0).surface(angles=1, rings=count)
    nearest = clearance(conductors, axes)
    if nearest < 1.01 * coil.radius:
        where = f"{1e3 * nearest:.3g} mm from its axis, and its wires {millimetres(coil.radius)} mm"
        raise magnet.error("probe", f"hits a conductor, which passes {where}")
    return nearest - coil.radius


def clear_aperture(magnet: MagnetModel, s: Float[np.ndarray, "slices"]) -> SemiAxes:
    """The aperture, shrunk until a map covers it, or it is clear of conductors, at arc lengths of the design orbit."""
    orbit = magnet.design_orbit
    wide, high = map(float, magnet.basis.aperture)
    nearest = math.inf
    if isinstance(magnet.field, Conductors):
        nearest = clearance(magnet.field, tube(orbit, np.zeros(1), 0.0, s))
    for share in np.linspace(1, 0.2, 17):
        semi_axes = share * wide, share * high
        rim = tube(orbit, *ellipse_points(semi_axes, 64), s)
        if magnet.covers(rim).all() and max(semi_axes) < 0.9 * nearest:
            return semi_axes
    raise magnet.error("magnet", "has no room about the orbit along the probe, where the true harmonics lie")
