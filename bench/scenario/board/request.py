"""A scenario's request for a board: refused if it has no answer, and else completed by what is assumed."""

from bench.errors import InputError, suggestion
from bench.fields.names import harmonic_index
from bench.scenario.board import assumptions
from bench.scenario.board.assumptions import Assumption, as_changes
from bench.scenario.design.request import check_targets
from bench.scenario.design.tables import Rebuild
from bench.scenario.scenario import Scenario
from bench.scenario.schema.magnet import SOURCES
from bench.studies.board.layouts import CHANNELS, known_layouts
from bench.studies.design.region import Conflict

_LARGEST_BORE = 0.5
_MOST_ORDERS = 30
_ROOM = 280.0, 310.0
"""Temperatures in K."""


def _check_tables(scenario: Scenario) -> None:
    settings = scenario.settings
    if settings.positions:
        raise scenario.error("positions", 'the goal "board" designs for one position, on the orbit; remove the table')
    if settings.calibration:
        raise scenario.error("calibration", "is that of another probe than the one to be designed; remove the table")
    if settings.fit.method != "joint":
        raise scenario.error("fit.method", 'must be "joint" to design a probe')
    is_warm = _ROOM[0] <= (settings.acquisition.temperature or _ROOM[0]) <= _ROOM[1]
    if not is_warm and "resistivity" not in scenario.need("design.board").model_fields_set:
        raise scenario.error("design.board.resistivity", "missing; it is assumed only at room temperature")
    for _, place, entry in settings.imperfections.entries():
        if entry.on is not None:
            cause = "names a coil or a channel, and the design is yet to choose those; remove it"
            raise scenario.error(f"imperfections.{place}.on", cause)
    for key in ("acquisition.noise", "imperfections.quantisation", "design.constraints.integrator_range"):
        for name in sorted(scenario.need(key).keys() - CHANNELS):
            raise scenario.error(f"{key}.{name}", f"a board has no such channel; {suggestion(name, CHANNELS)}")


def _check_sizes(scenario: Scenario) -> None:
    magnet, design = scenario.magnet, scenario.need("design")
    bore = scenario.need("magnet.bore_radius")
    if bore > _LARGEST_BORE:
        raise scenario.error("magnet.bore_radius", f"is {bore:g} m, too wide for a board; a bare number is in metres")
    if not 0.1 <= bore / magnet.reference_radius <= 10:
        cause = f"is {magnet.reference_radius:g} m, in a bore_radius of {bore:g} m; a bare number is in metres"
        raise scenario.error("magnet.reference_radius", cause)
    if magnet.curvature * bore > 0.3:
        raise scenario.error("magnet.bend_radius", f"must be at least {bore / 0.3:.3g} m with this bore_radius")
    if magnet.main_field == 0:
        raise scenario.error("magnet.main_field", "is 0, so there is nothing to measure")
    names = [layout.name for layout in known_layouts(magnet.main_order)]
    if design.board.layout not in (None, *names):
        cause = f"is no layout for main order {magnet.main_order}; {suggestion(design.board.layout, names)}"
        raise scenario.error("design.board.layout", cause)
    least_layers = len(design.board.dielectrics or [0]) + 1
    if (design.constraints.layers or least_layers) < least_layers:
        rival = "design.board.dielectrics" if design.board.dielectrics else "a spiral's way back from its middle"
        raise scenario.error("design.constraints.layers", f"conflicts with {rival}, which needs {least_layers} layers")


def completed(scenario: Scenario, rebuild: Rebuild) -> tuple[Scenario, list[Assumption]]:
    """The scenario without any probe of its own and with all that a design needs, and what was assumed for that."""
    _check_tables(scenario)
    _check_sizes(scenario)
    bare = rebuild(scenario, {"probe": None})
    of_magnet = list(assumptions.of_magnet(bare))
    with_field = rebuild(bare, {**{f"magnet.{key}": None for key in SOURCES}, **as_changes(of_magnet)})
    others = assumptions.of_the_rest(with_field)
    whole = rebuild(with_field, as_changes(others))
    orders = whole.need("fit.orders")
    if orders == "auto" or orders > _MOST_ORDERS:
        raise scenario.error("fit.orders", f"must be a number up to {_MOST_ORDERS} to design a board, not {orders}")
    check_targets(whole)
    highest = max((harmonic_index(name)[1] + 1 for name, units in whole.magnet.harmonics.items() if units), default=0)
    if highest > orders:
        raise scenario.error("fit.orders", f"is {orders}, but the magnet has order {highest}; raise it, or remove it")
    return whole, [*of_magnet, *others]


def conflict_error(scenario: Scenario, conflict: Conflict) -> InputError:
    """`conflict.names` says in words what each rule asks, with its keys."""
    *first, last = conflict.names
    cause = f"these conflict: {'; '.join(first)}; and {last}" if first else f"this cannot be kept: {last}"
    return scenario.error("design", f"no board was found, since {cause}")
