"""Whether the linear result can be trusted, after section 8 of GUM Supplement 1."""

from dataclasses import replace

import numpy as np

from bench.arrays import Bool
from bench.notices import Notice, first_few
from bench.studies.uncertainty.result import Quantities, Uncertainty

_NEGLIGIBLE = 1e-4
"""Units. Smaller differences do not count."""
_SECOND_ORDER, _DEVIATION, _END = 0.25, 0.05, 0.1
"""Shares of the standard uncertainty: the second order, and the differences from the Monte Carlo, that are allowed."""
_CHANCE = 4.0
"""Standard errors of the Monte Carlo that a difference may have by chance."""
_MOST_FAILED = 0.01


def _differs(result: Uncertainty) -> Bool[np.ndarray, "quantities"]:
    """Where the Monte Carlo's uncertainty, or an end of its interval, is not the linear one."""
    linear, sampled, precision = result.linear, result.monte_carlo, result.precision
    if sampled is None or precision is None:
        return np.zeros(len(result.truth), bool)
    spread = np.maximum(linear.uncertainty, sampled.uncertainty)
    # A few draws underrate their own scatter, so it is taken as no less than that of a normal distribution.
    of_mean = spread / np.sqrt(result.draws - result.failed)
    floor = _NEGLIGIBLE * result.unit
    allowed_in_width = _DEVIATION * spread + _CHANCE * np.maximum(precision.uncertainty, 0.71 * of_mean) + floor
    allowed_at_ends = _END * spread + _CHANCE * np.maximum(precision.interval, 2.67 * of_mean) + floor
    wider = np.abs(sampled.uncertainty - linear.uncertainty) > allowed_in_width
    return wider | (np.abs(sampled.interval - linear.interval) > allowed_at_ends).any(axis=0)


def _cause(result: Uncertainty, second_order: Quantities, curved: Bool[np.ndarray, "quantities"]) -> str:
    if not curved.any():
        return "the errors are not normal, or not linear in the imperfections"
    worst = int(np.argmax(np.where(curved, second_order / result.unit, 0)))
    name = max(result.budget, key=lambda name: np.nan_to_num(result.budget[name].second_order[worst]))
    if result.budget[name].second_order[worst] > second_order[worst] / 3:
        return f"{name} acts at second order"
    return "the sources together, or the noise in the fit, act at second order"


def judged(result: Uncertainty, second_order: Quantities) -> Uncertainty:
    """The result with its `untrusted` quantities, warnings and status. `second_order` is that of all the sources."""
    curved = second_order > _SECOND_ORDER * result.linear.uncertainty + _NEGLIGIBLE * result.unit
    failing = result.failed > _MOST_FAILED * result.draws or np.isnan(second_order).any()
    doubtful = np.isfinite(result.linear.bias) & (curved | _differs(result) | failing)
    untrusted = tuple(np.array(result.names)[doubtful].tolist())
    warnings = list(result.warnings)
    if result.failed:
        text = (
            f"{result.failed} of {result.draws} draws failed (the fit did not settle or could not find the alignment, "
            "or the coil left the field); they are left out, so the Monte Carlo may understate the uncertainty"
        )
        warnings.append(Notice("draws-failed", text))
    if untrusted:
        advice = "use the Monte Carlo's" if result.monte_carlo else "run a Monte Carlo"
        cause = "too many draws fail" if failing else f"{_cause(result, second_order, curved)}; {advice}"
        text = f"the linear result cannot be trusted for {_listed(untrusted)}: {cause}"
        warnings.append(Notice("linear-untrusted", text))
    status = "not-converged" if failing and result.status == "ok" else result.status
    return replace(result, untrusted=untrusted, warnings=tuple(warnings), status=status)


def _listed(quantities: tuple[str, ...]) -> str:
    """A harmonic is named once, for its value in tesla and in units."""
    return first_few(dict.fromkeys(name.lower() for name in quantities))
