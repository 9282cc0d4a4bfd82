"""From readings to the integrals, the profiles and the field."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.fields.bore import BoreField
from bench.fields.charges import Charges
from bench.notices import Notice
from bench.studies.fit.findings import UncertaintyScope
from bench.studies.fit.result import FitResult
from bench.studies.reconstruction.fit import Fitted, Progress, fitted
from bench.studies.reconstruction.fringe import unseen_fringe
from bench.studies.reconstruction.harmonics import MidplaneHarmonics, nodes_over, wall_errors
from bench.studies.reconstruction.point_rows import FieldPoints
from bench.studies.reconstruction.result import CHANGES, AsBuilt, Harmonics, Profile, Reconstruction, StationFit
from bench.studies.reconstruction.screening import SAME_PLACE, holes, missing, plausible
from bench.studies.reconstruction.station import Station
from bench.studies.reconstruction.task import Layout, Task, layout_of

_DRAWS, _PROFILE_DRAWS = 256, 64
_IN_BODY, _CUT = 0.5, 0.1
_POSE_ERROR = 5e-6
"""What the wall's finite steps leave of a design's scale, of its turns, and of its shifts over ten radii."""


class Readings(NamedTuple):
    """All that was measured. `planned` are the arc lengths at which there should be stations, if they are known."""

    source: str
    stations: Sequence[Station]
    points: Sequence[FieldPoints]
    planned: Sequence[float]
    warnings: Sequence[Notice]


def reconstruct(task: Task, readings: Readings, progress: Progress) -> Reconstruction:
    stations, warnings = plausible(readings.stations)
    if not stations and all(points.is_nmr for points in readings.points):
        raise InputError("; ".join([f"{readings.source}: has no station and no Hall point to fit", *warnings]))
    layout = layout_of(task, stations, readings.points)
    absent = holes(readings.stations, readings.planned)
    fit = fitted(task, layout, stations, absent, progress)
    warnings = [
        *readings.warnings,
        *warnings,
        *missing(absent),
        *layout.warnings,
        *fit.warnings,
    ]
    result = _Outputs(task, layout, fit).result(readings, warnings)
    progress(1.0)
    return result


def _middle(s: np.ndarray, sizes: np.ndarray) -> tuple[float, list[Notice]]:
    """The arc length to which the magnetic length refers, from the main field's size along the orbit."""
    if s[0] <= 0 <= s[-1] and np.interp(0, s, sizes) > _IN_BODY * sizes.max():
        return 0.0, []
    centre = float(np.average(s, weights=np.gradient(s) * sizes**2))
    text = f"the magnet's middle is near s = {centre:.3f} m, but [orbit] takes it to be at 0; check the origin of s"
    return centre, [Notice("origin-off-centre", text)]


def _cut(layout: Layout, sizes: np.ndarray) -> list[Notice]:
    """Whether the range ends inside the magnet, though the readings go on."""
    goes_on = np.array([layout.cover[0] < layout.span[0], layout.cover[1] > layout.span[1]])
    edge = float(np.max(sizes[[0, -1]] * goes_on) / sizes.max())
    text = f"the integral is not the whole magnet's: orbit.range stops at {edge:.0%} of the peak field"
    return [Notice("integral-truncated", text)] if edge > _CUT else []


