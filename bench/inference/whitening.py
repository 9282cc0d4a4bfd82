"""Readings whose errors are correlated, turned into ones whose errors are independent and of size 1."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bench.arrays import Array, Float, namespace
from bench.inference.least_squares import back_substitute

if TYPE_CHECKING:
    from bench.fields.field import Field
    from bench.sensors.sensor import LinearSensor


def whitening_matrix(
    weights: Float[Array, "rows"],
    shared: Float[Array, "rows sources"],
    correlation: Float[Array, "rows rows"] | None = None,
) -> Float[Array, "rows rows"]:
    """The matrix W for which W C W^T = I. It takes NumPy or JAX arrays, and is differentiable.

    Args:
        weights: 1 / sigma of each reading's own error. A reading of weight 0 gets a row and a column of zeros.
        shared: what one standard deviation of each further, independent source adds to the readings.
        correlation: that of the readings' own errors. None is the identity.
    """
    xp = namespace(weights, shared, correlation)
    identity = np.eye(len(weights))
    own = identity
    if correlation is not None:
        both_used = (weights > 0) & (weights > 0)[:, None]
        own = xp.linalg.cholesky(xp.where(both_used, correlation, identity))
    # C itself would square the condition number, and the shared errors may be 1e8 times the noise.
    triangle = xp.linalg.qr(xp.concatenate([own, shared * weights[:, None]], axis=1).T, mode="r")
    return back_substitute(triangle, identity).T * weights


class Whitened(NamedTuple):
    """A linear sensor whose flattened readings are multiplied by a `whitening_matrix`."""

    sensor: "LinearSensor"
    matrix: Float[Array, "rows rows"]

    def read(self, field: "Field") -> Float[Array, "rows"]:
        return self.matrix @ self.sensor.read(field).ravel()

    def read_each_coefficient(self, field: "Field") -> Float[Array, "rows coefficients"]:
        return self.matrix @ self.sensor.read_each_coefficient(field).reshape(len(self.matrix), -1)
