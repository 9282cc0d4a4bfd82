"""Simulated measurements in memory, of a probe that is known by its K_n."""

import tomllib

import numpy as np
import simulated_lab as lab

import bench
from bench.formats.scenarios.files import from_document
from bench.signals.measurement import LabSetup

FIELD = lab.harmonics(b3=20, a4=-7, b6=4, a15=2)
BOTH = {"absolute": lab.ABSOLUTE, "compensated": lab.COMPENSATED}
STEPS = 128


def scenario(text):
    return from_document(tomllib.loads(text), "scenario")


def measured(field, order=2, skew=False, channels=BOTH, increments=None, turns=6, noise=0.0, seed=0, **record):
    """Turns of a field as the coil sees it, or the `increments` given. `record` are further parts of the Record."""
    increments = increments or {
        name: lab.increments(field, k, turns, STEPS, noise=noise, seed=seed + index)
        for index, (name, k) in enumerate(channels.items())
    }
    numbers = np.arange(len(next(iter(increments.values()))))
    setup = LabSetup(lab.RADIUS, order, skew, {name: channels[name] for name in increments}, integrated=False)
    return bench.Measurement("simulated", {"": bench.Record(increments, numbers, **record)}, lab=setup)


def fitted(result):
    return np.array([1, 1j]) @ result.coefficients


def turn_harmonics(columns):
    """B_n + i A_n, (turns, orders)."""
    return np.column_stack([columns[f"B{n}"] + 1j * columns[f"A{n}"] for n in lab.ORDERS])
