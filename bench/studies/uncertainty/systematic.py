"""The probe's stated systematic uncertainties, added to those that a fit found from the noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bench.fields.multipoles import Multipoles
from bench.precision import jax
from bench.scenario.scenario import Scenario
from bench.signals.spectra import Spectrum
from bench.studies.fit.goodness import POOR_FIT
from bench.studies.fit.observed import Observed
from bench.studies.fit.response import real_rows, signal_harmonics
from bench.studies.fit.result import Alignment, FitResult
from bench.studies.fit.setup import Problem
from bench.studies.uncertainty.refit import JointFit, refit_of
from bench.studies.uncertainty.rig import Rig, misalignment, rig_of
from bench.studies.uncertainty.slopes import covariances, slopes_of
from bench.studies.uncertainty.terms import NOISE

_EXPLAINED = 16.0
"""A chi squared may exceed its degrees of freedom by this many times what the imperfections add on average."""


def _rig(scenario: Scenario, result: FitResult, spectrum: Spectrum, harmonics: int) -> Rig:
    """The bench in the fitted field, without the terms that the scatter between turns has shown already."""
    resolved = spectrum.flux.shape[1]
    steps = scenario.settings.acquisition.steps or 2 * (resolved if spectrum.turns else max(harmonics, 63)) + 2
    rig = rig_of(scenario, Multipoles(result.basis, np.nan_to_num(result.coefficients)), steps, 1)
    shown = [term.name == NOISE or (term.per == "turn" and spectrum.turns > 1) for term in rig.terms]
    terms = [replace(term, random=False) if seen else term for term, seen in zip(rig.terms, shown, strict=True)]
    return replace(rig, terms=tuple(terms))


def _mean_square(rig: Rig, gain: np.ndarray, home: int, harmonics: int) -> np.ndarray:
    """The covariance of outputs that end in the alignment. The bias from stated values counts as a part of it."""
    slopes = jax.tree.map(np.asarray, slopes_of(rig, harmonics))
    total = covariances(rig, slopes.by_term, gain, home).sum(axis=0)
    if not any(term.mean.any() for term in rig.terms):
        return np.asarray(total)
    perfect = replace(rig, terms=tuple(replace(term, value=0 * term.value) for term in rig.terms))
    bias = np.tensordot(gain, slopes.rows - np.asarray(slopes_of(perfect, harmonics).rows), 2)
    bias[-3:] -= misalignment(rig, rig.means, home)[0]
    return np.asarray(total + np.outer(bias, bias))


def _narrowed(result: FitResult, fit: JointFit, expected: float) -> FitResult:
    """Undo the widening for a poor fit, if the chi squared that the imperfections are `expected` to add explains it."""
    kept = tuple(warning for warning in result.warnings if not warning.startswith(f"{POOR_FIT}:"))
    chi_squared = float(fit.solution.chi_squared[0])
    dof = 2 * np.sum(fit.model.used & np.isfinite(fit.sigma)) + len(fit.model.prior_rows) - fit.solution.root.shape[1]
    if kept == result.warnings or chi_squared > dof + 4 * np.sqrt(2 * dof) + _EXPLAINED * expected:
        return result
    scale = float(np.sqrt(chi_squared / dof))

    def narrow(alignment: Alignment) -> Alignment:
        return Alignment(*alignment[:4], *(spread / scale for spread in alignment[4:]))

    return replace(
        result,
        warnings=kept,
        covariance=result.covariance / scale**2,
        alignment=narrow(result.alignment),
        positions={name: narrow(position) for name, position in result.positions.items()},
    )


def _parts(spreads: np.ndarray) -> dict[str, Any]:
    return dict(
        zip(("B", "A", "dx", "dy", "roll"), (*spreads[:-3].reshape(2, -1), *spreads[-3:].tolist()), strict=True)
    )


def with_systematics(result: FitResult, spectra: Sequence[Spectrum], problem: Problem, scenario: Scenario) -> FitResult:
    """The result with total uncertainties, and their two parts as the extras `u_noise` and `u_systematic`."""
    if np.isnan(result.alignment[:3]).any() or result.status == "not-converged":
        return replace(result, warnings=(*result.warnings, "the uncertainties leave out [imperfections]"))
    problem = replace(problem, orders=result.orders, choose_orders=False) if problem.choose_orders else problem
    harmonics = signal_harmonics(problem)
    observed = Observed.of([spectra], harmonics)
    fit = refit_of(problem, real_rows(observed.flux[0, ..., :harmonics]), observed.sigma[0, ..., :harmonics])
    rig = replace(_rig(scenario, result, spectra[problem.home], harmonics), places=fit.places)
    gain = np.vstack([fit.misfit, fit.gain]) if isinstance(fit, JointFit) else fit.gain
    both, size = _mean_square(rig, gain, problem.home, harmonics), len(fit.gain)
    if isinstance(fit, JointFit):
        result = _narrowed(result, fit, np.trace(both[:-size, :-size]))
    covariance, noise = both[-size:, -size:], np.r_[result.uncertainty.ravel(), result.alignment[4:7]]
    systematic = np.sqrt(np.maximum(covariance.diagonal(), 0))
    systematic[:-3] += 0 * result.coefficients.ravel()
    u_dx, u_dy, u_roll = np.hypot(noise, systematic)[-3:].tolist()
    return replace(
        result,
        covariance=result.covariance + covariance[:-3, :-3],
        alignment=result.alignment._replace(u_dx=u_dx, u_dy=u_dy, u_roll=u_roll),
        extras=result.extras | {"u_noise": _parts(noise), "u_systematic": _parts(systematic)},
    )
