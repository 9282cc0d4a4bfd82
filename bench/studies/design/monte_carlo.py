"""Checking an answer by simulated measurements, which show what linear propagation leaves out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.fields.multipoles import Multipoles
from bench.notices import Notice
from bench.progress import Stage
from bench.studies.design.error_model import ErrorModel
from bench.studies.design.targets import EllipseForm, TotalErrors, quantity_names
from bench.studies.fit.setup import FitSetup
from bench.studies.simulation.bench import Experiment
from bench.studies.simulation.sampling import sampled
from bench.studies.uncertainty.draws import Sampler
from bench.studies.uncertainty.study import Study
from bench.threads import map_in_threads

DRAWS = 2000
CORRECTION = "what the Monte Carlo adds"
_CONFIRMED = 1.07
"""A claim stands if the Monte Carlo gives it to within this factor."""
_NOTABLE = 1.15
"""A correction by less than this factor needs no warning."""
_NOTHING = 1e-6
"""Units: an error that is only rounding."""

Simulated = Float[np.ndarray, "quantities"]
"""Root mean square errors in units, in the order of `TotalErrors`. NaN if any of the fits fails."""


def allowance(draws: int) -> float:
    """How much more than its expectation a mean square of so many draws may be by chance, as a factor."""
    return 1 + 3 * (3 / max(draws, 1)) ** 0.5


def root_mean_squares(sampler: Sampler, ellipse: EllipseForm, draws: int, stage: Stage) -> Simulated:
    linear, count = sampler.linear, len(ellipse)
    is_main = linear.main[:count] > 0
    squares = np.zeros(count + 1)
    chunks = [(first, min(sampler.chunk, draws - first)) for first in range(0, draws, sampler.chunk)]
    for done, errors in enumerate(map_in_threads(sampler, chunks), start=1):
        outputs, units = errors[:, :-count], errors[:, -count:]
        main = outputs @ linear.main / (UNIT * linear.truth @ linear.main)
        harmonics = np.where(is_main, main[:, None], units)
        squares += np.append(np.sum(harmonics**2, axis=0), np.sum(units @ ellipse * units))
        stage.reach(done / len(chunks))
    known = sampler.known[-count:]
    return np.where(np.append(known, known.all()), np.sqrt(squares / draws), np.nan)


def simulated_errors(
    model: ErrorModel, written: Experiment, setup: FitSetup, draws: int, seed: int, stage: Stage
) -> Simulated:
    """Against the model's truth."""
    bench = written.bench
    if model.polynomial:
        bench = replace(bench, magnet=model.polynomial.along(bench.probe.length), quadrature=model.bench.quadrature)
    experiment = written._replace(bench=sampled(bench, model.curvature))
    sampler = Study(experiment, setup, Multipoles(setup.basis, model.analysis.truth), seed).sampler
    return root_mean_squares(sampler, model.ellipse, draws, stage)


class Claims(NamedTuple):
    """The errors that a design reports.

    Attributes:
        errors: the linear ones, or the simulated ones where those contradict them. What they add is then a further
            row of the variances, `CORRECTION`.
    """

    errors: TotalErrors
    simulated: Simulated | None = None
    warnings: tuple[Notice, ...] = ()

    @classmethod
    def checked(cls, linear: TotalErrors, simulated: Simulated, draws: int) -> "Claims":
        """A claim is contradicted by a simulated error that differs from it by more than chance, either way."""
        claimed, most = np.asarray(linear.total), max(_CONFIRMED, allowance(draws) ** 0.5)
        larger, smaller = np.maximum(claimed, simulated), np.minimum(claimed, simulated)
        wrong = (larger > most * smaller + _NOTHING) & np.isfinite(larger)
        if not wrong.any():
            return cls(linear, simulated)
        with np.errstate(all="ignore"):
            added = np.where(wrong, simulated**2 - claimed**2, 0.0)
            shrunk = np.where(added < 0, simulated**2 / claimed**2, 1.0)
        errors = TotalErrors(linear.bias * np.sqrt(shrunk), np.vstack([linear.variances * shrunk, added.clip(0)]))
        if not (notable := wrong & (larger > _NOTABLE * smaller)).any():
            return cls(errors, simulated)
        names = quantity_names(len(claimed) // 2)
        changes = [f"{names[at]} from {claimed[at]:.2g} to {simulated[at]:.2g}" for at in np.flatnonzero(notable)]
        text = f"simulated measurements have corrected the linear error of {', '.join(changes)} units"
        return cls(errors, simulated, (Notice("monte-carlo-disagrees", text),))
