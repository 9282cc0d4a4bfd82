"""The balanced length, by gradient descent through the simulation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import optax

from bench.analytic.length import balanced_length
from bench.fields.basis import Basis
from bench.fields.multipoles import Multipoles
from bench.precision import jax, jnp
from bench.scenario.scenario import Scenario
from bench.sensors.flux import encoder_angles, flux
from bench.sensors.probe import Pose, Probe
from bench.sensors.quadrature import Quadrature
from bench.studies.validation import blind_orders, single_coil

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
    warnings: tuple[str, ...] = ()


def dipole_coil(scenario: Scenario) -> Probe:
    """The first coil that sees a dipole."""
    for name in scenario.need("probe.coils"):
        if not blind_orders(coil := single_coil(scenario, name), 1)[0]:
            return coil
    raise scenario.error("probe.coils", "none sees a dipole, so there is no feed-down to balance")


def _feed_down(basis: Basis, coil: Probe, length: Any, offset: Any) -> jax.Array:
    """The share of B_2 that the coil reads as B_1."""
    coil, angles, quadrupole = coil._replace(length=length), encoder_angles(12), np.array([[0.0, 1.0], [0.0, 0.0]])
    linked = flux(Multipoles(basis, quadrupole), coil, Pose(offset), angles, Quadrature(3, 8))[0]
    return (2 * jnp.mean(linked * np.exp(-1j * angles)) / coil.sensitivity(1, basis.reference_radius)[0, 0]).real


@jax.jit
def curvature_feed_down(basis: Basis, coil: Probe, lengths: Any) -> jax.Array:
    """The share of toroidal B_2 that a centred coil reads as B_1, at each of `lengths` in m."""
    return jax.vmap(lambda length: _feed_down(basis, coil, length, 0.0))(lengths)


@jax.jit
def _descend(basis: Basis, coil: Probe, offset: float) -> tuple[jax.Array, jax.Array]:
    """The length that Adam reaches from the coil's own, and the relative mismatch there."""
    target = _feed_down(replace(basis, curvature=0.0), coil, coil.length, offset)

    def mismatch(log_length: jax.Array) -> jax.Array:
        return _feed_down(basis, coil, jnp.exp(log_length), 0.0) / target - 1

    optimiser = optax.adam(optax.exponential_decay(0.3, _STEPS, 1e-7), b1=0.5, b2=0.8, eps=1e-30)

    def advance(_: int, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        update, state = optimiser.update(jax.jacfwd(lambda at: jnp.arcsinh(mismatch(at)) ** 2)(carry[0]), carry[1])
        return carry[0] + update, state

    start = jnp.log(jnp.asarray(coil.length, float))
    best, _ = jax.lax.fori_loop(0, _STEPS, advance, (start, optimiser.init(start)))
    return jnp.exp(best), mismatch(best)


def balance(scenario: Scenario, offset_tolerance: float) -> Balance:
    """Find the length, and give the corrected and the published rule beside it."""
    bend_radius = scenario.magnet.bend_radius
    if bend_radius is None:
        raise scenario.error("magnet.bend_radius", "missing: in a straight magnet no length balances an offset")
    length, mismatch = map(float, _descend(scenario.basis("toroidal"), dipole_coil(scenario), offset_tolerance))
    settled = bool(np.abs(mismatch) < 1e-5)
    return Balance(
        scenario.name,
        "ok" if settled else "not-converged",
        offset_tolerance,
        length,
        balanced_length(offset_tolerance, bend_radius),
        balanced_length(offset_tolerance, bend_radius, published=True),
        () if settled else (f"no length was found: the two feed-downs still differ by {abs(mismatch):.2%}",),
    )
