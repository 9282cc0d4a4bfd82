"""The probe's stated systematic uncertainties, added to those that a fit found from the noise."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bench.arrays import Float
from bench.fields.multipoles import Multipoles
from bench.inference.goodness import explained
from bench.inference.parameters import Parameter
from bench.notices import Notice, code_of
from bench.precision import jax
from bench.sensors.sensitivity import real_rows
from bench.signals.spectra import Spectrum
from bench.studies.fit.findings import UncertaintyPart, UncertaintyParts
from bench.studies.fit.observed import Observed
from bench.studies.fit.result import Alignment, FitResult, with_finding
from bench.studies.fit.setup import FitSetup
from bench.studies.simulation.bench import NOISE, Bench, distribution
from bench.studies.uncertainty.outputs import ALIGNMENT, HARMONICS
from bench.studies.uncertainty.refit import JointRefit, refit_of
from bench.studies.uncertainty.slopes import covariances, slopes_of

BenchIn = Callable[[Multipoles, int], Bench]
"""Gives the bench for one turn in a field, with so many steps unless their number is stated."""


def _fitted_bench(bench_in: BenchIn, result: FitResult, spectrum: Spectrum, harmonics: int) -> Bench:
    """The bench in the fitted field. What the scatter between turns has shown already is not counted again."""
    resolved = spectrum.flux.shape[1] if spectrum.turns else max(harmonics, 63)
    bench = bench_in(Multipoles(result.basis, np.nan_to_num(result.coefficients)), 2 * resolved + 2)

    def unless_shown(imperfection: Parameter) -> Parameter:
        shown = imperfection.name == NOISE or (distribution(imperfection).per == "turn" and spectrum.turns > 1)
        return replace(imperfection, role="known") if shown else imperfection

    return replace(bench, imperfections=tuple(map(unless_shown, bench.imperfections)))


def _mean_square(
    bench: Bench, sensitivity: Float[np.ndarray, "outputs positions rows"], home: int, harmonics: int
) -> Float[np.ndarray, "outputs outputs"]:
    """The covariance of outputs that end in the alignment. The bias from stated values counts as a part of it."""
    slopes = jax.tree.map(np.asarray, slopes_of(bench, harmonics))
    covariance = np.asarray(covariances(bench, slopes.by_imperfection, sensitivity, home).sum(axis=0))
    if not any(mean.any() for mean in bench.means):
        return covariance

    def centred(imperfection: Parameter) -> Parameter:
        prior = distribution(imperfection)
        return replace(imperfection, prior=replace(prior, mean=0 * prior.mean))

    perfect = replace(bench, imperfections=tuple(map(centred, bench.imperfections)))
    bias = np.tensordot(sensitivity, slopes.rows - np.asarray(slopes_of(perfect, harmonics).rows), 2)
    bias[ALIGNMENT] -= bench.misalignment(bench.means, home)[0]
    return covariance + np.outer(bias, bias)


def _narrowed(result: FitResult, fit: JointRefit, expected: float) -> FitResult:
    """Undo the widening for a poor fit, if the chi squared that the imperfections are `expected` to add explains it."""
    kept = tuple(warning for warning in result.warnings if code_of(warning) != "poor-fit")
    if kept == result.warnings or not explained(fit.chi_squared, fit.dof, expected):
        return result
    widening = float(np.sqrt(fit.chi_squared / fit.dof))

    def narrow(alignment: Alignment) -> Alignment:
        uncertainties = ("u_dx", "u_dy", "u_roll", "u_gain")
        return alignment._replace(**{name: getattr(alignment, name) / widening for name in uncertainties})

    return replace(
        result,
        warnings=kept,
        covariance=result.covariance / widening**2,
        alignment=narrow(result.alignment),
        positions={name: narrow(position) for name, position in result.positions.items()},
    )


def _part(uncertainties: Float[np.ndarray, "outputs"]) -> UncertaintyPart:
    normal, skew = uncertainties[HARMONICS].reshape(2, -1)
    return UncertaintyPart(normal, skew, *uncertainties[ALIGNMENT].tolist())


def with_systematics(result: FitResult, spectra: Sequence[Spectrum], setup: FitSetup, bench_in: BenchIn) -> FitResult:
    """The result with total uncertainties, and with their two parts."""
    found = result.alignment
    if np.isnan([found.dx, found.dy, found.roll]).any() or result.status == "not-converged":
        left_out = Notice("imperfections-left-out", "the uncertainties leave out [imperfections]")
        return replace(result, warnings=(*result.warnings, left_out))
    if setup.choose_orders:
        setup = setup.with_orders(result.orders)
    observed = Observed.of([spectra], setup.harmonics).first(setup.harmonics)
    fit = refit_of(setup, real_rows(observed.flux[0]), observed.sigma[0])
    bench = replace(_fitted_bench(bench_in, result, spectra[setup.home], setup.harmonics), places=fit.places)
    if isinstance(fit, JointRefit):
        residuals = len(fit.residual_sensitivity)
        both = _mean_square(bench, np.vstack([fit.residual_sensitivity, fit.sensitivity]), setup.home, setup.harmonics)
        result = _narrowed(result, fit, np.trace(both[:residuals, :residuals]))
        covariance = both[residuals:, residuals:]
    else:
        covariance = _mean_square(bench, fit.sensitivity, setup.home, setup.harmonics)

    found = result.alignment
    noise = np.r_[result.uncertainty.ravel(), found.u_dx, found.u_dy, found.u_roll]
    systematic = np.sqrt(np.maximum(covariance.diagonal(), 0))
    systematic[HARMONICS][np.isnan(result.coefficients.ravel())] = np.nan
    u_dx, u_dy, u_roll = np.hypot(noise, systematic)[ALIGNMENT].tolist()
    total = replace(
        result,
        covariance=result.covariance + covariance[HARMONICS, HARMONICS],
        alignment=found._replace(u_dx=u_dx, u_dy=u_dy, u_roll=u_roll),
    )
    return with_finding(total, UncertaintyParts(_part(noise), _part(systematic)))
