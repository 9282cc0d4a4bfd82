"""The slopes of a bench in a field of multipoles, by central differences in NumPy, which compiles nothing."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bench.arrays import Array, Float
from bench.differences import STEP, derivative, rough_derivative
from bench.sensors.multipole_flux import EXACT
from bench.studies.simulation.bench import (
    Bench,
    ByImperfection,
    Values,
    distribution,
    is_geometric,
    is_random,
    is_white,
)
from bench.studies.simulation.sampling import circles_of, natural_size, with_room_to_grow
from bench.studies.simulation.turns import series_of, turns_of
from bench.studies.uncertainty.spectrum import Linearised, in_rows, transform

ROUGH = 1e-8
"""A tolerance of the largest multipole that is good enough to compare probes by."""
Turn = Float[np.ndarray, "batch positions channels steps"]


def linearised(bench: Bench, harmonics: int, rough: bool = False) -> Linearised:
    """`rough` slopes have about four digits in the smallest harmonics that count. The rows are exact even then."""
    exact = circles_of(bench)
    step = STEP / exact.points.shape[1]
    circles = circles_of(with_room_to_grow(bench, {"transverse_vibration"}, step), ROUGH if rough else EXACT)
    if rough:
        circles = circles._replace(shake_degree=min(circles.shake_degree, 1))
    nominal, matrix = series_of(bench, bench.means, exact if rough else circles), transform(bench, harmonics)

    def read(values: Values, moved: bool = False) -> Turn:
        series = series_of(bench, values, circles) if moved else nominal
        return np.asarray(turns_of(bench, series, values))[:, :, 0]

    def spectra_by_part(index: int) -> np.ndarray:
        imperfection = bench.imperfections[index]
        if is_white(imperfection):
            return _of_noise(bench, matrix)
        along = partial(slopes_along, partial(read, moved=is_geometric(imperfection)), bench, index, step, rough=rough)
        parts = distribution(imperfection).expectation.size
        if imperfection.name == "encoder_jitter":
            return _of_jitter(along, parts, matrix)
        return along(np.eye(parts)) @ matrix

    random = [index for index, each in enumerate(bench.imperfections) if is_random(each)]
    slopes: ByImperfection = {index: np.moveaxis(in_rows(spectra_by_part(index), harmonics), 0, -1) for index in random}
    (turn,) = read(bench.means)
    return Linearised(in_rows(turn @ matrix, harmonics), slopes, np.abs(turn).max(axis=(1, 2)))


def slopes_along(
    function: Callable[[Values], Array],
    bench: Bench,
    index: int,
    step: float,
    directions: Float[np.ndarray, "directions parts"],
    rough: bool = False,
) -> Float[np.ndarray, "directions ..."]:
    """Of a function of draws, by one imperfection about its mean. `step` is a share of its `natural_size`."""
    mean = bench.means[index]

    def at(offsets: np.ndarray) -> np.ndarray:
        draws = mean + np.multiply.outer(offsets, directions).reshape(-1, *mean.shape[1:])
        found = function(bench.means_but({index: draws}))
        found = np.broadcast_to(found, (len(draws), *found.shape[1:]))
        return found.reshape(len(offsets), len(directions), *found.shape[1:])

    return (rough_derivative if rough else derivative)(at, step * natural_size(bench, bench.imperfections[index].name))


def _of_noise(bench: Bench, matrix: np.ndarray) -> np.ndarray:
    """Each part adds to one reading of one channel."""
    channels = len(bench.probe.turns)
    spectra = np.eye(channels)[:, None, :, None] * matrix[:, None]
    return spectra.reshape(-1, 1, channels, matrix.shape[1]).repeat(len(bench.places), axis=1)


def _of_jitter(along: Callable[[np.ndarray], Turn], triggers: int, matrix: np.ndarray) -> np.ndarray:
    """A trigger changes only the steps that begin and end at it. So all that are not neighbours are moved at once."""
    each = np.arange(triggers)
    groups = np.r_[each[:-1] % 2, 2]
    beyond_the_turn = (0, triggers - len(matrix))
    slopes = np.pad(along(np.eye(3)[:, groups]), [(0, 0)] * 3 + [beyond_the_turn])
    matrix = np.pad(matrix, (beyond_the_turn, (0, 0)))
    beginning, ending = (slopes[groups, :, :, steps, None] * matrix[steps, None, None] for steps in (each, each - 1))
    return beginning + ending
