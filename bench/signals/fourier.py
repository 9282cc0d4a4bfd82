"""The harmonics of the flux, from the increments of a turn.

An integrator's drift adds the same amount to every even step. It lands in harmonic 0, which is not used.
"""

from functools import lru_cache
from typing import overload

import numpy as np

from bench.arrays import Array, Complex, Float, is_traced, namespace
from bench.errors import InputError
from bench.threads import map_in_threads

_TURNS_IN_STACK = 32
"""Turns in one matrix product: so few that a BLAS does not copy them first."""
_STACKS_IN_TASK = 128


def resolved(steps: int) -> slice:
    """Where harmonics 1 .. (steps - 1) // 2, which a turn resolves, are in its `rfft`."""
    return slice(1, (steps + 1) // 2)


def step_factor(steps: int) -> Complex[np.ndarray, "harmonics"]:
    """What reading increments does to each resolved harmonic of the flux."""
    return 1 - np.exp(2j * np.pi * np.arange(1, (steps + 1) // 2) / steps)


def rfft_to_flux(steps: int) -> Complex[np.ndarray, "harmonics"]:
    """The factor from each resolved harmonic of the `rfft` of the increments to Psi_n."""
    return 2 / steps / step_factor(steps)


@overload
def flux_harmonics(
    increments: Float[np.ndarray, "... steps"], orders: int | None = None
) -> Complex[np.ndarray, "... orders"]: ...
@overload
def flux_harmonics(
    increments: Float[Array, "... steps"], orders: int | None = None
) -> Complex[Array, "... orders"]: ...
def flux_harmonics(increments: Float[Array, "... steps"], orders: int | None = None) -> Complex[Array, "... orders"]:
    """Complex Psi_n in V s, (..., orders) from n = 1, of turns of increments (..., steps) in V s.

    An even drift drops out, and nothing is screened. In a straight magnet, Psi_n / K_n is B_n + i A_n as the coil
    saw it. Without `orders`, all (steps - 1) // 2 are given; a few take one matrix product, which is faster.

    It gives a NumPy array, but works under `jit`, `vmap` and `grad` too. Under `jit`, `orders` is static.
    """
    xp = namespace(increments) if is_traced(increments) else np
    if xp is not np:
        from bench.precision import require_float64

        require_float64()
    readings = xp.asarray(increments, float)
    steps = readings.shape[-1]
    if orders is None:
        return xp.fft.rfft(readings)[..., resolved(steps)] * rfft_to_flux(steps)
    if not 0 < 2 * orders < steps:
        raise InputError(f"orders: {steps} steps a turn resolve from 1 to {(steps - 1) // 2}, got {orders}")
    matrix = _transform(steps, orders)
    if xp is not np:
        return readings @ matrix[:, :orders]
    parts = _product_in_threads(readings.reshape(-1, steps), matrix.view(float))
    return parts.view(complex)[:, :orders].reshape(*readings.shape[:-1], orders)


def flux_by_order(
    increments: Float[np.ndarray, "... turns steps"], orders: int
) -> Complex[np.ndarray, "... orders turns"]:
    """`flux_harmonics` of one chunk of turns, for a caller that has its own threads and works order by order."""
    parts = increments @ _transform(increments.shape[-1], orders).view(float)
    return np.asarray(parts.view(complex)[..., :orders].swapaxes(-1, -2))


@lru_cache(maxsize=8)
def _transform(steps: int, orders: int) -> Complex[np.ndarray, "steps padded_orders"]:
    """Drift, integration and Fourier transform in one matrix, padded to whole vectors of the processor."""
    phases = np.outer(np.arange(steps), np.arange(1, orders + 1)) % steps
    matrix = np.exp(-2j * np.pi * phases / steps) * rfft_to_flux(steps)[:orders]
    return np.pad(matrix, ((0, 0), (0, -orders % 4)))


def _product_in_threads(
    turns: Float[np.ndarray, "turns steps"], matrix: Float[np.ndarray, "steps columns"]
) -> Float[np.ndarray, "turns columns"]:
    steps, columns = matrix.shape
    product = np.empty((len(turns), columns))
    stacked = len(turns) - len(turns) % _TURNS_IN_STACK
    stacks = turns[:stacked].reshape(-1, _TURNS_IN_STACK, steps)
    stack_products = product[:stacked].reshape(-1, _TURNS_IN_STACK, columns)
    tasks = [slice(first, first + _STACKS_IN_TASK) for first in range(0, len(stacks), _STACKS_IN_TASK)]
    run = map_in_threads if len(tasks) > 2 else map
    list(run(lambda task: np.matmul(stacks[task], matrix, out=stack_products[task]), tasks))
    product[stacked:] = turns[stacked:] @ matrix
    return product
