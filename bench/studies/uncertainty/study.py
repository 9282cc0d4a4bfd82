"""One uncertainty study: the linear result and the budget at once, and then the Monte Carlo chunk by chunk."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bench.arrays import Bool
from bench.fields.basis import UNIT
from bench.fields.convert import convert
from bench.fields.multipoles import Multipoles
from bench.notices import MISFITS, Notice, code_of
from bench.parallel import map_tasks
from bench.pytrees import in_numpy
from bench.sensors.sensitivity import complex_rows
from bench.signals.measurement import Measurement
from bench.signals.spectra import Spectrum
from bench.studies.fit.measurements import fit_spectra
from bench.studies.fit.result import FitResult
from bench.studies.fit.setup import FitSetup
from bench.studies.simulation.bench import Experiment
from bench.studies.uncertainty.budget import budget_of
from bench.studies.uncertainty.draws import Sampler
from bench.studies.uncertainty.effects import covariances, signal_errors
from bench.studies.uncertainty.outputs import HARMONICS, LinearErrors, true_outputs
from bench.studies.uncertainty.refit import refit_of
from bench.studies.uncertainty.result import NORMAL_95, TAILS, Errors, Precision, Quantities, Uncertainty
from bench.studies.uncertainty.slopes import Slopes, slopes_of
from bench.studies.uncertainty.statistics import Statistics
from bench.studies.uncertainty.trust import judged
from bench.threads import map_in_threads

_MAX_READINGS = 50_000_000
"""In one draw, if its turns differ by more than their noise."""
_FINEST = 1e-7
"""Units: the narrowest distribution that the histograms resolve."""


def _check_size(experiment: Experiment) -> None:
    bench = experiment.bench
    readings = len(bench.places) * bench.turns * len(experiment.channels) * bench.steps
    if (experiment.quanta.any() or bench.turns_differ) and readings > _MAX_READINGS:
        raise experiment.error("acquisition.turns", f"more than {_MAX_READINGS:,} readings in each draw")


def _slopes(experiment: Experiment, setup: FitSetup) -> Slopes:
    slopes = slopes_of(experiment.bench, setup.harmonics)
    if not all(np.isfinite(part).all() for part in (slopes.rows, *slopes.by_imperfection.values())):
        raise experiment.error("probe", "the field is not finite everywhere on the coil's path")
    return slopes


def _nominal_fit(experiment: Experiment, setup: FitSetup, slopes: Slopes) -> FitResult:
    """What `fit` makes of the signal with every imperfection at its mean."""
    fluxes = complex_rows(np.asarray(slopes.rows), len(setup.channels))
    spectra = [Spectrum(flux, sigma, np.inf) for flux, sigma in zip(fluxes, slopes.sigma, strict=True)]
    return fit_spectra(setup, [(Measurement(experiment.name, warnings=experiment.warnings), spectra)])[0]


def _warnings(experiment: Experiment, setup: FitSetup, nominal: FitResult) -> tuple[Notice, ...]:
    """A misfit needs no warning: the budget gives its size, as the bias of its line for the model."""
    warnings = [each for each in nominal.warnings if code_of(each) not in (*MISFITS, "channels-disagree")]
    if setup.choose_orders:
        text = f"every draw is fitted with {nominal.orders} orders, though noise can change that choice"
        warnings.append(Notice("orders-fixed", text))
    if not experiment.bench.imperfections:
        text = "the scenario states no acquisition.noise and no [imperfections], so nothing varies"
        warnings.append(Notice("nothing-varies", text))
    return tuple(warnings)


def _determined(nominal: FitResult) -> Bool[np.ndarray, "quantities"]:
    """Nothing is, unless the fit has settled and found where the probe was."""
    harmonics = np.isfinite(nominal.coefficients).ravel()
    places = [(each.dx, each.dy, each.roll) for each in (nominal.alignment, *nominal.positions.values())]
    located = np.isfinite(places).all() and nominal.status != "not-converged"
    return np.r_[harmonics, [True] * 3, harmonics & np.isfinite(nominal.main)] & located


def _unit(linear: LinearErrors, nominal: FitResult) -> Quantities:
    has_main = np.isfinite(nominal.main)
    field = np.abs(linear.truth @ linear.main) if has_main else np.abs(linear.truth[HARMONICS]).max()
    offset = UNIT * nominal.basis.reference_radius
    return np.r_[UNIT * field / linear.scales, offset, offset, UNIT, np.ones_like(linear.scales)]


def _keep_freed_memory() -> None:
    """Once it has freed so large a block, the C library keeps the arrays of a chunk, and does not fetch them anew."""
    np.empty(31 * 2**20, np.uint8)


class Study:
    """The linear result of an experiment, and what it takes to add a Monte Carlo.

    Attributes:
        start: the statistics of no draws.
    """

    def __init__(
        self, experiment: Experiment, setup: FitSetup, truth: Multipoles, seed: int, classical: bool = False
    ) -> None:
        """`truth` is what the errors are taken against, in any basis. A `classical` fit keeps to the labs' rule."""
        _check_size(experiment)
        experiment = experiment._replace(bench=in_numpy(experiment.bench))
        bench, slopes = experiment.bench, _slopes(experiment, setup)
        nominal = _nominal_fit(experiment, setup, slopes)
        warnings = _warnings(experiment, setup, nominal)
        if setup.choose_orders:
            setup = setup.with_orders(nominal.orders)
            slopes = _slopes(experiment, setup)

        coefficients = np.asarray(convert(truth.coefficients, truth.basis, setup.basis, setup.orders))
        if not coefficients.any():
            raise experiment.error("magnet", "has no field to measure")
        main = int(np.abs(coefficients[:, setup.main_order - 1]).argmax()), setup.main_order - 1
        every_channel = bench.states_imperfections and not classical
        errors = signal_errors(bench, slopes, setup.home) if every_channel or bench.calibration else None
        fit = refit_of(setup, np.asarray(slopes.rows), np.asarray(slopes.sigma), errors, every_channel)
        true = true_outputs(coefficients, np.array(setup.alignment), bench, setup.home)
        shares = covariances(bench, slopes.by_imperfection, fit.sensitivity, setup.home)
        linear = LinearErrors.of(true, fit.fitted, shares, setup.basis, main)
        known = _determined(nominal)
        quanta = experiment.quanta if experiment.quanta.any() else None
        self.sampler = Sampler(bench, fit, linear, quanta, known, setup.home, seed)

        # From here on, the outputs are followed by the harmonics in units.
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = linear.in_units()
            slope = np.where(known[:, None], np.vstack([np.eye(len(true)), linear.units_slope]), 0)
        bias = np.where(known, np.r_[linear.bias, relative.bias], 0)
        shares = slope @ np.asarray(shares) @ slope.T
        budget, self._second_order = budget_of(self.sampler, bias, shares.diagonal(axis1=1, axis2=2))
        covariance = shares.sum(axis=0)
        spread = np.sqrt(np.maximum(covariance.diagonal(), 0))
        interval = bias + np.outer([-1, 1], NORMAL_95 * spread)
        self._result = Uncertainty(
            source=experiment.name,
            status=nominal.status,
            warnings=warnings,
            basis=setup.basis,
            main_order=setup.main_order,
            truth=np.r_[true, relative.truth],
            unit=_unit(linear, nominal),
            linear=self._masked(Errors(bias, covariance, interval)),
            budget=budget,
            seed=seed,
        )
        width = np.hypot(spread, np.nan_to_num(self._second_order)) + _FINEST * self._result.unit
        self.start = Statistics.empty(bias, width)

    def _masked(self, errors: Errors) -> Errors:
        blank = np.where(self.sampler.known, 0.0, np.nan)
        return Errors(errors.bias + blank, errors.covariance + blank + blank[:, None], errors.interval + blank)

    def sample(self, statistics: Statistics, draws: int, scheduler: str | None = None) -> Iterator[Statistics]:
        """The statistics after each further chunk, until they hold `draws` draws. Chunks are added in order."""
        _keep_freed_memory()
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
            precision = Precision(
                bias=errors.uncertainty / statistics.used**0.5,
                uncertainty=statistics.deviation_error + blank,
                interval=statistics.quantile_errors(TAILS) + blank,
            )
            result = replace(result, monte_carlo=errors, precision=precision, statistics=statistics)
        return judged(result, self._second_order)
