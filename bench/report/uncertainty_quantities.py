"""The entries of an uncertainty study's vectors, as its tables and plots show them."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from bench.report.blocks import ALIGNMENT_UNITS
from bench.studies.uncertainty.result import Uncertainty

ErrorPart = Literal["uncertainty", "bias"]


class Shown(NamedTuple):
    """A quantity as people read it: its place in the vectors, and the factor that gives `unit`."""

    place: int
    name: str
    unit: str
    factor: float

    @property
    def label(self) -> str:
        return self.name if self.unit == "units" else f"{self.name} / {self.unit}"


def point_label(result: Uncertainty) -> str:
    return ", ".join(f"{key} = {value}" for key, value in result.changes.items())


def harmonics_shown(result: Uncertainty) -> list[Shown]:
    """By order. The main field's own error is in units too, and without a main field all are in microtesla."""
    orders = result.orders
    has_units = not np.isnan(result.linear.bias[-2 * orders :]).all()
    normal = result.main_order - 1
    skew = normal + orders
    main = skew if abs(result.truth[skew]) > abs(result.truth[normal]) else normal

    def harmonic(place: int) -> Shown:
        name = result.names[place]
        if not has_units:
            return Shown(place, name, "uT", 1e6)
        if place == main:
            return Shown(place, name, "units", np.sign(result.truth[place]) / result.unit[place])
        return Shown(result.names.index(name.lower()), name.lower(), "units", 1.0)

    by_order = np.arange(2 * orders).reshape(2, orders).T.ravel()
    return [harmonic(place) for place in by_order.tolist()]


def shown(result: Uncertainty) -> list[Shown]:
    """The harmonics, then the alignment."""
    alignment = [Shown(result.names.index(name), name, *unit) for name, unit in ALIGNMENT_UNITS.items()]
    return harmonics_shown(result) + alignment


def leading(result: Uncertainty, count: int) -> list[Shown]:
    """The lowest harmonics from the main one up that have any error. The one with the largest is never left out."""
    errors = np.hypot(result.best.bias, result.best.uncertainty) / result.unit
    harmonics = harmonics_shown(result)[2 * (result.main_order - 1) :]
    with_error = [each for each in harmonics if errors[each.place] > 1e-6]
    lowest = (with_error or harmonics)[:count]
    worst = max(with_error[1:], key=lambda each: errors[each.place], default=None)
    return lowest if worst is None or worst in lowest else [*lowest[:-1], worst]


def total_error(result: Uncertainty, quantity: Shown) -> float:
    """The root mean square error, bias and uncertainty together, in the quantity's unit."""
    best, place = result.best, quantity.place
    return float(np.hypot(best.bias[place], best.uncertainty[place]) * abs(quantity.factor))


def sweep_values(results: Sequence[Uncertainty], label: str, part: ErrorPart) -> list[float]:
    """One of `shown` at each point of a sweep; NaN where it is not fitted."""
    values = []
    for result in results:
        quantity = next((each for each in shown(result) if each.label == label), None)
        value = getattr(result.best, part)[quantity.place] * quantity.factor if quantity else np.nan
        values.append(value if part == "bias" else abs(value))
    return values
