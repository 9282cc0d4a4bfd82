"""What must hold in the answer, as rows that are at least 0."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, Real, Scalar
from bench.precision import jax, jnp
from bench.sensors.probe import OFFSET
from bench.studies.design.aperture_clearance import largest_shaft, play
from bench.studies.design.candidate import Candidate
from bench.studies.design.error_model import ErrorModel, with_tolerances
from bench.studies.design.layout import Winding, layout
from bench.studies.design.region import TOUCHING, Constraint, Point, Region, Rows
from bench.studies.design.requirements import Requirements
from bench.studies.design.space import DesignSpace, scaled
from bench.studies.design.voltage import peak_voltages
from bench.studies.design.wire_clearance import axis_distances, corner_radii, end_gaps, wire_gaps
from bench.studies.simulation.bench import Bench

EXACT = "exact bucking"
"""Rows that ask for no K_n at all. They are dropped where only `bucking_ratio` can be had."""
BUCK = "buck."
TRACE_ENDS = "trace_ends"
"""Rows that ask for room between the two ends of each spiral's innermost trace."""
VIA_ROOM, SIDE_BY_SIDE = "via_room", "side_by_side"
_LEAST_GAP = 1e-6


class Label(NamedTuple):
    """A constraint's name, and the size in `unit` of a row that is 1."""

    name: str
    unit: str = ""
    scale: float = 1.0


Slacks = Iterator[tuple[Label, Real]]
"""What is left of each of some constraints, in its unit."""


