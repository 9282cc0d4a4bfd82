"""The rotating coil as a fit takes it: a sensor that reads the harmonics of the flux."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Complex, Float, JaxArray, Real, Scalar
from bench.fields.basis import Basis
from bench.fields.expansion import unit_coefficients
from bench.fields.field import Field
from bench.fields.multipoles import Multipoles
from bench.precision import jax, jit, jnp
from bench.pytrees import STATIC, any_traced, in_numpy, pytree
from bench.sensors.corrections import Amounts, Corrections
from bench.sensors.flux import encoder_angles, flux
from bench.sensors.multipole_flux import exact_series
from bench.sensors.probe import Place, Pose, Probe
from bench.sensors.quadrature import Quadrature
from bench.sensors.sensitivity import as_pairs, straight_response


def samples_for(harmonics: int) -> int:
    """Angles at which to integrate a flux of so many harmonics, with a few to spare."""
    return 2 * harmonics + 8


def response(
    basis: Basis, probe: Probe, pose: Pose, orders: int, harmonics: int, samples: int, quadrature: Quadrature
) -> Complex[Array, "channels harmonics 2*orders"]:
    """The probe's response to each multipole in m^2, from the forward model, and as differentiable.

    Times (B_1 .. B_M, A_1 .. A_M) it gives Psi_n in flux = Re sum Psi_n exp(i n theta), n = 1 .. harmonics.
    In a steady pose and with no number traced, nothing is compiled.
    """
    if any_traced(basis, probe, pose) or any(map(np.ndim, pose)):
        return _traced_response(basis, probe, pose, orders, harmonics, samples, quadrature)
    each = Multipoles(basis, unit_coefficients(orders))
    series = exact_series(*in_numpy((each, probe, pose)), quadrature.axial)
    return np.pad(np.moveaxis(series, 0, -1), ((0, 0), (0, harmonics), (0, 0)))[:, 1 : harmonics + 1]


@jit(static_argnames=("orders", "harmonics", "samples", "quadrature"))
def _traced_response(
    basis: Basis, probe: Probe, pose: Pose, orders: int, harmonics: int, samples: int, quadrature: Quadrature
) -> Complex[JaxArray, "channels harmonics 2*orders"]:
    def linked(coefficients: JaxArray, pose: Pose, angle: JaxArray) -> JaxArray:
        return flux(Multipoles(basis, coefficients.reshape(2, -1)), probe, pose, angle[None], quadrature)[:, 0]

    # At each angle, one reverse pass for each channel gives all the orders at once.
    moves = Pose._make(0 if np.ndim(entry) else None for entry in pose)
    by_angle = jax.vmap(jax.jacrev(linked), in_axes=(None, moves, 0), out_axes=1)
    return _harmonics(by_angle(jnp.zeros(2 * orders), pose, encoder_angles(samples)), harmonics)


def _harmonics(linked: Float[Array, "channels samples *rest"], count: int) -> Complex[JaxArray, "channels count *rest"]:
    return 2 / linked.shape[1] * jnp.fft.rfft(linked, axis=1)[:, 1 : count + 1]


@pytree
@dataclass(frozen=True, kw_only=True)
class CoilHarmonics:
    """A probe at one or more positions. It reads the real and imaginary parts of Psi_1 .. Psi_harmonics in V s.

    Attributes:
        pose: what all positions share.
        positions: arrays over the positions.
        channel_gain: multiplies the readings of each channel.
        samples: the angles at which the flux is integrated.
    """

    probe: Probe
    pose: Pose
    positions: Place
    channel_gain: Real = 1.0
    harmonics: int = field(metadata=STATIC)
    samples: int = field(metadata=STATIC)
    quadrature: Quadrature = field(metadata=STATIC)

    def read(self, magnet: Field) -> Float[Array, "positions channels harmonics 2"]:
        def at(pose: Pose) -> JaxArray:
            linked = flux(magnet, self.probe, pose, encoder_angles(self.samples), self.quadrature)
            return _harmonics(linked, self.harmonics)

        return self._at_each_position(at)

    def read_each_coefficient(self, magnet: Field) -> Float[Array, "positions channels harmonics 2 2*orders"]:
        assert isinstance(magnet, Multipoles)
        basis, orders = magnet.basis, magnet.coefficients.shape[1]
        return self._at_each_position(
            lambda pose: response(basis, self.probe, pose, orders, self.harmonics, self.samples, self.quadrature)
        )

    def _at_each_position(self, harmonics_at: Callable[[Pose], Array]) -> Array:
        def at(place: Place) -> Array:
            # A position's roll only turns each harmonic's phase. Outside the integral, its derivative costs nothing.
            harmonics = harmonics_at(place._replace(roll=0.0).moved(self.pose))
            phases = jnp.exp(1j * np.arange(1, self.harmonics + 1) * place.roll)
            gains = jnp.broadcast_to(place.gain * self.channel_gain, len(harmonics))
            return as_pairs(jnp.einsum("cn,cn...->cn...", jnp.outer(gains, phases), harmonics), axis=2)

        return jax.vmap(at)(self.positions)


class KnownSensitivity(NamedTuple):
    """A probe that is known only by its K_n in m^2, at the reference radius of the field that it reads."""

    real: Float[Array, "channels orders"]
    imaginary: Float[Array, "channels orders"]

    def sensitivity(self, orders: int, reference_radius: Scalar) -> Complex[Array, "channels orders"]:
        return (self.real + 1j * self.imaginary)[:, :orders]


@pytree
@dataclass(frozen=True, kw_only=True)
class StraightCoil:
    """`CoilHarmonics` for straight multipoles, in closed form. It reads as many harmonics as the field has orders.

    Of the pose, only d_x, d_y and the roll count.
    """

    probe: Probe | KnownSensitivity
    pose: Pose
    positions: Place
    channel_gain: Real = 1.0

    def read_each_coefficient(self, magnet: Field) -> Float[Array, "positions channels orders 2 2*orders"]:
        assert isinstance(magnet, Multipoles)
        basis, orders = magnet.basis, magnet.coefficients.shape[1]
        pose = self.positions.moved(self.pose)
        sensitivity = self.probe.sensitivity(orders, basis.reference_radius)
        at_roll_zero = straight_response(basis, sensitivity, jnp.stack([pose.dx, pose.dy], axis=-1))
        phases = jnp.exp(1j * jnp.outer(pose.roll, jnp.arange(1, orders + 1)))
        gains = jnp.outer(jnp.asarray(self.positions.gain), jnp.ones(len(sensitivity)) * self.channel_gain)
        return as_pairs(at_roll_zero * (gains[:, :, None] * phases[:, None])[..., None], axis=3)

    def read(self, magnet: Field) -> Float[Array, "positions channels orders 2"]:
        assert isinstance(magnet, Multipoles)
        return self.read_each_coefficient(magnet) @ magnet.coefficients.ravel()


class CorrectedCoil(NamedTuple):
    """A coil whose winding is changed by some amount of each of the corrections."""

    sensor: StraightCoil | CoilHarmonics
    corrections: Corrections
    amounts: Amounts

    def _corrected(self, magnet: Field) -> StraightCoil | CoilHarmonics:
        if isinstance(probe := self.sensor.probe, Probe):
            return replace(self.sensor, probe=self.corrections.of_probe(probe, self.amounts))
        assert isinstance(magnet, Multipoles) and isinstance(self.sensor, StraightCoil)
        radius = magnet.basis.reference_radius
        sensitivity = self.corrections.of_sensitivity(probe.real + 1j * probe.imaginary, radius, self.amounts)
        return replace(self.sensor, probe=KnownSensitivity(sensitivity.real, sensitivity.imag))

    def read(self, magnet: Field) -> Float[Array, "positions channels harmonics 2"]:
        return self._corrected(magnet).read(magnet)

    def read_each_coefficient(self, magnet: Field) -> Float[Array, "positions channels harmonics 2 2*orders"]:
        return self._corrected(magnet).read_each_coefficient(magnet)
