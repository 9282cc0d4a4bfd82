"""A simulated dipole whose field moves, read by a radial coil and a bucked one. It shares no code with coilbench."""

import numpy as np

import bench
from bench.signals.measurement import LabSetup

RADIUS, STEPS, NOISE = 0.017, 128, 2e-9
ORDERS = np.arange(1, 8)
GAIN = 1e-3
"""In T/A."""


def radial(inner, outer):
    return 18 * RADIUS / ORDERS * ((outer / RADIUS) ** ORDERS - (inner / RADIUS) ** ORDERS) + 0j


ABSOLUTE = {"absolute": radial(0.01, 0.02) * np.exp(0.7j * ORDERS)}
BOTH = ABSOLUTE | {"bucked": (radial(0.01, 0.02) - radial(-0.005, 0.005)) * np.exp(0.7j * ORDERS)}


def cycle(*corners):
    """The current through points of time and current."""
    return lambda time: np.interp(time, *np.transpose(corners))


def dipole(current_at, lag=0.0, saturation=0.0, b3=lambda time: 0 * time, hysteresis=0.0):
    """B_n + i A_n against time. Eddy currents filter the current, and the hysteresis in A follows its last change."""

    def field(time):
        fine = np.arange(-1, time.max() + 1, 1e-3)
        current = current_at(fine)
        if lag:
            from scipy.signal import lfilter

            keep = np.exp(-1e-3 / lag)
            current = current - lfilter([lag / 1e-3 * (1 - keep)], [1, -keep], np.diff(current, prepend=current[0]))
        if hysteresis:
            change = np.sign(np.diff(current_at(fine), append=0))
            last = change[np.maximum.accumulate(np.where(change != 0, np.arange(len(fine)), 0))]
            current = current - hysteresis * last * np.sin(np.pi * (current_at(fine) - 500) / 4500).clip(0)
        current = np.interp(time, fine, current)
        main = GAIN * current * (1 - saturation * (current / 5000) ** 4)
        values = np.zeros((*time.shape, len(ORDERS)), complex)
        values[..., 0] = main
        values[..., 2] = 2e-4 * main + b3(time)
        values[..., 3] = -1e-4j * main
        return values

    return field


def measured(current_at, field, turns, channels=BOTH, seed=0, current_noise=1e-3, pause=0.0, forward=None, noise=NOISE):
    """Turns of 1 s with a drifting integrator, and the true field at the middle of each."""
    random = np.random.default_rng(seed)
    place = np.linspace(0, 1, STEPS + 1)
    start = (1 + pause) * np.arange(turns)[:, None]
    time = start + (place if forward is None else np.where(forward[:, None], place, 1 - place))
    waves = field(time) * np.exp(2j * np.pi * place[:, None] * ORDERS)
    increments = {
        name: -np.diff((waves @ k).real) + random.normal(1e-7, noise, (turns, STEPS)) for name, k in channels.items()
    }
    current = current_at((time[:, 1:] + time[:, :-1]) / 2) + random.normal(0, current_noise, (turns, STEPS))
    record = bench.Record(increments, np.arange(turns), abs(np.diff(time)), current, forward)
    lab = LabSetup(RADIUS, 1, False, channels, integrated=False)
    return bench.Measurement("simulated", {"": record}, lab=lab), field(start[:, 0] + 0.5)
