"""The probe's response to each multipole: the signal is linear in them, so one matrix holds the whole model."""

from functools import partial

from bench.fields.basis import Basis
from bench.fields.multipoles import Multipoles
from bench.precision import jax, jnp
from bench.sensors.flux import encoder_angles, flux
from bench.sensors.probe import Pose, Probe
from bench.sensors.quadrature import Quadrature


@partial(jax.jit, static_argnames=("orders", "harmonics", "quadrature"))
def response(basis: Basis, probe: Probe, pose: Pose, orders: int, harmonics: int, quadrature: Quadrature) -> jax.Array:
    """Complex (channels, harmonics, 2 orders) in m^2, from the forward model, and as differentiable.

    Times (B_1 .. B_M, A_1 .. A_M) it gives Psi_n in flux = Re sum Psi_n exp(i n theta), n = 1 .. harmonics.
    """
    count = 2 * max(harmonics, orders) + 8

    def at(coefficients: jax.Array, angle: jax.Array) -> jax.Array:
        return flux(Multipoles(basis, coefficients.reshape(2, -1)), probe, pose, angle[None], quadrature)[:, 0]

    # One reverse pass for each channel gives all the orders at once.
    linked = jax.vmap(jax.jacrev(at), (None, 0), 1)(jnp.zeros(2 * orders), encoder_angles(count))
    return 2 / count * jnp.fft.rfft(linked, axis=1)[:, 1 : harmonics + 1]
