"""Whole magnets for Bmad."""

import numpy as np

from bench.formats.lattices.definitions import Definition, attributes, listed
from bench.studies.lattice.along import Grid, WholeField
from bench.studies.lattice.thick import Thick

_ORDERS = 22
_STEPS = 64
_RADII_IN_A_GRID = 2.0
"""The time of each of Bmad's cubic interpolations grows with the size of the whole grid."""
_TESLA_METRES_PER_EV = 1 / 299_792_458


def thick(magnet: Thick) -> Definition:
    """Bmad's a_n and b_n have no factorial, and `horizontally_pure` makes them sector harmonics."""
    rest = magnet.beyond_bend
    dipole, gradient = (rest[0, :2] / magnet.length).tolist()
    values: dict[str, object] = {"l": magnet.length, "g": magnet.curvature, "dg": dipole, "k1": gradient}
    rest[0, :2] = 0
    for row, j in np.argwhere(rest[:, :_ORDERS]).tolist():
        values[f"{'ba'[row]}{j}"] = rest.item(row, j)
    values |= {"scale_multipoles": "F", "exact_multipoles": "horizontally_pure", "num_steps": _STEPS}
    values |= {"fringe_type": "full" if magnet.fringe else "none"}
    values |= {"tracking_method": "runge_kutta", "mat6_calc_method": "tracking"}
    rest[:, :_ORDERS] = 0
    text = listed([f"{magnet.strengths.name}: sbend", *attributes(values)])
    return Definition(text + "\n", magnet.kick_error(rest, 0))


def with_ends(name: str, whole: WholeField, rigidity: float) -> Definition:
    """A line of short elements. The field is scaled to whatever momentum the lattice has."""
    grids = {f"{name}.{number}": grid for number, grid in enumerate(whole.grids(_RADII_IN_A_GRID * whole.radius), 1)}
    elements = [_mapped(part, grid, rigidity) for part, grid in grids.items()]
    return Definition("".join(elements) + f"{name}: line = ({listed(grids)})\n")


def _mapped(name: str, grid: Grid, rigidity: float) -> str:
    _, length, curvature = grid.stretch
    values: dict[str, object] = {"l": length, **({"g": curvature} if curvature else {}), "fringe_type": "none"}
    values |= {"field_calc": "fieldmap", "tracking_method": "runge_kutta", "ds_step": grid.spacing[2]}
    values |= {"mat6_calc_method": "tracking"}
    scale = f"parameter[p0c] * {_TESLA_METRES_PER_EV / rigidity!r} / charge_of(parameter[particle])"
    layout: dict[str, object] = {"geometry": "xyz", "field_type": "magnetic", "ele_anchor_pt": "beginning"}
    layout |= {"curved_ref_frame": "T" if curvature else "F", "interpolation_order": 3, "field_scale": scale}
    layout |= {"r0": grid.origin, "dr": grid.spacing}
    fields = grid.values.reshape(3, -1).T.tolist()
    nodes = zip(np.ndindex(grid.values.shape[1:]), fields, strict=True)
    table = listed(f"{i} {j} {k}: {bx:.10g} {by:.10g} {bs:.10g}" for (i, j, k), (bx, by, bs) in nodes)
    head = listed([f"{name}: {'sbend' if curvature else 'em_field'}", *attributes(values)])
    return f"{head},\n  grid_field = {{{listed(attributes(layout))},\n  {{{table}}}}}\n"
