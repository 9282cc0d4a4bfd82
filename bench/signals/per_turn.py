"""The classical analysis of each turn by itself: Fourier transform, K_n, rotation, centre and feed-down."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.errors import InputError
from bench.fields.basis import UNIT
from bench.sensors.sensitivity import bucked
from bench.signals.corrections import ramp_rate
from bench.signals.measurement import LabSetup, Measurement, Record
from bench.signals.plateaus import Options, treated
from bench.signals.spectra import flux_harmonics, step_factor
from bench.signals.turns import Block, blocks

_ROUNDS = 30
_STANDS_OUT = 6.0
"""Units, roll and centre divide by a harmonic, which must be this many times its noise."""
_FARTHEST = 0.5
"""A centre further than this share of the reference radius from the probe is noise, not a measurement."""


class Steps(NamedTuple):
    """The keys of `[analysis]` that choose the steps for each turn, with their defaults."""

    rotate: bool = True
    centring: str = "first-order"
    centre_order: int | None = None


class TurnResults(NamedTuple):
    """Arrays over some turns. What a turn does not determine is NaN."""

    harmonics: np.ndarray
    """B_n + i A_n in the magnet's frame, (turns, orders)."""
    units: np.ndarray
    """The same in 1e-4 of the main harmonic, normal or skew."""
    offset: np.ndarray
    """d_x + i d_y of the probe in the magnet's frame, in m."""
    roll: np.ndarray


def best_channels(sensitivity: np.ndarray, main: int) -> np.ndarray:
    """The channel for each order: the absolute one up to the main order, the best bucked one above it."""
    sees = ~bucked(sensitivity) & (sensitivity != 0)
    rank = np.argsort(np.argsort(-np.abs(sensitivity[:, main - 1]), kind="stable"))[:, None] + 1
    above = (np.arange(sensitivity.shape[1]) >= main) & (
        np.abs(sensitivity[:, main - 1 : main]) < 0.1 * np.abs(sensitivity[:, main - 1]).max()
    )
    return np.asarray(np.argmax(sees * np.where(above, len(rank) + rank, len(rank) + 1 - rank), axis=0))


