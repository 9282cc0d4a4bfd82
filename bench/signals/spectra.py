"""From turns to the harmonics of the flux, with the noise that the turns show.

An integrator's drift adds the same amount to every even step. It lands in harmonic 0, which is not used.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bench.errors import InputError
from bench.parallel import map_in_threads
from bench.signals.measurement import Record
from bench.signals.screening import lone_spikes, median
from bench.signals.tally import tally

PRECISION = 1e-11
"""No reading is trusted to less than this share of the peak: the model is not computed more exactly."""
_TURNS_NAMED = 10
_STACK, _TASK = 32, 128
"""Turns in one product, so few that a BLAS does not copy them first; and products in one task."""
_POOLED_DOF = 40
"""Coloured noise is pooled over as many harmonics to each side as have this many degrees of freedom."""


@dataclass(frozen=True)
class Spectrum:
    """The mean flux of one position: flux = Re sum Psi_n exp(i n theta)."""

    flux: np.ndarray
    """Complex Psi_n in V s, (channels, harmonics), from n = 1."""
    sigma: np.ndarray
    """The standard uncertainty of each part of each Psi_n; infinite for one that was not measured."""
    noise_dof: float
    """Degrees of freedom behind `sigma`: infinite if it was stated, 0 if it gives only relative weights."""
    noise: np.ndarray | None = None
    """The standard deviation of one step's reading in V s, (channels,)."""
    turns: int = 0
    """How many turns were used."""
    warnings: tuple[str, ...] = ()
    spoilt: bool = False
    """A fault, such as saturation, is in every turn, so that the flux is wrong by more than `sigma`."""


