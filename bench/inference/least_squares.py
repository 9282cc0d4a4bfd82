"""The step, the covariance and the identifiability test of a linearised problem.

They take NumPy or JAX arrays, with any leading axes, so the batch solver and the traced one share them.
A Jacobian is that of the weighted model, and a residual is the weighted data less the model.
"""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Bool, Float, Real, namespace

SINGULAR = 1e10
"""A parameter is undetermined if the others inflate its uncertainty by more than this."""
MOST_ITERATIONS = 40
SETTLED, CONVERGED = 1e-2, 2e-2
"""In standard uncertainties: the step after which a solver may stop, and the one that it may leave untaken."""
_LEAST_PIVOT = 1e-14
_CLEAR_PIVOT = 0.01
"""With no smaller pivot, the normal equations give a step to about eight digits."""
_RIDGE = 1e-12
_MANY = 32
"""So many triangles are solved faster row by row, all at once, than one by one."""


class Factorisation(NamedTuple):
    """The QR factorisation of a Jacobian whose columns were scaled to length 1."""

    triangle: Float[Array, "*batch parameters parameters"]
    norms: Float[Array, "*batch parameters"]
    """The lengths that the columns had."""
    projected: Float[Array, "*batch parameters"]
    """The part of the residual that a step removes, in standard uncertainties."""
    chi_squared: Float[Array, "*batch"]
    """Of the part that is left."""

    @property
    def step(self) -> Float[Array, "*batch parameters"]:
        """What to add to the parameters to reach the least squares."""
        return back_substitute(self.triangle, self.projected[..., None])[..., 0] / self.norms

    @property
    def regular(self) -> Bool[Array, "*batch"]:
        """Whether the step means anything."""
        xp = namespace(self.triangle)
        return xp.all(xp.abs(self.triangle.diagonal(axis1=-2, axis2=-1)) > 1 / SINGULAR, axis=-1)

    def determined(self, most_inflation: float = SINGULAR) -> int:
        """How many of the first parameters of one Jacobian can each be told from those before it."""
        distinct = np.abs(self.triangle.diagonal()) > 1 / most_inflation
        return int(np.logical_and.accumulate(distinct).sum())

    def settled(self, sigmas: float) -> Bool[Array, "*batch"]:
        """Whether the step is shorter than this many standard uncertainties, or than the misfit can resolve."""
        xp = namespace(self.projected)
        return xp.linalg.norm(self.projected, axis=-1) <= sigmas + 1e-6 * xp.sqrt(self.chi_squared)

    def leading(self, count: int) -> "Factorisation":
        """That of the first parameters, with the others held."""
        chi_squared = self.chi_squared + (self.projected[..., count:] ** 2).sum(axis=-1)
        first = np.s_[..., :count]
        return Factorisation(self.triangle[..., :count, :count], self.norms[first], self.projected[first], chi_squared)

    def trailing(self, count: int) -> "Factorisation":
        """That of the parameters after the first `count`, which stay free."""
        last = np.s_[..., count:]
        return Factorisation(
            self.triangle[..., count:, count:], self.norms[last], self.projected[last], self.chi_squared
        )

    def spread(self) -> "Spread":
        xp = namespace(self.triangle)
        identity = xp.broadcast_to(np.eye(self.norms.shape[-1]), self.triangle.shape)
        with np.errstate(all="ignore"):
            inverse = xp.fmax(xp.fmin(back_substitute(self.triangle, identity), 1e60), -1e60)
        return Spread(inverse / self.norms[..., None], xp.linalg.norm(inverse, axis=-1))


class Spread(NamedTuple):
    """How well the parameters are known."""

    root: Float[Array, "*batch parameters parameters"]
    """The covariance is root @ root.T."""
    inflation: Float[Array, "*batch parameters"]
    """Each parameter's uncertainty over what it would be if all the others were known.

    It is huge for just those parameters that have a share in the Jacobian's null space.
    """

    @property
    def covariance(self) -> Float[Array, "*batch parameters parameters"]:
        return self.root @ self.root.swapaxes(-1, -2)

    @property
    def uncertainty(self) -> Float[Array, "*batch parameters"]:
        return namespace(self.root).linalg.norm(self.root, axis=-1)


def undetermined(
    inflation: Float[Array, "*batch parameters"], uncertainty: Real, largest_uncertainty: Real
) -> Bool[Array, "*batch parameters"]:
    """Which parameters cannot be told from others, or are too uncertain to count as measured."""
    return (inflation > SINGULAR) | (uncertainty > largest_uncertainty)


