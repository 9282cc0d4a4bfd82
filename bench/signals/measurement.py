"""A measurement in memory, whichever file or simulation it came from."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bench.arrays import Bool, Complex, Float, Int
from bench.errors import InputError
from bench.signals.chunks import is_finite

SINGLE = ""
"""The name of the only position of a measurement that has no named positions."""

PerStep = Float[np.ndarray, "turns steps"]
"""A value for each step of each turn."""


class Treatment(NamedTuple):
    """How the turns of a record are corrected, where it holds the durations or the current to do so."""

    drift_by_time: bool = True
    """Whether the steps share the drift by their durations, or evenly. `analysis.drift` overrides it."""
    ramp: bool = True
    scale_to: float | None = None
    """The current in A that every turn is referred to."""
    lag: float = 0.0
    """By how many s the field follows the current. It needs the durations."""
    mistaken: bool = False
    """The field turned out not to follow the current, so that correcting for the ramp spoils every turn."""


EVEN_DRIFT = Treatment(drift_by_time=False)
"""Every step takes the same share of the drift, as in the labs' own programs."""


@dataclass(frozen=True)
class Record:
    """The whole turns taken at one position.

    Step k of a turn holds -(flux(theta_k+1) - flux(theta_k)) in V s, with theta_k = 2 pi k / steps.
    """

    increments: dict[str, Float[np.ndarray, "turns steps"]]
    """By the name of the channel."""
    turns: Int[np.ndarray, "turns"]
    """The number that the file gives each turn, for messages."""
    durations: Float[np.ndarray, "turns steps"] | None = None
    """The time that each step took in s, where it was recorded."""
    current: Float[np.ndarray, "turns steps"] | None = None
    """The magnet's current at each step in A, where it was recorded."""
    forward: Bool[np.ndarray, "turns"] | None = None
    """Whether each turn ran forward; None if all did. Backward turns are stored reoriented."""
    saturated: dict[str, Bool[np.ndarray, "turns"]] | None = None
    """By channel, which turns hit a rail, if the increments were derived and no longer show it."""
    treatment: Treatment = field(default_factory=Treatment)
    resolution: dict[str, float] = field(default_factory=dict)
    """By channel, the step in V s to which the readings were rounded, where that is coarser than their noise."""

    @property
    def steps(self) -> int:
        return int(next(iter(self.increments.values())).shape[1])


def resolutions(records: Sequence[Record], channels: Sequence[str]) -> Float[np.ndarray, "batch channels"]:
    """In V s; 0 where rounding does not matter."""
    return np.array([[record.resolution.get(name, 0.0) for name in channels] for record in records])


@dataclass(frozen=True)
class HarmonicTable:
    """Circular harmonics as the coil saw them at one position, in place of its raw signal."""

    values: Complex[np.ndarray, "orders"]
    """B_n + i A_n from order 1, in T, at the scenario's reference radius."""
    uncertainty: Float[np.ndarray, "orders"] | None = None
    """The standard uncertainty of each part of each value, in T."""


@dataclass(frozen=True)
class LabSetup:
    """What a lab's file says of its probe and its straight magnet: enough to fit it with no scenario."""

    reference_radius: float
    main_order: int
    skew: bool
    sensitivity: dict[str, Complex[np.ndarray, "orders"]]
    """Channel name to K_n from order 1 at `reference_radius`: in m^2, or in m if `integrated`."""
    integrated: bool
    """The probe's length is not in K_n, so that harmonics come out in T m."""
    has_centre: bool = True
    """False where the order below the main one is no feed-down, but the field of a further winding, or a stray one."""
    has_roll: bool = True
    """False where the main field is only remanent, and another winding's is the one that is measured."""


class Evidence(NamedTuple):
    """How a table of signals was read, and what its raw numbers showed. A fit weighs it before it doubts its result."""

    signal: str = "increments"
    """What `input.signal` took the readings for."""
    counted_steps: int | None = None
    """`acquisition.steps`, if that alone cut the rows into turns."""
    noise_accumulates: bool = False
    starts_at_zero: bool = False


@dataclass(frozen=True)
class Measurement:
    """Signals, or tables of harmonics, from one or more positions of the probe."""

    source: str
    records: dict[str, Record] = field(default_factory=dict)
    """Position name to its turns."""
    tables: dict[str, HarmonicTable] = field(default_factory=dict)
    """Position name to its harmonics, if there are no records."""
    lab: LabSetup | None = None
    metadata: dict[str, str | float] = field(default_factory=dict)
    """What else the file tells, such as `magnet`, `time` and `current`. It labels the result, and changes no number."""
    warnings: tuple[str, ...] = ()
    """What the reader had to say, such as a partial last turn."""
    evidence: Evidence | None = None
    """Set by the reader of CSV, xlsx and npz files."""
    s: float | None = None
    """For `reconstruct`, the arc length of the probe's middle in m."""


def checked(measurement: Measurement) -> Measurement:
    """A measurement that a program put together, with its arrays as float64, or an error that says what is wrong."""
    return _checked(measurement, screened=False)


@contextmanager
def checked_as_screened(measurement: Measurement) -> Iterator[Measurement]:
    """The same, for work that screens the turns. That refuses a reading which is no number, and saves us a pass."""
    try:
        yield _checked(measurement, screened=True)
    except InputError:
        checked(measurement)  # this names the reading
        raise


def _checked(measurement: Measurement, screened: bool) -> Measurement:
    if not measurement.records and not measurement.tables:
        raise InputError(f"{measurement.source}: has no records")
    records = {}
    for name, record in measurement.records.items():
        place = f"{measurement.source}: position {name}" if name else measurement.source
        records[name] = _checked_record(record, place, screened)
    same = all(records[name] is record for name, record in measurement.records.items())
    return measurement if same else replace(measurement, records=records)


def _checked_record(record: Record, place: str, screened: bool) -> Record:
    if not record.increments:
        raise InputError(f"{place}: has no channels")
    given = {f"channel {name}": values for name, values in record.increments.items()}
    if record.durations is not None:
        given["durations"] = record.durations
    if record.current is not None:
        given["current"] = record.current
    arrays = {name: np.asanyarray(values, float) for name, values in given.items()}
    first_channel = next(iter(arrays.values()))
    shape = (len(record.turns), *first_channel.shape[-1:])
    # With a current, the turns between its plateaus are never screened.
    left_to_screening = screened and record.current is None
    for name, values in arrays.items():
        if values.shape != shape or not values.size:
            raise InputError(f"{place}: {name}: expected (turns, steps) = {shape}, got an array of {values.shape}")
        if not (left_to_screening and name != "durations") and not is_finite(values):
            turn, step = np.unravel_index(np.isfinite(values).argmin(), shape)
            raise InputError(f"{place}: {name}: turn {record.turns[turn]}, step {step} is {values[turn, step]}")
    if isinstance(record.turns, np.ndarray) and all(arrays[name] is values for name, values in given.items()):
        return record
    return replace(
        record,
        increments={name: arrays[f"channel {name}"] for name in record.increments},
        turns=np.asarray(record.turns),
        durations=arrays.get("durations"),
        current=arrays.get("current"),
    )


def turning_forward(record: Record) -> np.ndarray:
    """Whether each turn goes forward, as all do where the record does not say."""
    return np.ones(len(record.turns), bool) if record.forward is None else record.forward
