"""The classical analysis of each turn by itself: Fourier transform, K_n, rotation, centre and feed-down."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Complex, Float, Int
from bench.errors import InputError
from bench.fields.basis import UNIT
from bench.sensors.channel_choice import classical_channels, reads_well
from bench.signals.chunks import release
from bench.signals.corrections import ramp_rate
from bench.signals.fourier import flux_by_order, step_factor
from bench.signals.measurement import LabSetup, Measurement, Record
from bench.signals.plateaus import Options, treated
from bench.signals.turns import Block, reduce_blocks

_ROUNDS = 30
_TURNS_IN_PIECE = 4096
"""So many turns are analysed together: for fewer, the calls take longer than the arithmetic."""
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

    harmonics: Complex[np.ndarray, "orders turns"]
    """B_n + i A_n in the magnet's frame."""
    units: Complex[np.ndarray, "orders turns"]
    """The same in 1e-4 of the main harmonic, normal or skew."""
    offset: Complex[np.ndarray, "turns"]
    """d_x + i d_y of the probe in the magnet's frame, in m."""
    roll: Float[np.ndarray, "turns"]


class _Turns(NamedTuple):
    """All that the table takes from the readings of some turns."""

    rows: Int[np.ndarray, "turns"]
    flux: Complex[np.ndarray, "channels orders turns"]
    variance: Float[np.ndarray, "channels turns"]
    """Of the readings of each turn about their mean."""
    direction: Int[np.ndarray, "turns"]
    fault: np.ndarray
    duration: Float[np.ndarray, "turns"]
    current: Float[np.ndarray, "turns"]
    ramp_rate: Float[np.ndarray, "turns"]

    @classmethod
    def of(cls, record: Record, orders: int, block: Block) -> "_Turns":
        rows, increments = block.rows, block.increments[0]
        blank = np.full(len(rows), np.nan)
        sense = 1 if block.forward else -1
        durations = None if record.durations is None else record.durations[rows]
        current = None if record.current is None else record.current[rows]
        release(record.durations, record.current)
        fault = np.full(len(rows), "", object)
        for (_, turn), cause in block.faults.items():
            fault[turn] = cause
        return cls(
            rows=rows,
            flux=flux_by_order(increments, orders),
            variance=np.vecdot(increments, increments) / record.steps - block.levels.mean[0] ** 2,
            direction=np.full(len(rows), sense),
            fault=fault,
            duration=blank if durations is None else durations.sum(axis=1),
            current=blank if current is None else current.mean(axis=1),
            ramp_rate=blank if current is None or durations is None else sense * ramp_rate(current, durations),
        )

    @classmethod
    def joined(cls, pieces: list["_Turns"]) -> "_Turns":
        """In the order of their rows."""
        count = sum(len(piece.rows) for piece in pieces)
        turns = cls(*(np.empty((*each.shape[:-1], count), each.dtype) for each in pieces[0]))
        for whole, *parts in zip(turns, *pieces, strict=True):
            np.concatenate(parts, axis=-1, out=whole)  # left to itself, it would keep the layout of the parts
        if (np.diff(turns.rows) > 0).all():
            return turns
        order = np.argsort(turns.rows)
        return cls(*(each.take(order, axis=-1) for each in turns))


def _turn_back(harmonics: Complex[np.ndarray, "channels orders turns"], angle: Float[np.ndarray, "turns"]) -> None:
    """In place, order n by n times the angle."""
    once = np.exp(-1j * angle)
    phase = np.ones_like(once)
    for of_order in harmonics.swapaxes(0, 1):
        phase *= once
        of_order *= phase


def _feed_down(
    harmonics: Complex[np.ndarray, "orders turns"], shift: Complex[np.ndarray, "turns"], wanted: int
) -> None:
    """In place, the first `wanted` harmonics about the points `shift`, in reference radii, by Horner's rule."""
    for lowest in range(min(wanted, len(harmonics) - 1)):
        for order in range(len(harmonics) - 2, lowest - 1, -1):
            harmonics[order] += shift * harmonics[order + 1]


def _above_noise(turns: _Turns, steps: int) -> Bool[np.ndarray, "channels orders turns"]:
    """Which harmonics of the flux stand out of what they leave unexplained in their turn of so many steps."""
    orders = turns.flux.shape[1]
    power = turns.flux.real**2
    power += turns.flux.imag**2
    power *= np.abs(step_factor(steps)[:orders, None]) ** 2 / 2
    rest = np.maximum(turns.variance - power.sum(axis=1), 0) / max(steps - 1 - 2 * orders, 1)
    return np.asarray(power > _STANDS_OUT**2 * rest[:, None])


