"""Each magnet at the current at which the series is compared, and its verdict."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Float
from bench.notices import Notice
from bench.studies.campaign.verdict import AcceptanceLimits, Check, transfer_function, verdict_of
from bench.studies.fit.findings import Verdict
from bench.studies.series.curves import Curve, current_for
from bench.studies.series.files import CENTRE_X, CENTRE_Y, ROLL, STRENGTH, Rows, groups
from bench.studies.series.readings import Readings, mean

Figures = Float[np.ndarray, "quantities"]


class Magnet(NamedTuple):
    """Attributes:
    values, uncertainties: of the series' quantities at its `current`. NaN if the magnet's curve does not reach it.
    sources: the sound files at that current. There are none if the values are interpolated.
    nominal_current: in A, for the nominal strength.
    family: its number from 1, if it was sorted into one.
    """

    name: str
    values: Figures
    uncertainties: Figures
    sources: tuple[str, ...]
    nominal_current: float
    verdict: Verdict | None
    family: int | None = None


class Request(NamedTuple):
    """What the user asks of a series. `current` is in A, and `nominal` in the unit of the strength."""

    limits: AcceptanceLimits | None = None
    guard_band: float = 2.0
    current: float | None = None
    nominal: float | None = None
    families: tuple[int, ...] = ()


def rating_current(curves: list[Curve], asked: float | None) -> float:
    """The setting nearest to that asked for if it is all but the same, or else the largest that most magnets share."""
    main = [curve for curve in curves if curve.winding == "main"]
    settings, counts = (np.concatenate([[], *(getattr(each, key) for each in main)]) for key in ("current", "magnets"))
    if asked is not None:
        near = settings[np.abs(settings - asked) <= 2e-3 * abs(asked)]
        return float(near[0]) if len(near) else asked
    common = settings[2 * counts >= counts.max(initial=0)]
    return float(common[np.abs(common).round(1).argmax()]) if len(common) else np.nan


class Rating:
    """`repeatability` is added to each uncertainty, that of the strength as a share."""

    def __init__(
        self,
        readings: Readings,
        sound: Bool[np.ndarray, "files"],
        repeatability: Figures,
        current: float,
        request: Request,
    ) -> None:
        self._readings, self._sweeps, self._sound = readings, readings.sweeps, sound
        self._repeatability, self._current, self._request = repeatability, current, request

    def magnets(self) -> Iterator[Magnet]:
        files, sweeps = self._readings.files, self._sweeps
        for name, every in zip(files.magnet_names, groups(files.magnet), strict=True):
            main = every[sweeps.winding[every] == 0]
            rows = main[self._sound[main]]
            # The way up from zero, or else whatever there is.
            outward = rows[sweeps.rising[rows] == (self._current >= 0)]
            at_current = outward[sweeps.setting[outward] == self._current]
            at_current = at_current if len(at_current) else rows[sweeps.setting[rows] == self._current]
            cells = [outward[each] for each in groups(sweeps.setting[outward])]
            settings = sweeps.setting[[each[0] for each in cells]]
            curve = np.array([self._figures(each) for each in cells]).reshape(len(cells), 2, len(files.quantities))
            figures = self._figures(at_current) if len(at_current) else _between(self._current, settings, curve)
            nominal = current_for(self._request.nominal, settings, curve[:, 0])
            verdict = self._verdict(main, figures, is_measured=bool(len(at_current)))
            yield Magnet(name, *figures, tuple(files.columns["source"][at_current]), nominal, verdict)

    def _figures(self, repeats: Rows) -> tuple[Figures, Figures]:
        """Repeats average the noise, but hardly what a mounting adds."""
        values, noise = (mean(part[repeats]) for part in (self._readings.values, self._readings.uncertainties))
        added = self._repeatability.copy()
        added[STRENGTH] *= abs(values[STRENGTH])
        return values, np.hypot(noise / np.sqrt(len(repeats)), added)

    def _verdict(self, main: Rows, rated: tuple[Figures, Figures], is_measured: bool) -> Verdict | None:
        """At each setting within `limits.current`, or else at the series' current."""
        limits, sweeps = self._request.limits, self._sweeps
        if limits is None:
            return None
        if limits.current is None:
            cases = [(self._current, rated)] if np.isfinite(rated[0][STRENGTH]) else []
            lost = [] if is_measured else main[sweeps.setting[main] == self._current].tolist()
        else:
            judged = main[(sweeps.current[main] >= limits.current[0]) & (sweeps.current[main] <= limits.current[1])]
            cells = [judged[each] for each in groups(sweeps.rising[judged], sweeps.setting[judged])]
            cases = [(sweeps.setting[c[0]], self._figures(c[self._sound[c]])) for c in cells if self._sound[c].any()]
            lost = [cell[0] for cell in cells if not self._sound[cell].any()]
        checks = [check for current, figures in cases for check in self._checks(limits, float(current), *figures)]
        verdict, _ = verdict_of(checks, self._request.guard_band)
        gaps = [f"its measurement at {sweeps.setting[row]:.4g} A is to be repeated" for row in lost]
        gaps += [] if cases or gaps else ["it has no measurement at the current that is judged"]
        outcome = "undecided" if gaps and verdict.outcome == "pass" else verdict.outcome
        return Verdict(outcome, (*verdict.reasons, *dict.fromkeys(gaps)))

    def _checks(self, limits: AcceptanceLimits, current: float, values: Figures, u: Figures) -> Iterator[Check]:
        files = self._readings.files
        at = f" at {current:.4g} A" if current else ""
        unit = "T m" if files.columns["integrated"][0] else "T"
        by_name = dict(zip(files.quantities, zip(values, u, strict=True), strict=True))
        for name, allowed in limits.harmonics.items():
            value, spread = by_name.get(name.lower(), (np.nan, 0.0))
            yield Check(name + at, value, spread, allowed, "units")
        if limits.offset:
            offset, spread = np.hypot(values[CENTRE_X], values[CENTRE_Y]), max(u[CENTRE_X], u[CENTRE_Y])
            yield Check("offset" + at, 1e3 * offset, 1e3 * spread, (0, 1e3 * limits.offset), "mm", is_distance=True)
        if limits.roll:
            yield Check("roll" + at, 1e3 * values[ROLL], 1e3 * u[ROLL], (-1e3 * limits.roll, 1e3 * limits.roll), "mrad")
        if limits.main_field:
            yield Check("main_field" + at, values[STRENGTH], u[STRENGTH], limits.main_field, unit)
        if limits.transfer_function:
            transfer, spread = (transfer_function(each[STRENGTH], current) for each in (values, u))
            yield Check("transfer_function" + at, transfer, abs(spread), limits.transfer_function, f"{unit}/A")


