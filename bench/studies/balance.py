"""The balanced length, by gradient descent through the simulation."""

from dataclasses import dataclass, replace

import numpy as np
import optax

from bench.analytic.length import balanced_length
from bench.arrays import Array, Float, Scalar
from bench.fields.basis import Basis
from bench.fields.multipoles import Multipoles
from bench.notices import Notice
from bench.precision import jax, jnp
from bench.sensors.flux import encoder_angles, flux
from bench.sensors.probe import Pose, Probe
from bench.sensors.quadrature import Quadrature

_STEPS = 500


@dataclass(frozen=True)
class Balance:
    """The full length in m at which the bend feeds a quadrupole into the dipole as much as an offset does."""

    source: str
    status: str
    offset_tolerance: float
    length: float
    analytic_length: float
    published_length: float
    warnings: tuple[Notice, ...] = ()


def _feed_down(basis: Basis, coil: Probe, length: Scalar, offset: Scalar) -> jax.Array:
    """The share of B_2 that the coil reads as B_1."""
    coil, angles = coil._replace(length=length), encoder_angles(12)
    quadrupole = Multipoles(basis, np.array([[0.0, 1.0], [0.0, 0.0]]))
    linked = flux(quadrupole, coil, Pose(offset), angles, Quadrature(3, 8))[0]
    first_harmonic = 2 * jnp.mean(linked * np.exp(-1j * angles))
    return (first_harmonic / coil.sensitivity(1, basis.reference_radius)[0, 0]).real


@jax.jit
def curvature_feed_down(basis: Basis, coil: Probe, lengths: Float[Array, "lengths"]) -> jax.Array:
    """The share of toroidal B_2 that a centred coil reads as B_1, at each of `lengths` in m."""
    return jax.vmap(lambda length: _feed_down(basis, coil, length, 0.0))(lengths)


@jax.jit
def _descend(basis: Basis, coil: Probe, offset: float) -> tuple[jax.Array, jax.Array]:
    """The length that Adam reaches from the coil's own, and the relative mismatch there."""
    target = _feed_down(replace(basis, curvature=0.0), coil, coil.length, offset)

    def mismatch(log_length: jax.Array) -> jax.Array:
        return _feed_down(basis, coil, jnp.exp(log_length), 0.0) / target - 1

    optimiser = optax.adam(optax.exponential_decay(0.3, _STEPS, 1e-7), b1=0.5, b2=0.8, eps=1e-30)

    def advance(_: int, carry: tuple[jax.Array, optax.OptState]) -> tuple[jax.Array, optax.OptState]:
        log_length, state = carry
        slope = jax.jacfwd(lambda at: jnp.arcsinh(mismatch(at)) ** 2)(log_length)
        update, state = optimiser.update(slope, state)
        return log_length + update, state

    start = jnp.log(jnp.asarray(coil.length, float))
    best, _ = jax.lax.fori_loop(0, _STEPS, advance, (start, optimiser.init(start)))
    return jnp.exp(best), mismatch(best)


def balance(source: str, toroidal: Basis, bend_radius: float, coil: Probe, offset_tolerance: float) -> Balance:
    """Find the length of a coil that sees a dipole, and give the corrected and the published rule beside it."""
    length, mismatch = map(float, _descend(toroidal, coil, offset_tolerance))
    settled = abs(mismatch) < 1e-5
    text = f"no length was found: the two feed-downs still differ by {abs(mismatch):.2%}"
    return Balance(
        source=source,
        status="ok" if settled else "not-converged",
        offset_tolerance=offset_tolerance,
        length=length,
        analytic_length=balanced_length(offset_tolerance, bend_radius),
        published_length=balanced_length(offset_tolerance, bend_radius, published=True),
        warnings=() if settled else (Notice("not-converged", text),),
    )
