"""A fit made ready for batches of measurements: its tabulated problem, where it starts, and which solver it takes."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float
from bench.inference.batch import BatchProblem, Descent, Flux, Values
from bench.inference.batch_solver import BatchSolution, solve_batch
from bench.sensors.probe import OFFSET, ROLL
from bench.sensors.sensitivity import unseen_when_straight, vanishing
from bench.sensors.tabulated import CoilResponse
from bench.studies.fit.observed import Observed
from bench.studies.fit.setup import FitSetup


class FitModel(NamedTuple):
    setup: FitSetup
    problem: BatchProblem
    unseen: Bool[np.ndarray, "2*orders"]
    """Coefficients that are not assumed to vanish, and that the probe sees not at all, or only through the bend."""

    def whitened(self, whitening: Float[np.ndarray, "rows rows"] | None) -> "FitModel":
        return self._replace(problem=replace(self.problem, whitening=whitening))

    def solve(self, observed: Observed, moves: int = 6) -> BatchSolution:
        modelled = observed.first(self.problem.coil.harmonics)
        start = self._start(modelled.flux)
        return solve_batch(self.problem, start, modelled.flux, modelled.sigma, self._descent(), moves)

    def _descent(self) -> Descent | None:
        if self.setup.optimiser == "gauss-newton":
            return None
        from bench.studies.fit.by_optax import descent_by

        return descent_by(self.setup.optimiser)

    def _start(self, flux: Flux) -> Values:
        """Zero, but for a free roll, which the phase of the main harmonic gives up to the field's sign."""
        setup, problem, main = self.setup, self.problem, self.setup.main_order
        start = np.zeros((len(flux), problem.count + len(problem.alignment)))
        no_normal, no_skew = setup.assumed[:, main - 1]
        if setup.free_roll and no_normal != no_skew:
            seen = flux[:, setup.home, :, main - 1] @ np.conj(setup.sensitivity[:, main - 1])
            seen = seen * np.exp(-1j * main * problem.nominal[setup.home, ROLL]) * (1 if no_skew else -1j)
            column = [parameter.name for parameter in problem.alignment].index("roll")
            start[:, problem.count + column] = np.angle(seen**2) / (2 * main)
        return start


@lru_cache(maxsize=32)
def model_of(setup: FitSetup) -> FitModel:
    """Built once for all the measurements that share a setup."""
    sensitivity, offsets = setup.sensitivity[:, : setup.orders], setup.places[:, OFFSET]
    coil = CoilResponse(setup.basis, sensitivity, setup.probe, setup.coil_radius, setup.harmonics, setup.follows_orbit)
    table = coil.tabulate(offsets, movable=setup.free_offset or setup.position_prior is not None)
    blind = vanishing(np.linalg.norm(table.terms[:, 0], axis=(0, 1)).reshape(2, -1))
    unseen = blind | np.asarray(unseen_when_straight(setup.basis, sensitivity, offsets))
    problem = BatchProblem(
        coil=coil,
        table=table,
        nominal=setup.places,
        free=(~setup.assumed & ~blind).ravel(),
        alignment=setup.parameters,
    )
    return FitModel(setup, problem, (unseen & ~setup.assumed).ravel())
