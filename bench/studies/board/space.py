"""The boards of one layout as points, and the rules that they must keep."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bench.arrays import Real
from bench.sensors.quadrature import sagitta_of
from bench.studies.board.board import Board
from bench.studies.board.layouts import Layout
from bench.studies.board.task import BoardTask
from bench.studies.board.voltage import peak_voltages
from bench.studies.design.aperture_clearance import largest_shaft, play
from bench.studies.design.region import Conflict, Constraint, Mask, Point, Region, Rows
from bench.studies.simulation.bench import Bench

SIZES = LENGTH, WIDTH, TRACES, PITCH = range(4)
"""A point has the logarithms of these, and then the spacings over the bore's radius."""
_MOST_TRACES = 40
_ROUND_THE_BOARD = "with the board's dowel holes and design.board.shaft_wall"
_GRID = 1e-6
_DIFFERENCE = 1e-7
_ACTIVE = 3e-3
_FIRST_SAGITTA = 0.1
"""Of the bore's radius."""


class Rule(NamedTuple):
    """A constraint by its key in a scenario, what it asks, and the size in `unit` of a row that is 1."""

    key: str
    asks: str
    scale: float
    unit: str = "m"


_COUNT = Rule("the number of turns", f"a coil has from 1 to {_MOST_TRACES} traces on a layer", 1.0, "")
Slacks = Iterator[tuple[Rule, Real]]


def _mm(length: float) -> str:
    return f"{1e3 * length:.4g} mm"


