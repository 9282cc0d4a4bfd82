"""Whether a map can be a magnet's at all: its size, the order of its components, and how well it can be fitted."""

from collections.abc import Iterator
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.mapped import GridMap, Mapped
from bench.notices import Notice
from bench.studies.expansion.map_quality import Points, divergence_and_curl, map_quality, nudge_in, slopes_of

_STRONGEST = 50.0
"""In T."""
_NO_FIT = 0.01
_WORTH_A_SWAP, _MUCH_LESS = 0.2, 0.2
"""The least misfit across the aperture in units, and the share of it that another order of components may leave."""


class Soundness(NamedTuple):
    field: float
    """The largest |B| in T at the points examined."""
    residual: float | None
    """The rms in T that the fit leaves, for points that fill no grid."""
    right_order: str | None
    """The components that would obey Maxwell's equations as B_x, B_y and B_z, if these do not."""

    @property
    def is_wrong(self) -> bool:
        """Whether no magnet can have this map, in any order of its components."""
        return bool(self.field > _STRONGEST or (self.residual or 0) > _NO_FIT * self.field)

    def warnings(self, name: str, where: str) -> Iterator[Notice]:
        unit = UNIT * self.field
        if self.field > _STRONGEST:
            text = f"the field reaches {self.field:.3g} T {where}, beyond any accelerator magnet's"
            yield Notice("field-too-large", f"{name}: {text}; check magnet.map.field_unit and magnet.map.scale")
        if self.right_order:
            yield components_swapped(name, self.right_order)
        if self.residual and self.residual > unit > 0:
            yield Notice(
                "map-misfit",
                f"{name}: a field that obeys Maxwell's equations leaves {self.residual / unit:.2g} units rms of its "
                "points; they are noisy, or lie in iron or coils, or its axes, columns or units are wrong",
            )


def components_swapped(name: str, right_order: str) -> Notice:
    return Notice(
        "components-swapped",
        f"{name}: its field obeys Maxwell's equations far better if ({right_order}) stand for (Bx, By, Bz); "
        "check magnet.map.columns, and that the file's axes are right-handed",
    )


def map_soundness(mapped: Mapped, points: Points, peak: float) -> Soundness:
    """At Cartesian points that it covers, where its field reaches `peak` in T."""
    swaps = (_right_order(grid, points.reshape(3, -1), peak) for grid in mapped.grids if not grid.midplane)
    return Soundness(peak, mapped.residual, next(filter(None, swaps), None))


def warnings_on_coil_path(mapped: Mapped, points: Points, coil_radius: float) -> Iterator[Notice]:
    quality, where = map_quality(mapped, points), "on the coil's path"
    yield from map_soundness(mapped, points, quality.field).warnings(mapped.name, where)
    yield from quality.warnings(mapped.name, coil_radius, where)


def _right_order(grid: GridMap, points: Points, peak: float) -> str | None:
    """Another order and signs of the components, if that leaves far less divergence and curl."""
    bounds = np.array(grid.field.bounds)
    if grid.grid.shape[2] == 1:
        bounds[2] = -np.inf, np.inf
    slopes = slopes_of(grid.field._replace(bounds=bounds), points, nudge_in(grid))
    if not slopes.size:
        return None
    misfits = {}
    for order, signs in product(permutations(range(3)), product((1, -1), (1,), (1, -1))):
        name = ", ".join("-" * (sign < 0) + "B" + "xyz"[axis] for axis, sign in zip(order, signs, strict=True))
        misfits[name] = np.hypot(*divergence_and_curl(slopes[:, order] * np.array(signs)[:, None])).mean()
    as_given = misfits["Bx, By, Bz"]
    best = min(misfits, key=lambda name: misfits[name])
    matters = as_given * np.ptp(points[1]) > _WORTH_A_SWAP * UNIT * peak
    return best if matters and misfits[best] < _MUCH_LESS * as_given else None
