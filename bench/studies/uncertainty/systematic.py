"""A fit with stated imperfections or a calibration: weighted by their covariance, which its uncertainties include."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bench.arrays import Float
from bench.inference.parameters import Parameter
from bench.notices import MISFITS, Notice, code_of
from bench.sensors.probe import ROLL
from bench.sensors.sensitivity import real_rows
from bench.signals.spectra import Spectrum
from bench.studies.calibration.errors import calibration_errors
from bench.studies.fit.findings import (
    ALL_STATED,
    NOISE_AND_CALIBRATION,
    NOISE_AND_IMPERFECTIONS,
    UncertaintyPart,
    UncertaintyParts,
    UncertaintyScope,
)
from bench.studies.fit.joint import Weights, fit_jointly
from bench.studies.fit.observed import Observed
from bench.studies.fit.result import FitResult, with_finding
from bench.studies.fit.setup import FitSetup
from bench.studies.fit.signal_errors import SignalErrors
from bench.studies.uncertainty.outputs import ALIGNMENT, HARMONICS
from bench.studies.uncertainty.refit import BlendedRefit, JointRefit, Refit
from bench.studies.uncertainty.spare_orders import SpareOrders

if TYPE_CHECKING:
    from bench.studies.simulation.bench import Bench

_TAIL_SCATTER = 2.0
"""On the variance of side bands. They come from the few angles where the signal is steep, and so scatter together."""
_TAIL = 64
"""Side bands are worked out for so many harmonics beyond the model. Further out, an encoder's are white."""


def with_imperfections(result: FitResult, spectra: Sequence[Spectrum], setup: FitSetup) -> FitResult:
    """From the result of the labs' rule, which gives the field and the places at which the imperfections act."""
    if not located(result):
        return replace(result, warnings=(*result.warnings, left_out(setup)))
    if setup.choose_orders:
        setup = setup.with_orders(result.orders)
    errors, observed = _errors_and_noise(result, spectra, setup)
    rows = real_rows(observed.first(setup.harmonics).flux[0])
    refit: Refit
    if setup.method == "joint":
        weighted, weights = _weighted(setup, observed, errors)
        chosen = [warning for warning in result.warnings if code_of(warning) == "orders-chosen"]
        result = replace(weighted, warnings=(*weighted.warnings, *chosen))
        refit = JointRefit(setup, rows, weights.used.first(setup.harmonics).sigma[0], weights.whitening)
    else:
        refit = BlendedRefit(setup, rows, observed.first(setup.harmonics).sigma[0])
    return with_systematics(result, errors.covariance(refit.sensitivity.reshape(-1, rows.size)), setup)


def _errors_and_noise(result: FitResult, spectra: Sequence[Spectrum], setup: FitSetup) -> tuple[SignalErrors, Observed]:
    """A signal that noise alone does not explain may hold side bands beyond the model, and further orders."""
    home, observed = spectra[setup.home], Observed.of([spectra], setup.harmonics)
    if setup.bench_in is None or MISFITS.isdisjoint(map(code_of, result.warnings)):
        return stated_errors(result, home, setup), observed
    if setup.harmonics == setup.orders or setup.method != "joint":
        return stated_errors(result, home, setup), _with_stated_tail(observed, result, home, setup)
    spare = SpareOrders.of(setup, _places(result, setup), observed)
    whole = replace(result, coefficients=spare.coefficients)
    return spare.added_to(stated_errors(whole, home, setup)), _with_stated_tail(observed, whole, home, setup)


def left_out(setup: FitSetup) -> Notice:
    keys = ["[imperfections]"] * (setup.bench_in is not None)
    keys += ["the errors of calibration.corrections"] * (setup.calibration_errors is not None)
    return Notice("imperfections-left-out", f"the uncertainties leave out {' and '.join(keys)}")


def located(result: FitResult) -> bool:
    found = (result.alignment, *result.positions.values())
    return bool(np.isfinite([each[:4] for each in found]).all()) and result.status != "not-converged"


def stated_errors(result: FitResult, spectrum: Spectrum, setup: FitSetup) -> SignalErrors:
    """What the stated imperfections and the calibration do to the signal, in the fitted field."""
    if setup.bench_in is None:
        assert setup.calibration_errors is not None
        field = np.nan_to_num(result.coefficients)
        return calibration_errors(setup, setup.calibration_errors, field, _places(result, setup))

    return _of_imperfections(result, spectrum, setup, setup.harmonics)


