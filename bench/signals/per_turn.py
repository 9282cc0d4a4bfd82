"""The classical analysis of each turn by itself: Fourier transform, K_n, rotation, centre and feed-down."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Complex, Float, Int
from bench.errors import InputError
from bench.fields.basis import UNIT
from bench.sensors.channel_choice import classical_channels, reads_well
from bench.signals.corrections import ramp_rate
from bench.signals.fourier import flux_harmonics, step_factor
from bench.signals.measurement import LabSetup, Measurement, Record
from bench.signals.plateaus import Options, treated
from bench.signals.turns import Block, blocks

_ROUNDS = 30
_STANDS_OUT = 6.0
"""Units, roll and centre divide by a harmonic, which must be this many times its noise."""
_FARTHEST = 0.5
"""A centre further than this share of the reference radius from the probe is noise, not a measurement."""
_UNDETERMINED = complex(np.nan, np.nan)


class Steps(NamedTuple):
    """The keys of `[analysis]` that choose the steps for each turn, with their defaults."""

    rotate: bool = True
    centring: str = "first-order"
    centre_order: int | None = None


class TurnResults(NamedTuple):
    """Arrays over some turns. What a turn does not determine is NaN."""

    harmonics: Complex[np.ndarray, "turns orders"]
    """B_n + i A_n in the magnet's frame."""
    units: Complex[np.ndarray, "turns orders"]
    """The same in 1e-4 of the main harmonic, normal or skew."""
    offset: Complex[np.ndarray, "turns"]
    """d_x + i d_y of the probe in the magnet's frame, in m."""
    roll: Float[np.ndarray, "turns"]


def _fed_down(
    harmonics: Complex[np.ndarray, "... turns orders"], shift: Complex[np.ndarray, "turns"]
) -> Complex[np.ndarray, "... turns orders"]:
    """The harmonics about the points `shift`, in reference radii, by Horner's rule."""
    moved = np.moveaxis(harmonics, -1, 0).copy()
    for lowest in range(len(moved) - 1):
        for order in range(len(moved) - 2, lowest - 1, -1):
            moved[order] += shift * moved[order + 1]
    return np.moveaxis(moved, 0, -1)


def _above_noise(
    increments: Float[np.ndarray, "... steps"], flux: Complex[np.ndarray, "... orders"]
) -> Bool[np.ndarray, "... orders"]:
    """Which harmonics of the flux stand out of what they leave unexplained in their turn."""
    steps = increments.shape[-1]
    orders = flux.shape[-1]
    power = np.abs(flux * step_factor(steps)[:orders]) ** 2 / 2
    variance = np.einsum("...s,...s->...", increments, increments) / steps - increments.mean(axis=-1) ** 2
    rest = np.maximum(variance - power.sum(axis=-1), 0) / max(steps - 1 - 2 * orders, 1)
    return np.asarray(power > _STANDS_OUT**2 * rest[..., None])


