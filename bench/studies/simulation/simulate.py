"""A virtual measurement."""

from dataclasses import replace

import numpy as np

from bench.arrays import Float
from bench.pytrees import in_numpy
from bench.sensors.flux import one_turn
from bench.sensors.probe import GAIN, Pose
from bench.sensors.readout import quantised
from bench.signals.measurement import Measurement, Record
from bench.studies.simulation.bench import Bench, Experiment, Values, is_white
from bench.studies.simulation.turns import drawn, series_of, turns_of

_MAX_READINGS = 500_000_000


def perfect_turns(bench: Bench) -> Float[np.ndarray, "positions channels steps"]:
    """One turn at each position in V s, without noise or imperfections."""
    turns = []
    for place in np.asarray(bench.places):
        turn = one_turn(bench.magnet, bench.probe, Pose(*place[:GAIN].tolist()), bench.steps, bench.quadrature)
        turns.append(place[GAIN] * turn)
    return np.array(turns)


def _first_draw(bench: Bench, seed: int) -> tuple[Bench, Values]:
    """The bench without its noise, and the values that `simulate` gives its imperfections."""
    bench = in_numpy(bench)
    quiet = replace(bench, imperfections=tuple(each for each in bench.imperfections if not is_white(each)))
    return quiet, [drawn(quiet, each, seed, 0, 1) for each in quiet.imperfections]


def drawn_misalignment(bench: Bench, seed: int) -> Float[np.ndarray, "positions 3"]:
    """What the imperfections of `simulate` add to the d_x, d_y and roll of each position."""
    quiet, values = _first_draw(bench, seed)
    return np.vstack([quiet.misalignment(values, position) for position in range(len(bench.places))])


def _quiet_turns(experiment: Experiment, seed: int) -> Float[np.ndarray, "positions channels #turns steps"]:
    """The readings before noise and rounding."""
    bench, values = _first_draw(experiment.bench, seed)
    if values:
        turns = np.asarray(turns_of(bench, series_of(bench, values), values))[0].swapaxes(1, 2)
    else:
        turns = perfect_turns(bench)[:, :, None]
    if not np.isfinite(turns).all():
        when = "with its imperfections, " if values else ""
        raise experiment.error("probe", f"{when}the field is not finite everywhere on the coil's path")
    return turns


def simulate(experiment: Experiment, seed: int) -> Measurement:
    """What the integrator reads at every position, with the noise and the imperfections drawn from `seed`."""
    turns, steps = experiment.bench.turns, experiment.bench.steps
    if steps * turns * len(experiment.channels) * len(experiment.positions) > _MAX_READINGS:
        raise experiment.error("acquisition.turns", f"more than {_MAX_READINGS:,} readings in all")
    random = np.random.default_rng(seed)
    records = {}
    for position, quiet in zip(experiment.positions, _quiet_turns(experiment, seed), strict=True):
        increments = {}
        for row, name in enumerate(experiment.channels):
            readings = random.normal(quiet[row], experiment.noise[row], (turns, steps))
            increments[name] = quantised(readings, experiment.quanta[row]) if experiment.quanta[row] else readings
        records[position] = Record(increments, np.arange(turns))
    return Measurement(f"{experiment.name} (simulated)", records, warnings=experiment.warnings)