def fed_down(harmonics: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Harmonics (..., turns, orders) about the points `shift` (turns,), in reference radii, by Horner's rule."""
    moved = np.moveaxis(harmonics, -1, 0).copy()
    for lowest in range(len(moved) - 1):
        for order in range(len(moved) - 2, lowest - 1, -1):
            moved[order] += shift * moved[order + 1]
    return np.moveaxis(moved, 0, -1)


def above_noise(increments: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """Which of the `flux` harmonics (..., orders) of turns (..., steps) stand out of what they leave unexplained."""
    steps = increments.shape[-1]
    power = np.abs(flux * step_factor(steps)[: flux.shape[-1]]) ** 2 / 2
    variance = np.einsum("...s,...s->...", increments, increments) / steps - increments.mean(axis=-1) ** 2
    rest = np.maximum(variance - power.sum(axis=-1), 0) / max(steps - 1 - 2 * flux.shape[-1], 1)
    return np.asarray(power > _STANDS_OUT**2 * rest[..., None])


def analyse(increments: np.ndarray, lab: LabSetup, steps: Steps) -> TurnResults:
    """The results of turns, (channels, turns, steps)."""
    sensitivity, main = np.array(list(lab.sensitivity.values())), lab.main_order
    orders = np.arange(1, sensitivity.shape[1] + 1)
    sees, best = ~bucked(sensitivity) & (sensitivity != 0), best_channels(sensitivity, main)

    def merged(values: np.ndarray) -> np.ndarray:
        return values[best, :, orders - 1].T

    flux = flux_harmonics(increments, len(orders))
    clear = merged(above_noise(increments, flux))
    values = flux * np.where(sees, 1 / np.where(sees, sensitivity, 1), 0)[:, None]
    values = np.where(sees[:, None], values, merged(values))
    vanishing = 0 if steps.centring == "none" else steps.centre_order or main - 1
    centre, roll = np.zeros(flux.shape[1], complex), np.zeros(flux.shape[1])
    found = np.full(len(roll), not vanishing or sees[:, vanishing - 1 : vanishing + 1].any(axis=0).all())
    found &= clear[:, vanishing] | (not vanishing)
    for _ in range(_ROUNDS if steps.centring == "iterated" else 1):
        angle = np.angle((merged(values)[:, main - 1] * (-1j if lab.skew else 1)) ** 2) / (2 * main) * steps.rotate
        values = values * np.exp(-1j * np.outer(angle, orders))
        centre, roll, shift = centre * np.exp(1j * angle), roll + angle, np.zeros_like(centre)
        if vanishing:
            below, above = merged(values)[:, vanishing - 1 : vanishing + 1].T
            found &= np.abs(below) < _FARTHEST * vanishing * np.abs(above)
            shift[found] = -below[found] / (vanishing * above[found])
            values, centre = fed_down(values, shift), centre + shift
        if max(np.abs(shift).max(), np.abs(angle).max()) < 1e-14:
            break
    harmonics = np.where(sees.any(axis=0), merged(values), complex(np.nan, np.nan))
    size = harmonics[:, main - 1].imag if lab.skew else harmonics[:, main - 1].real
    strong = clear[:, main - 1] & (np.abs(size) > 0.01 * np.fmax.reduce(np.abs(harmonics[:, : main + 2]), axis=1))
    units = harmonics * (1 / (UNIT * np.where(strong, size, np.nan)))[:, None]
    offset = np.where(found, -centre * lab.reference_radius, complex(np.nan, np.nan))
    return TurnResults(harmonics, units, offset, np.where(strong | (not steps.rotate), roll, np.nan))


def turn_table(
    measurement: Measurement, lab: LabSetup, options: Options, steps: Steps, width: int = 0
) -> Iterator[dict[str, np.ndarray]]:
    """The table of turns in pieces, in SI but for the units, with columns for `width` orders if given."""
    orders = len(next(iter(lab.sensitivity.values())))
    for position, record in treated(measurement, options).records.items():
        spelling = {name.lower(): name for name in record.increments}
        if record.steps <= 2 * orders or any(name.lower() not in spelling for name in lab.sensitivity):
            raise InputError(
                f"{measurement.source}: needs the channels {', '.join(lab.sensitivity)}, "
                f"and more than {2 * orders} steps a turn"
            )
        pieces, done = [], 0
        for block in blocks([record], [spelling[name.lower()] for name in lab.sensitivity]):
            results = analyse(block.increments[0], lab, steps)
            pieces.append((block.rows, _columns(record, block, results, width or orders)))
            rows = np.concatenate([own for own, _ in pieces])
            if rows.max() + 1 == done + len(rows):  # both directions of these turns are in
                order, done = np.argsort(rows), done + len(rows)
                joined = {name: np.concatenate([piece[name] for _, piece in pieces])[order] for name in pieces[0][1]}
                yield {"position": np.full(len(rows), position, object)} | joined
                pieces = []


def _columns(record: Record, block: Block, results: TurnResults, orders: int) -> dict[str, np.ndarray]:
    rows = block.rows
    blank, sense = np.full(len(rows), np.nan), 1 if block.forward else -1
    durations = None if record.durations is None else record.durations[rows]
    current = None if record.current is None else record.current[rows]
    columns = {
        "turn": record.turns[rows],
        "direction": np.full(len(rows), sense),
        "fault": np.array([block.faults.get((0, turn), "") for turn in range(len(rows))], object),
        "duration": blank if durations is None else durations.sum(axis=1),
        "current": blank if current is None else current.mean(axis=1),
        "ramp_rate": blank if current is None or durations is None else sense * ramp_rate(current, durations),
        "dx": results.offset.real,
        "dy": results.offset.imag,
        "roll": results.roll,
    }
    for names, values in (("BA", results.harmonics), ("ba", results.units)):
        suffix = "_units" if names == "ba" else ""
        values = np.pad(
            values, ((0, 0), (0, max(orders - values.shape[1], 0))), constant_values=complex(np.nan, np.nan)
        )
        for order in range(orders):
            columns[f"{names[0]}{order + 1}{suffix}"] = values[:, order].real
            columns[f"{names[1]}{order + 1}{suffix}"] = values[:, order].imag
    return columns
