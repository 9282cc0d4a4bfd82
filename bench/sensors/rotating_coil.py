"""The rotating coil as it really is: the sensor that a simulation reads."""

from dataclasses import dataclass, field

import numpy as np

from bench.arrays import Float, Scalar
from bench.fields.field import Field
from bench.precision import jax, jnp
from bench.pytrees import STATIC, pytree
from bench.sensors.flux import encoder_angles, flux
from bench.sensors.imperfections import Geometry, bent, placed, wound
from bench.sensors.probe import Pose, Probe
from bench.sensors.quadrature import Quadrature
from bench.sensors.readout import FluxSeries, Readout, readings


@pytree
@dataclass(frozen=True, kw_only=True)
class RotatingCoil:
    """A probe at one position, with its errors during one turn.

    Attributes:
        turn_time: in s.
        coil_of_loop: for each loop of the probe, the coil that it belongs to.
        samples: the angles at which the flux is integrated: an even number above twice its highest harmonic.
    """

    probe: Probe
    pose: Pose
    gain: Scalar
    geometry: Geometry
    readout: Readout
    turn_time: Scalar
    coil_of_loop: tuple[int, ...] = field(metadata=STATIC)
    steps: int = field(metadata=STATIC)
    samples: int = field(metadata=STATIC)
    quadrature: Quadrature = field(metadata=STATIC)

    def flux_series(self, magnet: Field) -> FluxSeries:
        """The costly half of `read`, which the errors of the readout do not change."""
        angles = encoder_angles(self.samples)
        pose = placed(self.pose, self.geometry, angles)

        def flux_of(probe: Probe) -> jax.Array:
            built = wound(probe, self.geometry, self.coil_of_loop)
            return flux(bent(magnet, self.geometry), built, pose, angles, self.quadrature)

        if (error := self.geometry.calibration) is None:
            linked = flux_of(self.probe)
        else:
            # A calibration's covariance is of first order. Errors that it says cancel must cancel at any size.
            amounts = jnp.asarray(error.amounts)
            calibrated, change = jax.jvp(
                lambda own: flux_of(error.causes.of_probe(self.probe, own)), (jnp.zeros_like(amounts),), (amounts,)
            )
            linked = calibrated + change
        one_sided = np.r_[1, np.full(self.samples // 2 - 1, 2), 1] / self.samples
        return jnp.fft.rfft(linked) * one_sided * self.gain

    def read_series(self, series: FluxSeries) -> Float[jax.Array, "channels steps"]:
        return readings(series, self.readout, self.steps, self.turn_time)

    def read(self, magnet: Field) -> Float[jax.Array, "channels steps"]:
        """One turn in V s."""
        return self.read_series(self.flux_series(magnet))
