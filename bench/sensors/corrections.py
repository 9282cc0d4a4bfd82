"""How the numbers of a calibration change a probe. For NumPy and JAX alike."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Complex, Float, Scalar, namespace
from bench.fields.convert import shift_matrix
from bench.sensors.probe import Probe

Amounts = Float[Array, "parts"]


class Corrections(NamedTuple):
    """What an amount of 1 of each part does. Areas and gains are logarithms, so that corrections add up.

    Attributes:
        shifts: moves both wires of each loop, in m. A probe that is known by its K_n counts as one loop.
    """

    shifts: Float[Array, "parts loops 2"]
    areas: Float[Array, "parts loops"]
    gains: Float[Array, "parts channels"]

    def combined(self, mixtures: Float[np.ndarray, "parts causes"]) -> "Corrections":
        """With a part for each column of `mixtures`."""
        return Corrections(*(np.tensordot(mixtures.T, effect, 1) for effect in self))

    def mirrored(self) -> "Corrections":
        """For the mirror image of the probe in x."""
        return self._replace(shifts=self.shifts * np.array([-1.0, 1.0]))

    def of_probe(self, probe: Probe, amounts: Amounts) -> Probe:
        xp = namespace(self, amounts)
        factors = xp.exp(xp.dot(amounts, self.gains)[..., None] + xp.dot(amounts, self.areas)[..., None, :])
        shifts = xp.tensordot(amounts, self.shifts, 1)
        return probe._replace(wires=probe.wires + shifts[..., None, :], turns=probe.turns * factors)

    def of_sensitivity(
        self, sensitivity: Complex[Array, "channels orders"], reference_radius: Scalar, amounts: Amounts
    ) -> Complex[Array, "channels orders"]:
        """A winding that moves as a whole feeds each K_n into the higher ones."""
        xp = namespace(self, amounts)
        x, y = xp.dot(amounts, self.shifts[:, 0]) / reference_radius
        moved = xp.dot(sensitivity, shift_matrix(x + 1j * y, sensitivity.shape[1]))
        return xp.exp(xp.dot(amounts, self.gains))[:, None] * moved


class CalibrationError(NamedTuple):
    """How far a probe is from its calibration: so many standard deviations of each independent cause."""

    causes: Corrections
    amounts: Amounts