def _analyse(increments: Float[np.ndarray, "channels turns steps"], lab: LabSetup, steps: Steps) -> TurnResults:
    sensitivity = np.array(list(lab.sensitivity.values()))
    main = lab.main_order
    turns = increments.shape[1]
    orders = np.arange(1, sensitivity.shape[1] + 1)
    chosen = classical_channels(sensitivity, main, sensitivity != 0)
    sees = reads_well(sensitivity) | chosen
    best = chosen.argmax(axis=0)

    def merged(by_channel: np.ndarray) -> np.ndarray:
        """From (channels, turns, orders) to (turns, orders), with each order from its best channel."""
        return by_channel[best, :, orders - 1].T

    flux = flux_harmonics(increments, len(orders))
    clear = merged(_above_noise(increments, flux))
    per_flux = np.where(sees, 1 / np.where(sees, sensitivity, 1), 0)
    values = flux * per_flux[:, None]
    values = np.where(sees[:, None], values, merged(values))

    # The centre is where the order `vanishing` is zero: all of it is then fed down from the order above.
    vanishing = 0 if steps.centring == "none" else steps.centre_order or (main - 1) * lab.has_centre
    centring_pair = slice(vanishing - 1, vanishing + 1)
    centred = np.ones(turns, bool)
    if vanishing:
        centred = clear[:, vanishing] & sees[:, centring_pair].any(axis=0).all()
    centre = np.zeros(turns, complex)
    roll = np.zeros(turns)
    for _ in range(_ROUNDS if steps.centring == "iterated" else 1):
        angle = np.zeros(turns)
        if steps.rotate and lab.has_roll:
            as_normal = merged(values)[:, main - 1] * (-1j if lab.skew else 1)
            angle = np.angle(as_normal**2) / (2 * main)
        values = values * np.exp(-1j * np.outer(angle, orders))
        centre = centre * np.exp(1j * angle)
        roll = roll + angle
        shift = np.zeros_like(centre)
        if vanishing:
            below, above = merged(values)[:, centring_pair].T
            centred &= np.abs(below) < _FARTHEST * vanishing * np.abs(above)
            shift[centred] = -below[centred] / (vanishing * above[centred])
            values = _fed_down(values, shift)
            centre = centre + shift
        if max(np.abs(shift).max(), np.abs(angle).max()) < 1e-14:
            break

    harmonics = np.where(sees.any(axis=0), merged(values), _UNDETERMINED)
    main_field = harmonics[:, main - 1].imag if lab.skew else harmonics[:, main - 1].real
    largest_low_order = np.fmax.reduce(np.abs(harmonics[:, : main + 2]), axis=1)
    strong = clear[:, main - 1] & (np.abs(main_field) > 0.01 * largest_low_order)
    per_unit = 1 / (UNIT * np.where(strong, main_field, np.nan))
    return TurnResults(
        harmonics=harmonics,
        units=harmonics * per_unit[:, None],
        offset=np.where(centred, -centre * lab.reference_radius, _UNDETERMINED),
        roll=np.where(strong, roll, np.nan) if steps.rotate else roll,
    )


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
        channels = [spelling[name.lower()] for name in lab.sensitivity]
        waiting = []
        rows = np.empty(0, int)
        done = 0
        for block in blocks([record], channels):
            results = _analyse(block.increments[0], lab, steps)
            waiting.append(_turn_columns(record, block) | _result_columns(results, width or orders))
            rows = np.concatenate([rows, block.rows])
            if rows.max() + 1 == done + len(rows):  # both directions of these turns are in
                yield {"position": np.full(len(rows), position, object)} | _joined(waiting, np.argsort(rows))
                done += len(rows)
                waiting = []
                rows = rows[:0]


def _joined(pieces: list[dict[str, np.ndarray]], order: Int[np.ndarray, "turns"]) -> dict[str, np.ndarray]:
    columns = {}
    for name in pieces[0]:
        columns[name] = np.concatenate([piece[name] for piece in pieces])[order]
    return columns


def _turn_columns(record: Record, block: Block) -> dict[str, np.ndarray]:
    rows = block.rows
    blank = np.full(len(rows), np.nan)
    sense = 1 if block.forward else -1
    durations = None if record.durations is None else record.durations[rows]
    current = None if record.current is None else record.current[rows]
    return {
        "turn": record.turns[rows],
        "direction": np.full(len(rows), sense),
        "fault": np.array([block.faults.get((0, turn), "") for turn in range(len(rows))], object),
        "duration": blank if durations is None else durations.sum(axis=1),
        "current": blank if current is None else current.mean(axis=1),
        "ramp_rate": blank if current is None or durations is None else sense * ramp_rate(current, durations),
    }


def _result_columns(results: TurnResults, orders: int) -> dict[str, np.ndarray]:
    columns = {"dx": results.offset.real, "dy": results.offset.imag, "roll": results.roll}
    missing = max(orders - results.harmonics.shape[1], 0)
    for normal, skew, values in (("B{}", "A{}", results.harmonics), ("b{}_units", "a{}_units", results.units)):
        padded = np.pad(values, ((0, 0), (0, missing)), constant_values=_UNDETERMINED)
        for order in range(1, orders + 1):
            columns[normal.format(order)] = padded[:, order - 1].real
            columns[skew.format(order)] = padded[:, order - 1].imag
    return columns
