"""The fit of a rotating coil as a `Problem`, for the solvers that run on JAX."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from bench.arrays import Array, Bool, Float, namespace
from bench.fields.basis import Basis
from bench.fields.multipoles import Multipoles
from bench.inference.parameters import COEFFICIENTS, Parameter, Prior
from bench.inference.problem import Observation, Problem
from bench.inference.whitening import Whitened
from bench.sensors.sensor import LinearSensor
from bench.studies.fit.alignment import COIL


def free_coefficients(free: Bool[np.ndarray, "..."], prior: Prior | None = None) -> Parameter:
    """The coefficients that a mask over (B_1 .. B_M, A_1 .. A_M) selects."""
    rows, columns = np.nonzero(np.reshape(free, (2, -1)))
    index = tuple(rows.tolist()), tuple(columns.tolist())
    return Parameter(COEFFICIENTS, "fitted", prior, index=index, name="coefficients")


def wrapped(problem: Problem, observation: Observation, inner: str = "sensor", name: str = COIL) -> Problem:
    """The problem with another observation, whose sensor holds the former one in its attribute `inner`."""

    def followed(parameter: Parameter) -> Parameter:
        first, *rest = parameter.path
        return replace(parameter, leaf=(name, inner, *rest)) if first == name else parameter

    observations = problem.observations | {name: observation}
    return Problem(problem.field, observations, tuple(map(followed, problem.parameters)))


def whitened(problem: Problem, whitening: Float[Array, "rows rows"] | None) -> Problem:
    """The problem of a coil whose errors have a `whitening_matrix`, if there is one, in place of its noise."""
    if whitening is None:
        return problem
    coil = problem.observations[COIL]
    sensor = Whitened(cast(LinearSensor, coil.sensor), whitening)
    noise = namespace(whitening).where(whitening.diagonal() != 0, 1.0, np.inf)
    return wrapped(problem, Observation(sensor, whitening @ coil.readings.ravel(), noise))


def coil_problem(
    basis: Basis,
    start: Float[Array, "2 orders"],
    coil: Observation,
    parameters: Iterable[Parameter],
    others: Mapping[str, Observation] | None = None,
) -> Problem:
    """Multipoles that start at some coefficients, as the coil and any other sensors read them."""
    return Problem(Multipoles(basis, start), {COIL: coil, **(others or {})}, tuple(parameters))
