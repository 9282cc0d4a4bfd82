"""Hall and NMR readings that the other readings contradict."""

from collections.abc import Iterator

import numpy as np

from bench.arrays import Bool
from bench.fields.charges import fields_of
from bench.notices import Notice
from bench.studies.reconstruction.model import Solved
from bench.studies.reconstruction.point_rows import FieldPoints
from bench.studies.reconstruction.task import named

WILD = 7.0
"""A reading this many standard deviations from what the others predict is left out."""
_TRIED, _DRAWS = 500, 32
_NMR_FROM_COIL, _NMR_FROM_NMR, _NMR_WORTH_SAYING = 0.02, 1e-3, 5e-3
"""As shares of the field."""
_WORTH_TRYING, _LARGEST_GAIN = 0.1, 3.0
"""An axis with this share of the field reads it to within this factor, though a coil gives only a rough field."""


def misread(readings: FieldPoints, first: Solved, joint: bool = False) -> Notice | None:
    """Whether a whole file has another unit or sign than a first fit gives. A `joint` fit also knows weak axes."""
    some = readings.only(slice(None, None, 1 + len(readings.lines) // _TRIED))
    wall = first.model.wall
    fitted = fields_of(wall.places, wall.strengths(first.amplitudes), some.points)
    sizes = np.linalg.norm(fitted, axis=0)
    pairs = zip(("Bx", "By", "Bz"), some.values, fitted, strict=False)
    for name, values, expected in [("B", np.abs(some.values[0]), sizes)] if some.is_nmr else pairs:
        strong = np.isfinite(values) & (
            np.abs(expected) > _WORTH_TRYING * (0.1 if joint else 1) * np.abs(first.amplitudes).max()
        )
        ratio = np.median(values[strong] / expected[strong]) if strong.sum() >= min(5, len(values)) else 1.0
        if not 1 / _LARGEST_GAIN < ratio < _LARGEST_GAIN:
            text = f"{readings.source}: {name} is {ratio:.3g} times the field of the other readings"
            return Notice("point-left-out", f"{text}, so the file is left out; check its units, signs and frame")
    return None


def sound_nmr(readings: FieldPoints, first: Solved) -> tuple[FieldPoints, list[Notice]]:
    """Those that can fix the scale of a first fit. A few readings would otherwise widen their own noise to fit."""
    model, wall = first.model, first.model.wall
    amplitudes = np.column_stack([first.amplitudes, model.changes(first.posterior.deviations(_DRAWS))])
    fields = fields_of(wall.places, wall.strengths(amplitudes), readings.points)
    sizes = np.linalg.norm(fields[..., 0], axis=0)
    ratios = np.abs(readings.values[0]) / sizes
    doubts = WILD * np.sqrt(np.mean(fields[..., 1:] ** 2, axis=(0, 2))) / sizes
    wild = np.abs(ratios - 1) > _NMR_FROM_COIL + doubts
    if np.sum(~wild) >= 3:
        wild |= np.abs(ratios - np.median(ratios[~wild])) > _NMR_FROM_NMR + doubts
    warnings = [left_out(readings, wild)] if wild.any() else []
    apart = (np.abs(ratios - 1) - doubts)[~wild]
    if apart.max(initial=0) > _NMR_WORTH_SAYING:
        text = f"{readings.source}: differs from the other readings by {apart.max():.2%} or more, and sets their scale"
        warnings.append(Notice("readings-scatter", text))
    return readings.only(~wild), warnings


def wild_points(solved: Solved, points: list[FieldPoints]) -> Iterator[Bool[np.ndarray, "points"]]:
    """For each of the fit's last blocks of rows. One wild reading makes its neighbours look so, but less."""
    squares = solved.posterior.deviations_of_readings**2
    places = solved.rows.places[len(solved.rows.places) - len(points) :]
    worst = max(squares[place].max() for place in places)
    for readings, place in zip(points, places, strict=True):
        wild = np.zeros(len(readings.lines), bool)
        wild[readings.point_of_row[squares[place] > max(WILD**2, worst / 3)]] = True
        yield wild


def left_out(readings: FieldPoints, wild: Bool[np.ndarray, "points"]) -> Notice:
    return Notice("point-left-out", f"{named(readings, wild)} far from what the other readings give, and left out")
