"""A measurement along a magnet beside its true integral, and the causes of their difference."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bench.arrays import Bool, Float
from bench.signals.measurement import Measurement
from bench.studies.expansion.result import Coefficients, Expansion, ManyCoefficients
from bench.studies.fit.result import FitResult
from bench.studies.stations.placing import PerStation, Stations
from bench.studies.stations.station import Ideals

if TYPE_CHECKING:
    from bench.studies.reconstruction.forecast import Outlook

UNIFORM = 0.1
"""A probe may take the field as uniform where that costs no harmonic more units than this."""


@dataclass(frozen=True, eq=False)
class Survey:
    """Coefficients are arrays (2, orders) in the truth's basis: integrals in T m, and readings in T."""

    truth: Expansion
    places: Stations
    measured: FitResult
    """The integrated harmonics from the stations, with the uncertainty from noise and from a map's interpolation."""
    readings: Float[np.ndarray, "stations 2 orders"]
    """What each station's fit gave."""
    means: Float[np.ndarray, "stations 2 orders"]
    """The true mean over the arc of each station."""
    errors: dict[str, Coefficients]
    """`ends`, `sampling`, `non_uniform`, `curvature` and `instrument`. They add up to `error`."""
    ideals: Ideals
    """Of each station."""
    search_coil: Coefficients | None
    signals: tuple[Measurement, ...] = ()
    """What the probe read at each station, as `reconstruct` takes it."""
    outlook: "Outlook | None" = None
    """What a reconstruction would leave uncertain. None without `magnet.bore_radius`."""

    @property
    def correction(self) -> Coefficients:
        """What allowing for the bend adds to an analysis that ignores it."""
        return self.places.total(self.ideals.curved - self.ideals.straight)

    @property
    def interpolation(self) -> Coefficients:
        """The size of what a map's interpolation may have added to the measurement."""
        return np.abs(self.places.total(self.ideals.interpolation))

    @property
    def true(self) -> Coefficients:
        return self.truth.chosen.values

    @property
    def error(self) -> Coefficients:
        return self.measured.coefficients - self.true

    def in_units(self, values: ManyCoefficients) -> ManyCoefficients:
        """Integrals in 1e-4 of the true integrated main field."""
        return values * self.truth.basis.shares(values.shape[-1]) / self.truth.unit(self.true)

    @property
    def magnetic_length(self) -> float:
        """The measured integral over the reading of the station nearest the middle, in m."""
        middle = self.readings[np.abs(self.places.s - self.truth.path.middle).argmin()]
        return self.truth.magnetic_length(self.measured.coefficients, middle)

    @property
    def variation(self) -> PerStation:
        """The most that any true harmonic strays from its mean along the probe, in T."""
        s = self.places.s[:, None] + self.places.span[:, None] * np.linspace(-0.5, 0.5, 33)
        return self._largest(self.truth.at(s) - self.means[:, None]).max(axis=1)

    @property
    def misreading(self) -> PerStation:
        """The largest difference of a reading from the true mean, in T."""
        return self._largest(self.readings - self.means)

    @property
    def blur(self) -> PerStation:
        """The largest misreading that a map's interpolation or noise could explain, in T."""
        noise = self._largest(self.truth.middle.uncertainty) if self.truth.quality else 0.0
        return 3 * np.maximum(self._largest(self.ideals.interpolation), noise)

    @property
    def non_uniform(self) -> Bool[np.ndarray, "stations"]:
        """Where the field varies along the probe, and that alone costs more than `UNIFORM` units."""
        cost = self._largest(self.ideals.bent - self.means)
        unit = abs(self.truth.unit(self.truth.middle.values))
        return (np.minimum(self.variation, cost) > UNIFORM * unit) & (cost > self.blur)

    def _largest(self, values: ManyCoefficients) -> Float[np.ndarray, "*batch"]:
        return np.nan_to_num(np.abs(values * self.truth.basis.shares(values.shape[-1]))).max(axis=(-2, -1))
