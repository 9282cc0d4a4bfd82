"""A rotating coil's reading at one place along the magnet."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import comb

from bench.arrays import Bool, Complex
from bench.fields.bore import Section
from bench.fields.orbit import Orbit, in_frame
from bench.sensors.channel_choice import classical_channels
from bench.sensors.probe import Place, Probe, outer_radius
from bench.signals.spectra import Spectrum
from bench.studies.fit.setup import FitSetup


@dataclass(frozen=True, eq=False)
class Station:
    """Lengths are in m.

    Attributes:
        name: for messages.
        position: the name of the lateral position.
        place: that position, with `probe.offset` and `probe.roll`.
        frame: x, z and the heading of the probe's middle before `place`.
        span: the length of orbit that the probe covers.
        steps: in one turn. None for a table of harmonics.
    """

    name: str
    s: float
    position: str
    place: Place
    frame: tuple[float, float, float]
    span: float
    length: float
    setup: FitSetup
    spectrum: Spectrum
    steps: int | None

    @property
    def ends(self) -> tuple[float, float]:
        return self.s - self.span / 2, self.s + self.span / 2

    @cached_property
    def probe(self) -> Probe:
        """Its wires. For a probe that is known by its K_n alone, a loop from the axis to the reference circle."""
        if self.setup.probe is not None:
            return self.setup.probe
        loop = np.array([[[0.0, 0.0], [self.setup.basis.reference_radius, 0.0]]])
        return Probe(loop, np.ones((1, 1)), self.length)

    @cached_property
    def sensitivity(self) -> Complex[np.ndarray, "channels harmonics"]:
        """K_n in m^2, as far as it is known and the signal resolves it."""
        resolved = min(self.spectrum.flux.shape[1], 64)
        if self.setup.probe is not None:
            return np.asarray(self.probe.sensitivity(resolved, self.setup.basis.reference_radius))
        return self.setup.sensitivity[:, :resolved] * (self.length if self.setup.integrated else 1.0)

    @cached_property
    def measured(self) -> Bool[np.ndarray, "channels harmonics"]:
        return np.isfinite(self.spectrum.sigma[:, : self.sensitivity.shape[1]])

    @cached_property
    def classical(self) -> Bool[np.ndarray, "channels harmonics"]:
        """The channel from which the labs' rule takes each harmonic."""
        return np.asarray(classical_channels(self.sensitivity, self.setup.main_order, self.measured))

    def as_field(self, flux: Complex[np.ndarray, "channels harmonics"]) -> Complex[np.ndarray, "harmonics"]:
        """Flux over K_n, in T, in the probe's own frame. It is 0 at an order to which the probe is blind."""
        count = min(flux.shape[1], self.sensitivity.shape[1])
        chosen, size = self.classical[:, :count], np.abs(self.sensitivity[:, :count])
        envelope = np.maximum(size.max(axis=0), np.pad(size.max(axis=0)[1:], (0, 1)))
        seen = chosen & (size > 1e-4 * envelope)
        return np.asarray(np.where(seen, flux[:, :count] / np.where(seen, self.sensitivity[:, :count], 1), 0).sum(0))

    @cached_property
    def coil_frame(self) -> Complex[np.ndarray, "harmonics"]:
        return self.as_field(self.spectrum.flux)

    def by_hand(self, orders: int) -> Complex[np.ndarray, "orders"]:
        """What a lab makes of it: the coil frame, less the stated gain, roll and offset, as in a straight magnet."""
        seen = np.pad(self.coil_frame, (0, orders))[:orders]
        power = np.arange(orders)
        upright = seen * np.exp(-1j * (power + 1) * self.place.roll) / self.place.gain
        shift = -complex(self.place.dx, self.place.dy) / self.setup.basis.reference_radius
        return np.asarray(comb(power, power[:, None]) * shift ** np.maximum(power - power[:, None], 0) @ upright)

    @property
    def main(self) -> float:
        """The main harmonic in T."""
        return self.main_of(self.by_hand(self.setup.main_order))

    def main_of(self, harmonics: Complex[np.ndarray, "harmonics"]) -> float:
        value = harmonics[self.setup.main_order - 1]
        return float(value.imag if self.setup.skew else value.real)

    def reach(self, orbit: Orbit, bore: Section) -> float:
        """The `Section.depth` of the wire that comes nearest the wall."""
        x, z, _ = orbit.at(np.linspace(*self.ends, 9))
        across = self.place.dx - in_frame(np.array([x, 0 * x, z]), *self.frame)[0]
        return float(bore.depth(across, self.place.dy).max()) + outer_radius(self.probe.wires)
