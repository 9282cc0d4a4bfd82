"""How good a map is where it is used: its interpolation error, divergence and curl."""

from collections.abc import Iterator
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.fields.field import Field
from bench.fields.mapped import GridMap, Mapped
from bench.fields.sampling import evaluate
from bench.notices import Notice

Points = Float[np.ndarray, "3 *points"]
_STRONGEST = 50.0
"""In T."""
_NO_FIT = 0.01
_WORTH_A_SWAP, _MUCH_LESS = 0.2, 0.2
"""The least misfit across the aperture in units, and the share of it that another order of components may leave."""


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
    residual: float | None = None
    """The rms in T that the fit leaves, for points that fill no grid."""
    right_order: str | None = None
    """The components that would obey Maxwell's equations as B_x, B_y and B_z, if these do not."""

    @property
    def is_wrong(self) -> bool:
        """Whether no magnet can have this map."""
        return bool(self.right_order or self.field > _STRONGEST or (self.residual or 0) > _NO_FIT * self.field)

    def warnings(self, name: str, radius: float, where: str) -> Iterator[Notice]:
        unit = UNIT * self.field
        if self.field > _STRONGEST:
            text = f"the field reaches {self.field:.3g} T {where}, beyond any accelerator magnet's"
            yield Notice("field-too-large", f"{name}: {text}; check magnet.map.field_unit and magnet.map.scale")
        if self.right_order:
            yield Notice(
                "components-swapped",
                f"{name}: its field obeys Maxwell's equations far better if ({self.right_order}) stand for "
                "(Bx, By, Bz); check magnet.map.columns, and that the file's axes are right-handed",
            )
        if self.residual and self.residual > unit > 0:
            yield Notice(
                "map-misfit",
                f"{name}: a field that obeys Maxwell's equations leaves {self.residual / unit:.2g} units rms of its "
                "points; they are noisy, or lie in iron or coils, or its axes, columns or units are wrong",
            )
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
    quality = Quality(peak, error, divergence=None, curl=None, residual=mapped.residual)
    swaps = (_right_order(grid, points, peak) for grid in mapped.grids if not grid.midplane)
    quality = quality._replace(right_order=next(filter(None, swaps), None))
    if not mapped.grids or any(1 in grid.grid.shape for grid in mapped.grids):
        return quality
    divergence, curl = _divergence_and_curl(_slopes(mapped.field, points, _nudge(*mapped.grids)))
    return quality._replace(divergence=float(divergence.max(initial=0)), curl=float(curl.max(initial=0)))


def _divergence_and_curl(slopes: Float[np.ndarray, "3 3 points"]) -> tuple[np.ndarray, np.ndarray]:
    return np.abs(np.trace(slopes)), np.linalg.norm(slopes - slopes.swapaxes(0, 1), axis=(0, 1)) / np.sqrt(2)


def _right_order(grid: GridMap, points: Points, peak: float) -> str | None:
    """Another order and signs of the components, if that leaves far less divergence and curl."""
    bounds = np.array(grid.field.bounds)
    if grid.grid.shape[2] == 1:
        bounds[2] = -np.inf, np.inf
    slopes = _slopes(grid.field._replace(bounds=bounds), points, _nudge(grid))
    if not slopes.size:
        return None
    misfits = {}
    for order, signs in product(permutations(range(3)), product((1, -1), (1,), (1, -1))):
        name = ", ".join("-" * (sign < 0) + "B" + "xyz"[axis] for axis, sign in zip(order, signs, strict=True))
        misfits[name] = np.hypot(*_divergence_and_curl(slopes[:, order] * np.array(signs)[:, None])).mean()
    as_given = misfits["Bx, By, Bz"]
    best = min(misfits, key=lambda name: misfits[name])
    matters = as_given * np.ptp(points[1]) > _WORTH_A_SWAP * UNIT * peak
    return best if matters and misfits[best] < _MUCH_LESS * as_given else None


def _nudge(*grids: GridMap) -> float:
    return 1e-3 * min(np.diff(nodes).min(initial=1.0) for each in grids for nodes in each.grid.axes)


def warnings_on_coil_path(mapped: Mapped, points: Points, coil_radius: float) -> Iterator[Notice]:
    return map_quality(mapped, points).warnings(mapped.name, coil_radius, "on the coil's path")


def _slopes(field: Field, points: Float[np.ndarray, "3 points"], step: float) -> Float[np.ndarray, "3 3 inner_points"]:
    """The derivative along each axis of each component, at those points that are not on the map's edge."""
    shifts = step * np.eye(3)[..., None]
    changes = [evaluate(field, points + shift) - evaluate(field, points - shift) for shift in shifts]
    slopes = np.array(changes) / (2 * step)
    return slopes[..., np.isfinite(slopes).all(axis=(0, 1))]
