"""A scenario's probe as a candidate, and the designed parameters that `design.vary` frees."""

import math
from collections.abc import Iterator

from bench.errors import suggestion
from bench.inference.leaves import value_of
from bench.inference.parameters import Parameter, Path
from bench.scenario.scenario import Scenario
from bench.scenario.schema.design import Freedom
from bench.scenario.schema.probe import Coil
from bench.studies.design.candidate import Candidate, CoilSizes, ListedCoil, RadialCoil, TangentialCoil
from bench.studies.design.space import DesignSpace, uniform_prior

Range = tuple[float, float]
Offers = Iterator[tuple[Freedom, Parameter]]

_NARROWEST = 1e-3
_AT_LEAST_ONE = (1.0, math.inf)
_NEEDED_FOR = {"radii": "radii", "openings": "an opening", "wires": "a list of wires"}


def widest_radius(scenario: Scenario) -> float:
    """The largest radius in m that the constraints could allow a wire."""
    stated = scenario.need("design.constraints")
    least = min([stated.shaft_radius or math.inf, *(stated.bore or ())])
    return least if least < math.inf else scenario.need("probe").radius


def restacked_coils(scenario: Scenario) -> dict[str, Coil]:
    """The printed coils whose number of layers the design chooses."""
    design = scenario.need("design")
    if "layers" not in design.vary:
        return {}
    return {name: coil for name, coil in scenario.need("probe.coils").items() if coil.pitch and name not in design.keep}


def _sizes(coil: Coil, restacked: bool) -> CoilSizes:
    if coil.wires is not None:
        return ListedCoil(turns=coil.turns, angle=coil.angle, wires=tuple(coil.wires))
    if coil.radius is not None and coil.opening is not None:
        return TangentialCoil(turns=coil.turns, angle=coil.angle, radius=coil.radius, opening=coil.opening)
    assert coil.inner_radius is not None and coil.outer_radius is not None
    return RadialCoil(
        turns=coil.turns,
        angle=coil.angle,
        inner_radius=coil.inner_radius,
        outer_radius=coil.outer_radius,
        pitch=coil.pitch,
        heights=tuple(coil.layers or [0.0]),
        restacked=restacked,
    )


def candidate_of(scenario: Scenario) -> Candidate:
    probe, restacked = scenario.need("probe"), restacked_coils(scenario)
    return Candidate(
        length=probe.length,
        coils=tuple(_sizes(coil, name in restacked) for name, coil in probe.coils.items()),
        layers=max((len(coil.layers or [0.0]) for coil in restacked.values()), default=None),
        layer_spacing=scenario.need("design.constraints").layer_spacing or 0.0,
        channel_weights=probe.weights,
        pose=scenario.forward_pose(),
        reversed=probe.reversed,
        positions=tuple(position.place for position in scenario.positions.values()),
    )


def scenario_keys(scenario: Scenario, leaf: Path) -> tuple[str | int, ...]:
    """The way through the scenario's tables to a leaf of its candidate."""
    match leaf:
        case ("coils", coil, size, *indices):
            return "probe", "coils", list(scenario.need("probe.coils"))[int(coil)], size, *map(int, indices)
        case ("positions", position, axis):
            return "positions", list(scenario.positions)[int(position)], "offset", ("dx", "dy").index(axis)
        case _:
            return "probe", *leaf


class _Freedoms:
    """Offers every parameter that a scenario could design, each with the word in `design.vary` that frees it."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.candidate = candidate_of(scenario)
        self.widest = widest_radius(scenario)

    def _designed(
        self, leaf: str, scale: float | None = None, starts: Range | None = None, bounds: Range = (-math.inf, math.inf)
    ) -> Parameter:
        keys = scenario_keys(self.scenario, tuple(leaf.split(".")))
        name = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")
        prior = uniform_prior(*starts, stated=float(value_of(self.candidate, Parameter(leaf)))) if starts else None
        return Parameter(leaf, "designed", prior, name=name, bounds=bounds, scale=scale)

    def _of_coil(self, leaf: str, coil: CoilSizes) -> Offers:
        widest = self.widest
        across = (-widest, widest)
        if isinstance(coil, RadialCoil):
            yield "radii", self._designed(f"{leaf}.inner_radius", widest, starts=across)
            yield "radii", self._designed(f"{leaf}.outer_radius", widest, starts=across)
            if coil.pitch is not None:
                yield "pitch", self._designed(f"{leaf}.pitch")
        elif isinstance(coil, TangentialCoil):
            radii = (_NARROWEST * widest, math.inf)
            yield "radii", self._designed(f"{leaf}.radius", widest, starts=(0.3 * widest, widest), bounds=radii)
            openings = (_NARROWEST, max(math.pi, float(coil.opening)))
            yield "openings", self._designed(f"{leaf}.opening", starts=(0.05, math.pi), bounds=openings)
        elif isinstance(coil, ListedCoil):
            for wire in range(len(coil.wires)):
                for axis in range(2):
                    yield "wires", self._designed(f"{leaf}.wires.{wire}.{axis}", widest, starts=across)
        yield "angles", self._designed(f"{leaf}.angle", scale=1.0, starts=(-math.pi, math.pi))
        yield "turns", self._designed(f"{leaf}.turns", bounds=_AT_LEAST_ONE)

    def _of_positions(self, bore: tuple[float, float]) -> Offers:
        radius = min(self.scenario.need("probe").radius, self.widest)
        for index in range(len(self.candidate.positions)):
            for axis, half_axis in zip(("dx", "dy"), bore, strict=True):
                travel = max(half_axis - radius, 0.0)
                yield "positions", self._designed(f"positions.{index}.{axis}", self.widest, starts=(-travel, travel))

    def offers(self, longest: float) -> Offers:
        design = self.scenario.need("design")
        stated = design.constraints
        shortest = min(stated.length[0], longest) if stated.length else longest
        yield "length", self._designed("length", starts=(shortest, longest))
        for index, name in enumerate(self.scenario.need("probe.coils")):
            if name not in design.keep:
                yield from self._of_coil(f"coils.{index}", self.candidate.coils[index])
        if self.candidate.layers is not None:
            yield "layers", self._designed("layers", bounds=_AT_LEAST_ONE)
        if stated.bore:
            yield from self._of_positions(stated.bore)


def design_space(scenario: Scenario, longest: float) -> DesignSpace:
    """What `design.vary` frees. Random starts are no longer than `longest`, in m."""
    design, coils = scenario.need("design"), scenario.need("probe.coils")
    for name in design.keep:
        if name not in coils:
            raise scenario.error("design.keep", f"no coil '{name}'; {suggestion(name, coils)}")
    freedoms = _Freedoms(scenario)
    offers = list(freedoms.offers(longest))
    offered = {freedom for freedom, _ in offers}
    for freedom in design.vary:
        if freedom not in offered:
            needed = _NEEDED_FOR.get(freedom, "a pitch")
            cause = "every coil is kept" if freedom in ("angles", "turns") else f"no coil that may change has {needed}"
            raise scenario.error("design.vary", f'"{freedom}" changes nothing: {cause}')
    return DesignSpace(freedoms.candidate, tuple(parameter for freedom, parameter in offers if freedom in design.vary))
