"""What a user should be told about an expansion: of its middle slice, or of its integral if that was asked for."""

from collections.abc import Iterator

import numpy as np

from bench.fields.basis import UNIT
from bench.fields.conductors import Conductors, Segments
from bench.fields.grid import millimetres
from bench.fields.mapped import Mapped
from bench.notices import Notice, code_of
from bench.studies.expansion.magnet import MagnetModel
from bench.studies.expansion.path import OrbitOptions
from bench.studies.expansion.result import Expansion
from bench.studies.expansion.sample_points import nodes_inside
from bench.studies.fit.result import Status

_FEWEST_NODES = 3


def expansion_status(magnet: MagnetModel, result: Expansion) -> Status:
    """For a result that has its warnings."""
    if magnet.mapped is None or result.soundness is None:
        return "ok"
    has_few_nodes = _node_count(magnet.mapped, result) < min(_FEWEST_NODES, _orders(result))
    # Maxwell's equations cannot tell a uniform field from one whose components are swapped.
    codes = set(map(code_of, result.warnings))
    is_swapped = "components-swapped" in codes or (magnet.main_order == 1 and "weak-main-field" in codes)
    return "unidentifiable" if has_few_nodes or is_swapped or result.soundness.is_wrong else "ok"


def expansion_warnings(magnet: MagnetModel, options: OrbitOptions, result: Expansion) -> Iterator[Notice]:
    yield from _of_profile(magnet, options, result)
    yield from _of_fit(result)
    if result.path.semi_axes != tuple(result.basis.aperture):
        size = " by ".join(map(millimetres, result.basis.aperture))
        text = f"the source has no room for half axes of {size} mm; the fit is inside {result.path.aperture}"
        yield Notice("aperture-reduced", text)
    if magnet.mapped is not None:
        yield from _of_map(magnet.mapped, result)
    if isinstance(magnet.field, Conductors):
        yield from _of_circuit(magnet.field.segments)


def _orders(result: Expansion) -> int:
    return result.middle.values.shape[1]


def _node_count(mapped: Mapped, result: Expansion) -> float:
    return min((nodes_inside(grid, result.path.semi_axes).shape[1] for grid in mapped.grids), default=np.inf)


def _of_profile(magnet: MagnetModel, options: OrbitOptions, result: Expansion) -> Iterator[Notice]:
    profile = np.abs(result.main(result.slices.values))
    peak = profile.max()
    middle = float(result.main(result.middle.values))
    if abs(middle) < 0.8 * peak:
        where = millimetres(result.path.slices[profile.argmax()].round(3))
        yield Notice(
            "origin-off-centre",
            f"the middle slice holds {abs(middle) / peak:.0%} of the main field at s = {where} mm; "
            "the origin may not be in the magnet's middle",
        )
    if magnet.main_field and abs(middle / magnet.main_field - 1) > 0.05:
        text = f"the main field is {middle:.6g} T, where magnet.main_field says {magnet.main_field:.6g} T"
        yield Notice("main-field-differs", text)
    edge = profile[[0, -1]].max()
    allowed = (10 if options.range else 1) * UNIT
    has_an_end = result.integral is not None and profile.min() < 0.9 * peak
    if (result.integrated or has_an_end) and edge > allowed * peak:
        text = f"the integral is not the whole magnet's: it stops at {edge / peak:.2%} of the peak field"
        yield Notice("integral-truncated", text)


def _of_fit(result: Expansion) -> Iterator[Notice]:
    judged = result.chosen
    sizes = np.abs(judged.values * result.basis.shares(_orders(result)))
    main = abs(result.main(judged.values))
    if not main > 0.1 * sizes.max():
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        found = f"the strongest is {'BA'[row]}{column + 1}" if sizes.any() else "there is no field"
        text = f"the main harmonic is weak: {found}; check magnet.main_order, magnet.skew and the source's axes"
        yield Notice("weak-main-field", text)
        return
    unexplained = judged.unexplained / (UNIT * main)
    if unexplained > 1:
        text = f"{unexplained:.3g} units rms of the field are no sum of {result.basis.kind} multipoles"
        yield Notice("field-unexplained", text)
    by_order = judged.uncertainty.max(axis=0) / (UNIT * main)
    if by_order.max() > 0.1:
        text = f"the harmonics are uncertain by up to {by_order.max():.2g} units, at order {by_order.argmax() + 1}"
        yield Notice("expansion-uncertain", text)


def _of_map(mapped: Mapped, result: Expansion) -> Iterator[Notice]:
    assert result.quality is not None and result.soundness is not None
    yield from mapped.warnings
    yield from result.soundness.warnings(mapped.name, "in the aperture")
    yield from result.quality.warnings(mapped.name, min(result.path.semi_axes), "in the aperture")
    nodes, orders = _node_count(mapped, result), _orders(result)
    if nodes < orders:
        yield Notice(
            "few-nodes",
            f"{mapped.name}: only {nodes} nodes of a slice lie in the aperture, so the {orders} orders rest on "
            f"interpolation; the grid spans {mapped.extent}",
        )
    normal, skew = np.abs(result.chosen.values).max(axis=1)
    if mapped.midplane and skew > UNIT * normal:
        text = "the skew harmonics come from B_x on the midplane, where a Hall probe also picks up B_y"
        yield Notice("skew-from-midplane", text)


def _of_circuit(segments: Segments) -> Iterator[Notice]:
    """Current that appears or vanishes at a vertex makes a field with a curl."""
    ends = np.concatenate([segments.start, segments.end]).round(7) + 0.0  # adding zero turns -0 into 0
    vertices, vertex_of_end = np.unique(ends, axis=0, return_inverse=True)
    arriving = np.concatenate([-segments.current, segments.current])
    net = np.abs(np.bincount(vertex_of_end.ravel(), arriving))
    if net.max(initial=0) > 1e-9 * np.abs(segments.current).max(initial=0):
        where = ", ".join(map(millimetres, vertices[net.argmax()]))
        yield Notice("circuit-open", f"the circuit is open: {net.max():g} A start or end at ({where}) mm")
