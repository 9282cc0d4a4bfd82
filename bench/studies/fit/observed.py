"""The spectra of a batch of measurements as arrays, and the harmonics that the coil saw."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.signals.spectra import Spectrum
from bench.studies.fit.model import Model


class Observed(NamedTuple):
    """`flux` and `sigma` are (batch, positions, channels, harmonics), and `noise_dof` is (batch,)."""

    flux: np.ndarray
    sigma: np.ndarray
    noise_dof: np.ndarray

    @classmethod
    def of(cls, batch: Sequence[Sequence[Spectrum]], harmonics: int) -> "Observed":
        """From each measurement's spectra. Padded, with harmonics of no weight, to at least `harmonics`."""
        most = max(harmonics, *(spectrum.flux.shape[1] for spectra in batch for spectrum in spectra))
        shape = (len(batch), len(batch[0]), len(batch[0][0].flux), most)
        flux, sigma = np.zeros(shape, complex), np.full(shape, np.inf)
        for member, spectra in enumerate(batch):
            for position, spectrum in enumerate(spectra):
                place = member, position, slice(None), slice(spectrum.flux.shape[1])
                flux[place], sigma[place] = spectrum.flux, spectrum.sigma
        return cls(flux, sigma, np.array([min(spectrum.noise_dof for spectrum in spectra) for spectra in batch]))

    def only(self, member: int) -> "Observed":
        """One measurement, as a batch of one."""
        return Observed(*(part[member : member + 1] for part in self))


def coil_frame(model: Model, observed: Observed) -> tuple[np.ndarray, np.ndarray]:
    """Psi_n / K_n, averaged over the channels that measure each order, and its uncertainty.

    Both are (batch, positions, orders), and NaN for an order that no channel measures.
    """
    orders = model.problem.orders
    flux, sensitivity = observed.flux[..., :orders], model.problem.sensitivity[:, :orders]
    weights = model.used[:, :orders] / observed.sigma[..., :orders] ** 2
    total = np.sum(weights * np.abs(sensitivity) ** 2, axis=-2)
    total = np.where(model.measured & (total > 0), total, np.nan)
    return np.sum(weights * np.conj(sensitivity) * flux, axis=-2) * (1 / total), total**-0.5
