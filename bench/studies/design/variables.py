"""The numbers of a scenario that a design may change, and their scaling to order 1."""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from bench.errors import suggestion
from bench.precision import jnp
from bench.scenario.scenario import Scenario
from bench.scenario.schema.design import Design, Freedom
from bench.scenario.schema.probe import Coil

Key = tuple[str | int, ...]
Values = dict[Key, Any]
LENGTH: Key = ("probe", "length")
LAYERS: Key = ("probe", "layers")
_NARROWEST = 1e-3


class Variable(NamedTuple):
    """One number in SI units. The optimiser sees it over `scale`, or its logarithm if that is None."""

    key: Key
    start: float
    unit: Literal["mm", "deg", "count", "factor"]
    scale: float | None
    spread: tuple[float, float] | None = None
    """The range of random starts; None keeps `start`."""
    bounds: tuple[float, float] = (-math.inf, math.inf)
    """Beyond these it would describe no probe."""

    @property
    def name(self) -> str:
        return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.key)[1:]

    def scaled(self, value: float) -> float:
        return value / self.scale if self.scale else math.log(value) if value > 0 else -math.inf

    def step(self, decimals: int) -> float:
        """The resolution in SI at which it is written, given the decimals of a winding's sizes in mm and deg."""
        units = {"mm": 1e-1 if self.key == LENGTH else 1e-3, "deg": math.pi / 180}
        return units[self.unit] * 10.0**-decimals if self.unit in units else float(self.unit == "count")


class Variables(tuple[Variable, ...]):
    """The variables of one design. A point is an array with the scaled value of each."""

    @property
    def start(self) -> np.ndarray:
        return self.point([each.start for each in self])

    @property
    def whole(self) -> np.ndarray:
        return np.array([each.unit == "count" for each in self])

    def point(self, values: Any) -> np.ndarray:
        return np.array([each.scaled(value) for each, value in zip(self, values, strict=True)])

    def physical(self, point: Any, numbers: Any = np) -> Any:
        """The values in SI at a point, as an array of the library `numbers`."""
        scales = np.array([each.scale or 0.0 for each in self])
        return numbers.where(scales > 0, scales * point, numbers.exp(point * (scales == 0)))

    def values(self, point: Any, traced: bool = False) -> Values:
        physical = self.physical(point, jnp) if traced else self.physical(point).tolist()
        return {each.key: value for each, value in zip(self, physical, strict=True)}

    def steps(self, point: np.ndarray, decimals: int) -> np.ndarray:
        """The resolution of each variable, scaled as the point is."""
        sizes = [each.scale or value for each, value in zip(self, self.physical(point), strict=True)]
        return np.array([each.step(decimals) for each in self]) / sizes

    def snapped(self, point: np.ndarray, decimals: int) -> np.ndarray:
        """The nearest point that can be written exactly."""
        pairs = zip(self.physical(point), (each.step(decimals) for each in self), strict=True)
        return self.point([step * round(value / step) if step else value for value, step in pairs])

    def drawn(self, random: np.random.Generator) -> np.ndarray:
        """A random point, in which the inner radius of each coil is below its outer one."""
        ranges = ([each.scaled(end) for end in each.spread or (each.start, each.start)] for each in self)
        point = np.array([random.uniform(low, high) for low, high in ranges])
        for index, each in enumerate(self):
            if each.key[-1] == "inner_radius":
                point[index : index + 2].sort()
        return point


def widest(scenario: Scenario) -> float:
    """The largest radius in m that the constraints could allow a wire."""
    limits = scenario.need("design.constraints")
    sizes = [limits.shaft_radius or math.inf, *(limits.bore or ())]
    return min(sizes) if min(sizes) < math.inf else scenario.need("probe").radius


def _of_coil(name: str, coil: Coil, radius: float) -> Iterator[tuple[Freedom, Variable]]:
    key, across = ("probe", "coils", name), (-radius, radius)
    if coil.inner_radius is not None:
        for side in ("inner_radius", "outer_radius"):
            yield "radii", Variable((*key, side), getattr(coil, side), "mm", radius, across)
    if coil.radius is not None and coil.opening is not None:
        sizes = (_NARROWEST * radius, math.inf)
        yield "radii", Variable((*key, "radius"), coil.radius, "mm", radius, (0.3 * radius, radius), sizes)
        openings = (_NARROWEST, max(math.pi, coil.opening))
        yield "openings", Variable((*key, "opening"), coil.opening, "deg", None, (0.05, math.pi), openings)
    for index, value in np.ndenumerate(coil.wires or ()):
        yield "wires", Variable((*key, "wires", *index), float(value), "mm", radius, across)
    if coil.pitch:
        yield "pitch", Variable((*key, "pitch"), coil.pitch, "mm", None)
    yield "angles", Variable((*key, "angle"), coil.angle, "deg", 1.0, (-math.pi, math.pi))
    yield "turns", Variable((*key, "turns"), coil.turns, "count", None, None, (1, math.inf))


def _offered(scenario: Scenario, design: Design, lengths: tuple[float, float]) -> Iterator[tuple[Freedom, Variable]]:
    probe, radius = scenario.need("probe"), widest(scenario)
    for name in design.keep:
        if name not in probe.coils:
            raise scenario.error("design.keep", f"no coil '{name}'; {suggestion(name, probe.coils)}")
    yield "length", Variable(LENGTH, probe.length, "mm", None, lengths)
    coils = {name: coil for name, coil in probe.coils.items() if name not in design.keep}
    for name, coil in coils.items():
        yield from _of_coil(name, coil, radius)
    if stacks := [len(coil.layers or [0]) for coil in coils.values() if coil.pitch]:
        yield "layers", Variable(LAYERS, max(stacks), "count", None, None, (1, math.inf))
    for name, position in scenario.positions.items():
        for axis, half in enumerate(design.constraints.bore or ()):
            room = max(half - min(probe.radius, radius), 0.0)
            key = ("positions", name, "offset", axis)
            yield "positions", Variable(key, position.offset[axis], "mm", radius, (-room, room))


def probe_variables(scenario: Scenario, longest: float) -> Variables:
    """What `design.vary` frees. Random starts are no longer than `longest`, in m."""
    design = scenario.need("design")
    shortest = min((design.constraints.length or (longest,))[0], longest)
    offered = list(_offered(scenario, design, (shortest, longest)))
    for freedom in design.vary:
        if freedom not in dict(offered):
            form = {"radii": "radii", "openings": "an opening", "wires": "a list of wires"}.get(freedom, "a pitch")
            cause = "every coil is kept" if freedom in ("angles", "turns") else f"no coil that may change has {form}"
            raise scenario.error("design.vary", f'"{freedom}" changes nothing: {cause}')
    if "turns" in design.vary and any(coil.pitch for coil in scenario.need("probe.coils").values()):
        scenario.need("design.constraints.wire_spacing")
    return Variables(variable for freedom, variable in offered if freedom in design.vary)
