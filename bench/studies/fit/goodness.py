"""Whether the model describes the data, for a batch of fits."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float, Int
from bench.inference.batch_solver import BatchSolution
from bench.inference.goodness import excessive, widening
from bench.notices import Notice
from bench.sensors.probe import OFFSET
from bench.studies.fit.model import FitModel
from bench.studies.fit.observed import Observed
from bench.studies.fit.setup import FitSetup
from bench.studies.fit.suspects import FURTHER_ORDERS

_EACH_FIT = (1, 2, 3)
"""The axes of positions, channels and harmonics."""
_STANDS_OUT, _FEEDS_DOWN = 4.0, 0.5
"""Times the noise: a harmonic beyond the model, and what it may add to the last one that is fitted."""


class Goodness(NamedTuple):
    """Of the harmonics that the model fills, and of the tail beyond them."""

    chi_squared: Float[np.ndarray, "batch"]
    dof: Int[np.ndarray, "batch"]
    noise_dof: Float[np.ndarray, "batch"]
    tail: Float[np.ndarray, "batch beyond"]
    """Each harmonic beyond the model over its noise, where it is largest."""
    tail_squared: Float[np.ndarray, "batch"]
    tail_dof: Int[np.ndarray, "batch"]
    feeds_down: Bool[np.ndarray, "batch"]
    """Whether the tail may reach the orders that are fitted."""

    @property
    def poor(self) -> Bool[np.ndarray, "batch"]:
        return np.asarray(excessive(self.chi_squared, self.dof, self.noise_dof))

    @property
    def has_tail(self) -> Bool[np.ndarray, "batch"]:
        return np.asarray(excessive(self.tail_squared, self.tail_dof, self.noise_dof))

    @property
    def widening(self) -> Float[np.ndarray, "batch"]:
        """The factor by which the noise would match the residual; NaN if nothing shows how large it is."""
        return np.asarray(widening(self.chi_squared, self.dof, self.poor | (self.noise_dof == 0)))

    def only(self, member: int) -> "Goodness":
        """One fit, without the axis of the batch."""
        return Goodness(*(part[member] for part in self))


def goodness(model: FitModel, observed: Observed, solution: BatchSolution) -> Goodness:
    setup, harmonics = model.setup, model.problem.coil.harmonics
    size = np.abs(observed.flux)
    beyond = np.s_[..., harmonics:]
    over_noise = size[beyond] / observed.sigma[beyond]
    tail = over_noise.max(axis=(1, 2))

    # A table of K_n fixes the number of orders, and real magnets have more: there, only a large excess is news.
    large = (size * np.isfinite(observed.sigma))[beyond].max(axis=_EACH_FIT, initial=0) > 1e-3 * size.max(
        axis=_EACH_FIT
    )
    matters = large | (setup.probe is not None)

    offsets = np.linalg.norm(model.problem.places(solution.values)[..., OFFSET], axis=-1).max(axis=-1)
    feed_down = setup.orders * (offsets + setup.sagitta) / setup.coil_radius
    nearest = tail[:, :FURTHER_ORDERS].max(axis=1, initial=0)
    return Goodness(
        chi_squared=solution.chi_squared,
        dof=np.maximum(model.problem.dof(observed.first(harmonics).sigma), 0),
        noise_dof=observed.noise_dof,
        tail=tail,
        tail_squared=np.sum(over_noise**2, axis=_EACH_FIT) * matters,
        tail_dof=2 * np.isfinite(observed.sigma[beyond]).sum(axis=_EACH_FIT) * matters,
        feeds_down=(nearest > _STANDS_OUT) & (nearest * feed_down > _FEEDS_DOWN),
    )


def unknown_noise(fit: Goodness) -> Notice:
    how = "they are scaled to the residual" if fit.dof else "nothing is left over to estimate them from"
    return Notice("no-stated-uncertainty", f"the data state no uncertainties: {how}")


def poor_fit(factor: float) -> Notice:
    return Notice(
        "poor-fit",
        f"poor fit: the residual is {factor:.3g} times the noise, and the uncertainties are widened "
        "as much; check fit.orders, fit.zero, the basis and the probe's geometry",
    )


def tail_beyond_orders(setup: FitSetup, fit: Goodness) -> Notice:
    return Notice(
        "signal-beyond-orders",
        f"poor fit beyond the {setup.orders} orders fitted: harmonic "
        f"{setup.harmonics + 1 + fit.tail.argmax()} of the signal is {fit.tail.max():.3g} times its noise",
    )