@dataclass(frozen=True, eq=False)
class BoardSpace:
    """`bench` gives the imperfections, which take up room in the bore and in the integrators' range."""

    task: BoardTask
    layout: Layout
    layers: int
    bench: Bench

    def board(self, point: Point) -> Board:
        length, width, traces, pitch = np.exp(point[: len(SIZES)]).tolist()
        sizes = {"length": length, "width": width, "traces": traces, "pitch": pitch}
        spacings = self.task.bore_radius * point[len(SIZES) :]
        return Board(layout=self.layout, rules=self.task.rules, layers=self.layers, spacings=spacings, **sizes)

    def point(self, board: Board) -> Point:
        sizes = np.log([board.length, board.width, board.traces, board.pitch])
        return np.append(sizes, board.spacings / self.task.bore_radius)

    def held(self, *sizes: int) -> Region:
        """The region in which some of the `SIZES` may not change."""
        free: Mask = ~np.isin(np.arange(len(SIZES) + len(self.layout.even_spacings)), sizes)
        names = np.array([rule.asks for rule in self._rules])
        return Region(self._rows, names, equal=np.zeros(len(names), bool), margins=np.zeros(len(names)), free=free)

    @property
    def first(self) -> Board:
        return first_board(self.task, self.layout, self.layers)

    def conflict(self) -> Conflict:
        """Of a layout that cannot be made: rules that cannot hold together, but can without any one of them."""
        return Conflict(self.held().conflict([self.point(self.first)], never=[_COUNT.asks]))

    def on_grid(self, point: Point) -> Board | None:
        """A board nearby with the same whole number of traces, in whole micrometres, that keeps every rule."""
        board = self.board(point)
        pitch = np.ceil(board.pitch / _GRID - 0.5) * _GRID
        pitch = max(pitch, self.task.rules.trace_width + self.task.rules.clearance)
        region = self.held(LENGTH, TRACES, PITCH)
        steps = np.full(len(point), _GRID / self.task.bore_radius)
        steps[WIDTH] = 2 * _GRID / board.width
        for length in np.clip([np.floor(board.length * 1e3 + 1e-6) / 1e3, board.length], *self.task.length).tolist():
            start = self.point(replace(board, length=length, pitch=pitch))
            margins = 0.51 * np.abs(self._rows(start).slope * region.free) @ steps
            if (found := replace(region, margins=margins).project(start)) is not None:
                near = self.board(found)
                width = 2 * _GRID * round(near.width / _GRID / 2)
                spacings = _GRID * np.round(near.spacings / _GRID)
                sizes = {"length": round(length, 6), "width": width, "traces": round(board.traces), "pitch": pitch}
                return replace(near, spacings=spacings, **sizes)
        return None

    def standing(self, board: Board) -> tuple[Constraint, ...]:
        """How a board stands to each rule."""
        slacks: dict[str, list[tuple[Rule, float]]] = {}
        for rule, slack in self._slacks(board):
            slacks.setdefault(rule.key, []).append((rule, float(np.min(slack))))
        tightest = [min(own, key=lambda pair: pair[1] / pair[0].scale) for own in slacks.values()]
        found = [
            Constraint(rule.key, max(left, 0.0), rule.unit, left < _ACTIVE * rule.scale) for rule, left in tightest
        ]
        return tuple(each for each in found if each.active or each.name != _COUNT.key)

    def binding(self, board: Board) -> list[str]:
        """What the rules ask on which a board stands."""
        rows = zip(self._rules, self.slack(self.point(board)), strict=True)
        return list(dict.fromkeys(rule.asks for rule, left in rows if left < _ACTIVE))

    def slack(self, point: Point) -> np.ndarray:
        return np.concatenate([np.ravel(left) / rule.scale for rule, left in self._slacks(self.board(point))])

    def _rows(self, point: Point) -> Rows:
        slack = self.slack(point)
        slopes = [(self.slack(point + step) - slack) / _DIFFERENCE for step in _DIFFERENCE * np.eye(len(point))]
        return Rows(slack, np.transpose(slopes))

    @cached_property
    def _rules(self) -> list[Rule]:
        """That of each row."""
        slacks = self._slacks(self.first)
        return [rule for rule, left in slacks for _ in range(np.size(left))]

    def _slacks(self, board: Board) -> Slacks:
        yield from self._lengths(board)
        yield from self._shaft(board)
        yield from self._copper(board)
        yield from self._signal(board)

    def _lengths(self, board: Board) -> Slacks:
        (shortest, longest), most = self.task.length, self.task.rules.longest
        key = "design.constraints.length"
        yield Rule(key, f"the coils are at least {_mm(shortest)} long ({key})", shortest), board.length - shortest
        yield Rule(key, f"the coils are at most {_mm(longest)} long ({key})", longest), longest - board.length
        key = "design.board.longest"
        yield Rule(key, f"the board is at most {_mm(most)} long ({key})", most), most - np.ptp(board.ends)
        yield Rule(key, f"the board is at most {_mm(most)} wide ({key})", most), most - 2 * board.half_widths

    def _shaft(self, board: Board) -> Slacks:
        task, length = self.task, -2 * board.ends[0]
        if task.shaft_radius:
            key = "design.constraints.shaft_radius"
            asks = f"the board and design.board.shaft_wall fit a radius of {_mm(task.shaft_radius)} ({key})"
            yield Rule(key, asks, task.bore_radius), task.shaft_radius - board.shaft_radii
        shaft = np.array([task.shaft_radius]) if task.shaft_radius else board.shaft_radii
        needed = shaft + task.clearance + play(self.bench, length, task.offset_tolerance)
        for key, semi_axes, rectangle in task.bores:
            free = largest_shaft(self.bench.places, length, needed.max(), task.curvature, semi_axes, rectangle)
            bore = f"{'a bent' if task.curvature else 'a'} bore of radius {_mm(min(semi_axes))}"
            sized_by = "of design.constraints.shaft_radius" if task.shaft_radius else _ROUND_THE_BOARD
            asks = (
                f"the shaft, {sized_by}, clears {bore} ({key}) "
                f"by {_mm(task.clearance)} (design.constraints.clearance) and its play (design.offset_tolerance)"
            )
            yield Rule(key, asks, task.bore_radius), free.min() - needed

    def _copper(self, board: Board) -> Slacks:
        rules, scale = self.task.rules, self.task.bore_radius

        def rule(key: str, asks: str, size: float = scale) -> Rule:
            return Rule(f"design.board.{key}", f"{asks} (design.board.{key})", size)

        narrowest, widest = rules.trace_width, min(rules.via_diameter, rules.pad_diameter)
        tracks = rule("trace_width", f"tracks are at least {_mm(narrowest)} wide, and no wider than a via", widest)
        yield tracks, np.array([board.trace_width - narrowest, widest - board.trace_width])
        across = board.width - 2 * board.band - rules.window(board.trace_width)
        along = board.length - 2 * board.band - (board.layers // 2 + 1) * rules.via_pitch
        yield rule("via_diameter", f"each coil holds vias of {_mm(rules.via_diameter)}"), np.array([across, along])
        apart = -np.diff(board.centres)
        side_by_side = f"{len(board.centres)} coils lie side by side, {_mm(rules.clearance)} apart"
        yield rule("clearance", side_by_side), apart - board.width - board.pitch
        pads = f"{2 * len(board.centres)} pads of {_mm(rules.pad_diameter)} lie in a row"
        yield rule("pad_diameter", pads), apart - 2 * rules.pad_pitch

    def _signal(self, board: Board) -> Slacks:
        yield _COUNT, np.log([board.traces, _MOST_TRACES / board.traces])
        if most := self.task.total_turns:
            key, turns = "design.constraints.total_turns", board.traces * board.layers * len(board.centres)
            yield Rule(key, f"all coils together have at most {most} turns ({key})", most, ""), most - turns
        sagitta = sagitta_of(board.length, self.task.curvature)
        peaks = peak_voltages(board, self.bench, sagitta)
        for channel, peak in zip(self.layout.channels, peaks, strict=True):
            key, volts = f"design.constraints.integrator_range.{channel}", self.task.integrator_range[channel]
            # Close to the range this is what is left of it, and far from it a search still finds the way.
            yield Rule(key, f"the signal is at most {volts:g} V ({key})", volts, "V"), _left(volts, peak)


def _left(volts: float, peak: float) -> float:
    return volts - peak if peak < volts else float(volts * np.log(volts / peak))


def first_board(task: BoardTask, layout: Layout, layers: int, length: float | None = None) -> Board:
    """An evenly spaced row that about fills the bore. It may break some rules."""
    rules = task.rules
    if length is None:
        with_first_sagitta = np.sqrt(8 * _FIRST_SAGITTA * task.bore_radius / max(task.curvature, 1e-12))
        length = float(np.clip(min(with_first_sagitta, 0.9 * rules.longest), *task.length))
    free = task.bore_radius - task.clearance - task.offset_tolerance - sagitta_of(length, task.curvature)
    reach = max(min(free, task.shaft_radius or free) - rules.shaft_wall - rules.edge_clearance, task.bore_radius / 4)
    cell = min(-np.diff(layout.places @ layout.even_spacings).max(), 0.6)
    outermost = reach / (1 + cell / 2)
    pitch = rules.trace_width + rules.clearance
    width = max(cell * outermost - pitch, rules.window(rules.trace_width))
    traces = min(1 + (width - rules.window(rules.trace_width)) / pitch / 4, _MOST_TRACES)
    sizes = {"length": length, "width": width, "traces": traces, "pitch": pitch}
    return Board(layout=layout, rules=rules, layers=layers, spacings=outermost * layout.even_spacings, **sizes)
