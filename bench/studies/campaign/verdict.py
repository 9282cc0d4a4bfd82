"""Pass or fail against the limits that a magnet must meet."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.names import harmonic_index
from bench.notices import Notice
from bench.studies.fit.findings import Verdict
from bench.studies.fit.result import FitResult, with_finding

_COVERAGE = 2
_LEAST_CURRENT = 0.01
"""In A. Below it, a transfer function would be the remanent field over noise."""

Range = tuple[float, float]


class AcceptanceLimits(Protocol):
    """The keys of `[limits]`: harmonics in units, and all else in SI."""

    @property
    def harmonics(self) -> Mapping[str, Range]: ...
    @property
    def offset(self) -> float | None: ...
    @property
    def roll(self) -> float | None: ...
    @property
    def main_field(self) -> Range | None: ...
    @property
    def transfer_function(self) -> Range | None: ...
    @property
    def current(self) -> Range | None: ...
    @property
    def guard_band(self) -> float: ...


class Check(NamedTuple):
    name: str
    value: float
    """NaN if it was not measured."""
    uncertainty: float
    allowed: Range
    unit: str
    is_distance: bool = False
    """Its range starts at zero, which is no limit that it could cross."""

    @property
    def margin(self) -> float:
        """How far the value is from the nearer limit, on either side of it."""
        lowest, highest = self.allowed
        to_highest = abs(self.value - highest)
        return to_highest if self.is_distance else min(to_highest, abs(self.value - lowest))

    @property
    def is_inside(self) -> bool:
        lowest, highest = self.allowed
        return lowest <= self.value <= highest

    @property
    def finding(self) -> str:
        lowest, highest = self.allowed
        side = "inside" if self.is_inside else "outside"
        return f"{self.name} = {self.value:.6g} {self.unit} is {side} {lowest:g} to {highest:g}"


def transfer_function(main: float, current: float | None) -> float:
    """The main field over the current; NaN where that is unknown or too small."""
    return main / current if current and abs(current) >= _LEAST_CURRENT else np.nan


def judged(result: FitResult, limits: AcceptanceLimits) -> FitResult:
    """The result with its `verdict`. What was not measured can never pass."""
    current = result.labels.current
    if limits.current and current is not None and not limits.current[0] <= current <= limits.current[1]:
        return result
    if result.status != "ok":
        return with_finding(result, Verdict("undecided", (f"the status is {result.status}",)))
    if limits.current and current is None:
        return with_finding(result, Verdict("undecided", ("the file gives no current",)))
    return with_finding(result, *verdict_of(_checks(result, limits, current), limits.guard_band))


def verdict_of(checks: Iterable[Check], guard_band: float) -> tuple[Verdict, list[Notice]]:
    failed = []
    undecided = []
    warnings = []
    for check in checks:
        if reason := _why_undecided(check, guard_band):
            undecided.append(reason)
        elif not check.is_inside:
            failed.append(check.finding)
        if check.margin < _COVERAGE * check.uncertainty:
            text = f"{check.name} is within {_COVERAGE} standard uncertainties of its limit"
            warnings.append(Notice("near-limit", text))
    if failed:
        return Verdict("fail", (*failed, *undecided)), warnings
    return Verdict("undecided" if undecided else "pass", tuple(undecided)), warnings


def _why_undecided(check: Check, guard_band: float) -> str | None:
    if not np.isfinite(check.value):
        return f"{check.name} was not measured"
    if not guard_band or check.margin >= guard_band * check.uncertainty:
        return None
    if np.isnan(check.uncertainty):
        return f"{check.finding}, but has no uncertainty for limits.guard_band"
    return f"{check.finding} by less than the guard band of {guard_band:g} x {check.uncertainty:.2g} {check.unit}"


def _main_index(result: FitResult) -> int:
    """Where the larger of B_m and A_m is in the covariance."""
    column = result.main_order - 1
    normal, skew = np.abs(result.coefficients[:, column])
    return column + result.orders * int(skew > normal or np.isnan(normal))


def _uncertainty_of_ratio(result: FitResult, row: int, column: int) -> float:
    """Of a harmonic over the main field, in units. What scales both alike, such as a gain, drops out."""
    pair = [row * result.orders + column, _main_index(result)]
    harmonic, main = result.coefficients.ravel()[pair]
    slopes = np.array([1.0, -harmonic / main])
    variance = slopes @ result.covariance[np.ix_(pair, pair)] @ slopes
    share = result.basis.shares(result.orders)[column]
    return float(np.sqrt(np.maximum(variance, 0)) * share / (UNIT * abs(result.main)))


def _checks(result: FitResult, limits: AcceptanceLimits, current: float | None) -> Iterator[Check]:
    """An uncertainty of zero marks a value that was assumed, which is no measurement."""
    units, uncertainty = result.in_units(), result.uncertainty
    for name, allowed in limits.harmonics.items():
        row, column = harmonic_index(name)
        if column < result.orders and uncertainty[row, column] != 0 and np.isfinite(units[row, column]):
            yield Check(name, units[row, column], _uncertainty_of_ratio(result, row, column), allowed, "units")
        else:
            yield Check(name, np.nan, 0, allowed, "units")
    alignment = result.alignment
    if limits.offset:
        offset = np.hypot(alignment.dx, alignment.dy) if alignment.u_dx else np.nan
        u_offset = max(alignment.u_dx, alignment.u_dy)
        yield Check("offset", 1e3 * offset, 1e3 * u_offset, (0, 1e3 * limits.offset), "mm", is_distance=True)
    if limits.roll:
        roll = alignment.roll if alignment.u_roll else np.nan
        yield Check("roll", 1e3 * roll, 1e3 * alignment.u_roll, (-1e3 * limits.roll, 1e3 * limits.roll), "mrad")
    main = result.main
    u_main = uncertainty.flat[_main_index(result)] * result.basis.shares(result.main_order)[-1]
    unit = "T m" if result.integrated else "T"
    if limits.main_field:
        yield Check("main_field", main, u_main, limits.main_field, unit)
    if limits.transfer_function:
        transfer = transfer_function(main, current)
        u_transfer = abs(transfer_function(u_main, current))
        yield Check("transfer_function", transfer, u_transfer, limits.transfer_function, f"{unit}/A")
