"""What a reconstruction would leave uncertain, from a design model and a plan, before anything is measured."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.fields.basis import UNIT
from bench.notices import Notice
from bench.studies.reconstruction.coil_rows import coil_readings
from bench.studies.reconstruction.design import design_on
from bench.studies.reconstruction.fringe import unseen_fringe
from bench.studies.reconstruction.harmonics import MidplaneHarmonics, nodes_over, wall_errors
from bench.studies.reconstruction.model import Model, learnt
from bench.studies.reconstruction.prior import allowed_modes, step_hierarchy
from bench.studies.reconstruction.result import Harmonics
from bench.studies.reconstruction.solenoid import solenoid_rows
from bench.studies.reconstruction.station import Station
from bench.studies.reconstruction.task import Task, layout_of

_USUAL_BUILD_ERROR = 0.004
"""As a share of the bore's radius."""
_STEP_PER_BUILD_ERROR = 2.0
"""Where the design is roughest, the wall's steps are this many times the field, per radius that conductors move."""
_SKEW_PER_STEP = 0.12
_NEARLY_BEST = 1.1
_COUNTS = 3, 4, 6, 8, 11, 15, 19, 23, 29, 35, 43, 53, 65, 81
_OVERLAPS = 1, 2
"""How many stations cover each place. The errors of others cancel badly."""


class Forecast(NamedTuple):
    """Lengths are in m, and standard uncertainties in units of the main field.

    Attributes:
        s: of the stations.
        integrals: for each harmonic, (2, orders).
        local: the largest for the main harmonic at any one place.
    """

    probe_length: float
    s: tuple[float, ...]
    integrals: Harmonics
    local: float

    @property
    def worst(self) -> float:
        return float(self.integrals.max())


class Outlook(NamedTuple):
    """For the `stated` plan, and for the one `chosen` to meet a `target` in units. `build_error` is in m."""

    build_error: float
    stated: Forecast | None
    target: float | None
    chosen: Forecast | None

    @property
    def warnings(self) -> list[Notice]:
        if self.chosen is None or self.target is None or self.chosen.worst <= self.target:
            return []
        text = f"no row of stations that was tried meets {self.target:g} units; the best leaves {self.chosen.worst:.2g}"
        return [Notice("target-missed", text)]


StationsAt = Callable[[float, Sequence[float]], list[Station]]
"""From a probe's length and the arc lengths. Their spectra have the noise, and no flux."""


class Forecaster:
    """For any plan within `task.range`. Sources may lie off their design by `build_error`."""

    def __init__(
        self, task: Task, stations_at: StationsAt, widest: Sequence[Station], build_error: float | None
    ) -> None:
        assert task.design is not None
        self._task, self._stations_at = task, stations_at
        self._layout = layout_of(task, widest, [])
        wall = self._wall = self._layout.wall
        design = design_on(wall, task.design, np.zeros(6))
        if design is None or not design.amplitudes.any():
            raise task.error("magnet", "has no field along the orbit")
        self._design = design
        self._harmonics = MidplaneHarmonics(wall, task.basis, task.orders)
        self._main = int(task.skew) * task.orders + task.main_order - 1
        nodes = nodes_over(self._layout.span, task.joints, wall.section.radius)
        of_integrals, of_main = np.zeros((2 * task.orders, wall.places.shape[1])), []
        for s, weight in zip(*nodes, strict=True):
            here = self._harmonics.at(s)
            of_integrals += weight * here
            of_main.append(here[self._main].copy())
        self._slopes = wall.by_mode(np.vstack([of_integrals, of_main[::2]]).T)
        designed = design.amplitudes @ self._slopes
        self._integral, self._peak = designed[self._main], np.abs(designed[2 * task.orders :]).max()

        radius = wall.section.radius
        self.build_error = build_error or _USUAL_BUILD_ERROR * self._layout.bore.section.radius
        self._size = self._peak * (radius / float(task.basis.reference_radius)) ** (task.main_order - 1)
        step = _STEP_PER_BUILD_ERROR * self._size * self.build_error / radius
        hierarchy = step_hierarchy(wall, task.main_order, task.skew, self._size, design.amplitudes, step)
        self._model = Model(wall, hierarchy, hierarchy.centre, allowed_modes(wall, task.main_order, task.skew), design)
        self._solenoid = solenoid_rows(self._model, _SKEW_PER_STEP * step)

    def forecast(self, length: float, s: Sequence[float]) -> Forecast:
        task, count = self._task, 2 * self._task.orders
        stations = self._stations_at(length, s)
        coils = [
            coil.in_field(self._design.amplitudes) for coil in coil_readings(task, self._wall, stations, self._size)
        ]
        field = self._design.amplitudes if task.tolerances else None
        solved = learnt(self._model, [*(coil.rows(field) for coil in coils), self._solenoid], 0)
        variances = np.sum(solved.posterior.error_root(solved.model.by_unknown(self._slopes)) ** 2, axis=0)
        layout = self._layout._replace(cover=(min(s) - stations[0].span / 2, max(s) + stations[-1].span / 2))
        strengths = self._wall.strengths(self._design.amplitudes) * self.build_error / self._wall.section.radius
        at_ends = np.array([self._harmonics.at(end) @ strengths for end in layout.cover]).reshape(2, 2, -1)
        unseen, _ = unseen_fringe(replace(task, range=layout.span), layout, at_ends, self._peak, self._integral)
        integrals = np.sqrt(variances[:count] + unseen**2 + wall_errors(task, self._wall, self._integral) ** 2)
        in_units = integrals.reshape(2, -1) / (UNIT * abs(self._integral))
        return Forecast(length, tuple(s), in_units, float(np.sqrt(variances[count:].max()) / (UNIT * self._peak)))

    def fewest_for(self, target: float, lengths: tuple[float, float]) -> Forecast:
        """The even row with the fewest stations that meets a target in units or, if none does, comes near the best."""
        first, last = self._layout.span
        tried: list[Forecast] = []
        for overlap in _OVERLAPS:
            spacings = {count: _rounded_down((last - first) / (count + overlap - 1)) for count in _COUNTS}
            fewest = min((len(each.s) for each in tried if each.worst <= target), default=math.inf)
            counts = [
                count for count in _COUNTS if lengths[0] <= overlap * spacings[count] <= lengths[1] and count < fewest
            ]
            while counts:
                count = counts[len(counts) // 2]
                s = (first + last) / 2 + spacings[count] * (np.arange(count) - (count - 1) / 2)
                tried.append(self.forecast(overlap * spacings[count], s.round(9).tolist()))
                enough = tried[-1].worst <= target
                counts = [each for each in counts if (each < count if enough else each > count)]
        if not tried:
            raise self._task.error(
                "stations.target", f"needs more than {_COUNTS[-1]} stations; list them in stations.at"
            )
        best = min(each.worst for each in tried)
        enough_at = target if best <= target else _NEARLY_BEST * best
        return min((each for each in tried if each.worst <= enough_at), key=lambda each: len(each.s))


def _rounded_down(length: float) -> float:
    """To four digits."""
    digits = 3 - math.floor(math.log10(length))
    return math.floor(length * 10**digits + 1e-6) / float(10**digits)
