"""The conductors that `[magnet.conductors]` describes. Their numbers may be traced."""

import math

from bench.arrays import namespace
from bench.fields.conductors import Conductors, Polyline, Rings, Segments
from bench.fields.winding import chords_along, cos_theta
from bench.scenario.scenario import Scenario
from bench.scenario.schema.sources import Winding


def check_conductors(scenario: Scenario) -> None:
    """Refuse conductors that have no room in the bend."""
    winding: Winding = scenario.need("magnet.conductors")
    curvature = scenario.magnet.curvature
    if (coil := winding.cos_theta) is not None:
        overlaps_itself = curvature * (coil.length + 2 * coil.end_length) > 2 * math.pi
        if overlaps_itself or curvature * coil.radius >= 1:
            raise scenario.error("magnet.conductors.cos_theta", "does not fit around magnet.bend_radius")
    if any(curvature * x <= -1 for x, _, _ in winding.rings):
        raise scenario.error("magnet.conductors.rings", "x is the distance from the orbit, above -bend_radius")


def conductors_of(scenario: Scenario, stated: Scenario) -> Conductors:
    """The numbers are those of `scenario`. The files' vertices and the counts of segments are those of `stated`."""
    winding: Winding = scenario.need("magnet.conductors")
    curvature = scenario.magnet.curvature
    polylines: list[Polyline] = []
    for wire in winding.polylines:
        vertices = stated.vertices[wire.file] if wire.file else namespace(wire.points).array(wire.points)
        polylines.append((vertices, wire.current))
    if (coil := winding.cos_theta) is not None:
        stated_coil = stated.need("magnet.conductors.cos_theta")
        chords = chords_along(stated_coil.radius, stated_coil.length, stated.magnet.curvature)
        order = scenario.magnet.main_order
        turns = cos_theta(order, coil.turns, coil.radius, coil.length, coil.end_length, curvature, chords)
        polylines.append((turns, coil.current))
    x, y, current = namespace(winding.rings).array(winding.rings).reshape(-1, 3).T
    return Conductors(Segments.join(polylines), Rings(x, y, current, curvature))
