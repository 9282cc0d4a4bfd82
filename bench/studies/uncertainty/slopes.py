"""How the harmonics of the signal change with each imperfection."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Float, namespace
from bench.pytrees import any_traced, in_numpy
from bench.signals.spectra import PRECISION, harmonic_sigma
from bench.studies.simulation.bench import NOISE, Bench, ByImperfection, distribution
from bench.studies.simulation.turns import in_closed_form, rows_of, series_of, turns_of
from bench.studies.uncertainty import by_differences
from bench.studies.uncertainty.spectrum import middle_harmonics


class Slopes(NamedTuple):
    """The bench to first order about the means of its imperfections. Rows are those of `rows_of`, in V s."""

    rows: Float[Array, "positions rows"]
    by_imperfection: ByImperfection
    """For each random one, the derivative (positions, rows, parts)."""
    sigma: Float[Array, "positions channels harmonics"]
    """The uncertainty that the fit will read from the turns, and weight the rows by."""
    bias: Float[Array, "positions rows"]
    """What the means of the imperfections add to the rows."""


def slopes_of(bench: Bench, harmonics: int, rough: bool = False) -> Slopes:
    """Differentiable in the bench's numbers. If none is traced, the slopes are NumPy arrays, and may be `rough`."""
    if in_closed_form(bench):
        bench = in_numpy(bench)
        found = by_differences.linearised(bench, harmonics, rough)
    else:
        from bench.studies.uncertainty import by_autodiff

        found = by_autodiff.linearised(bench, harmonics)
        if not any_traced(found):
            bench, found = in_numpy((bench, found))
    count = 2 * harmonics * len(bench.probe.turns)
    rows, slopes = found.rows[:, :count], found.by_imperfection
    of_rows = {index: slope[:, :count] for index, slope in slopes.items()}
    return Slopes(rows, of_rows, _sigma(bench, slopes, found.peaks, harmonics), _bias(bench, rows, harmonics))


def _bias(bench: Bench, rows: Array, harmonics: int) -> Array:
    if not any(distribution(each).biased for each in bench.imperfections):
        return namespace(rows).zeros_like(rows)
    perfect = replace(bench, imperfections=(), waves={})
    return rows - rows_of(turns_of(perfect, series_of(perfect, []), []), harmonics)[0]


def _sigma(
    bench: Bench, slopes: ByImperfection, peaks: Float[Array, "positions"], harmonics: int
) -> Float[Array, "positions channels harmonics"]:
    """What changes from turn to turn shows as scatter, of which the fit takes no harmonic as quieter than the median.

    With a single turn, the fit takes the stated noise.
    """
    xp = namespace(bench, peaks)
    positions, channels, middle = len(peaks), len(bench.probe.turns), len(middle_harmonics(bench))
    scatter = xp.zeros((positions, channels * (harmonics + middle) * 2))
    for index, slope in slopes.items():
        imperfection = bench.imperfections[index]
        prior = distribution(imperfection)
        if prior.per == "turn" and (bench.turns > 1 or imperfection.name == NOISE):
            scatter += slope**2 @ prior.variance.ravel()
    of_each_part = (scatter[:, ::2] + scatter[:, 1::2]) / 2
    own, beyond = (part.reshape(positions, channels, -1) for part in xp.split(of_each_part, [channels * harmonics], 1))

    white_level = (PRECISION * peaks[:, None, None] + 1e-30) ** 2
    if middle:
        white_level = white_level + xp.median(beyond, axis=-1, keepdims=True) * 2 / bench.steps
    per_noise = harmonic_sigma(np.ones(()), bench.steps, bench.turns)[:harmonics]
    resolved = len(per_noise)
    least = white_level * np.pad(per_noise, (0, harmonics - resolved), "edge") ** 2
    sigma = xp.sqrt(xp.maximum(own / bench.turns, least))
    return xp.where(np.arange(harmonics) < resolved, sigma, np.inf)
