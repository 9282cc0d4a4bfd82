"""What must hold in the answer, as rows that are at least 0."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bench.precision import jax, jnp
from bench.scenario.scenario import Scenario
from bench.studies.design import room
from bench.studies.design.descent import TOUCHING, Region
from bench.studies.design.layout import Layout, layout
from bench.studies.design.model import ErrorModel
from bench.studies.design.variables import LAYERS, Values, Variables, widest
from bench.studies.design.voltage import peak_voltages
from bench.studies.simulation.bench import distribution

EXACT = "exact bucking"
"""Rows that ask for no K_n at all. They are dropped where only `bucking_ratio` can be had."""
_LEAST_GAP = 1e-6


class Label(NamedTuple):
    """A constraint's name, and the size in `unit` of a row that is 1."""

    name: str
    unit: str = ""
    scale: float = 1.0


class Constraint(NamedTuple):
    """How the answer stands to one constraint."""

    name: str
    slack: float
    """What is left of it, in `unit`."""
    unit: str
    """`m`, `V`, or empty for a count or a ratio."""
    active: bool
    """Whether the answer is on it, or as near as rounding allows."""


Rows = Iterator[tuple[Label, Any]]


def reference_channel(scenario: Scenario, order: int) -> int:
    """The first channel that is not asked to buck an order."""
    buck = scenario.need("design.constraints.buck")
    return next(index for index, name in enumerate(scenario.channels) if order not in buck.get(name, ()))


def bucked_shares(scenario: Scenario, probe: Any) -> Iterator[tuple[str, int, Any]]:
    """Channel, order and complex K_n over the size of the reference channel's, for each order to buck."""
    buck = scenario.need("design.constraints.buck")
    if buck:
        sensitivity = probe.sensitivity(max(map(max, buck.values())), scenario.magnet.reference_radius)
        for name, order in ((name, order) for name, orders in buck.items() for order in orders):
            own, other = (
                sensitivity[row, order - 1]
                for row in (scenario.channels.index(name), reference_channel(scenario, order))
            )
            yield name, order, own / (other.real**2 + other.imag**2 + 1e-60) ** 0.5


