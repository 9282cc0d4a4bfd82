"""Refusing a request that has no answer, before any search."""

from bench.errors import InputError, suggestion
from bench.fields.names import harmonic_index
from bench.notices import listed
from bench.scenario.fit import check_differentiable_fit
from bench.scenario.scenario import Scenario
from bench.studies.design.constraints import SIDE_BY_SIDE, TRACE_ENDS, VIA_ROOM
from bench.studies.design.region import Conflict

_MOST_LOOPS = 100
_IMPLIED = {
    "source": "the room in the magnet's map or between its conductors",
    "aperture": "a sagitta of at most three times the aperture",
    TRACE_ENDS: "the room that the ends of the printed traces need",
    VIA_ROOM: "the room for a via of design.board in each printed coil",
    SIDE_BY_SIDE: "the room for the printed coils to lie side by side",
}


def check_targets(scenario: Scenario) -> None:
    """Raise InputError for a target that the fit, which has a number of orders, does not measure."""
    orders, zero = scenario.need("fit.orders"), set(map(harmonic_index, scenario.settings.fit.zero))
    for name in scenario.need("design.targets"):
        row, column = harmonic_index(name)
        if column >= orders:
            raise scenario.error(f"design.targets.{name}", f"is beyond fit.orders = {orders}")
        if (row, column) in zero:
            raise scenario.error(f"design.targets.{name}", "is in fit.zero, so it is assumed and not measured")


def _check_channels(scenario: Scenario) -> None:
    stated = scenario.need("design.constraints")
    for key in ("buck", "integrator_range"):
        for name in getattr(stated, key):
            if name not in scenario.channels:
                cause = f"no such channel; {suggestion(name, scenario.channels)}"
                raise scenario.error(f"design.constraints.{key}.{name}", cause)
    for order in sorted({order for orders in stated.buck.values() for order in orders}):
        if all(order in stated.buck.get(name, ()) for name in scenario.channels):
            cause = f"every channel bucks order {order}; the ratio needs one that sees it"
            raise scenario.error("design.constraints.buck", cause)


def _check_copper(scenario: Scenario) -> None:
    design = scenario.need("design")
    for name, coil in scenario.need("probe.coils").items():
        changes = {"length"} if name in design.keep else set(design.vary) - {"positions", "angles"}
        for key in ("via_pitch", "trace_width", "resistance"):
            if getattr(coil, key) and changes & set(design.vary):
                cause = 'would no longer hold once the design has changed the coil; remove it, or set goal = "board"'
                raise scenario.error(f"probe.coils.{name}.{key}", cause)


def check_request(scenario: Scenario) -> None:
    """Raise InputError for targets, channels or a fit that no probe could serve."""
    loops = sum(len(coil.wires or ()) // 2 or 1 for coil in scenario.need("probe.coils").values())
    if loops > _MOST_LOOPS:
        cause = (
            f"has {loops} coils and listed loops, and a design takes {_MOST_LOOPS}; give a printed coil by its pitch"
        )
        raise scenario.error("probe.coils", cause)
    check_differentiable_fit(scenario, "to design a probe")
    check_targets(scenario)
    _check_copper(scenario)
    _check_channels(scenario)
    for name, noise in zip(scenario.channels, scenario.noise, strict=True):
        if not noise and not scenario.settings.imperfections.quantisation.get(name):
            raise scenario.error(f"acquisition.noise.{name}", "is 0; without noise, any signal is large enough")


def conflict_error(scenario: Scenario, conflict: Conflict) -> InputError:
    """The message for constraints that cannot hold together."""
    design, names = scenario.need("design"), list(conflict.names)
    companions = [("bore", "clearance"), ("bore", "shaft_radius")]
    if "layers" in design.vary:
        companions.append(("wire_spacing", "layer_spacing"))
    for named, companion in companions:
        if named in names and companion not in names and getattr(design.constraints, companion):
            names.append(companion)
    in_words = [_IMPLIED.get(name, name) for name in names]
    cause = listed(in_words) + (" conflict" if in_words[1:] else " cannot be kept")
    how = f"by changing {', '.join(design.vary)}" if design.vary else "with this probe"
    if conflict.whole:
        how += " in whole numbers"
    if "bore" in names:
        how += "; the bore must also hold the sagitta and the offset"
    return scenario.error("design.constraints", f"{cause}: no way was found {how}")
