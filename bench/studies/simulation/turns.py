"""The bench's readings over draws, positions and turns."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from bench.arrays import Array, Complex, Float, namespace
from bench.fields.multipoles import Multipoles
from bench.inference.parameters import Parameter
from bench.precision import jax, jit, jnp
from bench.pytrees import any_traced
from bench.sensors.circles import Circles
from bench.sensors.sensitivity import as_pairs
from bench.signals.fourier import flux_harmonics
from bench.studies.simulation.bench import Bench, ByImperfection, Values, distribution, is_geometric, is_random
from bench.studies.simulation.sampling import circles_of

Series = Complex[Array, "#draws positions #turns channels harmonics"]
Turns = Float[Array, "#draws positions #turns channels steps"]
Outcome = TypeVar("Outcome")


def drawn(bench: Bench, imperfection: Parameter, seed: int, first: int, count: int) -> np.ndarray:
    """One of `Values`, for draws `first` to `first + count`. Each draw depends on its number alone."""
    prior = distribution(imperfection)
    if not is_random(imperfection):
        return np.asarray(prior.expectation)[None, None, None]
    positions = 1 if prior.per == "probe" else len(bench.places)
    turns = bench.turns if prior.per == "turn" else 1
    values = prior.draw(imperfection.name, seed, first * positions * turns, count * positions * turns)
    values = values.reshape(count, positions, turns, *values.shape[1:])
    if prior.joined:
        values[:, :, :-1, -1] = values[:, :, 1:, 0]
    return values


def in_closed_form(bench: Bench) -> bool:
    """Whether NumPy can take its flux, so that nothing is compiled: that of multipoles, with no number traced."""
    return isinstance(bench.magnet, Multipoles) and not any_traced(bench)


def series_of(bench: Bench, values: Values, circles: Circles | None = None) -> Series:
    """The flux, which only the geometric imperfections change. `circles` saves choosing them for each call."""
    errors = {index: value for index, value in enumerate(values) if is_geometric(bench.imperfections[index])}
    if any_traced(bench, errors):
        return _integrated(bench, errors)
    if not isinstance(bench.magnet, Multipoles):
        series = _compiled(bench, errors)
        return series if any_traced(series) else np.asarray(series)
    coil = bench.coil(bench.places[None, :, None], _acting(errors))
    return coil.multipole_series(bench.magnet, circles or circles_of(bench))


def _integrated(bench: Bench, errors: ByImperfection) -> Series:
    def one(place: Array, errors: ByImperfection) -> Array:
        return bench.coil(place, errors).flux_series(bench.magnet)

    return _for_each_turn(one, bench.places[None, :, None], errors, bench.batch)


# XLA leaves the widest vectors unused unless it is asked. A processor without them ignores this.
_compiled = jit(compiler_options={"xla_cpu_prefer_vector_width": 512})(_integrated)


def turns_of(bench: Bench, series: Series, values: Values) -> Turns:
    """The readings in V s, before any rounding."""
    errors = {index: value for index, value in enumerate(values) if not is_geometric(bench.imperfections[index])}
    return bench.coil(bench.places[0], _acting(errors)).read_series(series)


def _acting(errors: ByImperfection) -> ByImperfection:
    """Without those that are a single, known zero. In a budget most are."""

    def is_idle(error: Array) -> bool:
        return isinstance(error, np.ndarray) and error.shape[:3] == (1, 1, 1) and not error.any()

    return {index: error for index, error in errors.items() if not is_idle(error)}


def rows_of(turns: Turns, harmonics: int) -> Float[Array, "#draws positions rows"]:
    """What the fit is given: Psi_1 .. Psi_harmonics of the mean turn, as `real_rows`. Those beyond the steps are 0."""
    spectrum = flux_harmonics(turns.mean(axis=2))[..., :harmonics]
    spectrum = namespace(spectrum).pad(spectrum, [(0, 0)] * 3 + [(0, harmonics - spectrum.shape[-1])])
    return as_pairs(spectrum).reshape(*turns.shape[:2], -1)


def in_batches(function: Callable[[Any], Outcome], arguments: object, count: int, most: int) -> Outcome:
    """`function` over a pytree's leading axis of length `count`, in equal vectorised passes of at most `most`."""
    if count <= most:
        return jax.vmap(function)(arguments)
    size = next(size for size in range(most, 0, -1) if count % size == 0)
    return jax.lax.map(function, arguments, batch_size=size if size > 1 else None)


def _for_each_turn(
    function: Callable[[Array, ByImperfection], Array], first: Array, errors: ByImperfection, batch: int
) -> Array:
    """`function(first, errors)` over three leading axes that broadcast, at most `batch` at a time."""
    shape = np.broadcast_shapes(first.shape[:3], *(error.shape[:3] for error in errors.values()))
    count = math.prod(shape)
    fixed = {index: error[0, 0, 0] for index, error in errors.items() if error.shape[:3] == (1, 1, 1)}
    varying = {index: error for index, error in errors.items() if index not in fixed}

    def flattened(value: Array) -> Array:
        return jnp.broadcast_to(value, shape + value.shape[3:]).reshape(count, *value.shape[3:])

    arguments = jax.tree.map(flattened, (first, varying))
    result = in_batches(lambda pair: function(pair[0], fixed | pair[1]), arguments, count, batch)
    return result.reshape(shape + result.shape[1:])
