"""Magnetic point charges. Their field obeys Maxwell's equations exactly wherever they are not."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, Real, Same, namespace
from bench.fields.field import Vector
from bench.precision import jax, jnp

_AT_ONCE = 64
_BATCH = 256
_NUDGES = 1e-7 * np.eye(3, 4, 1)
_POINTS_AT_ONCE = 32


class Charges(NamedTuple):
    """Each adds strength * r / |r|^3 to the field, where r leads from it to the point."""

    places: Float[Array, "3 charges"]
    """Cartesian, in m."""
    strengths: Float[Array, "charges"]
    """In T m^2."""

    def __call__(self, x: Real, y: Real, z: Real) -> Vector:
        points = jnp.stack(jnp.broadcast_arrays(*(jnp.asarray(part, float) for part in (x, y, z))))
        bx, by, bz = _field(self, points.reshape(3, -1)).reshape(points.shape)
        return bx, by, bz


def unit_fields(places: Float[Array, "3 charges"], points: Float[Same, "3 points"]) -> Float[Same, "3 points charges"]:
    """The field in T of each charge alone, with a strength of 1."""
    apart = points[:, :, None] - places[:, None, :]
    square = apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2
    return apart * (1 / (square * namespace(square).sqrt(square)))


def fields_of(
    places: Float[np.ndarray, "3 charges"],
    strengths: Float[np.ndarray, "charges *sets"],
    points: Float[np.ndarray, "3 points"],
) -> Float[np.ndarray, "3 points *sets"]:
    """The field in T of each of several sets of strengths. It compiles nothing."""
    found = np.empty((*points.shape, *strengths.shape[1:]))
    for start in range(0, points.shape[1], _POINTS_AT_ONCE):
        some = slice(start, start + _POINTS_AT_ONCE)
        found[:, some] = np.tensordot(unit_fields(places, points[:, some]), strengths, 1)
    return found


@jax.jit
def _field(charges: Charges, points: Float[jax.Array, "3 points"]) -> Float[jax.Array, "3 points"]:
    spare = -len(charges.strengths) % _AT_ONCE
    places = jnp.pad(charges.places, ((0, 0), (0, spare)), mode="edge").reshape(3, -1, _AT_ONCE).swapaxes(0, 1)
    strengths = jnp.pad(charges.strengths, (0, spare)).reshape(-1, _AT_ONCE)

    @jax.checkpoint
    def add(total: jax.Array, some: Charges) -> tuple[jax.Array, None]:
        return total + unit_fields(some.places, points) @ some.strengths, None

    return jax.lax.scan(add, jnp.zeros(points.shape), Charges(places, strengths))[0]


def with_gradients(
    charges: Charges, points: Float[np.ndarray, "3 points"]
) -> tuple[Float[np.ndarray, "3 points"], Float[np.ndarray, "3 points 3"]]:
    """B_i in T and dB_i / dx_j in T/m. Any number of points takes one compilation."""
    padded = np.pad(points, ((0, 0), (0, -points.shape[1] % _BATCH)), mode="edge")
    batches = np.split(padded, padded.shape[1] // _BATCH, axis=1)
    nudged = [_field(charges, (batch[:, :, None] + _NUDGES[:, None]).reshape(3, -1)) for batch in batches]
    fields = np.concatenate(nudged, axis=1).reshape(3, -1, 4)[:, : points.shape[1]]
    return fields[..., 0], (fields[..., 1:] - fields[..., :1]) / _NUDGES.max()


def unit_harmonics(
    places: Float[np.ndarray, "3 charges"], radius: float, orders: int
) -> Float[np.ndarray, "2 orders charges"]:
    """The Taylor coefficients of B_y and of B_x in x / radius, along the x axis, for each unit charge alone."""
    x, y, z = places / radius
    inverse_square = 1 / (x**2 + y**2 + z**2)
    # Those of 1 / distance^3 are Gegenbauer polynomials. The list starts with a 0 for the power -1.
    terms = [np.zeros(len(x)), inverse_square**1.5 / radius**2]
    for power in range(1, orders):
        terms.append(((2 * power + 1) * x * terms[-1] - (power + 1) * terms[-2]) * inverse_square / power)
    series = np.array(terms)
    return np.array([-y * series[1:], series[:-1] - x * series[1:]])