def _between(
    current: float, settings: Float[np.ndarray, "settings"], curve: Float[np.ndarray, "settings 2 quantities"]
) -> tuple[Figures, Figures]:
    """On the line between two settings. How far the next pair's line is from it counts as uncertainty."""
    above = int(np.searchsorted(settings, current))
    if not 0 < above < len(settings):
        return np.full(curve.shape[2], np.nan), np.full(curve.shape[2], np.nan)

    def line(upper: int) -> Figures:
        share = (current - settings[upper - 1]) / (settings[upper] - settings[upper - 1])
        return np.asarray((1 - share) * curve[upper - 1, 0] + share * curve[upper, 0])

    others = [np.abs(line(upper) - line(above)) for upper in (above - 1, above + 1) if 0 < upper < len(settings)]
    bending = np.min(others, axis=0) if others else np.abs(curve[above, 0] - curve[above - 1, 0]) / 4
    return line(above), np.hypot(curve[above - 1 : above + 1, 1].max(axis=0), bending)


def without_repeats(magnets: list[Magnet], repeats: int) -> list[Notice]:
    if repeats or not any(magnet.verdict for magnet in magnets):
        return []
    text = "no measurement is repeated, so the verdicts allow for the noise alone; measure a magnet again, remounted"
    return [Notice("repeatability-assumed", text)]
