"""How good a map is where it is used: its interpolation error, divergence and curl."""

from typing import NamedTuple

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.mapped import Mapped
from bench.fields.sampling import evaluate
from bench.scenario.scenario import Scenario
from bench.studies.sources.room import swept


class Quality(NamedTuple):
    """The largest values at the points examined. A flat map has no divergence or curl."""

    field: float
    """|B| in T."""
    interpolation_error: float
    """The difference in T from a spline of another degree."""
    divergence: float | None
    """In T/m."""
    curl: float | None
    """In T/m."""

    def warnings(self, name: str, radius: float, where: str) -> list[str]:
        found, unit = [], UNIT * self.field
        if (error := self.interpolation_error) > 0.1 * unit:
            found.append(
                f"{name}: interpolation is uncertain by up to {error / unit:.2g} units {where}; "
                "the map is coarse or noisy, or holds iron or coils that magnet.map.within should leave out"
            )
        if max(self.divergence or 0, self.curl or 0) * radius > 100 * unit:
            found.append(
                f"{name}: its divergence reaches {self.divergence:.3g} T/m and its curl {self.curl:.3g} T/m "
                f"{where}, where air has none; it is too coarse there, or its axes, columns or units are wrong"
            )
        return found


def map_quality(mapped: Mapped, points: np.ndarray) -> Quality:
    """The map's quality at Cartesian points (3, ...) that it covers."""
    points = points.reshape(3, -1)
    field = evaluate(mapped.field, points)
    peak, error = (
        float(np.linalg.norm(part, axis=0).max()) for part in (field, field - evaluate(mapped.rival, points))
    )
    if 1 in mapped.grid.shape:
        return Quality(peak, error, None, None)
    step = 1e-3 * min(np.diff(nodes).min() for nodes in mapped.grid.axes)
    shifts = step * np.eye(3)[..., None]
    slopes = np.array([evaluate(mapped.field, points + by) - evaluate(mapped.field, points - by) for by in shifts]) / (
        2 * step
    )
    slopes = slopes[..., np.isfinite(slopes).all(axis=(0, 1))]
    curl = np.linalg.norm(slopes - slopes.swapaxes(0, 1), axis=(0, 1)) / np.sqrt(2)
    return Quality(peak, error, float(np.abs(np.trace(slopes)).max(initial=0)), float(curl.max(initial=0)))


def probe_warnings(scenario: Scenario, mapped: Mapped) -> tuple[str, ...]:
    """What is doubtful about the scenario's map on the probe's path."""
    radius = scenario.need("probe").radius
    quality = map_quality(mapped, swept(scenario, radius, 32, np.linspace(-0.5, 0.5, 31)))
    return (*mapped.warnings, *quality.warnings(mapped.name, radius, "on the coil's path"))