def step_factor(steps: int) -> np.ndarray:
    """What reading increments does to harmonics 1 .. (steps - 1) // 2 of the flux."""
    return 1 - np.exp(2j * np.pi * np.arange(1, (steps + 1) // 2) / steps)


@lru_cache(maxsize=8)
def _transform(steps: int, orders: int) -> np.ndarray:
    """Drift, integration and Fourier transform in one: real and imaginary parts in turn, padded to whole vectors."""
    phases = np.outer(np.arange(steps), np.arange(1, orders + 1)) % steps
    matrix = np.exp(-2j * np.pi * phases / steps) * (2 / steps / step_factor(steps)[:orders])
    return np.pad(matrix, ((0, 0), (0, -orders % 4))).view(float)


def flux_harmonics(increments: np.ndarray, orders: int | None = None) -> np.ndarray:
    """Complex Psi_n in V s, (..., orders) from n = 1, of turns of increments (..., steps) in V s.

    An even drift drops out, and nothing is screened. In a straight magnet, Psi_n / K_n is B_n + i A_n as the coil
    saw it. Without `orders`, all (steps - 1) // 2 are given; a few take one matrix product, which is faster.
    """
    increments = np.asarray(increments, float)
    steps = increments.shape[-1]
    if orders is None:
        return np.fft.rfft(increments)[..., 1 : (steps + 1) // 2] * (2 / steps / step_factor(steps))
    if not 0 < 2 * orders < steps:
        raise InputError(f"orders: {steps} steps a turn resolve from 1 to {(steps - 1) // 2}, got {orders}")
    rows, matrix = increments.reshape(-1, steps), _transform(steps, orders)
    parts, whole = np.empty((len(rows), matrix.shape[1])), len(rows) - len(rows) % _STACK
    stacks, products = (array[:whole].reshape(-1, _STACK, array.shape[1]) for array in (rows, parts))
    tasks = [slice(first, first + _TASK) for first in range(0, len(stacks), _TASK)]
    run = map_in_threads if len(tasks) > 2 else map
    list(run(lambda task: np.matmul(stacks[task], matrix, out=products[task]), tasks))
    parts[whole:] = rows[whole:] @ matrix
    return parts.view(complex)[:, :orders].reshape(*increments.shape[:-1], orders)


def harmonic_sigma(noise: np.ndarray, steps: int, turns: int) -> np.ndarray:
    """The uncertainty (..., harmonics) of each part of the mean Psi_n, for white noise (...,) on each step."""
    return np.asarray(noise)[..., None] * np.sqrt(2 / (steps * turns)) / np.abs(step_factor(steps))


def spectrum(record: Record, channels: Sequence[str], orders: int, stated: np.ndarray | None = None) -> Spectrum:
    """Average the sound turns of a record. `stated` is the noise (channels,) to use if they show none."""
    return spectra([record], channels, orders, stated)[0]


def spectra(
    records: Sequence[Record], channels: Sequence[str], orders: int, stated: np.ndarray | None = None
) -> list[Spectrum]:
    """The `spectrum` of each of several records of one shape, whose turns all run forward."""
    sums, steps = tally(records, channels), records[0].steps
    kept = slice(1, (steps + 1) // 2)
    flux = sums.transform[..., kept] * (2 / steps / step_factor(steps))
    per_noise = harmonic_sigma(sums.averaged**-0.5, steps, 1)[:, None]
    floor = np.maximum(PRECISION * sums.peak, 1e-30)[:, None]
    noise = _noise_of_turns(sums.variance[..., kept], np.maximum(sums.dof, 1)[:, None, None])
    dof = sums.dof * float(flux.shape[-1])
    warnings = [_left_out(*each) for each in zip(records, sums.faults, sums.spoilt, strict=True)]
    for record, own, slips in zip(records, warnings, sums.slips, strict=True):
        own += [
            f"a reading was lost or doubled: the turns from number {record.turns[row]} on are {shift:+d} steps "
            "ahead of the first ones, and are moved back"
            for row, shift in slips[:_TURNS_NAMED]
        ]

    at, spike = lone_spikes(np.fft.irfft(sums.transform, steps))
    lasting = (spike > 1e3 * floor) & ~sums.spiky & ~sums.spoilt[:, None]
    for member, row in np.argwhere(lasting | sums.spiky):
        where = f"a spike of {spike[member, row]:.3g} V s at step {at[member, row]} of every turn"
        cause = where if lasting[member, row] else "spikes in most turns"
        warnings[member].append(f"channel {channels[row]} has {cause}, which cannot be left out")

    quiet, dead = sums.variance[..., kept].mean(axis=-1) <= floor**2, np.zeros(flux.shape[:2], bool)
    dof[quiet.all(axis=1)] = np.inf
    for member, row in np.argwhere(quiet):
        if not quiet[member].all() and np.abs(flux[member, row]).max() <= floor[member, 0]:
            dead[member, row] = True
            warnings[member].append(f"channel {channels[row]} reads nothing, not even noise, and is not used")
        elif stated is not None and stated[row] > 0:
            noise[member, row] = stated[row]
        else:
            noise[member, row], freedom = _noise_of_tail(flux[member, row] / per_noise[member, 0], orders)
            dof[member] = min(dof[member], freedom)
            warnings[member].append(
                f"channel {channels[row]} has no scatter between turns and no acquisition.noise: "
                "its uncertainties come from what the fitted orders leave over"
            )
    noise = np.maximum(noise, floor[..., None])
    sigma, typical = np.where(dead[..., None], np.inf, noise * per_noise), np.sqrt(np.mean(noise**2, axis=-1))
    spoilt, turns = (sums.spoilt | lasting.any(axis=1)).tolist(), sums.turns.astype(int).tolist()
    return list(map(Spectrum, flux, sigma, dof.tolist(), typical, turns, map(tuple, warnings), spoilt))


def _left_out(record: Record, faults: list[tuple[int, str]], spoilt: bool) -> list[str]:
    """A line for each of the first faulty turns, and one for the rest."""
    if spoilt:
        row, fault = faults[0]
        return [f"no turn is sound, so the harmonics are not to be trusted; turn {record.turns[row]}: {fault}"]
    lines = [f"turn {record.turns[row]} is left out: {fault}" for row, fault in sorted(faults)[:_TURNS_NAMED]]
    if len(faults) > _TURNS_NAMED:
        lines.append(f"{len(faults) - _TURNS_NAMED} more turns are left out; the per-turn table names them")
    return lines


def _noise_of_turns(variance: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """The noise at each harmonic. It is pooled if it is white; if not, it is its own, or its neighbours' if more."""
    spread = 2 / (9 * dof)
    level = median(variance)[..., None] / (1 - spread) ** 3
    white = variance.max(axis=-1, keepdims=True) < level * (1 - spread + 5 * np.sqrt(spread)) ** 3
    white &= variance.min(axis=-1, keepdims=True) > level * (1 - spread - 5 * np.sqrt(spread)) ** 3
    nearby = np.empty_like(variance)
    for each in np.unique(dof):
        members = dof[:, 0, 0] == each
        nearby[members] = _running_median(variance[members], max(int(_POOLED_DOF / each), 2))
    nearby = np.maximum(variance, nearby / (1 - spread) ** 3)
    return np.sqrt(np.where(white, variance.mean(axis=-1, keepdims=True), nearby))


def _running_median(values: np.ndarray, reach: int) -> np.ndarray:
    """Over the last axis, `reach` to each side. Near an end the window stays inside."""
    count = values.shape[-1]
    width = min(2 * reach + 1, count)
    medians = median(np.lib.stride_tricks.sliding_window_view(values, width, axis=-1))
    return np.asarray(medians[..., np.clip(np.arange(count) - reach, 0, count - width)])


def _noise_of_tail(scaled: np.ndarray, orders: int) -> tuple[float, float]:
    """The noise that the upper half of the harmonics beyond the fitted orders shows."""
    tail = scaled[(orders + len(scaled)) // 2 :]
    return (float(np.sqrt(np.mean(np.abs(tail) ** 2) / 2)), 2 * len(tail)) if len(tail) else (0.0, 0)
