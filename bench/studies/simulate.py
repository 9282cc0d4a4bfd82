"""A virtual measurement."""

import numpy as np

from bench.scenario.scenario import Scenario
from bench.sensors.flux import signal
from bench.sensors.readout import quantised
from bench.signals.measurement import Measurement, Record
from bench.studies.uncertainty.draws import imperfect_turns
from bench.studies.uncertainty.terms import quanta

_MAX_READINGS = 500_000_000


def clean_turn(scenario: Scenario, position: str) -> np.ndarray:
    """One turn without noise in V s, (channels, steps)."""
    steps = scenario.need("acquisition.steps")
    turn = signal(scenario.field, scenario.probe, scenario.pose(position), steps, scenario.quadrature)
    if not np.isfinite(turn).all():
        raise scenario.error("probe", "the field is not finite everywhere on the coil's path")
    return scenario.positions[position].gain * np.asarray(turn)


def simulate(scenario: Scenario, seed: int | None = None) -> Measurement:
    """What the integrator reads at every position, with the noise and the imperfections drawn from `seed`."""
    steps, turns = scenario.need("acquisition.steps"), scenario.need("acquisition.turns")
    if steps * turns * len(scenario.channels) * len(scenario.positions) > _MAX_READINGS:
        raise scenario.error("acquisition.turns", f"more than {_MAX_READINGS:,} readings in all")
    seed = scenario.settings.acquisition.seed if seed is None else seed
    if any(scenario.settings.imperfections.entries()):
        signals = list(imperfect_turns(scenario, seed).swapaxes(1, 2))
    else:
        signals = [clean_turn(scenario, position) for position in scenario.positions]
    random, records = np.random.default_rng(seed), {}
    for position, channels in zip(scenario.positions, signals, strict=True):
        increments = {}
        for name, turn, noise, quantum in zip(
            scenario.channels, channels, scenario.noise, quanta(scenario), strict=True
        ):
            readings = random.normal(turn, noise, (turns, steps))
            increments[name] = quantised(readings, quantum) if quantum else readings
        records[position] = Record(increments, np.arange(turns))
    return Measurement(f"{scenario.name} (simulated)", records, warnings=scenario.source_warnings)
