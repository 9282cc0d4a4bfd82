"""The mean turn of a measurement beside the one that its result predicts. In a straight magnet it needs no JAX."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Complex, Float
from bench.notices import code_of
from bench.scenario.plan import Plan
from bench.sensors.tabulated import CoilResponse
from bench.signals.fourier import resolved, rfft_to_flux, step_factor
from bench.signals.labels import Labels
from bench.signals.measurement import Measurement
from bench.studies.fit.matching import Noise, position_names, spectra_of
from bench.studies.fit.observed import Observed
from bench.studies.fit.result import FitResult
from bench.studies.fit.setup import FitSetup


class FittedSignal(NamedTuple):
    """The readings at one position, in V s, step by step as the file has them."""

    position: str
    channels: tuple[str, ...]
    turns: int
    orders: int
    """How many were fitted."""
    measured: Float[np.ndarray, "channels steps"]
    """The mean of the sound turns as the fit took it: corrected, and with only the harmonics that a turn resolves."""
    fitted: Float[np.ndarray, "channels steps"]
    noise: Float[np.ndarray, "channels harmonics"]
    """The r.m.s. amplitude that noise gives each harmonic of `measured`, from 1. It is infinite in a dead channel."""
    used: Bool[np.ndarray, "channels harmonics"]
    """False where the fit took that harmonic from another channel."""

    @property
    def residual(self) -> Float[np.ndarray, "channels steps"]:
        return self.measured - self.fitted

    @property
    def left_to_others(self) -> Float[np.ndarray, "channels steps"]:
        """The part of the residual at the fitted orders that were taken from another channel."""
        transform = np.fft.rfft(self.residual)[:, : self.orders + 1]
        transform[:, 1:] *= ~self.used[:, : self.orders]
        return np.fft.irfft(transform, self.measured.shape[1])

    @property
    def residual_amplitudes(self) -> Float[np.ndarray, "channels harmonics"]:
        steps = self.measured.shape[1]
        return np.abs(np.fft.rfft(self.residual)[:, resolved(steps)]) * 2 / steps


def fitted_signals(result: FitResult, measurement: Measurement, plan: Plan) -> list[FittedSignal]:
    """For each position, the reference one first. `plan` is the one that gave the result: `plan_for(scenario)`.

    There are none for a table of harmonics, which has no signal, or for a reversal, which fits no single one.
    """
    if plan.is_reversal:
        return []
    setup, parts = plan.fit_setup(measurement), plan.parts(measurement)
    part = next((each for each in parts if Labels.of(each.metadata).plateau == result.labels.plateau), parts[0])
    return signals_of(result, part, setup, plan.noise(setup), plan.probe_reversed)


def signals_of(
    result: FitResult, forward: Measurement, setup: FitSetup, noise: Noise | None, probe_reversed: bool
) -> list[FittedSignal]:
    """The same from what the fit itself was given, which for a reversed probe is its `forward` twin."""
    if not forward.records:
        return []
    spectra = spectra_of(forward, setup, noise)
    records = [forward.records[name] for name in position_names(forward, setup)]
    setup = _as_found(setup.with_orders(result.orders), result)
    predicted = _predicted_flux(result, setup)
    observed = Observed.of([spectra], setup.harmonics)
    used = observed.with_every_channel(setup) if _fits_every_channel(result) else observed.by_classical_rule(setup)
    as_read = np.s_[:, ::-1] if probe_reversed else np.s_[:, :]

    def signal(index: int) -> FittedSignal:
        spectrum, steps = spectra[index], records[index].steps
        return FittedSignal(
            position=setup.names[index],
            channels=setup.channels,
            turns=spectrum.turns,
            orders=result.orders,
            measured=_increments(spectrum.flux, steps)[as_read],
            fitted=_increments(predicted[index], steps)[as_read],
            noise=np.sqrt(2) * spectrum.sigma * np.abs(step_factor(steps)),
            used=np.isfinite(used.sigma[0, index, :, : spectrum.flux.shape[1]]),
        )

    return [signal(index) for index in sorted(range(len(spectra)), key=lambda index: index != setup.home)]


def wave_note(result: FitResult) -> str:
    """Why a sound fit may leave a wave in a residual, if it may, with a space before it."""
    if len(result.noise) < 2 or _fits_every_channel(result):
        return ""
    return (
        " Each harmonic is taken from the channel that reads it best, so a wave in the residual of another channel "
        "shows how the channels differ, as when the bucking is not perfect."
    )


def _as_found(setup: FitSetup, result: FitResult) -> FitSetup:
    """With the probe as the fit calibrated it."""
    request, calibration = setup.calibrating, result.calibration
    if request is None or calibration is None:
        return setup
    return setup.corrected(request.corrections, calibration.amounts - request.prior.amounts)


def _fits_every_channel(result: FitResult) -> bool:
    fell_back = "imperfections-exceeded" in map(code_of, result.warnings)
    return not fell_back and (result.uncertainty_parts is not None or result.calibration is not None)


def _predicted_flux(result: FitResult, setup: FitSetup) -> Complex[np.ndarray, "positions channels harmonics"]:
    """A place that was not found is taken as stated, and a harmonic as zero."""
    own = [result.positions.get(name, result.alignment._replace(roll=0.0)) for name in setup.names]
    found = np.array([[each.dx, each.dy, each.roll + result.alignment.roll, each.gain] for each in own])
    dx, dy, roll, gain = np.where(np.isnan(found), setup.places, found).T
    sensitivity = setup.sensitivity[:, : setup.orders]
    coil = CoilResponse(result.basis, sensitivity, setup.probe, setup.coil_radius, setup.harmonics, setup.follows_orbit)
    unrolled = coil.at(np.column_stack([dx, dy])) @ np.nan_to_num(result.coefficients).ravel()
    phases = np.exp(1j * np.outer(roll, np.arange(1, unrolled.shape[-1] + 1)))
    return unrolled * (gain[:, None] * phases)[:, None]


def _increments(flux: Complex[np.ndarray, "channels harmonics"], steps: int) -> Float[np.ndarray, "channels steps"]:
    count = min(flux.shape[1], (steps - 1) // 2)
    transform = flux[:, :count] / rfft_to_flux(steps)[:count]
    return np.fft.irfft(np.pad(transform, ((0, 0), (1, 0))), steps)