@dataclass(frozen=True, eq=False)
class Limits:
    """The constraints of a scenario, as functions of the variables."""

    model: ErrorModel
    variables: Variables

    @property
    def scenario(self) -> Scenario:
        return self.model.scenario

    def reach(self, values: Values, *keys: str) -> Any:
        """What some imperfections will hardly exceed, with their tolerances as loosened."""
        return sum(distribution(term).reach for term in self.model.terms(values) if term.name in keys)

    def _bounds(self, point: Any) -> Rows:
        for each, value in zip(self.variables, point, strict=True):
            for sign, bound in zip((1, -1), map(each.scaled, each.bounds), strict=True):
                if math.isfinite(bound):
                    yield Label(each.name), sign * (value - bound)

    def _counts(self, values: Values, built: Layout) -> Rows:
        stated, coils = self.scenario.need("design.constraints"), self.scenario.need("probe.coils").values()
        if stated.total_turns:
            total = sum(coil.turns.sum() for coil in built.coils)
            yield Label("total_turns", "", stated.total_turns), stated.total_turns - total
        if stated.layers:
            kept = self.scenario.need("design.keep")
            named = zip(self.scenario.need("probe.coils"), coils, strict=True)
            own = [len(c.layers or [0]) for name, c in named if name in kept or not c.pitch or LAYERS not in values]
            yield Label("layers", "", stated.layers), stated.layers - jnp.array([values.get(LAYERS, 1), *own])

    def _lengths(self, built: Layout) -> Rows:
        length, (shortest, longest) = built.probe.length, self.scenario.need("design.constraints").length or (0, 0)
        if longest:
            yield Label("length", "m", shortest), length - shortest
            yield Label("length", "m", longest), longest - length
        if self.model.limit < math.inf:
            yield Label("source" if self.model.digest else "aperture", "m", self.model.limit), self.model.limit - length

    def _sizes(self, values: Values, built: Layout) -> Rows:
        stated, scale = self.scenario.need("design.constraints"), widest(self.scenario)
        radii = room.corner_radii(built.coils)
        if stated.shaft_radius:
            yield Label("shaft_radius", "m", scale), stated.shaft_radius - radii
        if stated.core_radius:
            yield Label("core_radius", "m", scale), room.axis_distances(built.coils) - stated.core_radius
        if stated.wire_spacing:
            yield Label("wire_spacing", "m", scale), room.wire_gaps(built.coils) - max(stated.wire_spacing, _LEAST_GAP)
        if stated.bore:
            shaft = jnp.array([stated.shaft_radius]) if stated.shaft_radius else radii
            needed = shaft + stated.clearance + self.play(values, built.probe.length)
            bore = self.scenario.magnet.curvature, stated.bore, stated.bore_shape == "rectangle"
            free = room.room_in_bore(built.places, built.probe.length, needed.max(), *bore)
            yield Label("bore", "m", scale), free[..., None] - needed
        if (digest := self.model.digest) and self.scenario.need("design").moves_wires:
            away = built.places[:, :2] - digest.centres
            free = room.free_radius(away[:, :1], away[:, 1:], digest.semi_axes)
            yield Label("source", "m", scale), free[..., None] - radii

    def play(self, values: Values, length: Any) -> Any:
        """How far in m the shaft may be from its nominal place."""
        moved = self.reach(values, "offset", "sag", "transverse_vibration")
        moved += self.reach(values, "pitch", "yaw") * length / 2
        return jnp.maximum(moved, self.scenario.need("design").offset_tolerance or 0.0)

    def _signals(self, values: Values, built: Layout) -> Rows:
        stated = self.scenario.need("design.constraints")
        for name, _, share in bucked_shares(self.scenario, built.probe):
            parts = jnp.array([share.real, share.imag])
            yield Label(EXACT), parts
            yield Label(f"buck.{name}"), 0.7 / stated.bucking_ratio + jnp.array([parts, -parts])
        if stated.integrator_range:
            peaks = peak_voltages(self.model, self.model.rig_at(built.probe, built.places, values))
            peaks *= 1 + self.reach(values, "speed_ripple", "current_ripple", "integrator_gain")
            for name, most in stated.integrator_range.items():
                peak = peaks[:, self.scenario.channels.index(name)] + self.reach(values, "integrator_offset")
                yield Label(f"integrator_range.{name}", "V", most), most - peak

    @cached_property
    def _compiled(self) -> tuple[Any, list[Label]]:
        labels: list[Label] = []

        def rows(point: Any) -> tuple[Any, Any]:
            values = self.variables.values(point, traced=True)
            built = layout(self.scenario, values)
            groups = [
                *self._lengths(built),
                *self._counts(values, built),
                *self._sizes(values, built),
                *self._signals(values, built),
                *self._bounds(point),
            ]
            labels[:] = [label for label, group in groups for _ in range(jnp.size(group))]
            return (jnp.concatenate([jnp.ravel(group) / label.scale for label, group in groups]),) * 2

        return jax.jit(jax.jacfwd(rows, has_aux=True)).lower(self.variables.start).compile(), labels

    @cached_property
    def region(self) -> Region:
        compiled, labels = self._compiled
        names = np.array([label.name for label in labels])
        free = np.ones(len(self.variables), bool)
        return Region(lambda point: compiled(point)[::-1], names, names == EXACT, np.zeros(len(names)), free)

    @property
    def unstated(self) -> list[str]:
        """Rows that only keep the probe a probe."""
        return [EXACT, *(each.name for each in self.variables)]

    def hold(self, point: np.ndarray) -> bool:
        return bool(np.all(np.asarray(self.region.rows(point)[0])[~self.region.equal] >= -1e-13))

    def with_room_to_round(self, region: Region, point: np.ndarray, decimals: int) -> Region:
        """The region less what rounding could take off each row."""
        margins = np.abs(self.region.rows(point)[1] * region.free) @ self.variables.steps(point, decimals) * 0.51
        bucking = np.char.startswith(region.names, "buck.") & (EXACT not in region.dropped)
        return replace(region, margins=margins * ~(region.equal | bucking))

    def standing(self, point: np.ndarray, decimals: int, relaxed: np.ndarray) -> tuple[Constraint, ...]:
        """Each constraint at the answer, given the optimum before counts were made whole."""
        slack, slope = map(np.asarray, self.region.rows(point))
        steps, whole = self.variables.steps(point, decimals), self.variables.whole
        active = slack <= TOUCHING + 1.1 * np.abs(slope) @ (steps * ~whole)
        # What held the optimum before rounding still does, if it leaves no room for one more turn.
        active |= (np.asarray(self.region.rows(relaxed)[0]) < TOUCHING) & (slack < np.abs(slope) @ (steps * whole))
        labels, found = self._compiled[1], []
        sizes = slack * [label.scale for label in labels]
        for name, label in {label.name: label for label in labels if label.name != EXACT}.items():
            own = self.region.names == name
            on = bool(active[own].any()) or name.startswith("buck.")
            if on or name not in (*self.unstated, "aperture"):
                found.append(Constraint(name, max(float(sizes[own].min()), 0.0), label.unit, on))
        return tuple(found)
