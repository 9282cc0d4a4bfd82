"""The spectra of a batch of measurements as arrays, and the harmonics that the coil saw."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Complex, Float
from bench.sensors.channel_choice import classical_channels
from bench.sensors.sensitivity import vanishing
from bench.signals.spectra import Spectrum
from bench.studies.fit.setup import FitSetup


class Observed(NamedTuple):
    """The entries of each `Spectrum`."""

    flux: Complex[np.ndarray, "batch positions channels harmonics"]
    sigma: Float[np.ndarray, "batch positions channels harmonics"]
    noise_dof: Float[np.ndarray, "batch"]
    correlation: Float[np.ndarray, "batch positions channels channels"]

    @classmethod
    def uncorrelated(cls, flux: np.ndarray, sigma: np.ndarray, noise_dof: np.ndarray) -> "Observed":
        correlation = np.tile(np.eye(flux.shape[2]), (*flux.shape[:2], 1, 1))
        return cls(flux, np.broadcast_to(sigma, flux.shape), noise_dof, correlation)

    @classmethod
    def of(cls, batch: Sequence[Sequence[Spectrum]], harmonics: int) -> "Observed":
        """From each measurement's spectra. Padded, with harmonics of no weight, to at least `harmonics`."""
        most = max(harmonics, *(spectrum.flux.shape[1] for spectra in batch for spectrum in spectra))
        positions, channels = len(batch[0]), len(batch[0][0].flux)
        each = [spectrum for spectra in batch for spectrum in spectra]
        shape = len(batch), positions, channels, most
        flux = _padded([spectrum.flux for spectrum in each], most, 0j).reshape(shape)
        sigma = _padded([spectrum.sigma for spectrum in each], most, np.inf).reshape(shape)
        noise_dof = np.reshape([spectrum.noise_dof for spectrum in each], shape[:2]).min(axis=1)
        observed = cls.uncorrelated(flux, sigma, noise_dof)
        for index, spectrum in enumerate(each):
            if spectrum.correlation is not None:
                observed.correlation[divmod(index, positions)] = spectrum.correlation
        return observed

    def only(self, member: int) -> "Observed":
        """One measurement, as a batch of one."""
        return Observed(*(part[member : member + 1] for part in self))

    def first(self, harmonics: int) -> "Observed":
        return self._replace(flux=self.flux[..., :harmonics], sigma=self.sigma[..., :harmonics])

    def by_classical_rule(self, setup: FitSetup) -> "Observed":
        """With each harmonic left to the one channel that the labs' rule takes it from."""
        if len(setup.channels) == 1:
            return self
        chosen = classical_channels(setup.sensitivity[:, : setup.orders], setup.main_order, np.isfinite(self.sigma))
        return self._replace(sigma=np.where(chosen, self.sigma, np.inf))

    def with_every_channel(self, setup: FitSetup) -> "Observed":
        """For weights that allow for a real probe. Beyond the model, only the classical channel is looked at."""
        modelled = np.arange(self.flux.shape[-1]) < setup.harmonics
        return self._replace(sigma=np.where(modelled, self.sigma, self.by_classical_rule(setup).sigma))


def _padded(arrays: list[np.ndarray], harmonics: int, fill: complex) -> np.ndarray:
    """Arrays (channels, their own harmonics) one below the other."""
    if all(each.shape == (len(arrays[0]), harmonics) for each in arrays):
        return np.concatenate(arrays, dtype=type(fill))
    padded = np.full((len(arrays), len(arrays[0]), harmonics), fill)
    for row, each in zip(padded, arrays, strict=True):
        row[:, : each.shape[1]] = each
    return padded


class CoilFrame(NamedTuple):
    """Psi_n / K_n, from the channel of the labs' rule. It is NaN for an order that none measures."""

    harmonics: Complex[np.ndarray, "batch positions orders"]
    uncertainty: Float[np.ndarray, "batch positions orders"]


def coil_frame(setup: FitSetup, observed: Observed) -> CoilFrame:
    sensitivity = setup.sensitivity[:, : setup.orders]
    flux, sigma, *_ = observed.first(setup.orders).by_classical_rule(setup)
    weights = sigma**-2
    total = np.sum(weights * np.abs(sensitivity) ** 2, axis=-2)
    measured = ~vanishing(np.abs(sensitivity).max(axis=0)) & (total > 0)
    total = np.where(measured, total, np.nan)
    return CoilFrame(np.sum(weights * np.conj(sensitivity) * flux, axis=-2) * (1 / total), total**-0.5)
