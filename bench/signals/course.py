"""The course of the current through a run: when each step was read, and the current then, smoothed but with corners."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from bench.arrays import Bool, Float
from bench.signals.chunks import chunks
from bench.signals.corrections import summed_to_edges
from bench.signals.measurement import PerStep, Record
from bench.signals.screening import median

_DEGREE = 3
_ROUGH = 1.5
"""A curve describes a turn's current unless it leaves this many times the noise."""
_SURE = 6.0
_PRECISION = 1e-9
"""No reading of the current is trusted to less than this share of the largest."""
_CORNER = 0.02
"""A corner changes the rate at once by at least this share of itself."""
_LEAST_PAUSE = 0.25
"""In steps."""

AtEdges = Float[np.ndarray, "turns steps+1"]
"""A value at the start of each stored step, and at the end of the last."""
PerTurn = Float[np.ndarray, "turns"]


class Timeline(NamedTuple):
    """Each turn of a run, in s and A. Without a clock, time is counted in turns."""

    start: PerTurn
    duration: PerTurn
    current: PerTurn
    """At the middle of the turn, as is the `rate`."""
    rate: PerTurn
    """0 where it is within its noise."""
    corner: Bool[np.ndarray, "turns"]
    """The rate changes abruptly in the turn, or at one of its ends."""
    current_noise: float
    """Of one reading."""
    rate_noise: float
    pause: float
    """Between turns, as the jumps of a ramping current show it. It is counted in `start`."""

    @property
    def time(self) -> PerTurn:
        """Of the middle of each turn."""
        return self.start + self.duration / 2


class Course(NamedTuple):
    """Some turns, along their stored steps. A backward turn is stored against the run of time."""

    time: AtEdges
    """From the middle of the turn."""
    current: AtEdges
    rate: AtEdges
    rough: Bool[np.ndarray, "turns"]
    """The current has a corner within the turn."""
    noise: PerTurn
    """Of the current at the middle of the turn."""

    def at_middle(self, values: AtEdges) -> PerTurn:
        rows = np.arange(len(values))
        nearest = np.abs(self.time).argmin(axis=1).clip(1, self.time.shape[1] - 2)
        around = (rows[:, None], nearest[:, None] + np.array([-1, 1]))
        slope = np.diff(values[around])[:, 0] / np.diff(self.time[around])[:, 0]
        return np.asarray(values[rows, nearest] - slope * self.time[rows, nearest])


def durations_of(record: Record, rows: slice | np.ndarray) -> PerStep:
    if record.durations is not None:
        return record.durations[rows]
    return np.full((len(record.turns[rows]), record.steps), 1 / record.steps)


def timeline(record: Record) -> Timeline:
    """Turns that the file's numbering skips are taken to have lasted as long as the others."""
    assert record.current is not None
    noise = _reading_noise(record.current)
    pieces = []
    for part in chunks(record.current, record.durations):
        own = course(record, part, noise)
        rows = np.arange(len(own.time))
        ends = [(rows, own.time.argmin(axis=1)), (rows, own.time.argmax(axis=1))]
        at_ends = [values[end] for values in (own.current, own.rate) for end in ends]
        middles = [own.at_middle(own.current), own.at_middle(own.rate)]
        pieces.append([np.ptp(own.time, axis=1), *middles, own.rough, *at_ends])
    duration, current, rate, rough, first, last, first_rate, last_rate = np.hstack(pieces)
    usual = float(np.median(duration))
    rate_noise = noise * np.sqrt(12 / record.steps) / usual
    rate = np.where(np.abs(rate) > _SURE * rate_noise, rate, 0.0)

    # A cubic's slope is ten times as noisy at the end of a turn as a straight line's.
    fastest = np.maximum(np.abs(first_rate[1:]), np.abs(last_rate[:-1]))
    abrupt = np.abs(first_rate[1:] - last_rate[:-1]) > np.maximum(_CORNER * fastest, 10 * _SURE * rate_noise)
    corner = (rough > 0) | np.append(abrupt, False) | np.append(False, abrupt)

    skipped = np.maximum(np.diff(record.turns) - 1, 0)
    ramping = (rate[1:] * rate[:-1] > 0) & ~corner[1:] & ~corner[:-1] & (skipped == 0)
    pauses = (first[1:] - last[:-1])[ramping] / last_rate[:-1][ramping]
    pause = _usual_pause(pauses, _LEAST_PAUSE * usual / record.steps)
    start = np.append(0, np.cumsum(duration[:-1] + pause + skipped * (usual + pause)))
    return Timeline(start, duration, current, rate, corner, noise, float(rate_noise), pause)


