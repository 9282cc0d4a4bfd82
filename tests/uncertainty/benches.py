"""Small scenarios, and the textbook formulas that their results are set against."""

import numpy as np
import tomli_w

import bench
from bench.formats.scenarios.files import from_document

R, LENGTH, TURNS, STEPS, ORDERS = 0.02, 0.5, 10, 32, 5
RADII = {"A": (0.008, 0.016), "B": (-0.004, 0.004)}
NOISE = 2e-7
DOCUMENT = {
    "magnet": {
        "basis": "circular",
        "reference_radius": R,
        "main_order": 1,
        "main_field": 1.5,
        "harmonics": {"a2": -20.0, "b3": 50.0, "b5": 10.0},
    },
    "probe": {
        "length": LENGTH,
        "coils": {name: {"turns": 50, "inner_radius": a, "outer_radius": b} for name, (a, b) in RADII.items()},
        "channels": {"absolute": "A"},
    },
    "acquisition": {"steps": STEPS, "turns": TURNS, "noise": {"absolute": NOISE}},
    "fit": {"orders": ORDERS},
}
FIELD = 1.5 * np.array([1, -20e-4j, 50e-4, 0, 10e-4])
BUCKED = {"probe.channels.bucked": "A - B", "acquisition.noise.bucked": 1e-8}


def scenario(changes=None, **imperfections):
    return from_document(DOCUMENT, "small", changes=(changes or {}) | {"imperfections": imperfections})


def saved(folder, changes=None, **imperfections):
    path = folder / "small.toml"
    path.write_text(tomli_w.dumps(scenario(changes, **imperfections).document))
    return path


def k_n(first, second, orders=ORDERS):
    n = np.arange(1, orders + 1)
    return 50 * LENGTH * R / n * ((second / R) ** n - (first / R) ** n)


def turns_read(scenario, seed=0, channel="absolute"):
    return bench.simulate(scenario, seed=seed).records[""].increments[channel]


def flux_harmonics(turns):
    """Psi_1 .. of the mean turn, by summing the readings and transforming."""
    mean = turns.mean(axis=0)
    return np.fft.rfft(-np.r_[0, np.cumsum(mean - mean.mean())[:-1]])[1:] * 2 / len(mean)


def pick(result, values, *names):
    return np.array([values[..., result.names.index(name)] for name in names])
