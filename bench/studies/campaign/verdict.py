"""Pass or fail against a scenario's limits."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bench.studies.fit.result import FitResult

if TYPE_CHECKING:
    from bench.scenario.schema.limits import Limits

_COVERAGE = 2


class _Check(NamedTuple):
    name: str
    value: float
    uncertainty: float
    lowest: float
    highest: float
    unit: str


def transfer_function(main: float, current: float | None) -> float:
    """The main field over the current; NaN at less than 10 mA, where it would be the remanent field over noise."""
    return main / current if current and abs(current) >= 0.01 else np.nan


def judged(result: FitResult, limits: "Limits") -> FitResult:
    """The result with a `verdict` and its `reasons`. What was not measured can never pass."""
    current = result.metadata.get("current")
    if limits.current and current is not None and not limits.current[0] <= current <= limits.current[1]:
        return result
    failed, unknown, marginal = [], [], []
    if result.status != "ok":
        unknown.append(f"the status is {result.status}")
    elif limits.current and current is None:
        unknown.append("the file gives no current")
    for name, value, uncertainty, lowest, highest, unit in () if unknown else _checks(result, limits):
        if not np.isfinite(value):
            unknown.append(f"{name} was not measured")
            continue
        if not lowest <= value <= highest:
            failed.append(f"{name} = {value:.6g} {unit} is outside {lowest:g} to {highest:g}")
        if min(abs(value - highest), abs(value - lowest) if name != "offset" else np.inf) < _COVERAGE * uncertainty:
            marginal.append(f"{name} is within {_COVERAGE} standard uncertainties of its limit")
    verdict = {"verdict": "fail" if failed else "undecided" if unknown else "pass", "reasons": failed + unknown}
    return replace(result, warnings=(*result.warnings, *marginal), extras=result.extras | verdict)


def _checks(result: FitResult, limits: "Limits") -> Iterator[_Check]:
    from bench.fields.names import harmonic_index

    units, spread = result.in_units(np.array([result.coefficients, result.uncertainty]))
    for name, bounds in limits.harmonics.items():
        index = harmonic_index(name)
        fitted = index[1] < result.orders and spread[index] != 0  # an assumed zero is no measurement
        yield _Check(name, units[index] if fitted else np.nan, abs(spread[index]) if fitted else 0, *bounds, "units")
    at = result.alignment
    if limits.offset:
        offset = np.hypot(at.dx, at.dy) if at.u_dx else np.nan
        yield _Check("offset", 1e3 * offset, 1e3 * max(at.u_dx, at.u_dy), 0, 1e3 * limits.offset, "mm")
    if limits.roll:
        roll = at.roll if at.u_roll else np.nan
        yield _Check("roll", 1e3 * roll, 1e3 * at.u_roll, -1e3 * limits.roll, 1e3 * limits.roll, "mrad")
    main, noise = result.main, result.uncertainty[:, result.main_order - 1].max()
    unit, current = "T m" if result.integrated else "T", result.metadata.get("current")
    if limits.main_field:
        yield _Check("main_field", main, noise, *limits.main_field, unit)
    if limits.transfer_function:
        value, noise = transfer_function(main, current), abs(transfer_function(noise, current))
        yield _Check("transfer_function", value, noise, *limits.transfer_function, f"{unit}/A")
