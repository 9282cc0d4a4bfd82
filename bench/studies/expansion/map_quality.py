"""How good a map is where it is used: its interpolation error, divergence and curl."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.fields.field import Field
from bench.fields.mapped import GridMap, Mapped
from bench.fields.sampling import evaluate
from bench.notices import Notice

Points = Float[np.ndarray, "3 *points"]


class Quality(NamedTuple):
    """The largest values at the points examined. A flat map has no divergence or curl."""

    field: float
    """|B| in T."""
    interpolation_error: float
    """The difference in T from a spline of another degree, or from another fit."""
    divergence: float | None
    """In T/m."""
    curl: float | None
    """In T/m."""

    def warnings(self, name: str, radius: float, where: str) -> Iterator[Notice]:
        unit = UNIT * self.field
        if self.interpolation_error > 0.1 * unit:
            yield Notice(
                "interpolation-uncertain",
                f"{name}: interpolation is uncertain by up to {self.interpolation_error / unit:.2g} units {where}; "
                "the map is coarse or noisy, or holds iron or coils that magnet.map.within should leave out",
            )
        if max(self.divergence or 0, self.curl or 0) * radius > 100 * unit:
            yield Notice(
                "divergence-or-curl",
                f"{name}: its divergence reaches {self.divergence:.3g} T/m and its curl {self.curl:.3g} T/m "
                f"{where}, where air has none; it is too coarse there, or its axes, columns or units are wrong",
            )


def map_quality(mapped: Mapped, points: Points) -> Quality:
    """The map's quality at Cartesian points that it covers."""
    points = points.reshape(3, -1)
    field = evaluate(mapped.field, points)
    peak = float(np.linalg.norm(field, axis=0).max())
    error = float(np.linalg.norm(field - evaluate(mapped.rival, points), axis=0).max())
    if not mapped.grids or any(1 in grid.grid.shape for grid in mapped.grids):
        return Quality(peak, error, divergence=None, curl=None)
    divergence, curl = divergence_and_curl(slopes_of(mapped.field, points, nudge_in(*mapped.grids)))
    return Quality(peak, error, float(divergence.max(initial=0)), float(curl.max(initial=0)))


def divergence_and_curl(slopes: Float[np.ndarray, "3 3 points"]) -> tuple[np.ndarray, np.ndarray]:
    return np.abs(np.trace(slopes)), np.linalg.norm(slopes - slopes.swapaxes(0, 1), axis=(0, 1)) / np.sqrt(2)


def nudge_in(*grids: GridMap) -> float:
    return 1e-3 * min(np.diff(nodes).min(initial=1.0) for each in grids for nodes in each.grid.axes)


def slopes_of(
    field: Field, points: Float[np.ndarray, "3 points"], step: float
) -> Float[np.ndarray, "3 3 inner_points"]:
    """The derivative along each axis of each component, at those points that are not on the map's edge."""
    shifts = step * np.eye(3)[..., None]
    changes = [evaluate(field, points + shift) - evaluate(field, points - shift) for shift in shifts]
    slopes = np.array(changes) / (2 * step)
    return slopes[..., np.isfinite(slopes).all(axis=(0, 1))]
