"""The JSON keys of `uncertainty`."""

import numpy as np

from bench.arrays import Float
from bench.formats.results.fit import JsonObject, basis_record
from bench.formats.results.warning_keys import warning_keys
from bench.studies.uncertainty.result import Errors, Precision, Uncertainty


def _keys(prefix: str, values: Float[np.ndarray, "quantities ..."]) -> JsonObject:
    """The values under a key for each kind of quantity."""
    orders = (len(values) - 3) // 4
    tesla, alignment, units = np.split(values, [2 * orders, 2 * orders + 3])
    parts = *np.split(tesla, 2), *alignment, *np.split(units, 2)
    names = "B", "A", "dx", "dy", "roll", "b_units", "a_units"
    return {prefix + name: part for name, part in zip(names, parts, strict=True)}


def _figures(errors: Errors | Precision) -> JsonObject:
    return _keys("u_", errors.uncertainty) | _keys("bias_", errors.bias) | _keys("interval_", errors.interval.T)


def _method(result: Uncertainty, errors: Errors) -> JsonObject:
    correlation = result.correlation(errors)
    in_si = slice(2 * result.orders + 3)
    in_units = slice(in_si.stop, None)
    matrices = {"correlation": correlation[in_si, in_si], "correlation_units": correlation[in_units, in_units]}
    return _figures(errors) | matrices


def _monte_carlo(result: Uncertainty) -> JsonObject | None:
    if not result.draws:
        return None
    blank = Errors(*(np.full_like(part, np.nan) for part in result.linear))
    counts = {"draws": result.draws, "failed": result.failed, "seed": result.seed}
    return counts | _method(result, result.monte_carlo or blank) | {"precision": _figures(result.precision or blank)}


def uncertainty_record(result: Uncertainty) -> JsonObject:
    trusted = not result.untrusted and bool(np.isfinite(result.linear.bias).any())
    return {
        "source": result.source,
        "status": result.status,
        **warning_keys(result.warnings),
        "changes": dict(result.changes),
        **basis_record(result.basis),
        "main_order": result.main_order,
        "u_covers": result.covers,
        "truth": _keys("", result.truth),
        "linear": {"trusted": trusted, "untrusted": result.untrusted} | _method(result, result.linear),
        "monte_carlo": _monte_carlo(result),
        "budget": {
            name: _keys("u_", share.uncertainty)
            | _keys("bias_", share.bias)
            | _keys("second_order_", share.second_order)
            for name, share in result.budget.items()
        },
    }
