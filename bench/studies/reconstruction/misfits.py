"""A design model that the readings contradict, and readings that scatter more than a sound bench gives."""

from collections.abc import Iterator, Sequence

import numpy as np

from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.notices import Notice
from bench.studies.reconstruction.coil_rows import CoilReading
from bench.studies.reconstruction.design import Design
from bench.studies.reconstruction.model import Model, Solved
from bench.studies.reconstruction.point_screening import WILD
from bench.studies.reconstruction.rows import Cause, Rows

_OTHER_MAIN, _OTHER_HARMONIC = 0.02, 0.01
"""A magnet is built nearer to its design than these shares of its main field."""
_OTHER_SCALE, _FAR_GAIN = 0.05, 5.0
_GROSS = {"station_s": 3e-3, "station_gain": 0.02}
_SCATTER_WORTH_SAYING = {
    "station_gain": (3e-4, "the gain changes from station to station by {:.2g}"),
    "station_roll": (3e-3, "the roll changes from station to station by {:.2g} rad"),
    "station_offset": (5e-4, "the stations lie off their places by {:.2g} m"),
    "station_s": (1e-3, "the stations lie off their s by {:.2g} m"),
    "main_harmonic": (3e-4, "the stations' main field scatters by {:.2g} of its largest value"),
    "higher_harmonics": (1e-4, "the stations' harmonics scatter by {:.2g} of the main field"),
    "hall_scatter": (3e-3, "the Hall readings scatter by {:.2g} of the field"),
    "hall_place": (3e-4, "the Hall points lie off their places by {:.2g} m"),
    "hall_shift": (1e-3, "the Hall points are all shifted by about {:.2g} m"),
}


def scatter_warnings(model: Model) -> Iterator[Notice]:
    for name, (sound, text) in _SCATTER_WORTH_SAYING.items():
        if (size := model.evident.get(name, 0.0)) > sound:
            yield Notice("readings-scatter", f"{text.format(size)}, or the orbit or the probe is not as stated")


def misplaced(solved: Solved, coils: Sequence[CoilReading]) -> tuple[CoilReading, float] | None:
    """The station whose own error of s or of gain the points show to be gross, and what that error is in units."""
    model, mean = solved.model, solved.posterior.mean

    def spread(index: int) -> float:
        return float(np.linalg.norm(solved.posterior.error_root(np.eye(len(mean), 1, -index))))

    unit = UNIT * max((abs(coil.station.main) for coil in coils), default=0.0)
    found = []
    for coil, rows in zip(coils, solved.rows.blocks, strict=False):
        for cause, effects in rows.causes.items():
            if cause.guess is not None and cause.name in _GROSS:
                index = model.of_cause[cause].start
                amount = mean[index] * model.spread_of(cause)
                if abs(amount * cause.guess) > _GROSS[cause.name] and abs(mean[index]) > WILD * spread(index):
                    found.append((coil, float(np.abs(coil.as_field(amount * effects[:, 0])).max() / unit)))
    return max(found, key=lambda each: each[1], default=None)


def scale_warnings(model: Model, unknowns: Float[np.ndarray, "unknowns"]) -> Iterator[Notice]:
    for cause, whose in ((Cause("hall_gain"), "the Hall probe's"), (Cause("coil_gain"), "the coil's")):
        if cause in model.of_cause and (spreads := np.abs(unknowns[model.of_cause[cause]]).max()) > _FAR_GAIN:
            text = f"{whose} gain is off by {spreads:.0f} times its uncertainty, as the other readings show"
            yield Notice("readings-scatter", text)
    if model.design is not None:
        scale = model.design.scale * (1 + model.design_change(unknowns)[0])
        if abs(scale - 1) > _OTHER_SCALE:
            text = f"the readings are {scale:.4g} times the design model; check its current, its units and their sign"
            yield Notice("design-scaled", text)


def scale_of(design: Design, blocks: Sequence[Rows]) -> float:
    """What multiplies the design to give the readings, where its field is strong. One wrong station does not count."""
    products, squares = [], []
    for rows in blocks:
        designed = design.amplitudes @ rows.slopes / rows.variances
        products.append(designed @ rows.values)
        squares.append(designed**2 @ rows.variances)
    strong = np.array(squares) > max(squares) / 4
    return float(np.median(np.array(products)[strong] / np.array(squares)[strong])) if strong.any() else 0.0


def other_magnet(solved: Solved, coils: Sequence[CoilReading]) -> Notice | None:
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
        of_main, of_others = np.abs(solved.rows.given(differences)).max() / np.abs(solved.rows.values).max() / 3, 0.0
    if of_main < _OTHER_MAIN and of_others < _OTHER_HARMONIC:
        return None
    return Notice(
        "design-differs",
        f"the design model differs from the readings by {max(of_main, of_others) / UNIT:.0f} units at its best scale "
        "and place, so it is of another magnet, and is not used",
    )
