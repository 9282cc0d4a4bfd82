"""Runs of CERN's FFMM: parameters, K_n, and raw data as text or in binary."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import PurePosixPath
from typing import IO

import numpy as np

from bench.arrays import Int
from bench.errors import InputError
from bench.formats.signals.calibration import ABSOLUTE, COMPENSATED, channel_table, connected, to_sensitivity
from bench.formats.signals.ffmm_files import BINARY, TEXT, RunFiles, is_raw
from bench.formats.signals.keys import LabKeys
from bench.formats.signals.mapping import Expected, read_columns
from bench.formats.signals.readings import SIGNAL, mean_of, to_record
from bench.formats.signals.turns import Rows, whole_turns
from bench.formats.tables.checks import first_row_with
from bench.formats.tables.layout import number
from bench.formats.tables.table import stream_blocks
from bench.limits import MAX_STEPS
from bench.notices import Notice
from bench.scenario.schema.input import Input
from bench.signals.measurement import EVEN_DRIFT, SINGLE, LabSetup, Measurement

_TICKS_PER_SECOND = 20e6
_RECORD = np.dtype([("increment", "<f4"), ("tick", "<u4")])
_MAGNETS = ("dipole", "quadrupole", "sextupole", "octupole", "decapole", "dodecapole")
_KN_FILE = re.compile(r"^kn_values.*\.txt$", re.I)
_TEXT_COLUMNS = {"time": "1", SIGNAL + ABSOLUTE: "2", SIGNAL + COMPENSATED: "3", "current": "4"}
_BACKWARDS = 2**31
"""A difference of the tick counter above this is a step back in time."""
_PIECE_BYTES = 2**22


class _Parameters(LabKeys):
    """The `dotted.key: value` lines of the run that a raw file belongs to."""

    def __init__(self, files: RunFiles, raw: PurePosixPath) -> None:
        name = files.parameters_of(raw)
        pairs = (line.partition(":") for line in files.text(name).split("\n"))
        self.source = files.label(name)
        self.values = {key.strip().lower(): value.strip() for key, _, value in pairs}

    def get(self, key: str) -> str:
        return self.values.get(self.label(key).lower(), "")

    def has(self, key: str) -> bool:
        return bool(self.get(key))

    def label(self, key: str) -> str:
        return f"Parameters.{key}"

    def steps(self) -> int:
        return int(self.number("Measurement.samples", 4, MAX_STEPS))

    def choice(self, key: str, choices: tuple[str, ...]) -> int:
        if self.get(key).lower() not in choices:
            raise self.refuse(key, "one of " + ", ".join(choices))
        return choices.index(self.get(key).lower())

    def segments(self) -> dict[str, tuple[int, int]]:
        """The name of each segment of the shaft, to its absolute and its compensated integrator."""
        cells = self.get("MH.FDIs").replace("\\t", "\t").replace("\\n", "\n")
        rows = re.findall(r"([^\t\n{]+)\t(\d{1,2})\t(\d{1,2})", cells[:4096])
        return {name: (int(first), int(second)) for name, first, second in rows} or {"Main": (0, 1)}


@dataclass(frozen=True)
class Acquisition:
    """The raw data of one segment of the shaft at one current."""

    files: RunFiles
    raw: PurePosixPath
    segment: str
    source: str


def acquisitions(files: RunFiles, only: PurePosixPath | None = None) -> list[Acquisition]:
    """Each measurement among the files. Text has the current, so it is preferred to binary."""
    raws = [only] if only else [name for name in files.names if is_raw(name.name)]
    lower_names = {str(raw).lower() for raw in raws}
    found = []
    for raw in raws:
        segments = list(_Parameters(files, raw).segments())
        label = files.label(raw)
        if _is_text(raw):
            own = [segment for segment in segments if raw.name.lower().endswith(f"_{segment}{TEXT}".lower())]
            if not own and len(segments) > 1:
                raise InputError(f"{label}: its name holds none of the segments {', '.join(segments)}")
            found.append(Acquisition(files, raw, max(own or segments, key=len), label))
            continue
        stem = str(raw)[: -len(BINARY)]
        for segment in segments:
            as_text = {f"{stem}_{segment}{TEXT}".lower(), f"{stem}{TEXT}".lower()}
            if not as_text & lower_names:
                found.append(Acquisition(files, raw, segment, f"{label}:{segment}" if len(segments) > 1 else label))
    if not found:
        raise InputError(f"{files.root}: holds no FFMM raw data (*{TEXT} or *{BINARY})")
    if len(found) == 1 and not only:
        return [replace(found[0], source=str(files.root))]
    return found


def _is_text(raw: PurePosixPath) -> bool:
    return raw.name.lower().endswith(TEXT)


def read_acquisition(acquisition: Acquisition, own_probe: bool = True) -> Measurement:
    """One measurement. Without `own_probe` the scenario describes the probe, and no K_n file is needed."""
    place = acquisition.files.label(acquisition.raw)
    parameters = _Parameters(acquisition.files, acquisition.raw)
    steps = parameters.steps()
    lab = _setup(acquisition, parameters) if own_probe else None
    binary_warnings: list[Notice] = []
    with acquisition.files.open(acquisition.raw) as stream:
        if _is_text(acquisition.raw):
            blocks = _text_blocks(stream, place)
        else:
            blocks = _binary_blocks(stream, place, parameters, acquisition.segment, binary_warnings)
        turns = whole_turns(blocks, place, steps)[SINGLE]
    if lab and COMPENSATED not in lab.sensitivity:
        del turns.values[SIGNAL + COMPENSATED]
    record, turn_warnings = to_record(turns, Input(), steps, place)
    metadata = _metadata(acquisition, parameters)
    if record.current is not None:
        metadata["current"] = mean_of(record.current)
    return Measurement(
        acquisition.source,
        records={SINGLE: replace(record, treatment=EVEN_DRIFT)},
        lab=lab,
        metadata=metadata,
        warnings=(*turn_warnings, *binary_warnings, *_parameter_warnings(parameters, len(record.turns))),
    )


def _parameter_warnings(parameters: _Parameters, turns: int) -> Iterator[Notice]:
    planned = number(parameters.get("Measurement.turns")) or 0
    if turns < planned and parameters.get("Measurement.runInfinite").lower() != "true":
        yield Notice("fewer-turns-than-planned", f"the raw data hold {turns} whole turns of the {planned:g} planned")
    for key in ("Measurement.angular_offset", "magnetAnalyzer.offset"):
        if number(parameters.get(key)):
            text = f"{parameters.label(key)} is {parameters.get(key)}, and is not applied to the roll"
            yield Notice("angular-offset-not-applied", text)


def _setup(acquisition: Acquisition, parameters: _Parameters) -> LabSetup:
    files = acquisition.files
    segment = acquisition.segment
    tables = files.beside(acquisition.raw, _KN_FILE)
    if len(tables) > 1 or len(parameters.segments()) > 1:
        tables = [name for name in tables if name.stem.lower().endswith(f"_{segment.lower()}")]
    if len(tables) != 1:
        raise InputError(
            f"{acquisition.source}: expected one Kn_values_Seg_{segment}.txt, found {len(tables)}; "
            "add it, or give [calibration] in a scenario"
        )
    radius = parameters.number("magnetAnalyzer.refRadius", 1e-4, 1)
    order = parameters.choice("magnetInfo.magnetType", _MAGNETS) + 1
    skew = bool(parameters.choice("magnetInfo.magnetNormSkew", ("normal", "skew")))
    channels = connected(channel_table(files.text(tables[0]), files.label(tables[0])))
    resolved_orders = (parameters.steps() - 1) // 2
    used = {name: values[:resolved_orders] for name, values in channels.items()}
    if len(used[ABSOLUTE]) < order:
        raise InputError(f"{files.label(tables[0])}: the K_n or the steps stop before the main order, {order}")
    return LabSetup(radius, order, skew, to_sensitivity(used, radius), integrated=False)


def _text_blocks(stream: IO[bytes], place: str) -> Iterator[Rows]:
    expected = Expected(Input(sign=-1))  # the lab stores +(flux_k+1 - flux_k)
    for table in stream_blocks(stream, place, header=False):
        if len(table.names) < len(_TEXT_COLUMNS):
            raise InputError(f"{table.place(0)}: expected time, absolute, compensated and current on each line")
        yield read_columns(table, _TEXT_COLUMNS, expected)


def _binary_blocks(
    stream: IO[bytes], place: str, parameters: _Parameters, segment: str, warnings: list[Notice]
) -> Iterator[Rows]:
    """A turn is a block of records from each integrator in turn. The tick counter wraps round."""
    steps = parameters.steps()
    segments = parameters.segments()
    integrators = max(map(max, segments.values())) + 1
    turn_bytes = integrators * steps * _RECORD.itemsize
    piece_bytes = max(1, _PIECE_BYTES // turn_bytes) * turn_bytes
    pieces = iter(lambda: stream.read(piece_bytes), b"")
    done = 0
    last_ticks = np.zeros((2, 1), np.uint32)
    clock = 0.0
    for raw, following in pairwise(chain(pieces, [b""])):
        whole, spare_bytes = divmod(len(raw), turn_bytes)
        stored = np.frombuffer(raw, _RECORD, whole * integrators * steps).reshape(-1, integrators, steps)
        records = stored[:, list(segments[segment])].swapaxes(0, 1)
        elapsed = np.diff(records["tick"].reshape(2, -1), prepend=last_ticks).reshape(records.shape)
        in_last_turn = elapsed[:, -1:, 1:]
        fault = ""
        if spare_bytes:
            fault = f"has {spare_bytes} of {turn_bytes} bytes"
        elif not following and ((in_last_turn > _BACKWARDS) | (in_last_turn == 0)).any():
            whole -= 1
            fault = "ends in old data from the integrator's buffer"
        if fault:
            warnings.append(Notice("partial-turn", f"partial last turn: turn {done + whole} {fault} and is left out"))
        if whole:
            _check_records(records[:, :whole], elapsed[:, :whole], place, done)
            ticks = clock + np.cumsum(elapsed[0, :whole], dtype=float)
            absolute, compensated = -records["increment"][:, :whole].astype(float).reshape(2, -1)
            yield {SIGNAL + ABSOLUTE: absolute, SIGNAL + COMPENSATED: compensated, "time": ticks / _TICKS_PER_SECOND}
            done += whole
            last_ticks = records["tick"][:, -1, -1:]
            clock = ticks[-1]


def _check_records(records: np.ndarray, elapsed: Int[np.ndarray, "2 turns steps"], place: str, first_turn: int) -> None:
    """Two integrators see the same encoder pulses. If their clocks disagree, the layout is not as assumed."""
    not_finite = ~np.isfinite(records["increment"]).all(axis=(0, 2))
    own, other = elapsed[..., 1:].astype(float)
    disagree = (np.abs(own - other) > 0.25 * own).any(axis=1)
    run_backwards = (elapsed[0] > _BACKWARDS).any(axis=1)
    faults = {
        "a reading is not a finite number": not_finite,
        "the clocks of the two integrators disagree; is Parameters.Measurement.samples right?": disagree
        | run_backwards,
    }
    for cause, wrong in faults.items():
        if (turn := first_row_with(wrong)) is not None:
            raise InputError(f"{place}: turn {first_turn + turn}: {cause}")


def _metadata(acquisition: Acquisition, parameters: _Parameters) -> dict[str, str | float]:
    found: dict[str, str | float] = {"format": "ffmm"}
    if magnet := parameters.get("magnetInfo.magnetname"):
        found["magnet"] = magnet
    if len(parameters.segments()) > 1:
        found["segment"] = acquisition.segment
    if moment := re.match(r"(\d{4})(\d\d)(\d\d)_(\d\d)(\d\d)(\d\d)_", acquisition.raw.name):
        found["time"] = "{}-{}-{}T{}:{}:{}".format(*moment.groups())
    if current := re.search(r"_I_(-?\d{1,6}(?:\.\d+)?)A", acquisition.raw.name):
        found["current"] = float(current[1])
    return found
