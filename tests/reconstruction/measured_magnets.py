"""A wound magnet on a bench: its scenario, its simulated stations and Hall points, and the truth to compare with."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
import tomli_w
from wound_magnets import ORDERS, STEPS, Coil, Magnet, random_magnet, rings

import bench

TURNS = 4
NOISE = 1e-9
"""Of one step of the compensated channel, in V s. The absolute channel has ten times as much."""
HALL_NOISE = 5e-5


def write_table(path, **columns):
    np.savetxt(path, np.column_stack(list(columns.values())), "%.12g", ",", header=",".join(columns), comments="")
    return path


def write_points(path, points, values, names=("Bx", "By", "Bz")):
    return write_table(path, **dict(zip(("x", "y", "z", *names), [*points, *values], strict=True)))


def write_stations(path, s, turns):
    """`turns` is (stations, channels, turns, steps)."""
    station, turn, step = np.indices(turns[:, 0].shape).reshape(3, -1)
    signals = {"absolute": turns[:, 0].ravel(), "compensated": turns[:, 1].ravel()}
    return write_table(path, s=np.asarray(s)[station], turn=turn, step=step, **signals)


@dataclass(frozen=True)
class Bench:
    """Lengths are in half widths of the winding."""

    magnet: Magnet = field(default_factory=Magnet)
    probe: float = 3.3
    spacing: float = 1.7
    fringe: float = 8.0

    @cached_property
    def coil(self):
        return Coil(round(self.probe * self.magnet.winding, 3), round(1.13 * self.magnet.radius, 4))

    @cached_property
    def s(self):
        spacing = round(self.spacing * self.magnet.winding, 3)
        count = round((self.magnet.length / 2 + self.fringe * self.magnet.winding) / spacing)
        return (spacing * np.arange(-count, count + 1)).round(6)

    @property
    def end(self):
        return round(self.s[-1] + self.coil.length / 2, 6)

    @cached_property
    def increments(self):
        return self.coil.increments(self.magnet, self.s)

    def noisy(self, increments, seed=0):
        """(stations, channels, turns, steps)."""
        noise = np.random.default_rng([self.magnet.seed, seed]).normal(size=(len(increments), 2, TURNS, STEPS))
        return increments[:, :, None] + NOISE * np.array([10, 1])[:, None, None] * noise

    def in_ends(self, count, first, last):
        """Arc lengths about both ends."""
        past = self.magnet.length / 2 + self.magnet.winding * np.linspace(first, last, count)
        return np.r_[-past[::-1], past]

    @cached_property
    def hall(self):
        """Points and readings, with an error of gain on each axis."""
        points = rings(self.magnet, self.in_ends(31, -3.5, 3.5), self.magnet.radius, 8)
        random = np.random.default_rng(self.magnet.seed)
        exact = self.magnet.field(points)
        return points, exact * (1 + 2e-3 * random.normal(size=(3, 1))) + HALL_NOISE * random.normal(size=exact.shape)

    @cached_property
    def check_points(self):
        """Points that were not measured, mostly in the ends, and the true field there."""
        s = np.r_[self.in_ends(25, -3.1, 3.1), self.magnet.length * np.linspace(-0.27, 0.27, 8)]
        points = rings(self.magnet, s, 0.83 * self.magnet.radius, 7)
        return points, self.magnet.field(points)

    @cached_property
    def integrals(self):
        values = self.magnet.integrals(-self.end, self.end)
        return np.array([values.real, values.imag])

    @property
    def unit(self):
        """Of the integrals, in T m."""
        return 1e-4 * abs(self.integrals[0, self.magnet.order - 1])

    @property
    def field_unit(self):
        return 1e-4 * np.abs(self.check_points[1]).max()

    def scenario(self, folder, design=None, changes=None):
        magnet = self.magnet
        keys = {"basis": "circular", "reference_radius": magnet.radius, "main_order": magnet.order}
        keys |= {"bore_radius": 0.93 * magnet.winding * magnet.flatness}
        orbit = {"range": [-self.end, self.end]}
        if magnet.bend_radius:
            keys |= {"basis": "sector", "bend_radius": magnet.bend_radius}
            orbit |= {"arc_length": magnet.length}
        if design:
            wires = [{"current": current, "points": vertices.tolist()} for vertices, current in design.wires]
            keys |= {"conductors": {"polylines": wires}}
        tables = {"magnet": keys, "orbit": orbit, "probe": self.coil.keys, "fit": {"orders": ORDERS}}
        path = folder / "magnet.toml"
        path.write_text(tomli_w.dumps(tables))
        return bench.load_scenario(path, changes) if changes else path

    def stations_file(self, folder):
        return write_stations(folder / "stations.csv", self.s, self.noisy(self.increments))

    def hall_file(self, folder):
        return write_points(folder / "hall.csv", *self.hall)

    def reconstructed(self, folder, case):
        """From the coil alone, with the design model, or with Hall points."""
        files = [self.stations_file(folder), *([self.hall_file(folder)] if case == "hall" else [])]
        return bench.reconstruct(files, self.scenario(folder, self.magnet.design if case == "model" else None))

    def errors(self, result):
        """Of the integrals, and their uncertainties, in units."""
        return (result.integrals.coefficients - self.integrals) / self.unit, result.integrals.uncertainty / self.unit

    def point_errors(self, result):
        points, true = self.check_points
        found = result.field_at(*points)
        return (found.values - true) / self.field_unit, found.uncertainty / self.field_unit


@cache
def short_bench(**changes):
    """A stubby magnet, which is quick to make and to fit. Each station overlaps half of the next."""
    magnet = Magnet(**{"length": 0.36, "bend_radius": 1.2, "turns": 3, "error": 2e-4, **changes})
    return Bench(magnet, probe=2.0, spacing=1.0, fringe=4.0)


def random_bench(seed, shortening=1.0):
    """With an even seed, each station overlaps just half of the next. With an odd one, the overlap is uneven."""
    random = np.random.default_rng(2000 + seed)
    magnet = random_magnet(seed)
    magnet = replace(magnet, length=round(shortening * magnet.length, 2))
    spacing = round(random.uniform(1.2, 2.1) * magnet.winding, 3) / magnet.winding
    probe = spacing * (random.uniform(1.7, 2.2) if seed % 2 else 2)
    return Bench(magnet, probe, spacing, fringe=4 + 4 * shortening)
