"""Readings that the others contradict, and a design model that the readings contradict."""

from collections.abc import Sequence

import numpy as np

from bench.fields.basis import UNIT
from bench.notices import Notice
from bench.studies.reconstruction.coil_rows import CoilReading
from bench.studies.reconstruction.design import Design
from bench.studies.reconstruction.model import Solved
from bench.studies.reconstruction.rows import Rows

_OTHER_MAIN, _OTHER_HARMONIC = 0.02, 0.01
"""A magnet is built nearer to its design than these shares of its main field."""


def scale_of(design: Design, blocks: Sequence[Rows]) -> float:
    """What multiplies the design to give the readings, where its field is strong. One wrong station does not count."""
    products, squares = [], []
    for rows in blocks:
        designed = design.amplitudes @ rows.slopes / rows.variances
        products.append(designed @ rows.values)
        squares.append(designed**2 @ rows.variances)
    strong = np.array(squares) > max(squares) / 4
    return float(np.median(np.array(products)[strong] / np.array(squares)[strong])) if strong.any() else 0.0


def other_magnet(solved: Solved, coils: Sequence[CoilReading], size: float) -> Notice | None:
    """Whether the design, at its best scale and pose, is too far from the readings to be this magnet's."""
    differences = solved.model.differences(solved.posterior.mean[:, None])[:, 0]
    if coils:
        main_order = coils[0].station.setup.main_order
        blocks = zip(coils, solved.rows.blocks, strict=True)
        count = min(coil.harmonics for coil in coils)
        found = np.abs([coil.as_field(differences @ rows.slopes)[:count] for coil, rows in blocks])
        shares = found / max(abs(coil.station.main) for coil in coils)
        of_main = shares[:, main_order - 1].max()
        of_others = shares[:, main_order : main_order + 6].max(initial=0)
    else:
        of_main, of_others = np.abs(differences @ solved.rows.slopes).max() / np.abs(solved.rows.values).max() / 3, 0.0
    if of_main < _OTHER_MAIN and of_others < _OTHER_HARMONIC:
        return None
    return Notice(
        "design-differs",
        f"the design model differs from the readings by {max(of_main, of_others) / UNIT:.0f} units at its best scale "
        "and place, so it is of another magnet, and is not used",
    )
