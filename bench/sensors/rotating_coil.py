"""The rotating coil as it really is: the sensor that a simulation reads."""

from dataclasses import dataclass, field

import numpy as np

from bench.arrays import Array, Float, JaxArray, Scalar, namespace
from bench.differences import STEP, derivative
from bench.fields.field import Field
from bench.fields.multipoles import Multipoles
from bench.precision import jax, jnp
from bench.pytrees import STATIC, pytree
from bench.sensors.circles import Circles
from bench.sensors.flux import encoder_angles, flux
from bench.sensors.imperfections import Geometry, bent, oscillation, placed, wound
from bench.sensors.multipole_flux import flux_series, shaken_flux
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
        angles, pose = encoder_angles(self.samples), placed(self.pose, self.geometry)
        dx, dy = jnp.zeros((2, 1)) + oscillation(self.geometry.transverse_vibration, angles)
        pose = pose._replace(dx=pose.dx + dx, dy=pose.dy + dy)

        def flux_of(probe: Probe) -> JaxArray:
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
        return _series(linked) * self.gain

    def multipole_series(self, magnet: Multipoles, circles: Circles) -> FluxSeries:
        """`flux_series` in NumPy. The pose and the errors may have three leading axes, for a batch of turns."""
        field, pose = bent(magnet, self.geometry), placed(self.pose, self.geometry)
        assert isinstance(field, Multipoles)
        shake = np.asarray(oscillation(self.geometry.transverse_vibration, encoder_angles(self.samples)))

        def series_of(probe: Probe) -> np.ndarray:
            built = wound(probe, self.geometry, self.coil_of_loop)
            if shake.any() and circles.shake:
                return np.asarray(_series(shaken_flux(field, built, pose, shake, circles)))
            return flux_series(field, built, pose, circles)

        series = series_of(self.probe)
        if (error := self.geometry.calibration) is not None and np.any(error.amounts):

            def with_shares(shares: np.ndarray) -> np.ndarray:
                return series_of(error.causes.of_probe(self.probe, np.multiply.outer(shares, error.amounts)))

            series = series + derivative(with_shares, STEP)
        return series * np.asarray(self.gain)[..., None, None]

    def read_series(self, series: FluxSeries) -> Float[Array, "*batch channels steps"]:
        return readings(series, self.readout, self.steps, self.turn_time)

    def read(self, magnet: Field) -> Float[Array, "channels steps"]:
        """One turn in V s."""
        return self.read_series(self.flux_series(magnet))


def _series(linked: Float[Array, "*batch channels samples"]) -> FluxSeries:
    samples = linked.shape[-1]
    return namespace(linked).fft.rfft(linked) * (np.r_[1, np.full(samples // 2 - 1, 2), 1] / samples)
