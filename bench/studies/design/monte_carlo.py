"""Checking an answer by simulated measurements, which show what linear propagation leaves out."""

from dataclasses import replace

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.multipoles import Multipoles
from bench.studies.design.error_model import ErrorModel
from bench.studies.design.targets import ByTarget, Targets
from bench.studies.fit.setup import FitSetup
from bench.studies.simulation.bench import Experiment
from bench.studies.simulation.sampling import sampled
from bench.studies.uncertainty.study import Study


def allowance(draws: int) -> float:
    """How much more than its expectation a mean square of so many draws may be by chance, as a factor."""
    return 1 + 3 * (3 / max(draws, 1)) ** 0.5


def simulated_errors(
    model: ErrorModel, written: Experiment, setup: FitSetup, targets: Targets, draws: int, seed: int
) -> ByTarget:
    """The root mean square error in units against the model's truth; NaN if any of the fits fails."""
    bench = written.bench
    if model.polynomial:
        bench = replace(bench, magnet=model.polynomial.along(bench.probe.length), quadrature=model.bench.quadrature)
    experiment = written._replace(bench=sampled(bench, model.curvature))
    sampler = Study(experiment, setup, Multipoles(setup.basis, model.analysis.truth), seed).sampler
    linear, count = sampler.linear, 2 * setup.orders
    is_main = linear.main[:count] > 0
    squares = np.zeros(count + 1)
    for first in range(0, draws, sampler.chunk):
        errors = sampler((first, min(sampler.chunk, draws - first)))
        outputs, units = errors[:, :-count], errors[:, -count:]
        main = outputs @ linear.main / (UNIT * linear.truth @ linear.main)
        harmonics = np.where(is_main, main[:, None], units)
        squares += np.append(np.sum(harmonics**2, axis=0), np.sum(units @ model.ellipse * units))
    known = sampler.known[-count:]
    return np.where(np.append(known, known.all()), np.sqrt(squares / draws), np.nan)[targets.indices]
