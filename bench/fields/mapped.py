"""Field maps, with their errors and where they hold."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bench.arrays import Float
from bench.fields.field import Field
from bench.fields.grid import Grid, Nodes, NodeValues, millimetres, range_in_mm
from bench.fields.maps import FieldMap, FittedField, GridFrame, MapField, SummedField
from bench.fields.spline import Spline
from bench.notices import Notice

SLACK = 3e-7
"""How far in m a point may lie outside the grid: files round their coordinates."""
DRAWS = 6
"""So many random errors of a fitted map give its uncertainty."""


@dataclass(frozen=True, eq=False)
class Mapped(ABC):
    """The field of a map, with what is known of its errors and of where it holds."""

    name: str
    field: MapField
    warnings: tuple[Notice, ...]

    @property
    @abstractmethod
    def rival(self) -> MapField:
        """Another field that the map allows. The two differ by about the error of `field`."""

    @property
    def rivals(self) -> list[MapField]:
        """Fields whose differences from `field`, added in squares, give its error."""
        return [self.rival]

    @property
    @abstractmethod
    def grids(self) -> list["GridMap"]:
        """Those on which it is interpolated."""

    @property
    @abstractmethod
    def midplane(self) -> bool:
        """Whether it holds one horizontal plane alone."""

    @property
    @abstractmethod
    def follows_bend(self) -> bool: ...

    @property
    @abstractmethod
    def reach(self) -> float:
        """An arc length in m beyond which it holds nothing. It is 0 for the cross-section of an endless magnet."""

    @property
    @abstractmethod
    def step(self) -> float:
        """The distance in m along the orbit over which it can show a change."""

    @property
    @abstractmethod
    def extent(self) -> str: ...

    @property
    def residual(self) -> float | None:
        """The rms in T that a fit leaves of the map's values, if it was fitted."""
        return None


@dataclass(frozen=True, eq=False)
class GridMap(Mapped):
    """A spline through the nodes of a grid."""

    field: FieldMap
    grid: Grid
    degree: int

    @classmethod
    def through(
        cls,
        name: str,
        grid: Grid,
        values: NodeValues,
        frame: GridFrame,
        parity: Float[np.ndarray, "3 3"],
        degree: int | None,
        warnings: tuple[Notice, ...],
        endless: bool = False,
    ) -> "GridMap":
        """The usual degree is 5, or 3 on a midplane, as Hall benches use. An `endless` map is the same at every s.

        The `values` are written over.
        """
        degree = degree or (3 if grid.shape[1] == 1 else 5)
        spline = Spline.through(grid.axes, values, [min(degree, count - 1) for count in grid.shape], overwrite=True)
        low, high = np.array([nodes[[0, -1]] for nodes in grid.axes]).T
        low = np.where(parity.any(axis=1), -high, low)
        bounds = np.column_stack([low - SLACK, high + SLACK])
        if endless:
            bounds[2] = -np.inf, np.inf
        return cls(name, FieldMap(spline, frame, bounds, parity), warnings, grid, degree)

    @property
    def values(self) -> NodeValues:
        return self.field.spline.at_nodes(self.grid.axes)

    @cached_property
    def rival(self) -> FieldMap:
        """The same nodes through a spline of another degree."""
        degrees = [self._rival_degree(count) for count in self.grid.shape]
        return self.field._replace(spline=Spline.through(self.grid.axes, self.values, degrees, overwrite=True))

    def _rival_degree(self, nodes: int) -> int:
        """A higher degree if there are nodes enough, and otherwise a lower one."""
        highest = nodes - 1
        return min(self.degree + 2, highest) if highest > self.degree else max(highest - 1, 0)

    @property
    def grids(self) -> list["GridMap"]:
        return [self]

    @property
    def midplane(self) -> bool:
        return self.grid.shape[1] == 1

    @property
    def follows_bend(self) -> bool:
        return bool(self.field.frame.arc.curvature)

    @property
    def reach(self) -> float:
        corner = np.abs(self.field.bounds).max(axis=1)
        return 2 * float(np.linalg.norm(corner)) if np.isfinite(corner).all() else 0.0

    @property
    def step(self) -> float:
        return float(np.diff(self.nodes(2)).min(initial=1e6))

    def nodes(self, axis: int) -> Nodes:
        """The nodes along an axis, with their mirror images."""
        nodes = self.grid.axes[axis]
        if not self.field.parity[axis].any():
            return nodes
        return np.concatenate([-nodes[nodes > 0][::-1], nodes[nodes >= 0]])

    @property
    def extent(self) -> str:
        ranges = []
        for axis, name in enumerate(self.grid.names[: 3 if self.reach else 2]):
            low, high = map(millimetres, self.nodes(axis)[[0, -1]])
            ranges.append(f"{name} = {low}" if low == high else f"{name} = {low} to {high}")
        return ", ".join(ranges) + " mm"