def factorise(
    jacobian: Float[Array, "rows parameters"], residual: Float[Array, "*batch rows"]
) -> tuple[Factorisation, Float[Array, "rows parameters"]]:
    """The factorisation of one Jacobian for any number of residuals, and its orthogonal factor Q.

    `spread().root @ Q.T` is the derivative of the solution by the weighted data.
    """
    xp = namespace(jacobian, residual)
    rows = len(jacobian)
    orthogonal, triangle = xp.linalg.qr(_tall(jacobian))
    orthogonal = orthogonal[:rows]
    projected = residual @ orthogonal
    left = residual - projected @ orthogonal.T
    return _scaled(triangle, projected, (left**2).sum(axis=-1)), orthogonal


def factorise_batch(systems: Float[np.ndarray, "batch rows parameters+1"]) -> Factorisation:
    """The same for many Jacobians, each with its residual as a last column. Not forming Q halves the time."""
    factor = np.asarray(np.linalg.qr(_tall(systems), mode="r"))
    return _scaled(factor[:, :-1, :-1], factor[:, :-1, -1], factor[:, -1, -1] ** 2)


def factorise_roughly(systems: Float[np.ndarray, "batch rows parameters+1"]) -> Factorisation:
    """The same in a third of the time, for a step that a later one corrects.

    Cholesky's factor of the normal equations serves where the parameters are easily told apart, and QR elsewhere.
    """
    normal = systems.swapaxes(1, 2) @ systems
    squares = np.einsum("bii->bi", normal)
    norms = np.sqrt(squares[:, :-1])
    # This keeps a singular system, or a perfect fit, from failing the whole batch.
    padding = _RIDGE * squares + 1e-300
    padding[:, -1] += 1e-6 * squares[:, -1]
    squares += padding
    try:
        factor = np.linalg.cholesky(normal).swapaxes(1, 2)
    except np.linalg.LinAlgError:
        return factorise_batch(systems)
    triangle = factor[:, :-1, :-1] * (1 / np.where(norms > 0, norms, 1.0))[:, None]
    found = Factorisation(triangle, norms, factor[:, :-1, -1], np.maximum(factor[:, -1, -1] ** 2 - padding[:, -1], 0))
    unclear = ~(triangle.diagonal(axis1=1, axis2=2) > _CLEAR_PIVOT).all(axis=1)
    if unclear.any():
        for whole, part in zip(found, factorise_batch(systems[unclear]), strict=True):
            whole[unclear] = part
    return found


def limited(step: Float[Array, "*batch parameters"], largest_step: Real, iteration: int | Array) -> Array:
    """A step, shortened until no parameter moves too far. Late ones are halved, in case they swing to and fro."""
    xp = namespace(step)
    damping = xp.where(iteration < MOST_ITERATIONS // 2, 1.0, 2.0)
    excess = xp.max(xp.abs(step) / largest_step, axis=-1, keepdims=True)
    return step / xp.maximum(excess, damping)


def _tall(matrix: Array) -> Array:
    """With rows of zeros added, if it has fewer rows than columns."""
    missing = matrix.shape[-1] - matrix.shape[-2]
    if missing <= 0:
        return matrix
    return namespace(matrix).pad(matrix, [(0, 0)] * (matrix.ndim - 2) + [(0, missing), (0, 0)])


def _scaled(triangle: Array, projected: Array, chi_squared: Array) -> Factorisation:
    xp = namespace(triangle)
    squares = xp.einsum("...ij,...ij->...j", triangle, triangle)
    norms = xp.sqrt(xp.where(squares == 0, 1.0, squares))
    triangle = triangle / norms[..., None, :]
    tiny = abs(triangle.diagonal(axis1=-2, axis2=-1)) < _LEAST_PIVOT
    if xp is not np or tiny.any():
        triangle = xp.where(tiny[..., None] & np.eye(norms.shape[-1], dtype=bool), _LEAST_PIVOT, triangle)
    return Factorisation(triangle, norms, projected, chi_squared)


def back_substitute(triangle: Array, columns: Array) -> Array:
    if namespace(triangle, columns) is np:
        if triangle.ndim == 3 and len(triangle) >= _MANY:
            return _row_by_row(np.asarray(triangle), np.asarray(columns))
        return np.linalg.solve(triangle, columns)
    from bench.precision import jax

    return jax.scipy.linalg.solve_triangular(triangle, columns)


def _row_by_row(
    triangles: Float[np.ndarray, "batch size size"], columns: Float[np.ndarray, "batch size count"]
) -> Float[np.ndarray, "batch size count"]:
    solved = np.array(columns, order="C")
    with np.errstate(all="ignore"):
        for row in reversed(range(triangles.shape[1])):
            own = solved[:, row : row + 1]
            own -= triangles[:, row : row + 1, row + 1 :] @ solved[:, row + 1 :]
            own /= triangles[:, row, row, None, None]
    return solved
