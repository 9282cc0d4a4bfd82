"""Interpolating tensor-product B-splines in three dimensions, on any increasing axes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from bench.arrays import Float, Int
from bench.precision import jax, jnp

_BATCH = 4096
"""Points evaluated together: their weights then stay in the cache."""
_SLAB, _ALIGNMENT = 2**18, 64
_FEW_NODES = 300
"""Up to so many, a product with the inverse is quicker than a banded solution."""


class Spline(NamedTuple):
    """Degree k has k - 1 continuous derivatives, and an error that falls as step^(k+1)."""

    knots: tuple[Float[jax.Array, "_"], ...]
    """For each axis, its number of nodes plus its degree plus 1."""
    coefficients: Float[jax.Array, "nx ny nz components"]

    @classmethod
    def through(
        cls,
        axes: list[np.ndarray],
        values: Float[np.ndarray, "nx ny nz components"],
        degrees: list[int],
        overwrite: bool = False,
    ) -> "Spline":
        """The not-a-knot spline through `values`. Each degree is below the number of nodes on its axis."""
        values = values if overwrite else values.copy()
        knots = [_knots(nodes, degree) for nodes, degree in zip(axes, degrees, strict=True)]
        for axis, degree in enumerate(degrees):
            if degree > 1:
                _solve_along(values, axis, axes[axis], knots[axis], degree)
        return cls(tuple(map(jnp.asarray, knots)), jax.device_put(values))

    def at_nodes(self, axes: list[np.ndarray]) -> Float[np.ndarray, "nx ny nz components"]:
        """The values that it was put through."""
        values = np.array(self.coefficients)
        for axis, (nodes, knots) in enumerate(zip(axes, self.knots, strict=True)):
            if (degree := len(knots) - len(nodes) - 1) > 1:
                matrix = BSpline.design_matrix(nodes, np.asarray(knots), degree)
                for slab in _slabs(values, axis):
                    slab[...] = (matrix @ slab.reshape(len(nodes), -1)).reshape(slab.shape)
        return values

    def __call__(self, u: jax.Array, v: jax.Array, w: jax.Array) -> Float[jax.Array, "components ..."]:
        """The values at points given as three arrays of one shape."""
        places = jnp.stack([u, v, w]).reshape(3, -1)
        if u.size <= _BATCH:
            return self._at(places).T.reshape(-1, *u.shape)
        padded = jnp.pad(places, ((0, 0), (0, -u.size % _BATCH)))
        batches = padded.reshape(3, -1, _BATCH).swapaxes(0, 1)
        values = jax.lax.map(jax.checkpoint(lambda batch: self._at(batch)), batches)
        unpadded = values.reshape(-1, values.shape[-1])[: u.size]
        return unpadded.T.reshape(-1, *u.shape)

    def _at(self, places: Float[jax.Array, "3 points"]) -> Float[jax.Array, "points components"]:
        nx, ny, nz, components = self.coefficients.shape
        u, v, w = places
        i, along_u = _weights(self.knots[0], nx, u)
        j, along_v = _weights(self.knots[1], ny, v)
        k, along_w = _weights(self.knots[2], nz, w)
        rows = self.coefficients.reshape(-1, components)
        corner = (i * ny + j) * nz + k

        # One line of coefficients at a time, so that memory stays at a few numbers per point.
        @jax.checkpoint
        def add(total: jax.Array, pair: jax.Array) -> tuple[jax.Array, None]:
            step_u, step_v = pair[0], pair[1]
            first = corner + (step_u * ny + step_v) * nz
            line = sum(weight[:, None] * rows[first + step] for step, weight in enumerate(along_w))
            return total + (along_u[step_u] * along_v[step_v])[:, None] * line, None

        pairs = np.indices((len(along_u), len(along_v))).reshape(2, -1).T
        return jax.lax.scan(add, jnp.zeros((len(corner), components)), pairs)[0]


def room_for_values(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array at an address from which JAX takes it without a copy."""
    room = np.empty(math.prod(shape) + _ALIGNMENT // 8)
    start = -room.ctypes.data % _ALIGNMENT // 8
    return room[start : start + math.prod(shape)].reshape(shape)


def _slabs(values: np.ndarray, axis: int) -> list[np.ndarray]:
    """Views with this axis first, which fit in the cache."""
    lines = np.moveaxis(values, axis, 0)
    return np.array_split(lines, min(1 + values.size // _SLAB, lines.shape[1]), axis=1)


def _solve_along(values: np.ndarray, axis: int, nodes: np.ndarray, knots: np.ndarray, degree: int) -> None:
    """Turn values into coefficients in place."""
    slabs = _slabs(values, axis)
    if len(nodes) > _FEW_NODES:
        for slab in slabs:
            slab[...] = make_interp_spline(nodes, slab, degree, knots, check_finite=False).c
        return
    inverse = make_interp_spline(nodes, np.eye(len(nodes)), degree, knots).c
    for slab in slabs:
        slab[...] = np.tensordot(inverse, slab, 1)


def _knots(nodes: Float[np.ndarray, "nodes"], degree: int) -> Float[np.ndarray, "nodes+degree+1"]:
    between = nodes if degree % 2 else (nodes[1:] + nodes[:-1]) / 2
    skipped = (degree + 1) // 2
    inner = between[skipped : len(between) - skipped]
    return np.concatenate([np.full(degree + 1, nodes[0]), inner, np.full(degree + 1, nodes[-1])])


def _weights(
    knots: Float[jax.Array, "knots"], count: int, place: Float[jax.Array, "points"]
) -> tuple[Int[jax.Array, "points"], Float[jax.Array, "degree+1 points"]]:
    """The index of the first B-spline that reaches each place, and the values of all that do."""
    degree = len(knots) - count - 1
    span = jnp.clip(jnp.searchsorted(knots, place, side="right").astype(int) - 1, degree, count - 1)
    near = knots[span + np.arange(1 - degree, degree + 1)[:, None]]
    values = jnp.ones((1, len(place)))
    for level in range(1, degree + 1):
        low = near[degree - level : degree]
        high = near[degree : degree + level]
        share = values / (high - low)
        none = jnp.zeros_like(share[:1])
        values = jnp.concatenate([share * (high - place), none]) + jnp.concatenate([none, share * (place - low)])
    return span - degree, values
