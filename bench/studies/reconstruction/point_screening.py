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
_TRIED = 500
_WORTH_TRYING, _LARGEST_GAIN = 0.1, 3.0
"""An axis with this share of the field reads it to within this factor, though a coil gives only a rough field."""


def misread(readings: FieldPoints, first: Solved) -> Notice | None:
    """Whether a whole file has another unit or sign than the readings of a first fit."""
    some = readings.only(slice(None, None, 1 + len(readings.lines) // _TRIED))
    wall = first.model.wall
    fitted = fields_of(wall.places, wall.strengths(first.amplitudes), some.points)
    sizes = np.linalg.norm(fitted, axis=0)
    pairs = zip(("Bx", "By", "Bz"), some.values, fitted, strict=False)
    for name, values, expected in [("B", np.abs(some.values[0]), sizes)] if some.is_nmr else pairs:
        strong = np.isfinite(values) & (np.abs(expected) > _WORTH_TRYING * np.abs(first.amplitudes).max())
        ratio = np.median(values[strong] / expected[strong]) if strong.sum() >= min(5, len(values)) else 1.0
        if not 1 / _LARGEST_GAIN < ratio < _LARGEST_GAIN:
            text = f"{readings.source}: {name} is {ratio:.3g} times the field of the other readings"
            return Notice("point-left-out", f"{text}, so the file is left out; check its units, signs and frame")
    return None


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
