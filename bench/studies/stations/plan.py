"""What is to be measured along a magnet, and with what."""

from dataclasses import dataclass
from typing import NamedTuple

from bench.studies.expansion.aperture_clearance import SweptCoil
from bench.studies.fit.setup import FitSetup
from bench.studies.simulation.bench import Experiment


class Loops(NamedTuple):
    """Those of a search coil, in m."""

    offsets: tuple[float, ...]
    width: float


@dataclass(frozen=True, kw_only=True)
class StationPlan:
    """Where the probe goes. Lengths are in m along the orbit.

    Attributes:
        at: the arc length of each station. Without it, `count` stations lie evenly about the middle of the range.
        spacing: of those; None lets the probe's ends just meet.
        chord: whether the probe meets the orbit at both ends, or touches it in the middle.
    """

    at: tuple[float, ...] | None
    count: int
    spacing: float | None
    chord: bool
    search_coil: Loops | None


@dataclass(frozen=True, kw_only=True)
class Instrument:
    """The one rotating coil that goes to every station, and its analysis.

    Attributes:
        experiment: the coil at the origin. Each station gives its bench a magnet, a quadrature and its samples.
        curved, straight: the fit that knows the bend, and the one that ignores it.
        allows_for_bend: whether the measurement is that of `curved`.
    """

    experiment: Experiment
    swept: SweptCoil
    curved: FitSetup
    straight: FitSetup
    allows_for_bend: bool