@dataclass(frozen=True, eq=False)
class ConstraintSet:
    """The requirements as functions of a point in the design space."""

    requirements: Requirements
    model: ErrorModel
    space: DesignSpace

    def _lengths(self, length: Scalar) -> Slacks:
        if self.requirements.length:
            shortest, longest = self.requirements.length
            yield Label("length", "m", shortest), length - shortest
            yield Label("length", "m", longest), longest - length
        if (limit := self.model.length_limit) < math.inf:
            yield Label("source" if self.model.polynomial else "aperture", "m", limit), limit - length

    def _trace_ends(self, coils: list[Winding]) -> Slacks:
        least = max(self.requirements.wire_spacing or 0.0, _LEAST_GAP)
        for coil in coils:
            if coil.shortest is not None:
                yield Label(TRACE_ENDS, "m", self.requirements.widest), coil.shortest - least

    def _printed(self, coils: list[Winding]) -> Slacks:
        """What the search changes of printed coils must leave them side by side, each with room for its vias."""
        required, rules = self.requirements, self.requirements.board
        printed = {index: coil for index, coil in enumerate(coils) if coil.printed}
        for index in sorted(required.free_bands & printed.keys()):
            coil = printed[index]
            room = jnp.array([coil.window, coil.shortest]) - rules.window(rules.trace_width)
            yield Label(VIA_ROOM, "m", required.widest), room
        movable = np.array([not required.free_radii.isdisjoint(pair) for pair in combinations(printed, 2)], bool)
        if movable.any():
            gaps = end_gaps(list(printed.values()))[movable]
            yield Label(SIDE_BY_SIDE, "m", required.widest), gaps - max(required.wire_spacing or 0.0, _LEAST_GAP)

    def _counts(self, candidate: Candidate, coils: list[Winding]) -> Slacks:
        if most := self.requirements.total_turns:
            yield Label("total_turns", "", most), most - sum(coil.total_turns for coil in coils)
        if most := self.requirements.layers:
            designed = 1 if candidate.layers is None else candidate.layers
            yield Label("layers", "", most), most - jnp.array([designed, *candidate.fixed_layers])

    def _clearances(self, bench: Bench, coils: list[Winding]) -> Slacks:
        required, radii = self.requirements, corner_radii(coils)

        def label(name: str) -> Label:
            return Label(name, "m", required.widest)

        if required.shaft_radius:
            yield label("shaft_radius"), required.shaft_radius - radii
        if required.core_radius:
            yield label("core_radius"), axis_distances(coils) - required.core_radius
        if required.wire_spacing:
            yield label("wire_spacing"), wire_gaps(coils) - max(required.wire_spacing, _LEAST_GAP)
        if required.bore:
            shaft = jnp.array([required.shaft_radius]) if required.shaft_radius else radii
            needed = shaft + required.clearance + play(bench, bench.probe.length, required.offset_tolerance)
            free = largest_shaft(
                bench.places,
                bench.probe.length,
                radius=needed.max(),
                curvature=self.model.curvature,
                semi_axes=required.bore,
                rectangle=required.rectangular_bore,
            )
            yield label("bore"), free[..., None] - needed
        if self.model.polynomial and required.moves_wires:
            free = self.model.polynomial.cylinders.free_radius(bench.places[:, OFFSET])
            yield label("source"), free[..., None] - radii

    def _bucking(self, bench: Bench) -> Slacks:
        bucking = self.requirements.bucking
        for channel, _, share in bucking.shares(bench.probe):
            parts = jnp.array([share.real, share.imag])
            yield Label(EXACT), parts
            # A square within the circle of the shares that are allowed.
            yield Label(BUCK + channel), 0.7 / bucking.ratio + jnp.array([parts, -parts])

    def _voltages(self, bench: Bench) -> Slacks:
        if not self.requirements.integrator_range:
            return
        peaks = peak_voltages(self.model, bench) * (
            1 + bench.reach("speed_ripple", "current_ripple", "integrator_gain")
        )
        for channel, most in self.requirements.integrator_range.items():
            peak = peaks[:, self.requirements.bucking.channels.index(channel)] + bench.reach("integrator_offset")
            yield Label(f"integrator_range.{channel}", "V", most), most - peak

    def _bounds(self, point: Float[Array, "parameters"]) -> Slacks:
        for parameter, value in zip(self.space.parameters, point, strict=True):
            least, most = (scaled(parameter, bound) for bound in parameter.bounds)
            if math.isfinite(least):
                yield Label(parameter.name), value - least
            if math.isfinite(most):
                yield Label(parameter.name), most - value

    def _slacks(self, point: Float[Array, "parameters"]) -> Slacks:
        candidate = self.space.candidate(point)
        probe, places, coils = layout(candidate)
        bench = with_tolerances(self.model.bench_with(probe, places), candidate.tolerance_factors)
        yield from self._lengths(probe.length)
        yield from self._trace_ends(coils)
        yield from self._printed(coils)
        yield from self._counts(candidate, coils)
        yield from self._clearances(bench, coils)
        yield from self._bucking(bench)
        yield from self._voltages(bench)
        yield from self._bounds(point)

    @cached_property
    def _compiled(self) -> tuple[Callable[[Point], tuple[Array, Array]], list[Label]]:
        """What gives the rows' slopes and values; and the label of each row, which is noted as they are traced."""
        labels: list[Label] = []

        def rows_twice(point: Array) -> tuple[Array, Array]:
            slacks = list(self._slacks(point))
            labels[:] = [label for label, slack in slacks for _ in range(jnp.size(slack))]
            rows = jnp.concatenate([jnp.ravel(slack) / label.scale for label, slack in slacks])
            return rows, rows

        return jax.jit(jax.jacfwd(rows_twice, has_aux=True)).lower(self.space.start).compile(), labels

    @property
    def _labels(self) -> list[Label]:
        return self._compiled[1]

    def rows(self, point: Point) -> Rows:
        slope, slack = self._compiled[0](point)
        return Rows(np.asarray(slack), np.asarray(slope))

    @cached_property
    def region(self) -> Region:
        names = np.array([label.name for label in self._labels])
        everything = np.ones(len(self.space), bool)
        return Region(self.rows, names, equal=names == EXACT, margins=np.zeros(len(names)), free=everything)

    @property
    def unstated(self) -> list[str]:
        """Rows that only keep the probe a probe."""
        return [EXACT, *(parameter.name for parameter in self.space.parameters)]

    def hold(self, point: Point) -> bool:
        return bool(np.all(self.rows(point).slack[~self.region.equal] >= -1e-13))

    def with_rounding_margins(self, region: Region, point: Point, decimals: int) -> Region:
        """The region less what rounding could take off each row."""
        margins = np.abs(self.rows(point).slope * region.free) @ self.space.steps(point, decimals) * 0.51
        bucked_exactly = np.char.startswith(region.names, BUCK) & (EXACT not in region.dropped)
        return replace(region, margins=margins * ~(region.equal | bucked_exactly))

    def standing(self, point: Point, decimals: int, relaxed: Point) -> tuple[Constraint, ...]:
        """Each constraint at the answer, given the optimum before counts were made whole."""
        slack, slope = self.rows(point)
        steps, whole = self.space.steps(point, decimals), self.space.whole
        active = slack <= TOUCHING + 1.1 * np.abs(slope) @ (steps * ~whole)
        # What held the optimum before rounding still does, if it leaves no room for one more turn.
        active |= (self.rows(relaxed).slack < TOUCHING) & (slack < np.abs(slope) @ (steps * whole))
        in_units = slack * [label.scale for label in self._labels]
        units = {label.name: label.unit for label in self._labels if label.name != EXACT}
        constraints = []
        for name, unit in units.items():
            own = self.region.names == name
            is_active = bool(active[own].any()) or name.startswith(BUCK)
            if is_active or name not in (*self.unstated, "aperture", TRACE_ENDS, VIA_ROOM, SIDE_BY_SIDE):
                constraints.append(Constraint(name, max(float(in_units[own].min()), 0.0), unit, is_active))
        return tuple(constraints)
