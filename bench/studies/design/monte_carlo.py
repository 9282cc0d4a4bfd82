"""Checking an answer by simulated measurements, which show what linear propagation leaves out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bench.fields.basis import UNIT
from bench.scenario.experiment import study_of
from bench.scenario.scenario import Scenario
from bench.sensors.quadrature import Quadrature
from bench.studies.design.cost import Targets
from bench.studies.design.model import ErrorModel, middle


@dataclass(frozen=True)
class _Digested(Scenario):
    """A scenario whose source is a digest, and whose truth is the slice at the probe's middle."""

    truth: Any = None
    nodes: Any = None

    @property
    def coefficients(self) -> np.ndarray:
        return self.truth

    @property
    def quadrature(self) -> Quadrature:
        return self.nodes


def allowance(draws: int) -> float:
    """How much more than its expectation a mean square of so many draws may be by chance, as a factor."""
    return 1 + 3 * (3 / max(draws, 1)) ** 0.5


def simulated_errors(model: ErrorModel, scenario: Scenario, targets: Targets, draws: int, seed: int) -> np.ndarray:
    """The root mean square error of each target in units; NaN if any of the fits fails."""
    if model.digest:
        field, truth = model.digest.along(scenario.probe.length), middle(scenario).coefficients
        scenario = _Digested(scenario.name, scenario.settings, source=field, truth=truth, nodes=model.rig.quadrature)
    sampler, squares = study_of(scenario, seed).sampler, 0.0
    linear, count = sampler.linear, len(model.ellipse)
    for first in range(0, draws, sampler.chunk):
        errors = sampler((first, min(sampler.chunk, draws - first)))
        units, main = errors[:, -count:], errors[:, :-count] @ linear.main / (UNIT * linear.truth @ linear.main)
        harmonics = np.where(linear.main[:count] > 0, main[:, None], units)
        squares += np.append(np.sum(harmonics**2, axis=0), np.sum(units @ model.ellipse * units))
    known = sampler.known[-count:]
    return np.where(np.append(known, known.all()), np.sqrt(squares / draws), np.nan)[targets.indices]