def _with_stated_tail(observed: Observed, result: FitResult, spectrum: Spectrum, setup: FitSetup) -> Observed:
    """Beyond the model, the side bands that the imperfections explain count as noise, and so as no further orders."""
    *_, positions, channels, resolved = observed.sigma.shape
    if resolved <= setup.harmonics:
        return observed
    computed = min(resolved, setup.harmonics + _TAIL)
    errors = _of_imperfections(result, spectrum, setup, computed)
    variance = (np.sum(errors.shared**2, axis=1) + errors.leakage).reshape(positions, channels, computed, 2).mean(-1)
    variance *= _TAIL_SCATTER * (np.arange(computed) >= setup.harmonics)
    further_out = np.median(variance[..., -_TAIL // 2 :], axis=-1, keepdims=True).repeat(resolved - computed, axis=-1)
    return observed._replace(sigma=np.sqrt(observed.sigma**2 + np.concatenate([variance, further_out], axis=-1)))


def _of_imperfections(result: FitResult, spectrum: Spectrum, setup: FitSetup, harmonics: int) -> SignalErrors:
    # A lab's file may have a calibration, and is fitted without JAX.
    from bench.studies.uncertainty.effects import signal_errors
    from bench.studies.uncertainty.slopes import slopes_of

    bench = fitted_bench(result, spectrum, setup)
    measured = real_rows(Observed.of([[spectrum]], harmonics).first(harmonics).flux[0, 0])
    return signal_errors(bench, slopes_of(bench, harmonics), setup.home, measured)


def fitted_bench(result: FitResult, spectrum: Spectrum, setup: FitSetup) -> "Bench":
    """The bench in the fitted field."""
    from bench.fields.multipoles import Multipoles

    assert setup.bench_in is not None
    resolved = spectrum.flux.shape[1] if spectrum.turns else max(setup.harmonics, 63)
    bench = setup.bench_in(Multipoles(result.basis, np.nan_to_num(result.coefficients)), 2 * resolved + 2)
    return replace(not_shown(bench, spectrum), places=_places(result, setup))


def not_shown(bench: "Bench", spectrum: Spectrum) -> "Bench":
    """The bench without the errors that the scatter between turns has shown already."""
    from bench.studies.simulation.bench import NOISE, distribution

    def unless_shown(imperfection: Parameter) -> Parameter:
        shown = imperfection.name == NOISE or (distribution(imperfection).per == "turn" and spectrum.turns > 1)
        return replace(imperfection, role="known") if shown else imperfection

    return replace(bench, imperfections=tuple(map(unless_shown, bench.imperfections)))


def _places(result: FitResult, setup: FitSetup) -> Float[np.ndarray, "positions 4"]:
    if not result.positions:
        return np.array([result.alignment[:4]])
    places = np.array([result.positions[name][:4] for name in setup.names])
    places[:, ROLL] += result.alignment.roll
    return places


def _weighted(setup: FitSetup, observed: Observed, errors: SignalErrors) -> tuple[FitResult, Weights]:
    """The fit of every channel. If they disagree by more than was stated, only the labs' rule is safe."""

    def fit(used: Observed) -> tuple[FitResult, Weights]:
        whitening = errors.whitening(used.first(setup.harmonics).sigma[0], used.correlation[0])
        weights = Weights(used, np.asarray(whitening))
        return fit_jointly(setup, observed, weights)[0], weights

    def is_sound(result: FitResult) -> bool:
        return located(result) and "poor-fit" not in map(code_of, result.warnings)

    if setup.bench_in is None:  # A calibration says nothing of side bands.
        return fit(observed.by_classical_rule(setup))
    result, weights = fit(observed.with_every_channel(setup))
    if len(setup.channels) == 1 or is_sound(result):
        return result, weights
    result, weights = fit(observed.by_classical_rule(setup))
    if is_sound(result):
        text = (
            "the channels disagree by more than [imperfections] explain, so each order is taken from one of them, "
            "and its uncertainty may be too small; state the errors of the winding, the shaft and the encoder"
        )
        result = replace(result, warnings=(*result.warnings, Notice("imperfections-exceeded", text)))
    return result, weights


def _part(uncertainties: Float[np.ndarray, "outputs"]) -> UncertaintyPart:
    normal, skew = uncertainties[HARMONICS].reshape(2, -1)
    return UncertaintyPart(normal, skew, *uncertainties[ALIGNMENT].tolist())


def with_systematics(result: FitResult, covariance: Float[np.ndarray, "outputs outputs"], setup: FitSetup) -> FitResult:
    """The result with total uncertainties, and with their two parts."""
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
    widened_for = result.uncertainty_scope.widened_for if result.uncertainty_scope else ()
    covers = NOISE_AND_IMPERFECTIONS
    if setup.calibrating is not None or setup.calibration_errors is not None:
        covers = NOISE_AND_CALIBRATION if setup.bench_in is None else ALL_STATED
    total = with_finding(total, UncertaintyScope(covers, widened_for))
    return with_finding(total, UncertaintyParts(_part(noise), _part(systematic)))