def _usual_pause(pauses: Float[np.ndarray, "count"], least: float) -> float:
    if len(pauses) < 3:
        return 0.0
    pause = float(np.median(pauses))
    uncertainty = 2 * np.median(np.abs(pauses - pause)) / np.sqrt(len(pauses))
    return pause if pause > max(least, _SURE * uncertainty) else 0.0


def _reading_noise(current: PerStep) -> float:
    """From the third differences, which neither a ramp nor a few corners disturb."""
    of_turns, largest = [], 0.0
    for part in chunks(current):
        of_turns.append(np.sqrt(np.mean(np.diff(current[part], 3) ** 2, axis=1) / 20))
        largest = max(largest, float(np.abs(current[part]).max()))
    return max(float(median(np.concatenate(of_turns))), _PRECISION * largest, 1e-30)


def course(record: Record, rows: slice | np.ndarray, noise: float) -> Course:
    """A cubic through each turn's current; failing that, one with a corner; failing that, the readings themselves."""
    assert record.current is not None
    readings = record.current[rows]
    edges = summed_to_edges(durations_of(record, rows))
    half = edges[:, -1:] / 2
    places = edges / half - 1
    middles = legvander((places[:, 1:] + places[:, :-1]) / 2, _DEGREE)
    inverse = np.linalg.inv(middles.swapaxes(1, 2) @ middles)
    terms = inverse @ (middles.swapaxes(1, 2) @ readings[..., None])
    rough = np.std(readings - (middles @ terms)[..., 0], axis=1) > _ROUGH * noise
    insignificant = np.abs(terms[..., 0]) < 4 * noise * np.sqrt(np.diagonal(inverse, axis1=1, axis2=2))
    insignificant[:, :2] = False
    terms[insignificant] = 0
    current = (legvander(places, _DEGREE) @ terms)[..., 0]
    for row in np.flatnonzero(rough).tolist():
        current[row], rough[row] = _rough_current(places[row], readings[row], noise)
    sense = 1 if record.forward is None else np.where(record.forward[rows], 1, -1)[:, None]
    time = sense * (edges - half)
    rate = np.gradient(current, axis=1, edge_order=2) / np.gradient(time, axis=1, edge_order=2)
    return Course(time, current, rate, rough, np.full(len(time), noise / np.sqrt(record.steps)))


def _rough_current(
    edges: Float[np.ndarray, "steps+1"], readings: Float[np.ndarray, "steps"], noise: float
) -> tuple[Float[np.ndarray, "steps+1"], bool]:
    """The current at the edges of one turn that no cubic describes, and whether it has a corner."""
    middles = (edges[1:] + edges[:-1]) / 2

    def fitted(columns: np.ndarray, at_edges: np.ndarray) -> tuple[np.ndarray, float]:
        terms = np.linalg.lstsq(columns, readings)[0]
        return at_edges @ terms, float(np.std(readings - columns @ terms))

    degree = min(3 * _DEGREE, len(readings) // 3)
    smooth, left = fitted(legvander(middles, degree), legvander(edges, degree))
    if left <= _ROUGH * noise:
        return smooth, False

    def with_corner(places: np.ndarray, knot: float) -> np.ndarray:
        return np.column_stack([legvander(places, _DEGREE), np.maximum(places - knot, 0), places > knot])

    cubics, _ = np.linalg.qr(legvander(middles, _DEGREE))
    hinges = np.maximum(middles[:, None] - edges[1:-1], 0)
    hinges -= cubics @ (cubics.T @ hinges)
    knot = edges[1:-1][(np.abs(readings @ hinges) / np.linalg.norm(hinges, axis=0)).argmax()]
    cornered, left = fitted(with_corner(middles, knot), with_corner(edges, knot))
    if left <= _ROUGH * noise:
        return cornered, True
    beyond = np.pad(readings, 1, "reflect", reflect_type="odd")
    return (beyond[1:] + beyond[:-1]) / 2, True
