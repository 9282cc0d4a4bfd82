"""Where a straight probe lies at each station along an orbit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bench.fields.orbit import Orbit, Seen, turned
from bench.scenario.scenario import Scenario


class Places(NamedTuple):
    """Arrays (stations,), in m and rad."""

    s: np.ndarray
    span: np.ndarray
    """The arc length between the normals to the orbit through the probe's two ends."""
    x: np.ndarray
    z: np.ndarray
    heading: np.ndarray
    """With x and z, the middle and the direction of the probe's axis, before `probe.offset`."""
    shift: np.ndarray
    """How far that middle is from the orbit: 0 on a tangent, and minus the sagitta on a chord."""
    bent: np.ndarray
    """Whether the orbit under the probe is more arc than straight."""

    @property
    def cover(self) -> tuple[float, float]:
        """The arc lengths of the first probe's start and the last probe's end."""
        return float(self.s[0] - self.span[0] / 2), float(self.s[-1] + self.span[-1] / 2)

    @property
    def weights(self) -> np.ndarray:
        """The length of orbit that each station stands for: gaps and overlaps are split evenly."""
        return np.diff([self.cover[0], *(self.s[1:] + self.s[:-1]) / 2, self.cover[1]])

    def total(self, values: np.ndarray) -> np.ndarray:
        """The integral along the orbit of values (stations, ...)."""
        return np.tensordot(self.weights, values, 1)

    def seen_from(self, scenario: Scenario, index: int) -> Scenario:
        """The scenario whose magnet is seen from one station."""
        frame = (float(part[index]) for part in (self.x, self.z, self.heading))
        return replace(scenario, source=Seen(scenario.field, *frame))


def place(scenario: Scenario, orbit: Orbit) -> Places:
    """The stations of `[stations]` on an orbit."""
    keys, length = scenario.need("stations"), scenario.need("probe.length")
    chord = keys.placement == "chord"
    if keys.at:
        s = np.array(keys.at)
    else:
        spacing = keys.spacing or _span(orbit, np.zeros(1), length, chord)[0]
        middle = np.mean(scenario.settings.orbit.range or 0.0)
        s = middle + spacing * (np.arange(keys.count) - (keys.count - 1) / 2)
    span = _span(orbit, s, length, chord)
    x, z, heading = orbit.at(s)
    start, end = orbit.at(s - span / 2), orbit.at(s + span / 2)
    if not np.isfinite([start, end]).all() or np.abs([start[2], end[2]]).max() > np.pi:
        raise scenario.error("stations", "run past the end of the orbit: half a turn, or the edge of the field")
    bent = end[2] - start[2] > scenario.magnet.curvature * span / 2
    if not chord:
        return Places(s, span, x, z, heading, np.zeros(len(s)), bent)
    mid_x, mid_z = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
    along, beside = np.array([end[1] - start[1], start[0] - end[0]])
    heading = np.arctan2(beside, along)
    return Places(s, span, mid_x, mid_z, heading, turned(mid_x - x, mid_z - z, -heading)[0], bent)


def _span(orbit: Orbit, s: np.ndarray, length: float, chord: bool) -> Any:
    half_turn = np.maximum(np.abs(orbit.at(s + length / 2)[2] - orbit.at(s - length / 2)[2]) / 2, 1e-12)
    return length * (np.arcsin(np.minimum(half_turn, 1)) if chord else np.arctan(half_turn)) / half_turn