def _analyse(
    flux: Complex[np.ndarray, "channels orders turns"],
    above_noise: Bool[np.ndarray, "channels orders turns"],
    lab: LabSetup,
    steps: Steps,
) -> TurnResults:
    """The `flux` is overwritten."""
    sensitivity = np.array(list(lab.sensitivity.values()))
    main = lab.main_order
    _, orders, turns = flux.shape
    chosen = classical_channels(sensitivity, main, sensitivity != 0)
    sees = reads_well(sensitivity) | chosen
    best = chosen.argmax(axis=0)

    def merged(by_channel: np.ndarray, wanted: slice | int = slice(None)) -> np.ndarray:
        """From (channels, orders, turns) to (orders, turns), with each order from its best channel."""
        return np.asarray(by_channel[best[wanted], np.arange(orders)[wanted]])

    clear = merged(above_noise)
    values = flux
    values *= np.where(sees, 1 / np.where(sees, sensitivity, 1), 0)[..., None]
    for channel, order in np.argwhere(~sees):
        values[channel, order] = values[best[order], order]

    # The centre is where the order `vanishing` is zero: all of it is then fed down from the order above.
    vanishing = 0 if steps.centring == "none" else steps.centre_order or (main - 1) * lab.has_centre
    centring_pair = slice(vanishing - 1, vanishing + 1)
    centred = np.ones(turns, bool)
    if vanishing:
        centred = clear[vanishing] & sees[:, centring_pair].any(axis=0).all()
    centre = np.zeros(turns, complex)
    roll = np.zeros(turns)
    iterated = steps.centring == "iterated"
    for _ in range(_ROUNDS if iterated else 1):
        angle = np.zeros(turns)
        if steps.rotate and lab.has_roll:
            as_normal = merged(values, main - 1) * (-1j if lab.skew else 1)
            angle = np.angle(as_normal**2) / (2 * main)
            _turn_back(values, angle)
        if centre.any():
            centre = centre * np.exp(1j * angle)
        roll = roll + angle
        shift = np.zeros_like(centre)
        if vanishing:
            below, above = merged(values, centring_pair)
            centred &= np.abs(below) < _FARTHEST * vanishing * np.abs(above)
            np.divide(-below, vanishing * above, out=shift, where=centred)
            for channel, own in enumerate(values):
                # With no further round, a channel's orders above the last that is taken from it are not needed.
                wanted = orders if iterated else np.flatnonzero(best == channel).max(initial=-1) + 1
                _feed_down(own, shift, wanted)
            centre = centre + shift
        if max(np.abs(shift).max(), np.abs(angle).max()) < 1e-14:
            break

    harmonics = merged(values)
    harmonics[~sees.any(axis=0)] = _UNDETERMINED
    main_field = harmonics[main - 1].imag if lab.skew else harmonics[main - 1].real
    largest_low_order = np.fmax.reduce(np.abs(harmonics[: main + 2]))
    strong = clear[main - 1] & (np.abs(main_field) > 0.01 * largest_low_order)
    per_unit = 1 / (UNIT * np.where(strong, main_field, np.nan))
    return TurnResults(
        harmonics=harmonics,
        units=harmonics * per_unit,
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
        for turns in _in_pieces(reduce_blocks([record], channels, partial(_Turns.of, record, orders))):
            results = _analyse(turns.flux, _above_noise(turns, record.steps), lab, steps)
            yield _turn_columns(position, record, turns) | _result_columns(results, width or orders)


def whole_table(pieces: Iterable[dict[str, np.ndarray]], turns: int) -> dict[str, np.ndarray]:
    """The pieces of a `turn_table` of so many turns, each let go as soon as it is copied."""
    table: dict[str, np.ndarray] = {}
    done = 0
    for piece in pieces:
        table = table or _empty_table(piece, turns)
        rows = slice(done, done + len(piece["turn"]))
        for name, column in piece.items():
            if not np.can_cast(column.dtype, table[name].dtype):  # positions may number their turns in other types
                table[name] = np.concatenate([table[name][:done], np.resize(column, turns - done)])
            table[name][rows] = column
        done = rows.stop
    return table


def _empty_table(like: dict[str, np.ndarray], turns: int) -> dict[str, np.ndarray]:
    """The numbers lie in one array, which the system hands out several times as fast as many small ones."""
    numbers = iter(np.empty((sum(column.dtype == float for column in like.values()), turns)))
    return {name: next(numbers) if each.dtype == float else np.empty(turns, each.dtype) for name, each in like.items()}


def _in_pieces(blocks: Iterable[_Turns]) -> Iterator[_Turns]:
    """Some thousands of turns at a time, with no gap in their rows."""
    waiting = []
    given = taken = last_row = 0
    for block in blocks:
        waiting.append(block)
        taken += len(block.rows)
        last_row = max(last_row, block.rows[-1])
        has_both_directions = last_row + 1 == taken
        if has_both_directions and taken - given >= _TURNS_IN_PIECE:
            yield _Turns.joined(waiting)
            waiting = []
            given = taken
    if waiting:
        yield _Turns.joined(waiting)


def _turn_columns(position: str, record: Record, turns: _Turns) -> dict[str, np.ndarray]:
    return {
        "position": np.full(len(turns.rows), position, object),
        "turn": record.turns[turns.rows],
        "direction": turns.direction,
        "fault": turns.fault,
        "duration": turns.duration,
        "current": turns.current,
        "ramp_rate": turns.ramp_rate,
    }


def _result_columns(results: TurnResults, orders: int) -> dict[str, np.ndarray]:
    columns = {"dx": results.offset.real, "dy": results.offset.imag, "roll": results.roll}
    blank = np.full(len(results.roll), _UNDETERMINED)
    for normal, skew, values in (("B{}", "A{}", results.harmonics), ("b{}_units", "a{}_units", results.units)):
        for order in range(1, orders + 1):
            of_order = values[order - 1] if order <= len(values) else blank
            columns[normal.format(order)] = of_order.real
            columns[skew.format(order)] = of_order.imag
    return columns
