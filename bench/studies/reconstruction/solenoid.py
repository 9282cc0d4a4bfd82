"""What is taken as known of a solenoid field, which a coil all but misses and which adds to a_2 in a bend."""

import numpy as np

from bench.arrays import Float
from bench.studies.reconstruction.model import Model
from bench.studies.reconstruction.rows import Rows
from bench.studies.reconstruction.wall import Amplitudes, Wall

_WINDOW = 2.0
"""In radii of the wall."""


def _windows(wall: Wall) -> Float[np.ndarray, "rings windows"]:
    """Weights for means over overlapping stretches of the wall."""
    width = _WINDOW * wall.section.radius
    middles = np.linspace(wall.s[0], wall.s[-1], 2 + int(np.ptp(wall.s) / width))
    weights = np.maximum(0, 1 - np.abs(wall.s[:, None] - middles) / width)
    return np.asarray(weights / weights.sum(axis=0))


def skew_size(model: Model, differences: Amplitudes) -> float:
    """The largest mean amplitude in T of the two lowest skew modes that the design or the main field do not make."""
    wall = model.wall
    modes = ~wall.sines & ~model.allowed & np.isin(wall.orders, (1, 2))
    return float(np.abs(differences.reshape(len(modes), -1)[modes] @ _windows(wall)).max())


def solenoid_rows(model: Model, size: float) -> Rows:
    """They say that the constant mode, over a few radii, keeps to its design within `size` in T.

    The errors that make a solenoid field make the skew modes too, and those are measured.
    """
    windows = _windows(model.wall)
    slopes = np.zeros((model.wall.unknowns, windows.shape[1]))
    slopes[: len(windows)] = windows
    designed = np.zeros(windows.shape[1]) if model.design is None else model.design.amplitudes @ slopes
    return Rows(slopes, designed, np.full(len(designed), size**2), {}, {})
