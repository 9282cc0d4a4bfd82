"""Pass or fail against the limits that a magnet must meet."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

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


class _Check(NamedTuple):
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
    failed = []
    unmeasured = []
    warnings = []
    for check in _checks(result, limits, current):
        if not np.isfinite(check.value):
            unmeasured.append(f"{check.name} was not measured")
            continue
        lowest, highest = check.allowed
        if not lowest <= check.value <= highest:
            failed.append(f"{check.name} = {check.value:.6g} {check.unit} is outside {lowest:g} to {highest:g}")
        if check.margin < _COVERAGE * check.uncertainty:
            text = f"{check.name} is within {_COVERAGE} standard uncertainties of its limit"
            warnings.append(Notice("near-limit", text))
    if failed:
        verdict = Verdict("fail", (*failed, *unmeasured))
    else:
        verdict = Verdict("undecided" if unmeasured else "pass", tuple(unmeasured))
    return with_finding(result, verdict, warnings)


def _checks(result: FitResult, limits: AcceptanceLimits, current: float | None) -> Iterator[_Check]:
    """An uncertainty of zero marks a value that was assumed, which is no measurement."""
    units, u_units = result.in_units(np.array([result.coefficients, result.uncertainty]))
    for name, allowed in limits.harmonics.items():
        row, column = harmonic_index(name)
        if column < result.orders and u_units[row, column] != 0:
            yield _Check(name, units[row, column], abs(u_units[row, column]), allowed, "units")
        else:
            yield _Check(name, np.nan, 0, allowed, "units")
    alignment = result.alignment
    if limits.offset:
        offset = np.hypot(alignment.dx, alignment.dy) if alignment.u_dx else np.nan
        u_offset = max(alignment.u_dx, alignment.u_dy)
        yield _Check("offset", 1e3 * offset, 1e3 * u_offset, (0, 1e3 * limits.offset), "mm", is_distance=True)
    if limits.roll:
        roll = alignment.roll if alignment.u_roll else np.nan
        yield _Check("roll", 1e3 * roll, 1e3 * alignment.u_roll, (-1e3 * limits.roll, 1e3 * limits.roll), "mrad")
    main = result.main
    u_main = result.uncertainty[:, result.main_order - 1].max()
    unit = "T m" if result.integrated else "T"
    if limits.main_field:
        yield _Check("main_field", main, u_main, limits.main_field, unit)
    if limits.transfer_function:
        transfer = transfer_function(main, current)
        u_transfer = abs(transfer_function(u_main, current))
        yield _Check("transfer_function", transfer, u_transfer, limits.transfer_function, f"{unit}/A")
