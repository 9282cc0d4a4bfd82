"""The virtual bench in each arrangement of a reversal. The probe stays where it is, and sees the magnet turned."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.fields.turned import Turned
from bench.sensors.arrangements import Arrangements, Geometry
from bench.signals.measurement import Measurement
from bench.studies.simulation.bench import Bench, Experiment
from bench.studies.simulation.simulate import simulate


def arranged(bench: Bench, arrangements: Arrangements, geometry: Geometry) -> Iterator[Bench]:
    """For each position, the bench with the magnet as it is seen there. It holds good at that position only."""
    placements = zip(*arrangements.in_magnet(geometry), strict=True)
    for (offset, roll, reversed), place, strength in zip(
        placements, bench.places, arrangements.excitation, strict=True
    ):
        dx, dy, own_roll, _ = np.asarray(place)
        sense = -1.0 if reversed else 1.0
        angle = roll - sense * own_roll
        origin = offset - np.exp(1j * angle) * (sense * dx + 1j * dy)
        yield replace(bench, magnet=Turned(bench.magnet, origin.real, origin.imag, angle, sense, strength))


def simulate_reversal(experiment: Experiment, arrangements: Arrangements, geometry: Geometry, seed: int) -> Measurement:
    """One seed for all, so that the probe has the same imperfections everywhere and each position its own noise."""
    records = {}
    for name, bench in zip(experiment.positions, arranged(experiment.bench, arrangements, geometry), strict=True):
        measurement = simulate(experiment._replace(bench=bench), seed)
        records[name] = measurement.records[name]
    return replace(measurement, records=records)