class _Outputs:
    def __init__(self, task: Task, layout: Layout, fit: Fitted) -> None:
        self.task, self.layout, self.fit = task, layout, fit
        self.wall, self.model = layout.wall, fit.model
        self.harmonics = MidplaneHarmonics(self.wall, task.basis, task.orders)
        self.mean = fit.posterior.mean
        self.amplitudes = self.model.amplitudes(self.mean)
        self.unknowns = np.column_stack([self.mean, fit.posterior.deviations(_DRAWS)])
        self.whole = self.wall.strengths(self.model.changes(self.unknowns))
        self.whole[:, 0] = self.wall.strengths(self.amplitudes)
        self.difference = self.wall.strengths(self.model.differences(self.unknowns[:, : 1 + _PROFILE_DRAWS]))

    def _profile(self, s: Sequence[float] | np.ndarray, found: Float[np.ndarray, "places 2*orders sets"]) -> Profile:
        """From the harmonics of the mean, and then of each draw."""
        shape = len(s), 2, self.task.orders
        spread = np.sqrt(np.mean(found[..., 1:] ** 2, axis=-1))
        return Profile(np.array(s), found[..., 0].reshape(shape), spread.reshape(shape))

    def _along(self) -> tuple[Float[np.ndarray, "2*orders charges"], Profile, Profile]:
        """The integrals of each unit charge, the profile, and that of the difference from the design."""
        nodes = nodes_over(self.layout.span, self.task.joints, self.wall.section.radius)
        integrals, whole, difference = np.zeros((2 * self.task.orders, len(self.whole))), [], []
        some = self.whole[:, : 1 + _PROFILE_DRAWS].copy()
        for s, weight in zip(*nodes, strict=True):
            here = self.harmonics.at(s)
            integrals += weight * here
            whole.append(here @ some)
            difference.append(here @ self.difference)
        return integrals, self._profile(nodes.s, np.array(whole)), self._profile(nodes.s, np.array(difference))

    def result(self, readings: Readings, warnings: list[Notice]) -> Reconstruction:
        task, layout, wall = self.task, self.layout, self.wall
        of_charges, profile, difference = self._along()
        main = int(task.skew) * task.orders + task.main_order - 1
        sizes = np.abs(profile.values.reshape(len(profile.s), -1)[:, main])
        middle, off_centre = _middle(profile.s, sizes)
        slopes = wall.by_mode(np.vstack([of_charges, self.harmonics.at(middle)]).T)
        integrals, in_middle = (self.amplitudes @ slopes).reshape(2, -1)
        root = self.fit.posterior.error_root(self.model.by_unknown(slopes))
        covariance, count = root.T @ root, len(integrals)

        at_ends = np.array([self.harmonics.at(s) @ self.difference[:, 0] for s in layout.cover]).reshape(2, 2, -1)
        unseen, short = unseen_fringe(task, layout, at_ends, sizes.max(), integrals[main])
        covariance[:count, :count] += np.diag(unseen**2 + wall_errors(task, wall, integrals[main]) ** 2)
        length = integrals[main] / in_middle[main]
        by_both = np.array([1, -length]) / in_middle[main]
        u_length = np.sqrt(by_both @ covariance[np.ix_(*[[main, count + main]] * 2)] @ by_both)
        u_middle = np.sqrt(covariance.diagonal()[count:])

        return Reconstruction(
            integrals=self._integrals(
                readings.source,
                integrals,
                covariance[:count, :count],
                [*warnings, *short, *off_centre, *_cut(layout, sizes)],
            ),
            span=layout.span,
            middle=Profile(np.array([middle]), in_middle.reshape(1, 2, -1), u_middle.reshape(1, 2, -1)),
            magnetic_length=(float(length), float(u_length)),
            profile=profile,
            stations=tuple(map(self._station, sorted(readings.stations, key=lambda station: station.s))),
            classical=self._classical(),
            as_built=self._as_built(slopes[:, :count], difference),
            errors=self.model.evident,
            field=BoreField(Charges(wall.places, self.whole[:, 0].copy()), layout.bore, layout.span),
            deviations=self.whole[:, 1:].astype(np.float32),
            wall=(wall.section.radius, wall.step, len(wall.s)),
        )

    def _integrals(self, source: str, values: np.ndarray, covariance: np.ndarray, warnings: list[Notice]) -> FitResult:
        few = self.fit.few
        slopes, observed, variances = few.posterior.model
        used = float(few.posterior.support_of_unknowns.expected.sum())
        stated = any(coil.station.setup.bench_in or coil.station.setup.calibration_errors for coil in self.fit.coils)
        covers = (
            "noise, the field between the readings, and the sensors' " + ("stated" if stated else "evident") + " errors"
        )
        result = FitResult(
            source=source,
            status="ok",
            warnings=tuple(warnings),
            basis=self.task.basis,
            main_order=self.task.main_order,
            coefficients=values.reshape(2, -1),
            covariance=covariance,
            integrated=True,
            chi_squared=float(np.sum((observed - few.posterior.mean @ slopes) ** 2 / variances)),
            dof=max(round(len(observed) - used), 0),
            noise=self._noise(),
            extras=UncertaintyScope(covers, ()).as_extras(),
        )
        return result if np.isfinite(result.main) else replace(result, status="unidentifiable")

    def _noise(self) -> dict[str, float]:
        stations = [coil.station for coil in self.fit.coils if coil.station.spectrum.noise is not None]
        alike = [each.spectrum.noise for each in stations if each.setup.channels == stations[0].setup.channels]
        return (
            dict(zip(stations[0].setup.channels, np.median(np.array(alike), axis=0).tolist(), strict=True))
            if alike
            else {}
        )

    def _pairs(self, values: np.ndarray) -> Harmonics:
        padded = np.pad(values, (0, self.task.orders), constant_values=np.nan)[: self.task.orders]
        return np.array([padded.real, np.where(np.isnan(padded), np.nan, padded.imag)])

    def _station(self, station: Station) -> StationFit:
        residual = np.zeros(0, complex)
        for coil in self.fit.coils:
            if coil.station is station:
                rows = coil.rows()
                residual = coil.as_field(rows.values - self.amplitudes @ rows.slopes)
        return StationFit(
            station.name, station.s, station.position, self._pairs(station.coil_frame), self._pairs(residual)
        )

    def _classical(self) -> Harmonics | None:
        """Each station stands for the orbit that is nearer to it than to the next. Lateral positions do not count."""
        inward = sorted((coil.station for coil in self.fit.coils), key=lambda each: np.hypot(*each.place[:2]))
        chosen = sorted(
            {round(each.s / SAME_PLACE): each for each in reversed(inward)}.values(), key=lambda each: each.s
        )
        if not chosen or self.task.basis.elliptic:
            return None
        s = np.array([station.s for station in chosen])
        edges = np.clip([chosen[0].ends[0], *(s[1:] + s[:-1]) / 2, chosen[-1].ends[1]], *self.layout.span)
        return self._pairs(np.diff(edges) @ [station.by_hand(self.task.orders) for station in chosen])

    def _as_built(self, slopes: Float[np.ndarray, "amplitudes 2*orders"], difference: Profile) -> AsBuilt | None:
        design = self.model.design
        if design is None:
            return None
        changes = self.model.design_change(self.unknowns.T) * np.array([design.scale, *np.ones(6)])
        values = changes[0] + np.r_[design.scale, design.pose]
        from_wall = _POSE_ERROR * np.array([1, *[self.wall.section.radius * 10] * 3, 1, 1, 1])
        spreads = np.sqrt(np.mean(changes[1:] ** 2, axis=0) + from_wall**2)
        as_given = (design.amplitudes - design.by_pose @ design.pose) @ slopes / design.scale
        by_name = dict(zip(CHANGES, zip(values.tolist(), spreads.tolist(), strict=True), strict=True))
        return AsBuilt(by_name, as_given.reshape(2, -1), difference)
