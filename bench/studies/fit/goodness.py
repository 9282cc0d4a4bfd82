"""Whether the model describes the data, for a batch of fits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bench.notices import Notice
from bench.studies.fit.model import Model
from bench.studies.fit.observed import Observed
from bench.studies.fit.solver import Solution

POOR_FIT = "poor fit"
"""How a warning about the residual begins."""


class Goodness(NamedTuple):
    """Each has an entry for each fit."""

    scale: np.ndarray
    """The factor on the uncertainties; NaN if nothing shows how large they are."""
    chi_squared: np.ndarray
    dof: np.ndarray
    warnings: Sequence[tuple[str, ...]]


def excessive(chi_squared: np.ndarray, dof: np.ndarray, noise_dof: np.ndarray) -> np.ndarray:
    """Whether chance alone gives such a chi squared less than once in 30,000 fits (Paulson's form of the F test)."""
    with np.errstate(all="ignore"):
        root, first, second = np.cbrt(chi_squared / dof), 2 / (9 * dof), 2 / (9 * noise_dof)
        score = ((1 - second) * root - (1 - first)) / np.sqrt(first + second * root**2)
    return (dof > 0) & (noise_dof > 0) & (score > 4)


def _tail(model: Model, observed: Observed) -> tuple[np.ndarray, np.ndarray]:
    """Each harmonic beyond the model over its noise, and their degrees of freedom.

    A table of K_n fixes the number of orders, and real magnets have more: there, only a large excess is news.
    """
    size, beyond = np.abs(observed.flux), np.s_[..., model.harmonics :]
    large = size[beyond].max(axis=(1, 2, 3), initial=0) > 1e-3 * size.max(axis=(1, 2, 3))
    matters = large | (model.problem.probe is not None)
    dof = 2 * np.isfinite(observed.sigma[beyond]).sum(axis=(1, 2, 3))
    return size[beyond] / observed.sigma[beyond] * matters[:, None, None, None], dof * matters


def goodness(model: Model, observed: Observed, solution: Solution) -> Goodness:
    """Uncertainties are widened where the residual is too large for the noise."""
    rows = 2 * np.sum(model.used & np.isfinite(observed.sigma[..., : model.harmonics]), axis=(1, 2, 3))
    dof = np.maximum(rows + len(model.prior_rows) - solution.parameters.shape[1], 0)
    tail, tail_dof = _tail(model, observed)
    tail_squared = np.sum(tail**2, axis=(1, 2, 3))
    unknown, poor = observed.noise_dof == 0, excessive(solution.chi_squared, dof, observed.noise_dof)
    scale = np.where(unknown | poor, np.sqrt(solution.chi_squared / np.where(dof > 0, dof, np.nan)), 1.0)

    def warning(member: int) -> str:
        if unknown[member]:
            how = "they are scaled to the residual" if dof[member] else "nothing is left over to estimate them from"
            return f"the data state no uncertainties: {how}"
        if poor[member]:
            return Notice(
                "poor-fit",
                f"{POOR_FIT}: the residual is {scale[member]:.3g} times the noise, and the uncertainties are widened "
                "as much; check fit.orders, fit.zero, the basis and the probe's geometry",
            )
        excess = tail[member].max(axis=(0, 1))
        return Notice(
            "signal-beyond-orders",
            f"{POOR_FIT} beyond the {model.problem.orders} orders fitted: harmonic "
            f"{model.harmonics + 1 + excess.argmax()} of the signal is {excess.max():.3g} times its noise",
        )

    flagged = unknown | poor | excessive(tail_squared, tail_dof, observed.noise_dof)
    warnings = [(warning(member),) if each else () for member, each in enumerate(flagged.tolist())]
    return Goodness(scale, solution.chi_squared + tail_squared, dof + tail_dof, warnings)