@dataclass(frozen=True, eq=False)
class FittedMap(Mapped):
    """A model that obeys Maxwell's equations, fitted to points that fill no grid."""

    field: FittedField
    draws: Callable[[int, float], Field]
    """The model with one of its random errors, by number, times a factor."""
    rms: float

    @cached_property
    def rival(self) -> FittedField:
        return self.field._replace(model=self.draws(0, 1.0))

    @property
    def rivals(self) -> list[MapField]:
        return [self.field._replace(model=self.draws(number, DRAWS**-0.5)) for number in range(DRAWS)]

    @property
    def grids(self) -> list[GridMap]:
        return []

    @property
    def midplane(self) -> bool:
        return self.field.half_height <= SLACK

    @property
    def follows_bend(self) -> bool:
        return bool(self.field.orbit.curvature)

    @property
    def reach(self) -> float:
        farthest = float(np.abs(self.field.span).max())
        return farthest if np.isfinite(farthest) else 0.0

    @property
    def step(self) -> float:
        return self.field.section.radius / 4

    @property
    def extent(self) -> str:
        section = self.field.section
        along = f", from s = {range_in_mm(np.round(self.field.span, 4))} mm" if self.reach else ""
        return f"{millimetres(round(section.radius + section.flat, 4))} mm about the orbit{along}"

    @property
    def residual(self) -> float:
        return self.rms


@dataclass(frozen=True, eq=False)
class SummedMap(Mapped):
    field: SummedField
    parts: Sequence[Mapped]

    @classmethod
    def of(cls, parts: Sequence[Mapped], rolls: Sequence[float]) -> "SummedMap":
        field = SummedField(tuple(part.field for part in parts), tuple(rolls))
        warnings = tuple(warning for part in parts for warning in part.warnings)
        return cls(" + ".join(part.name for part in parts), field, warnings, parts)

    @cached_property
    def rival(self) -> SummedField:
        return self.field._replace(parts=tuple(part.rival for part in self.parts))

    @property
    def rivals(self) -> list[MapField]:
        fields = self.field.parts
        return [
            self.field._replace(parts=(*fields[:index], rival, *fields[index + 1 :]))
            for index, part in enumerate(self.parts)
            for rival in part.rivals
        ]

    @property
    def grids(self) -> list[GridMap]:
        return [grid for part in self.parts for grid in part.grids]

    @property
    def midplane(self) -> bool:
        return any(part.midplane for part in self.parts)

    @property
    def follows_bend(self) -> bool:
        return any(part.follows_bend for part in self.parts)

    @property
    def reach(self) -> float:
        return max(part.reach for part in self.parts)

    @property
    def step(self) -> float:
        return min(part.step for part in self.parts)

    @property
    def extent(self) -> str:
        return " and ".join(part.extent for part in self.parts)

    @property
    def residual(self) -> float | None:
        return math.hypot(*filter(None, (part.residual for part in self.parts))) or None
