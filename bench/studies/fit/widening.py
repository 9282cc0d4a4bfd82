"""The uncertainty of each fit of a batch: its noise, and what the data themselves show of other errors."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float
from bench.fields.basis import UNIT
from bench.fields.names import harmonic_names
from bench.inference.batch_solver import BatchSolution
from bench.inference.goodness import excessive
from bench.inference.propagation import covariance_from
from bench.notices import Notice
from bench.studies.fit.channel_gaps import Gaps
from bench.studies.fit.goodness import goodness, poor_fit, tail_beyond_orders, unknown_noise
from bench.studies.fit.linearised import Linearised
from bench.studies.fit.misfit import explain
from bench.studies.fit.model import FitModel
from bench.studies.fit.observed import Observed

SIGN_OFF = 0.1
"""Units: the resolution at which magnets are accepted. A smaller widening needs no warning."""
_UNSOUND_UP_TO_MAIN, _UNSOUND_ABOVE_MAIN = 100.0, 1.0
"""Units: the gaps between the channels of a sound probe add less to an order than this."""
_GAPS, MISFIT = "gaps between channels", "an unexplained misfit"

Covariance = Float[np.ndarray, "parts parts"]


class Widened(NamedTuple):
    """The covariance of one fit, part by part.

    Attributes:
        of_noise: multiplied where a misfit is left unexplained, or where the data state no noise.
        added: by their cause, the further errors that the data show.
    """

    of_noise: Covariance
    added: dict[str, Covariance]
    causes: tuple[str, ...]
    warnings: tuple[Notice, ...]


class Assessment:
    """What a batch of fits leaves of its data. `used` are the same data, with only the harmonics that were fitted."""

    def __init__(self, model: FitModel, observed: Observed, used: Observed, solution: BatchSolution) -> None:
        self._model, self._used, self._solution = model, used, solution
        self.quality = goodness(model, used, solution)
        self.gaps = Gaps.of(model, observed, solution) if len(model.setup.channels) > 1 else None

    @cached_property
    def _open_gaps(self) -> Gaps | None:
        """Those to channels that were left out. The others are a part of the residual."""
        if self.gaps is None:
            return None
        left_out = np.isinf(self._used.sigma[..., : self._model.setup.orders])
        return self.gaps._replace(variance=np.where(left_out, self.gaps.variance, np.inf))

    @cached_property
    def _disagree(self) -> Bool[np.ndarray, "batch"]:
        if self._open_gaps is None:
            return np.zeros(len(self._used.flux), bool)
        return np.asarray(self._open_gaps.excess.any(axis=(1, 2, 3)))

    def each(self) -> Iterator[Widened]:
        quality = self.quality
        remarkable = quality.poor | quality.has_tail | quality.feeds_down | self._disagree | (quality.noise_dof == 0)
        remarkable |= self._model.problem.whitening is not None
        for member, covariance in enumerate(np.asarray(self._solution.spread.covariance)):
            yield self._widened(member, covariance) if remarkable[member] else Widened(covariance, {}, (), ())

    def _widened(self, member: int, of_noise: Covariance) -> Widened:
        model, solution, quality = self._model, self._solution, self.quality.only(member)
        factor = float(quality.widening)
        if quality.noise_dof == 0:
            return Widened(factor**2 * of_noise, {}, (), (unknown_noise(quality),))

        added: dict[str, Covariance] = {}
        if solution.converged[member]:
            fit = Linearised.of(model.problem, solution, self._used.sigma, member)
            if model.problem.whitening is not None:
                of_noise = fit.noise_covariance(self._used.correlation[member])
            if quality.poor or quality.feeds_down:
                found = explain(model, self._used.only(member), solution.values[member], fit)
                added |= {str(cause): covariance for cause, covariance in found.covariances.items()}
                dof = quality.dof + found.further_dof
                if added:
                    still_poor = excessive(found.chi_squared, dof, quality.noise_dof)
                    factor = min(factor, float(np.sqrt(found.chi_squared / dof))) if still_poor else 1.0
            if self._disagree[member]:
                added |= self._of_gaps(member, fit)

        warnings = list(self._warnings(member, added, factor**2 * of_noise))
        if factor > 1:
            warnings.insert(0, poor_fit(factor))
        elif quality.has_tail and not any(each.code == "signal-beyond-orders" for each in warnings):
            warnings.append(tail_beyond_orders(model.setup, quality))
        return Widened(factor**2 * of_noise, added, (*added, *[MISFIT] * (factor > 1)), tuple(warnings))

    def _of_gaps(self, member: int, fit: Linearised) -> dict[str, Covariance]:
        assert self._open_gaps is not None
        setup = self._model.setup
        errors = self._open_gaps.only(member).errors(setup.main_order)
        of_rows = np.pad(errors, ((0, 0), (0, 0), (0, setup.harmonics - setup.orders))).repeat(2)
        covariance = np.asarray(covariance_from(fit.sensitivity, of_rows**2))
        return {_GAPS: covariance} if (errors > 1e-3 * self._used.sigma[member, ..., : setup.orders]).any() else {}

    def _in_units(self, member: int, of_parts: Float[np.ndarray, "parts"]) -> Float[np.ndarray, "2 orders"]:
        """Something of each fitted part, for the coefficients, in units. Without a main field it is 0."""
        setup, problem = self._model.setup, self._model.problem
        both = np.zeros((2, len(problem.free)))
        both[:, problem.free] = np.array([of_parts, self._solution.values[member]])[:, : problem.count]
        values, coefficients = both.reshape(2, 2, -1) * setup.basis.shares(setup.orders)
        main_field = np.abs(coefficients[:, : setup.main_order]).max() or np.inf
        return np.asarray(values / (UNIT * main_field))

    def _warnings(self, member: int, added: dict[str, Covariance], of_noise: Covariance) -> Iterator[Notice]:
        setup = self._model.setup
        noise = self._in_units(member, np.sqrt(of_noise.diagonal()))
        for cause, covariance in added.items():
            units = self._in_units(member, np.sqrt(covariance.diagonal()))
            least = np.full(setup.orders, SIGN_OFF)
            if cause == _GAPS:
                least = np.where(np.arange(setup.orders) < setup.main_order, _UNSOUND_UP_TO_MAIN, _UNSOUND_ABOVE_MAIN)
            notable = np.where(units > np.maximum(least, noise), units, 0.0)
            if cause != _GAPS and self.quality.poor[member]:
                notable = units
            if notable.any():
                worst = harmonic_names(notable.ravel() == notable.max()).partition(",")[0]
                yield self._warning(member, cause, f"{notable.max():.2g} units to the uncertainty of {worst}", notable)

    def _warning(self, member: int, cause: str, effect: str, units: Float[np.ndarray, "2 orders"]) -> Notice:
        setup = self._model.setup
        if cause == _GAPS:
            return self._disagreement(member, int(units.max(axis=0).argmax()), effect)
        if cause == "further orders":
            remedy = "raise fit.orders" if setup.probe else "give K_n of more orders, or centre the probe"
            text = (
                f"poor fit beyond the {setup.orders} orders fitted: higher ones feed down, and add {effect}; {remedy}"
            )
            return Notice("signal-beyond-orders", text)
        keys = ["fit.reference_position"] * (setup.reference is None)
        keys += ["fit.position_prior"] * (cause == "offsets of positions")
        text = (
            f"poor fit: the {cause} seem not to be as stated, which adds {effect}; set {' and '.join(keys)} to fit them"
        )
        return Notice("positions-misplaced", text)

    def _disagreement(self, member: int, column: int, effect: str) -> Notice:
        assert self._open_gaps is not None
        gaps, channels = self._open_gaps.only(member), self._model.setup.channels
        excess = gaps.excess[..., column]
        position, other = np.unravel_index(excess.argmax(), excess.shape)
        chosen = gaps.chosen[position, :, column].argmax()
        text = (
            f"channels {channels[chosen]} and {channels[other]} disagree on order {column + 1}, which adds {effect}; "
            "vibration does that, and so does an error in the gain or the K_n of either"
        )
        return Notice("channels-disagree", text)
