"""What a bench will measure and how well, as a pytree that a user can differentiate."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Bool, Float
from bench.inference.propagation import standard_uncertainty
from bench.precision import jax, jnp
from bench.sensors.probe import OFFSET
from bench.sensors.sensitivity import unseen_when_straight
from bench.studies.simulation.bench import Bench
from bench.studies.uncertainty.linear import Analysis, propagate
from bench.studies.uncertainty.outputs import ALIGNMENT, HARMONICS


class Prediction(NamedTuple):
    """What the fit of a scenario's signal will give. What it will not determine is NaN.

    The values are those with every imperfection at its mean. The uncertainties are those of a linear budget: they
    cover the noise and the spread of every imperfection.

    Attributes:
        coefficients, uncertainty: (B_n, A_n) as (2, orders) in T, and their standard uncertainties.
        covariance: of (B_1 .. B_M, A_1 .. A_M).
        units, uncertainty_in_units: (b_n, a_n), in 1e-4 of the fitted main field.
        alignment, alignment_uncertainty: d_x and d_y in m, and the roll in rad.
    """

    coefficients: Float[jax.Array, "2 orders"]
    uncertainty: Float[jax.Array, "2 orders"]
    covariance: Float[jax.Array, "2*orders 2*orders"]
    units: Float[jax.Array, "2 orders"]
    uncertainty_in_units: Float[jax.Array, "2 orders"]
    alignment: Float[jax.Array, "3"]
    alignment_uncertainty: Float[jax.Array, "3"]


@jax.jit
def predicted(bench: Bench, analysis: Analysis, assumed: Bool[Array, "2 orders"]) -> Prediction:
    """`assumed` marks the harmonics that are taken as zero on purpose."""
    errors, undetermined = propagate(bench, analysis)
    sensitivity = bench.probe.sensitivity(analysis.orders, analysis.basis.reference_radius)
    unseen = unseen_when_straight(analysis.basis, sensitivity, bench.places[:, OFFSET])
    left_out = ~np.reshape(analysis.free, (2, -1))
    lost = (undetermined[HARMONICS] & ~undetermined[ALIGNMENT].any()) | ((unseen | left_out) & ~assumed).ravel()
    no_units = lost | lost.reshape(2, -1)[analysis.main]

    # Without the alignment nothing is known. A factor of NaN makes the derivatives NaN too, so that a search stops.
    validity = jnp.where(undetermined[ALIGNMENT].any(), np.nan, 1.0)

    def known(values: Array, unknown: Array | bool = False) -> jax.Array:
        return jnp.where(unknown, np.nan, values) * validity

    uncertainty = standard_uncertainty(errors.covariance.diagonal())
    uncertainty_in_units = standard_uncertainty(errors.in_units().covariance.diagonal())
    return Prediction(
        coefficients=known(errors.fitted[HARMONICS], lost).reshape(2, -1),
        uncertainty=known(uncertainty[HARMONICS], lost).reshape(2, -1),
        covariance=known(errors.covariance[HARMONICS, HARMONICS], lost[:, None] | lost),
        units=known(errors.units(errors.fitted), no_units).reshape(2, -1),
        uncertainty_in_units=known(uncertainty_in_units, no_units).reshape(2, -1),
        alignment=known(errors.fitted[ALIGNMENT]),
        alignment_uncertainty=known(uncertainty[ALIGNMENT]),
    )
