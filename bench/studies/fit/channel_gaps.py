"""Where channels read one order differently, and how much of that gap the channel that was used may owe.

Side bands put a gap into the unbucked channel, and an error of K_n into either. Both are mostly small and at times
large: the chance of one beyond x times its typical size falls as x^-p. For two such causes of typical sizes e and f,
the chance that the first made a large gap is then e^p / (e^p + f^p).
"""

from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Complex, Float
from bench.inference.batch_solver import BatchSolution
from bench.sensors.channel_choice import classical_channels, reads_well
from bench.sensors.probe import ROLL
from bench.sensors.sensitivity import complex_rows
from bench.studies.fit.model import FitModel
from bench.studies.fit.observed import Observed

_BY_CHANCE = 20.0
"""Noise alone makes the square of a gap exceed this many times the variance of its parts once in 20,000 times."""
_SIDE_BAND = 1e-4
"""A typical side band next to the main order, over the main flux. Further ones fall as the square of the distance."""
_WINDING = 1e-3
"""A typical error of a K_n, over the largest of its order."""
_TAIL = 1.5
"""The power p."""
_CLEAR = 10.0
"""Times its noise: a harmonic on which the gains of two channels can be compared."""
_ALIKE = 0.25


class Gaps(NamedTuple):
    """Each channel against the one that the labs' rule takes the order from, in V s."""

    gap: Complex[np.ndarray, "*batch positions channels orders"]
    """What it reads, less what the other's reading makes one expect."""
    variance: Float[np.ndarray, "*batch positions channels orders"]
    """Of each part of that, from the noise; infinite if the channel was not read."""
    flux: Complex[np.ndarray, "*batch positions channels orders"]
    chosen: Bool[np.ndarray, "*batch positions channels orders"]
    """Whether the order is taken from this channel."""
    sensitivity: Complex[np.ndarray, "*batch positions channels orders"]

    @classmethod
    def of(cls, model: FitModel, observed: Observed, solution: BatchSolution) -> "Gaps":
        setup, problem = model.setup, model.problem
        flux, sigma = observed.flux[..., : setup.orders], observed.sigma[..., : setup.orders]
        batch, positions, channels, orders = flux.shape
        misfit = complex_rows(solution.misfit.reshape(batch, positions, -1), channels)[..., :orders]
        misfit = misfit * np.exp(1j * np.arange(1, orders + 1) * problem.places(solution.values)[..., ROLL, None, None])

        chosen = np.asarray(classical_channels(problem.coil.sensitivity, setup.main_order, np.isfinite(sigma)))
        sensitivity = np.broadcast_to(problem.coil.sensitivity, flux.shape)
        ratio = _over(sensitivity, _of(chosen, sensitivity))
        variance = sigma**2 + np.abs(ratio) ** 2 * _of(chosen, sigma**2)
        return cls(misfit - ratio * _of(chosen, misfit), variance, flux, chosen, sensitivity)

    def only(self, member: int) -> "Gaps":
        return Gaps(*(part[member] for part in self))

    @property
    def excess(self) -> Float[np.ndarray, "*batch positions channels orders"]:
        """The size of each gap beyond what noise makes."""
        return np.sqrt(np.maximum(np.abs(self.gap) ** 2 - _BY_CHANCE * self.variance, 0))

    def in_field(self, position: int) -> Float[np.ndarray, "*batch orders"]:
        """The largest gap at each order, in T. It is NaN where no second channel reads the order well."""
        sensitivity = self.sensitivity[(0,) * (self.gap.ndim - 2)]
        compared = reads_well(sensitivity) & np.isfinite(self.variance) & ~self.chosen
        sizes = np.where(compared, np.abs(_over(self.gap, self.sensitivity)), np.nan)
        return np.fmax.reduce(sizes[..., position, :, :], axis=-2)

    def errors(self, main_order: int) -> Float[np.ndarray, "positions channels orders"]:
        """For one measurement, the standard uncertainty that the gaps add to the flux of the chosen channels."""
        size = np.abs(self.sensitivity)
        of_chosen = _of(self.chosen, size)
        field = _over(_of(self.chosen, np.abs(self.flux)), of_chosen)
        main = slice(main_order - 1, main_order)

        # Up to the main order, what a bucked channel reads is the error of coils that the absolute one shares.
        # But one whose K_n is nil claims nothing, and cannot be further off than the whole main field.
        of_winding = np.minimum(self.excess, size * field[..., main])
        up_to_main = np.hypot(of_winding, self._mirrored_side_bands(main_order))

        distance = np.maximum(np.arange(1, size.shape[-1] + 1) - main_order, 1)
        typical = _SIDE_BAND * np.abs(self.flux[..., main]) / distance**2
        typical = _over(typical + _WINDING * size.max(axis=-2, keepdims=True) * field, size) ** _TAIL
        chance = _over(_of(self.chosen, typical), _of(self.chosen, typical) + typical)
        share = np.where(self._gain_differs(main_order)[..., None], 1.0, np.sqrt(chance))
        above_main = share * _over(self.excess, size) * of_chosen * reads_well(self.sensitivity[0])

        errors = np.where(np.arange(size.shape[-1]) < main_order, up_to_main, above_main)
        return np.asarray(self.chosen * errors.max(axis=-2, keepdims=True))

    def _mirrored_side_bands(self, main_order: int) -> Float[np.ndarray, "positions 1 orders"]:
        """A side band at order m + k has a twin at |m - k|. Up to the main order, no other channel can show it."""
        orders = self.gap.shape[-1]
        of_absolute = np.pad(
            _of(self.chosen[..., main_order - 1, None], self.excess), ((0, 0), (0, 0), (0, 3 * orders))
        )
        order = np.arange(1, orders + 1)
        twins = np.abs(2 * main_order - order), 2 * main_order + order
        return np.asarray(np.hypot(*(of_absolute[..., twin - 1] for twin in twins)))

    def _gain_differs(self, main_order: int) -> np.ndarray:
        """Whether a channel's gaps are mostly one share of each harmonic. Side bands are not: either may be wrong."""
        differs = np.zeros(self.gap.shape[:2], bool)
        expected = self.flux - self.gap
        clear = np.abs(expected) ** 2 > _CLEAR**2 * self.variance
        clear[..., :main_order] = False
        for at in np.ndindex(differs.shape):
            shares = (self.gap[at] / np.where(clear[at], expected[at], 1.0))[clear[at]]
            alike = np.abs(shares - shares[:, None]) < _ALIKE * np.abs(shares)
            differs[at] = alike.sum(axis=0).max(initial=0) > max(len(shares) / 2, 1)
        return differs


def _of(chosen: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The chosen channel's value of each order."""
    return np.asarray(np.where(chosen, values, 0).sum(axis=-2, keepdims=True))


def _over(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The ratio, or 0 where the denominator is."""
    return np.asarray(numerator * (denominator != 0) / np.where(denominator != 0, denominator, 1))
