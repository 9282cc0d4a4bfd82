"""Where a straight probe lies at each station along an orbit."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float
from bench.errors import bad_key
from bench.fields.orbit import Arc, Orbit, turned
from bench.studies.stations.plan import StationPlan

PerStation = Float[np.ndarray, "stations"]


class Stations(NamedTuple):
    """The probe's place at each station, in m and rad."""

    s: PerStation
    span: PerStation
    """The arc length between the normals to the orbit through the probe's two ends."""
    x: PerStation
    z: PerStation
    heading: PerStation
    """With x and z, the middle and the direction of the probe's axis, before `probe.offset`."""
    shift: PerStation
    """How far that middle is from the orbit: 0 on a tangent, and minus the sagitta on a chord."""
    bent: Bool[np.ndarray, "stations"]
    """Whether the orbit under the probe is more arc than straight."""

    @property
    def cover(self) -> tuple[float, float]:
        """The arc lengths of the first probe's start and the last probe's end."""
        return float(self.s[0] - self.span[0] / 2), float(self.s[-1] + self.span[-1] / 2)

    @property
    def weights(self) -> PerStation:
        """The length of orbit that each station stands for: gaps and overlaps are split evenly."""
        first, last = self.cover
        halfway = (self.s[1:] + self.s[:-1]) / 2
        return np.diff([first, *halfway, last])

    def total(self, values: Float[np.ndarray, "stations *each"]) -> Float[np.ndarray, "*each"]:
        """The integral along the orbit."""
        return np.tensordot(self.weights, values, 1)

    def frame(self, index: int) -> tuple[float, float, float]:
        """x, z and the heading of one station, as `Seen` takes them."""
        return float(self.x[index]), float(self.z[index]), float(self.heading[index])


def place(scenario: str, design: Arc, orbit: Orbit, plan: StationPlan, length: float, middle: float) -> Stations:
    """The stations of a probe of this length. Evenly spaced ones lie about the arc length `middle`."""
    if plan.at:
        s = np.array(plan.at)
    else:
        spacing = plan.spacing or _span(orbit, np.zeros(1), length, plan.chord)[0]
        s = middle + spacing * (np.arange(plan.count) - (plan.count - 1) / 2)
    span = _span(orbit, s, length, plan.chord)
    ends = np.array(orbit.at(np.stack([s - span / 2, s + span / 2])))
    ends_x, ends_z, ends_heading = ends
    if not np.isfinite(ends).all() or np.abs(ends_heading).max() > np.pi:
        raise bad_key(scenario, "stations", "run past the end of the orbit: half a turn, or the edge of the field")
    bent = ends_heading[1] - ends_heading[0] > design.curvature * span / 2
    x, z, heading = map(np.asarray, orbit.at(s))
    tangent = Stations(s=s, span=span, x=x, z=z, heading=heading, shift=np.zeros(len(s)), bent=bent)
    if not plan.chord:
        return tangent
    chord_x, chord_z = ends_x.mean(axis=0), ends_z.mean(axis=0)
    chord_heading = np.arctan2(ends_x[0] - ends_x[1], ends_z[1] - ends_z[0])
    shift, _ = turned(chord_x - x, chord_z - z, -chord_heading)
    return tangent._replace(x=chord_x, z=chord_z, heading=chord_heading, shift=shift)


def _span(orbit: Orbit, s: PerStation, length: float, chord: bool) -> PerStation:
    _, _, before = orbit.at(s - length / 2)
    _, _, after = orbit.at(s + length / 2)
    half_turn = np.maximum(np.abs(after - before) / 2, 1e-12)
    half_angle = np.arcsin(np.minimum(half_turn, 1)) if chord else np.arctan(half_turn)
    return length * half_angle / half_turn
