"""Refusing, in words, a problem that a user has put together wrongly."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Number

import numpy as np

from bench.arrays import Array, Real, is_traced, namespace
from bench.errors import InputError
from bench.inference.leaves import entries_of
from bench.inference.parameters import Parameter, Path, Prior
from bench.inference.problem import Observation, Problem
from bench.precision import jax


def checked_observations(observations: Mapping[str, Observation]) -> dict[str, Observation]:
    """With their numbers as arrays. Call it outside jit, where values can be looked at."""
    if not isinstance(observations, Mapping) or not all(
        isinstance(each, Observation) for each in observations.values()
    ):
        raise InputError('observations: expected a name for each, as in {"hall": Observation(sensor, readings, noise)}')
    found = {}
    for name, (sensor, readings, noise) in observations.items():
        if not hasattr(sensor, "read"):
            raise InputError(f"observation {name}: its sensor has no method read(field)")
        check_pytree(sensor, f"observation {name}: its sensor")
        found[name] = Observation(
            sensor, as_numbers(readings, f"observation {name}: readings"), positive(noise, f"observation {name}: noise")
        )
    return found


def checked_parameters(parameters: Iterable[Parameter]) -> tuple[Parameter, ...]:
    """The same for parameters."""
    found = []
    for parameter in parameters if isinstance(parameters, Iterable) else [parameters]:
        if not isinstance(parameter, Parameter):
            raise InputError(f"parameters: expected a Parameter, got {parameter!r:.60}")
        if (prior := parameter.prior) is not None:
            what = f"parameter {parameter.name}: its prior"
            if not isinstance(prior, Prior):
                raise InputError(f"{what}: expected Prior(sigma), got {prior!r:.40}")
            sigma = positive(prior.sigma, what) if parameter.role == "fitted" else as_numbers(prior.sigma, what)
            parameter = replace(parameter, prior=replace(prior, sigma=sigma, mean=as_numbers(prior.mean, what)))
        elif parameter.role == "uncertain":
            raise InputError(f"parameter {parameter.name}: is uncertain, and needs a prior to say by how much")
        found.append(parameter)
    return tuple(found)


def check_pytree(model: object, what: str) -> None:
    for leaf in jax.tree.leaves(model):
        if leaf is model:
            raise InputError(f"{what} is not a JAX pytree; make it a NamedTuple of its numbers")
        if not isinstance(leaf, Number | np.generic | np.ndarray | jax.Array):
            raise InputError(f"{what} holds {leaf!r:.40}, but the leaves of a pytree must be numbers or arrays")


def check_shapes(problem: Problem) -> None:
    """Only shapes and names are looked at, so this may be called under jit."""
    if "field" in problem.observations or not problem.observations:
        raise InputError('observations: expected at least one, and none that is called "field"')
    for name, (sensor, readings, noise) in problem.observations.items():
        shape = jax.eval_shape(lambda sensor, field: sensor.read(field), sensor, problem.field).shape
        if np.shape(readings) != shape:
            raise InputError(f"observation {name}: its sensor reads {shape}, but the readings are {np.shape(readings)}")
        if not _broadcasts(noise, shape):
            raise InputError(f"observation {name}: noise: {np.shape(noise)} does not fit readings of {shape}")
    for name, count in Counter(parameter.name for parameter in problem.parameters).items():
        if count > 1:
            raise InputError(f"parameter {name}: is given twice; give each its own name")
    for parameter in problem.parameters:
        shape, prior = entries_of(problem.stated, parameter).shape, parameter.prior
        if prior is not None and not (_broadcasts(prior.sigma, shape) and _broadcasts(prior.mean, shape)):
            raise InputError(f"parameter {parameter.name}: its prior does not fit its shape, {shape}")
    fitted: set[tuple[Path, int]] = set()
    for parameter, entries, _ in problem.layout():
        own = {(parameter.path, entry) for entry in entries.ravel().tolist()}
        if own & fitted or len(own) < entries.size:
            raise InputError(f"parameter {parameter.name}: fits an entry that is fitted already")
        fitted |= own
    if not problem.size():
        raise InputError("parameters: none is fitted")


def as_numbers(values: object, what: str) -> Array:
    try:
        return namespace(values).asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{what}: expected a number or an array of numbers in SI units, got {values!r:.60}") from None


def positive(values: object, what: str) -> Array:
    array = as_numbers(values, what)
    if not is_traced(array) and not np.all(np.asarray(array) > 0):
        raise InputError(f"{what}: must be greater than 0")
    return array


def _broadcasts(value: Real, shape: tuple[int, ...]) -> bool:
    sizes = np.shape(value)
    from_the_right = zip(sizes[::-1], shape[::-1], strict=False)
    return len(sizes) <= len(shape) and all(size in (1, full) for size, full in from_the_right)
