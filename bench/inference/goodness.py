"""Whether a residual is too large for the noise. For NumPy and JAX arrays alike."""

import numpy as np

from bench.arrays import Array, Bool, Float, Real, namespace

_EXPLAINED = 16.0
"""A chi squared may exceed its degrees of freedom by this many times what uncertain parameters add on average."""


def excessive(chi_squared: Real, dof: Real, noise_dof: Real) -> Bool[Array, "..."]:
    """Whether chance alone gives such a chi squared less than once in 30,000 fits (Paulson's form of the F test).

    `noise_dof` are the degrees of freedom behind the noise: infinite if it was stated.
    """
    xp = namespace(chi_squared, dof, noise_dof)
    with np.errstate(all="ignore"):
        root = xp.cbrt(xp.divide(chi_squared, dof))
        of_residual, of_noise = xp.divide(2 / 9, dof), xp.divide(2 / 9, noise_dof)
        score = ((1 - of_noise) * root - (1 - of_residual)) / xp.sqrt(of_residual + of_noise * root**2)
    return (score > 4) & (dof > 0) & (noise_dof > 0)


def explained(chi_squared: Real, dof: Real, expected: Real) -> Bool[Array, "..."]:
    """Whether uncertain parameters, which are `expected` to add so much to chi squared, account for its excess."""
    xp = namespace(chi_squared, dof, expected)
    return xp.asarray(chi_squared <= dof + 4 * xp.sqrt(2 * dof) + _EXPLAINED * expected)


def widening(chi_squared: Real, dof: Real, needed: Bool[Array, "..."]) -> Float[Array, "..."]:
    """The factor on uncertainties that makes them match the residual, where `needed`. NaN if nothing is left over."""
    xp = namespace(chi_squared, dof, needed)
    ratio = xp.where(needed, chi_squared, 1.0) / xp.where(needed & (dof > 0), dof, 1.0)
    return xp.where(needed & (dof <= 0), np.nan, xp.sqrt(ratio))
