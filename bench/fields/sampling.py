"""Evaluating a field at many points."""

import numpy as np

from bench.arrays import Float
from bench.fields.field import Field
from bench.precision import jax, jnp

_BATCH = 4096


def evaluate(field: Field, points: Float[np.ndarray, "3 *points"]) -> Float[np.ndarray, "3 *points"]:
    """The field at Cartesian points, in batches of one size, so that it compiles once."""
    flat = points.reshape(3, -1)
    padded = np.pad(flat, ((0, 0), (0, -flat.shape[1] % _BATCH)), mode="edge")
    batches = [_call(field, batch) for batch in np.split(padded, padded.shape[1] // _BATCH, axis=1)]
    return np.concatenate(batches, axis=1)[:, : flat.shape[1]].reshape(points.shape)


@jax.jit
def _call(field: Field, points: Float[jax.Array, "3 batch"]) -> Float[jax.Array, "3 batch"]:
    return jnp.stack(jnp.broadcast_arrays(*field(*points)))
