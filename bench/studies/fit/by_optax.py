"""`fit.optimiser = "lbfgs"` or `"adam"`: each measurement of a batch as a `Problem` of its own, for optax."""

import numpy as np

from bench.inference.batch import BatchProblem, Descent, Flux, Values, Weights
from bench.inference.optimisers import Optimiser, minimise
from bench.inference.problem import Observation, Problem
from bench.sensors.probe import Place, Pose
from bench.sensors.sensitivity import as_pairs
from bench.sensors.tabulated import ResponseTable, TabulatedCoil
from bench.studies.fit.coil_problem import coil_problem, free_coefficients, whitened


def one_of_batch(batch: BatchProblem, table: ResponseTable, flux: np.ndarray, weights: np.ndarray) -> Problem:
    """The problem of one measurement. Its changes are the batch's `Values`."""
    coil = TabulatedCoil(table=table, pose=Pose(), positions=Place(*batch.nominal.T), harmonics=batch.coil.harmonics)
    readings = as_pairs(flux)
    with np.errstate(divide="ignore"):
        observation = Observation(coil, readings, 1 / weights.reshape(readings.shape))
    parameters = free_coefficients(batch.free), *batch.alignment
    problem = coil_problem(batch.coil.basis, np.zeros((2, batch.coil.orders)), observation, parameters)
    return whitened(problem, batch.whitening)


def descent_by(optimiser: Optimiser) -> Descent:
    def descend(batch: BatchProblem, table: ResponseTable, start: Values, flux: Flux, weights: Weights) -> Values:
        problems = (one_of_batch(batch, table, *data) for data in zip(flux, weights, strict=True))
        return np.array([minimise(problem, own, optimiser) for problem, own in zip(problems, start, strict=True)])

    return descend
