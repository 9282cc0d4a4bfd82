"""Whether a probe has room in a source, and how finely its surface must be sampled there."""

import math
from typing import Any

import numpy as np
from scipy.special import roots_legendre

from bench.fields.conductors import Conductors, clearance
from bench.fields.field import Field
from bench.fields.grid import millimetres
from bench.fields.maps import FieldMap
from bench.fields.multipoles import Multipoles
from bench.fields.orbit import Seen, turned
from bench.fields.sampling import evaluate
from bench.scenario.scenario import Scenario
from bench.sensors.quadrature import Quadrature, multipole_quadrature

_TOLERANCE = 1e-12
_SETTLED = 2e-10
_UNRESOLVED = 1e-4
"""Half the nodes may be this far off: doubling them about squares the error."""
_RUNGS = (12, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 2048)
_ALWAYS = 48
_MOST = Quadrature(64, 2048)


def swept(scenario: Scenario, radius: float, angles: int, along: np.ndarray) -> np.ndarray:
    """Points (3, positions, angles, len(along)) at `radius` about the probe's axis, in the magnet's frame.

    `along` runs from -1/2 to 1/2 over the probe's length.
    """
    turn = radius * np.exp(2j * np.pi * np.arange(angles) / angles)[:, None]
    centres = np.array([complex(*scenario.pose(name)[:2]) for name in scenario.positions])
    across = centres[:, None, None] + turn
    x, y, z = np.broadcast_arrays(across.real, across.imag, along * scenario.probe.length)
    if isinstance(seen := scenario.source, Seen):
        x, z = np.add(turned(x, z, seen.heading), np.reshape([seen.x, seen.z], (2, 1, 1, 1)))
    return np.stack([x, y, z])


def source_quadrature(scenario: Scenario) -> Quadrature:
    """Enough nodes for the probe in `scenario.source`. It must stay on a map, and clear of conductors."""
    source: Any = scenario.source.field if isinstance(scenario.source, Seen) else scenario.source
    probe, radius = scenario.probe, scenario.need("probe").radius
    width = float(np.linalg.norm(probe.wires[:, 1] - probe.wires[:, 0], axis=-1).max())
    if isinstance(source, Conductors):
        gap = _gap(scenario, source, radius)
        # Gauss's rule gains a fixed factor per node, set by the distance of the nearest singularity.
        gains = (2 * math.asinh(2 * gap / size) for size in (width, probe.length))
        radial, axial = (1 - math.log(_TOLERANCE) / gain for gain in gains)
    elif isinstance(source, FieldMap):
        check_on_map(scenario, swept(scenario, radius, 128, np.linspace(-0.5, 0.5, 33)), "probe", "the coil")
        steps = [np.diff(np.unique(knots)).min(initial=np.inf) for knots in source.spline.knots]
        radial, axial = min(8 + width / min(steps[:2]), 24), 8 + probe.length / steps[2]
    elif isinstance(source, Multipoles):
        return multipole_quadrature(source.coefficients.shape[1], scenario.sagitta, radius)
    else:
        radial, axial = 24, 256
    return Quadrature(
        min(4 * math.ceil(max(radial, 12) / 4), _MOST.radial), _settled(scenario, source, radius, _rung(axial))
    )


def _rung(count: float) -> int:
    """A count rounded up to one of few, since each costs a compilation."""
    return next((rung for rung in _RUNGS if rung >= count), _MOST.axial)


def _settled(scenario: Scenario, source: Field, radius: float, enough: int) -> int:
    """Fewer than `enough` nodes along the probe, if these integrate the field on its rim as well."""

    def means(count: int) -> np.ndarray:
        nodes, weights = roots_legendre(count)
        return evaluate(source, swept(scenario, radius, 16, nodes / 2)) @ weights

    if enough > _ALWAYS:
        best = means(enough)
        for count in (rung for rung in _RUNGS if _ALWAYS <= rung < enough):
            if (apart := np.abs(means(count) - best).max()) <= _SETTLED * np.abs(best).max():
                return count
        if enough == _MOST.axial and apart > _UNRESOLVED * np.abs(best).max():
            raise scenario.error("probe.length", f"the field varies too sharply along the probe for {enough} nodes")
    return enough


def _gap(scenario: Scenario, conductors: Conductors, radius: float) -> float:
    """The distance in m from the cylinder that the coil sweeps to the nearest conductor."""
    along = np.linspace(-0.5, 0.5, min(4 * math.ceil(scenario.probe.length / radius) + 1, 4001))
    nearest = clearance(conductors, swept(scenario, 0.0, 1, along))
    if nearest < 1.01 * radius:
        where = f"{1e3 * nearest:.3g} mm from its axis, and its wires {millimetres(radius)} mm"
        raise scenario.error("probe", f"hits a conductor, which passes {where}")
    return nearest - radius


def check_on_map(scenario: Scenario, points: np.ndarray, key: str, what: str) -> None:
    """Refuse Cartesian points (3, ...) that the scenario's map, if it has one, does not cover."""
    mapped = scenario.mapped
    if mapped is None or (covered := np.asarray(mapped.field.covers(*points))).all():
        return
    if mapped.midplane and np.ptp(points[1]) > 0:
        raise scenario.error(key, f"{what} leaves the map {mapped.name}, which holds one horizontal plane")
    outside = points[:, ~covered]
    worst = ", ".join(map(millimetres, outside[:, np.linalg.norm(outside, axis=0).argmax()].round(4)))
    raise scenario.error(
        key,
        f"{what} leaves the map {mapped.name} at (x, y, z) = ({worst}) mm; the grid spans {mapped.extent}",
    )
