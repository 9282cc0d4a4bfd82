"""The harmonics of a turn that a linear budget follows."""

from typing import NamedTuple

import numpy as np

from bench.arrays import Array, Complex, Float, Int, Same, namespace
from bench.sensors.sensitivity import as_pairs
from bench.signals.fourier import rfft_to_flux
from bench.studies.simulation.bench import Bench, ByImperfection


class Linearised(NamedTuple):
    """The `rows_and_middle` of a bench with every imperfection at its mean, and their slopes, in V s."""

    rows: Float[Array, "positions rows"]
    by_imperfection: ByImperfection
    """For each random one, the derivative (positions, rows, parts)."""
    peaks: Float[Array, "positions"]
    """The largest reading."""


def middle_harmonics(bench: Bench) -> Int[np.ndarray, "count"]:
    """The harmonics that stand for the median of the whole spectrum of the scatter, unless that is white."""
    coloured = bench.turns > 1 and bench.turns_differ
    return np.clip(bench.steps // 4 + np.arange(-1, 2), 1, None) if coloured else np.zeros(0, int)


def transform(bench: Bench, harmonics: int) -> Complex[np.ndarray, "steps harmonics+middle"]:
    """From readings to Psi_1 .. Psi_harmonics, which are 0 beyond the steps, and to the middle harmonics of an FFT."""
    middle, steps = middle_harmonics(bench), bench.steps
    factors = np.r_[np.pad(rfft_to_flux(steps), (0, harmonics))[:harmonics], np.ones(len(middle))]
    phases = np.outer(np.arange(steps), np.r_[1 : harmonics + 1, middle]) % steps
    return np.exp(-2j * np.pi * np.arange(steps) / steps)[phases] * factors


def in_rows(spectra: Complex[Same, "*batch channels _"], harmonics: int) -> Float[Same, "*batch rows"]:
    """The `real_rows` of the first harmonics, followed by those of the middle ones."""
    parts = spectra[..., :harmonics], spectra[..., harmonics:]
    return namespace(spectra).concatenate([as_pairs(part).reshape(*part.shape[:-2], -1) for part in parts], axis=-1)


def rows_and_middle(
    bench: Bench, turn: Float[Array, "*batch channels steps"], harmonics: int
) -> Float[Array, "*batch rows"]:
    return in_rows(turn @ transform(bench, harmonics), harmonics)
