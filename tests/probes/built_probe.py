"""Simulated probes that differ from their drawing in known ways. The signals share no code with bench."""

from dataclasses import dataclass, field, replace

import numpy as np
from random_probes import ORDERS, Bench

import bench
from bench.formats.scenarios.files import from_document

R, LENGTH, TURNS, STEPS = 0.017, 0.5, 40, 64
BOARD = np.array([[0.011, 0.017], [0.004, 0.010], [-0.003, 0.003], [-0.010, -0.004]], complex)
BUCKED = {"absolute": (1, 0, 0, 0), "dipole_bucked": (1, -1, 0, 0), "compensated": (1, -1, -1, 1)}
ONE_BY_ONE = {"a": (1, 0, 0, 0), "b": (0, 1, 0, 0), "c": (0, 0, 1, 0), "d": (0, 0, 0, 1)}
COILS = "ABCD"


def magnet(main_order, seed=0, units=1.0):
    """(2, orders) in T, with no skew main harmonic and no order just below the main one."""
    coefficients = 1e-4 * units * np.random.default_rng([seed, 1]).standard_normal((2, ORDERS))
    coefficients[:, max(main_order - 2, 0) : main_order] = 0
    coefficients[0, main_order - 1] = 1
    return 0.7 * coefficients


@dataclass(frozen=True)
class Built:
    """A probe in a magnet. Places are complex, in m."""

    coefficients: np.ndarray = field(default_factory=lambda: magnet(2))
    wires: np.ndarray = field(default_factory=lambda: BOARD)
    channels: dict = field(default_factory=lambda: BUCKED)
    shift: complex = 0.0
    gains: tuple = (1.0,)
    areas: tuple = (1.0,)
    radii: tuple = (0.0,)
    """How far each coil has moved away from the axis. One on the axis moves as A does."""
    offset: complex = 0.0
    roll: float = 0.0
    positions: dict = field(default_factory=dict)
    bend_radius: float = np.inf
    torsion: tuple = ()
    """The order and the complex amplitude of each wave, in rad."""
    shaking: tuple = ()
    """The order of each wave, and its complex amplitudes in x and in y, in m."""
    noise: float = 1e-6
    """Over the largest reading of coil A."""

    but = replace

    @property
    def main_order(self):
        return int(np.abs(self.coefficients).max(axis=0).argmax()) + 1

    def increments(self, place):
        """(channels, steps) without noise."""
        middles = self.wires.mean(axis=1)
        middles = np.where(abs(middles) < 1e-9, middles[0], middles)
        wires = self.wires + self.shift + (self.radii * middles / abs(middles))[:, None]
        turns = TURNS * np.array(list(self.channels.values())) * self.areas * np.reshape(self.gains, (-1, 1))
        probe = Bench(wires, turns, LENGTH, R, 1 / self.bend_radius)
        nominal = 2 * np.pi * np.arange(STEPS + 1) / STEPS
        angles = nominal + self.roll + sum((size * np.exp(1j * k * nominal)).real for k, size in self.torsion)
        moved = sum([1, 1j] @ np.outer(sizes, np.exp(1j * k * nominal)).real for k, *sizes in self.shaking)
        potential = probe.potentials() @ self.coefficients.reshape(-1, 1)
        return -np.diff(probe.flux(potential, angles, self.offset + place + moved)[..., 0].T)

    def measurement(self, seed=0, turns=6):
        random, records = np.random.default_rng([seed, 2]), {}
        for name, place in (self.positions or {"": 0.0}).items():
            clean = self.increments(place)
            sigma = self.noise * abs(self.increments(0.0)).max()
            noisy = random.normal(clean[:, None], sigma, (len(clean), turns, STEPS))
            records[name] = bench.Record(dict(zip(self.channels, noisy, strict=True)), np.arange(turns))
        return bench.Measurement("simulated", records)

    def document(self, *calibrate, **tables):
        """The scenario of the probe as drawn. Each of `tables` is merged into the table of that name."""
        main = self.main_order
        coils = {
            name: {"turns": TURNS, "wires": [[wire.real, wire.imag] for wire in wires]}
            for name, wires in zip(COILS, self.wires.tolist(), strict=False)
        }
        channels = {
            name: " ".join(f"{weight:+d} * {coil}" for weight, coil in zip(weights, coils, strict=True) if weight)
            for name, weights in self.channels.items()
        }
        document = {
            "magnet": {"basis": "circular", "reference_radius": R, "main_order": main},
            "probe": {"length": LENGTH, "coils": coils, "channels": channels},
            "acquisition": {"steps": STEPS},
            "fit": {"orders": ORDERS, "roll": "free", "zero": [f"a{main}"], "calibrate": list(calibrate)},
        }
        if main > 1:
            document["fit"] |= {"offset": "free", "zero": [f"b{main - 1}", f"a{main - 1}", f"a{main}"]}
        if np.isfinite(self.bend_radius):
            document["magnet"] |= {"basis": "sector", "bend_radius": self.bend_radius}
        if self.positions:
            document["positions"] = {name: {"offset": [at.real, at.imag]} for name, at in self.positions.items()}
        return {name: document.get(name, {}) | tables.get(name, {}) for name in document | tables}

    def scenario(self, *calibrate, **tables):
        return from_document(self.document(*calibrate, **tables), "scenario")

    def fit(self, *calibrate, seed=0, **tables):
        return bench.fit(self.measurement(seed), self.scenario(*calibrate, **tables))

    def truth(self):
        """By the names of a calibration's values."""
        truth = {"winding_offset.x": self.shift.real, "winding_offset.y": self.shift.imag}
        for kind, members, values in (
            ("channel_gain", self.channels, self.gains),
            ("coil_area", COILS[: len(self.wires)], self.areas),
            ("coil_radius", COILS[: len(self.wires)], self.radii),
        ):
            truth |= zip((f"{kind}.{name}" for name in members), np.broadcast_to(values, len(members)), strict=True)
        return truth

    def pulls(self, result):
        """The error of each calibrated value that has an uncertainty, over that."""
        truth, found = self.truth(), result.calibration
        return {name: (found.values[name] - truth[name]) / u for name, u in found.uncertainties.items() if u > 0}

    def field_pulls(self, result):
        fitted = result.uncertainty > 0
        return (result.coefficients - self.coefficients)[fitted] / result.uncertainty[fitted]
