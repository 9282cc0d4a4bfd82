"""What the resistance of the coils does to the readings. For NumPy and JAX alike.

A channel is a chain of coils in series, and every channel has its own integrator. A coil that several channels share
carries the current of them all, so the load of one also spoils the bucking of another.
"""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, Scalar, namespace
from bench.sensors.probe import PrintedProbe, Probe

BOLTZMANN = 1.380649e-23


class Circuit(NamedTuple):
    """The coils in their channels.

    Attributes:
        weights: the signed weight of each coil in each channel.
        resistances: in Ohm.
        trace_widths: in m, if every coil is printed and has one.
    """

    weights: Float[np.ndarray, "channels coils"]
    resistances: Float[Array, "coils"]
    trace_widths: Float[Array, "coils"] | None = None

    def _shared(self, by_coil: Float[Array, "coils"]) -> Float[Array, "channels channels"]:
        """The signed sum over the coils that two channels have in common."""
        senses = np.sign(self.weights)
        return (senses * by_coil) @ senses.T

    @property
    def channel_resistances(self) -> Float[Array, "channels"]:
        return self._shared(self.resistances).diagonal()

    def thermal_noise(self, temperature: Scalar, step_time: Scalar) -> Float[Array, "channels"]:
        """The standard deviation in V s of one step's reading, at a temperature in K and for a step in s."""
        return (2 * BOLTZMANN * temperature * self.channel_resistances * step_time) ** 0.5

    def transfer(self, input_resistance: Scalar) -> Float[Array, "channels channels"]:
        """From the voltages that the channels induce to those that integrators of this resistance in Ohm read."""
        shares = self._shared(self.resistances) / input_resistance
        return namespace(shares).linalg.inv(np.eye(len(shares)) + shares)

    def loaded(self, probe: Probe, input_resistance: Scalar) -> Probe:
        """The probe whose turns give what the integrators read."""
        transfer = self.transfer(input_resistance)
        probe = probe._replace(turns=transfer @ probe.turns)
        if self.trace_widths is None or not isinstance(probe, PrintedProbe):
            return probe
        by_width = transfer @ self._shared(self.resistances / self.trace_widths) / input_resistance
        return probe._replace(by_trace_width=by_width)
