"""Whether the model describes the data, for a batch of fits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.arrays import Float, Int
from bench.inference.batch import BatchSolution
from bench.inference.goodness import excessive, widening
from bench.notices import Notice
from bench.studies.fit.model import FitModel
from bench.studies.fit.observed import Observed

_EACH_FIT = (1, 2, 3)
"""The axes of positions, channels and harmonics."""


class Goodness(NamedTuple):
    widening: Float[np.ndarray, "batch"]
    """The factor on the uncertainties; NaN if nothing shows how large they are."""
    chi_squared: Float[np.ndarray, "batch"]
    dof: Int[np.ndarray, "batch"]
    warnings: Sequence[tuple[Notice, ...]]


def _tail(model: FitModel, observed: Observed) -> tuple[np.ndarray, np.ndarray]:
    """Each harmonic beyond the model over its noise, and their degrees of freedom.

    A table of K_n fixes the number of orders, and real magnets have more: there, only a large excess is news.
    """
    size = np.abs(observed.flux)
    beyond = np.s_[..., model.problem.coil.harmonics :]
    large = size[beyond].max(axis=_EACH_FIT, initial=0) > 1e-3 * size.max(axis=_EACH_FIT)
    matters = large | (model.setup.probe is not None)
    dof = 2 * np.isfinite(observed.sigma[beyond]).sum(axis=_EACH_FIT)
    return size[beyond] / observed.sigma[beyond] * matters[:, None, None, None], dof * matters


def goodness(model: FitModel, observed: Observed, solution: BatchSolution) -> Goodness:
    """Uncertainties are widened where the residual is too large for the noise."""
    harmonics = model.problem.coil.harmonics
    dof = np.maximum(model.problem.dof(observed.first(harmonics).sigma), 0)
    noise_unknown = observed.noise_dof == 0
    poor = np.asarray(excessive(solution.chi_squared, dof, observed.noise_dof))
    factor = np.asarray(widening(solution.chi_squared, dof, noise_unknown | poor))
    tail, tail_dof = _tail(model, observed)
    tail_squared = np.sum(tail**2, axis=_EACH_FIT)

    def warning(member: int) -> Notice:
        if noise_unknown[member]:
            how = "they are scaled to the residual" if dof[member] else "nothing is left over to estimate them from"
            return Notice("no-stated-uncertainty", f"the data state no uncertainties: {how}")
        if poor[member]:
            return Notice(
                "poor-fit",
                f"poor fit: the residual is {factor[member]:.3g} times the noise, and the uncertainties are widened "
                "as much; check fit.orders, fit.zero, the basis and the probe's geometry",
            )
        excess = tail[member].max(axis=(0, 1))
        return Notice(
            "signal-beyond-orders",
            f"poor fit beyond the {model.setup.orders} orders fitted: harmonic "
            f"{harmonics + 1 + excess.argmax()} of the signal is {excess.max():.3g} times its noise",
        )

    flagged = noise_unknown | poor | np.asarray(excessive(tail_squared, tail_dof, observed.noise_dof))
    warnings = [(warning(member),) if each else () for member, each in enumerate(flagged.tolist())]
    return Goodness(factor, solution.chi_squared + tail_squared, dof + tail_dof, warnings)
