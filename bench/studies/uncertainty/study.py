"""One uncertainty study: the linear result and the budget at once, and then the Monte Carlo chunk by chunk."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.convert import convert
from bench.parallel import map_in_threads, map_tasks
from bench.precision import jax
from bench.scenario.scenario import Scenario
from bench.signals.measurement import Measurement
from bench.signals.spectra import Spectrum
from bench.studies.fit.goodness import POOR_FIT
from bench.studies.fit.measurements import fit_batch
from bench.studies.fit.response import signal_harmonics
from bench.studies.fit.result import FitResult
from bench.studies.fit.setup import Problem, scenario_problem
from bench.studies.uncertainty.budget import budget_of
from bench.studies.uncertainty.draws import Sampler
from bench.studies.uncertainty.linear import Linear, main_selector
from bench.studies.uncertainty.refit import complex_rows, refit_of
from bench.studies.uncertainty.result import NORMAL_95, TAILS, Errors, Precision, Uncertainty
from bench.studies.uncertainty.rig import Rig, misalignment, rig_of
from bench.studies.uncertainty.slopes import Slopes, covariances, slopes_of
from bench.studies.uncertainty.statistics import Statistics
from bench.studies.uncertainty.terms import quanta
from bench.studies.uncertainty.trust import judged

_MAX_READINGS = 50_000_000
"""In one draw, if its turns differ by more than their noise."""
_FINEST = 1e-7
"""Units: the narrowest distribution that the histograms resolve."""


def _slopes(scenario: Scenario, rig: Rig, problem: Problem) -> Slopes:
    slopes = jax.tree.map(np.asarray, slopes_of(rig, signal_harmonics(problem)))
    if not all(np.isfinite(part).all() for part in (slopes.rows, *slopes.by_term.values())):
        raise scenario.error("probe", "the field is not finite everywhere on the coil's path")
    return slopes


def _sigma(slopes: Slopes, problem: Problem) -> np.ndarray:
    return slopes.sigma[:, ::2].reshape(len(slopes.sigma), len(problem.channels), -1)


def _nominal_fit(scenario: Scenario, problem: Problem, slopes: Slopes) -> FitResult:
    """What `fit` makes of the signal with every term at its mean."""
    pairs = zip(complex_rows(slopes.rows, len(problem.channels)), _sigma(slopes, problem), strict=True)
    spectra = [Spectrum(flux, sigma, np.inf) for flux, sigma in pairs]
    return fit_batch(problem, [(Measurement(scenario.name, warnings=scenario.source_warnings), spectra)])[0]


def _check_size(scenario: Scenario, rig: Rig) -> None:
    each_turn = quanta(scenario).any() or rig.turns_differ
    if each_turn and len(rig.places) * rig.turns * len(scenario.channels) * rig.steps > _MAX_READINGS:
        raise scenario.error("acquisition.turns", f"more than {_MAX_READINGS:,} readings in each draw")


class Study:
    """The linear result of a scenario, and what it takes to add a Monte Carlo."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        rig, problem = rig_of(scenario), scenario_problem(scenario)
        _check_size(scenario, rig)
        slopes = _slopes(scenario, rig, problem)
        nominal = _nominal_fit(scenario, problem, slopes)
        # The budget gives the size of a misfit, as the bias of its line for the model.
        warnings = [warning for warning in nominal.warnings if not warning.startswith(POOR_FIT)]
        if problem.choose_orders:
            problem = replace(problem, orders=nominal.orders, choose_orders=False)
            slopes = _slopes(scenario, rig, problem)
            warnings.append(f"every draw is fitted with {nominal.orders} orders, though noise can change that choice")
        if not rig.terms:
            warnings.append("the scenario states no acquisition.noise and no [imperfections], so nothing varies")

        coefficients = convert(scenario.coefficients, scenario.basis(), problem.basis, problem.orders)
        truth = np.r_[coefficients.ravel(), problem.alignment + misalignment(rig, rig.means, problem.home)[0]]
        main = int(np.abs(coefficients[:, problem.main_order - 1]).argmax()), problem.main_order - 1
        selector = main_selector(problem.basis, problem.orders, main)
        if not coefficients.any():
            raise scenario.error("magnet", "has no field to measure")
        fit = refit_of(problem, slopes.rows, _sigma(slopes, problem))
        linear = Linear(truth, fit.fitted - truth, covariances(rig, slopes.by_term, fit.gain, problem.home), *selector)

        found = np.isfinite(nominal.coefficients).ravel()
        known = np.r_[found, [True] * 3, found & np.isfinite(nominal.main)]
        placed = [nominal.alignment[:3], *(place[:3] for place in nominal.positions.values())]
        known &= np.isfinite(placed).all() and nominal.status != "not-converged"
        rounding = quanta(scenario) if quanta(scenario).any() else None
        self.sampler = Sampler(rig, fit, linear, rounding, known, problem.home, seed)

        field = abs(truth @ linear.main) if np.isfinite(nominal.main) else np.abs(coefficients).max()
        unit = np.r_[UNIT * field / linear.scales, [UNIT * problem.basis.reference_radius] * 2, UNIT, found * 0 + 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            relative, slope = linear.in_units(), np.vstack([np.eye(len(truth)), linear.units_slope])
        bias, slope = np.where(known, np.r_[linear.bias, relative.bias], 0), np.where(known[:, None], slope, 0)
        shares = slope @ linear.shares @ slope.T
        budget, self._second_order = budget_of(self.sampler, bias, shares.diagonal(axis1=1, axis2=2))
        spread = np.sqrt(np.maximum(shares.sum(axis=0).diagonal(), 0))
        errors = self._masked(Errors(bias, shares.sum(axis=0), bias + np.outer([-1, 1], NORMAL_95 * spread)))
        described = scenario.name, nominal.status, tuple(warnings), problem.basis, problem.main_order
        self._result = Uncertainty(*described, np.r_[truth, relative.truth], unit, errors, budget, seed)
        self.start = Statistics.empty(bias, np.hypot(spread, np.nan_to_num(self._second_order)) + _FINEST * unit)
        """The statistics of no draws."""

    def _masked(self, errors: Errors) -> Errors:
        blank = np.where(self.sampler.known, 0.0, np.nan)
        return Errors(errors.bias + blank, errors.covariance + blank + blank[:, None], errors.interval + blank)

    def sample(self, statistics: Statistics, draws: int, scheduler: str | None = None) -> Iterator[Statistics]:
        """The statistics after each further chunk, until they hold `draws` draws. Chunks are added in order."""
        size = self.sampler.chunk
        starts = range(statistics.draws, draws if self.sampler.known.any() else 0, size)
        tasks = ((first, min(size, draws - first)) for first in starts)
        run = map_in_threads if scheduler is None else partial(map_tasks, scheduler=scheduler)
        for errors in run(self.sampler, tasks):
            statistics = statistics.added(errors)
            yield statistics

    def result(self, statistics: Statistics, draws: int) -> Uncertainty:
        result = replace(self._result, draws=draws, failed=draws - statistics.used)
        if statistics.used >= 2:
            errors = self._masked(Errors(statistics.mean, statistics.covariance, statistics.quantiles(TAILS)))
            blank = 0 * errors.bias
            ends = statistics.quantile_errors(TAILS) + blank
            precision = Precision(errors.uncertainty / statistics.used**0.5, statistics.deviation_error + blank, ends)
            result = replace(result, monte_carlo=errors, precision=precision, statistics=statistics)
        return judged(result, self._second_order)
