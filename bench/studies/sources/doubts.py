"""What a user should be told about the expansion of a source."""

from typing import TYPE_CHECKING

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.conductors import Conductors, Segments
from bench.fields.grid import millimetres
from bench.fields.mapped import Mapped
from bench.scenario.scenario import Scenario
from bench.studies.fit.result import Status
from bench.studies.sources.section import Harmonics, nodes_inside

if TYPE_CHECKING:
    from bench.studies.sources.expand import Expansion

_FEWEST_NODES = 3


def expansion_doubts(scenario: Scenario, result: "Expansion") -> tuple[Status, list[str]]:
    """The status and the warnings of the middle slice, or of the integral."""
    judged = result.chosen
    status: Status = "ok"
    warnings = _of_profile(scenario, result) + _of_fit(result, judged)
    if result.path.semi_axes != tuple(result.basis.aperture):
        size = " by ".join(map(millimetres, result.basis.aperture))
        warnings.append(f"the source has no room for half axes of {size} mm; the fit is inside {result.path.aperture}")
    if scenario.mapped is not None:
        status, more = _of_map(scenario.mapped, result, judged)
        warnings += more
    if isinstance(scenario.source, Conductors):
        warnings += _open_ends(scenario.source.segments)
    return status, warnings


def _of_profile(scenario: Scenario, result: "Expansion") -> list[str]:
    profile, middle = np.abs(result.main(result.slices.values)), float(result.main(result.middle.values))
    nominal, warnings = scenario.magnet.main_field, []
    if abs(middle) < 0.8 * profile.max():
        peak = millimetres(result.path.slices[profile.argmax()].round(3))
        warnings.append(
            f"the middle slice holds {abs(middle) / profile.max():.0%} of the main field at s = {peak} mm; "
            "the origin may not be in the magnet's middle"
        )
    if nominal and abs(middle / nominal - 1) > 0.05:
        warnings.append(f"the main field is {middle:.6g} T, where magnet.main_field says {nominal:.6g} T")
    allowed = (10 if scenario.settings.orbit.range else 1) * UNIT
    if result.integrated and (edge := profile[[0, -1]].max()) > allowed * profile.max():
        warnings.append(
            f"the integral is not the whole magnet's: it stops at {edge / profile.max():.2%} of the peak field"
        )
    return warnings


def _of_fit(result: "Expansion", judged: Harmonics) -> list[str]:
    strongest = np.abs(judged.values * result.basis.shares(judged.values.shape[1]))
    main, warnings = abs(result.main(judged.values)), []
    if not main > 0.1 * strongest.max():
        row, order = np.unravel_index(strongest.argmax(), strongest.shape)
        found = f"the strongest is {'BA'[row]}{order + 1}" if strongest.any() else "there is no field"
        return [f"the main harmonic is weak: {found}; check magnet.main_order, magnet.skew and the source's axes"]
    if (left := judged.unexplained / (UNIT * main)) > 1:
        warnings.append(f"{left:.3g} units rms of the field are no sum of {result.basis.kind} multipoles")
    if (worst := judged.uncertainty.max() / (UNIT * main)) > 0.1:
        order = judged.uncertainty.max(axis=0).argmax() + 1
        warnings.append(f"the harmonics are uncertain by up to {worst:.2g} units, at order {order}")
    return warnings


def _of_map(mapped: Mapped, result: "Expansion", judged: Harmonics) -> tuple[Status, list[str]]:
    assert result.quality is not None
    orders, nodes = judged.values.shape[1], len(nodes_inside(mapped, result.path.semi_axes)[0])
    radius = min(result.path.semi_axes)
    warnings = [*mapped.warnings, *result.quality.warnings(mapped.name, radius, "in the aperture")]
    if nodes < orders:
        warnings.append(
            f"{mapped.name}: only {nodes} nodes of a slice lie in the aperture, so the {orders} orders rest on "
            f"interpolation; the grid spans {mapped.extent}"
        )
    if mapped.midplane and np.abs(judged.values[1]).max() > UNIT * np.abs(judged.values[0]).max():
        warnings.append("the skew harmonics come from B_x on the midplane, where a Hall probe also picks up B_y")
    return "unidentifiable" if nodes < min(_FEWEST_NODES, orders) else "ok", warnings


def _open_ends(segments: Segments) -> list[str]:
    """Current that appears or vanishes at a vertex makes a field with a curl."""
    vertices = np.concatenate([segments.start, segments.end]).round(7) + 0.0
    places, index = np.unique(vertices, axis=0, return_inverse=True)
    net = np.abs(np.bincount(index.ravel(), np.concatenate([-segments.current, segments.current])))
    if not net.max(initial=0) > 1e-9 * np.abs(segments.current).max(initial=0):
        return []
    where = ", ".join(map(millimetres, places[net.argmax()]))
    return [f"the circuit is open: {net.max():g} A start or end at ({where}) mm"]
