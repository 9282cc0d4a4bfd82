"""Runs of CERN's FFMM: parameters, K_n, and raw data as text or in binary."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import PurePosixPath
from typing import IO

import numpy as np

from bench.errors import InputError
from bench.formats.signals.calibration import CHANNELS, channel_table, to_sensitivity
from bench.formats.signals.ffmm_files import BINARY, TEXT, RunFiles, is_raw
from bench.formats.signals.mapping import Expected, read_columns
from bench.formats.signals.readings import SIGNAL, mean_of, to_record
from bench.formats.signals.turns import Columns, whole_turns
from bench.formats.tables.layout import number
from bench.formats.tables.table import stream_blocks
from bench.formats.text import quoted
from bench.limits import MAX_STEPS
from bench.scenario.schema.input import Input
from bench.signals.measurement import EVEN_DRIFT, SINGLE, LabSetup, Measurement

_TICKS_PER_SECOND = 20e6
_RECORD = np.dtype([("increment", "<f4"), ("tick", "<u4")])
_MAGNETS = ("dipole", "quadrupole", "sextupole", "octupole", "decapole", "dodecapole")
_KN_FILE = re.compile(r"^kn_values.*\.txt$", re.I)
_TEXT_COLUMNS = {"time": "1", SIGNAL + CHANNELS[0]: "2", SIGNAL + CHANNELS[1]: "3", "current": "4"}


class _Parameters:
    """The `dotted.key: value` lines."""

    def __init__(self, text: str, source: str) -> None:
        pairs = (line.partition(":") for line in text.split("\n"))
        self.source = source
        self.values = {key.strip().lower(): value.strip() for key, _, value in pairs}

    def get(self, key: str) -> str:
        return self.values.get(f"parameters.{key.lower()}", "")

    def refuse(self, key: str, expected: str) -> InputError:
        found = f"got {quoted(self.get(key))}" if self.get(key) else "but the key is missing"
        return InputError(f"{self.source}: Parameters.{key}: expected {expected}, {found}")

    def number(self, key: str, least: float, most: float) -> float:
        value = number(self.get(key))
        if value is None or not least <= value <= most:
            raise self.refuse(key, f"a number from {least:g} to {most:g}")
        return value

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
    texts = {str(raw).lower() for raw in raws}
    found = []
    for raw in raws:
        name = files.parameters_of(raw)
        segments = list(_Parameters(files.text(name), files.label(name)).segments())
        if raw.name.lower().endswith(TEXT):
            own = [segment for segment in segments if raw.name.lower().endswith(f"_{segment}{TEXT}".lower())]
            if not own and len(segments) > 1:
                raise InputError(f"{files.label(raw)}: its name holds none of the segments {', '.join(segments)}")
            found.append((raw, max(own or segments, key=len), files.label(raw)))
            continue
        stem = str(raw)[: -len(BINARY)]
        for segment in segments:
            if not {f"{stem}_{segment}{TEXT}".lower(), f"{stem}{TEXT}".lower()} & texts:
                found.append((raw, segment, files.label(raw) + (f":{segment}" if len(segments) > 1 else "")))
    if not found:
        raise InputError(f"{files.root}: holds no FFMM raw data (*{TEXT} or *{BINARY})")
    alone = len(found) == 1 and not only
    return [Acquisition(files, raw, segment, str(files.root) if alone else label) for raw, segment, label in found]


def read_acquisition(acquisition: Acquisition, own_probe: bool = True) -> Measurement:
    """One measurement. Without `own_probe` the scenario describes the probe, and no K_n file is needed."""
    files, raw = acquisition.files, acquisition.raw
    name, place = files.parameters_of(raw), files.label(raw)
    parameters = _Parameters(files.text(name), files.label(name))
    steps = int(parameters.number("Measurement.samples", 4, MAX_STEPS))
    lab = _setup(acquisition, parameters, steps, own_probe)
    warnings: list[str] = []
    with files.open(raw) as stream:
        if raw.name.lower().endswith(TEXT):
            blocks = _text_blocks(stream, place)
        else:
            blocks = _binary_blocks(stream, place, parameters, acquisition.segment, warnings)
        turns = whole_turns(blocks, place, steps)[SINGLE]
    for channel in CHANNELS if lab else ():
        if lab and channel not in lab.sensitivity:
            turns.values.pop(SIGNAL + channel, None)
    record, remarks = to_record(turns, Input(), steps, place)
    record = replace(record, treatment=EVEN_DRIFT)
    planned = number(parameters.get("Measurement.turns")) or 0
    if len(record.turns) < planned and parameters.get("Measurement.runInfinite").lower() != "true":
        warnings.append(f"the raw data hold {len(record.turns)} whole turns of the {planned:g} planned")
    for key in ("Measurement.angular_offset", "magnetAnalyzer.offset"):
        if number(parameters.get(key)):
            warnings.append(f"Parameters.{key} is {parameters.get(key)}, and is not applied to the roll")
    metadata = _metadata(acquisition, parameters)
    if record.current is not None:
        metadata["current"] = mean_of(record.current)
    return Measurement(acquisition.source, {SINGLE: record}, {}, lab, metadata, (*remarks, *warnings))


def _setup(acquisition: Acquisition, parameters: _Parameters, steps: int, needed: bool) -> LabSetup | None:
    files, segment = acquisition.files, acquisition.segment
    tables = files.beside(acquisition.raw, _KN_FILE)
    if len(tables) > 1 or len(parameters.segments()) > 1:
        tables = [name for name in tables if name.stem.lower().endswith(f"_{segment.lower()}")]
    if not needed:
        return None
    if len(tables) != 1:
        raise InputError(
            f"{acquisition.source}: expected one Kn_values_Seg_{segment}.txt, found {len(tables)}; "
            "add it, or give [calibration] in a scenario"
        )
    radius = parameters.number("magnetAnalyzer.refRadius", 1e-4, 1)
    order = parameters.choice("magnetInfo.magnetType", _MAGNETS) + 1
    skew = bool(parameters.choice("magnetInfo.magnetNormSkew", ("normal", "skew")))
    table = channel_table(files.text(tables[0]), files.label(tables[0]))
    used = {name: table[name][: (steps - 1) // 2] for name in CHANNELS[:2] if name in table and table[name].any()}
    if len(used[CHANNELS[0]]) < order:
        raise InputError(f"{files.label(tables[0])}: the K_n or the steps stop before the main order, {order}")
    return LabSetup(radius, order, skew, to_sensitivity(used, radius), integrated=False)


def _text_blocks(stream: IO[bytes], place: str) -> Iterator[Columns]:
    expected = Expected(Input(sign=-1))  # the lab stores +(flux_k+1 - flux_k)
    for table in stream_blocks(stream, place, header=False):
        if len(table.names) < len(_TEXT_COLUMNS):
            raise InputError(f"{table.place(0)}: expected time, absolute, compensated and current on each line")
        yield read_columns(table, _TEXT_COLUMNS, expected)


def _binary_blocks(
    stream: IO[bytes], place: str, parameters: _Parameters, segment: str, warnings: list[str]
) -> Iterator[Columns]:
    """A turn is a block of records from each integrator in turn. The tick counter wraps round."""
    steps, segments = int(parameters.number("Measurement.samples", 4, MAX_STEPS)), parameters.segments()
    integrators = max(map(max, segments.values())) + 1
    size = integrators * steps * _RECORD.itemsize
    pieces = iter(lambda: stream.read(max(1, 2**22 // size) * size), b"")
    done, tick, clock = 0, np.zeros((2, 1), np.uint32), 0.0
    for raw, following in pairwise(chain(pieces, [b""])):
        records = np.frombuffer(raw, _RECORD, len(raw) // size * integrators * steps)
        records = records.reshape(-1, integrators, steps)[:, list(segments[segment])].swapaxes(0, 1)
        elapsed = np.diff(records["tick"].reshape(2, -1), prepend=tick).reshape(records.shape)
        whole, partial = records.shape[1], f"has {len(raw) % size} of {size} bytes" * bool(len(raw) % size)
        stale = (elapsed[:, -1:, 1:] > 2**31) | (elapsed[:, -1:, 1:] == 0)
        if not following and not partial and stale.any():
            whole, partial = whole - 1, "ends in old data from the integrator's buffer"
        if partial:
            warnings.append(f"partial last turn: turn {done + whole} {partial} and is left out")
        if whole:
            _check_records(records[:, :whole], elapsed[:, :whole], place, done)
            time = clock + np.cumsum(elapsed[0, :whole], dtype=float)
            increments = -records["increment"][:, :whole].astype(float).reshape(2, -1)
            signals = {SIGNAL + name: values for name, values in zip(CHANNELS, increments, strict=False)}
            yield signals | {"time": time / _TICKS_PER_SECOND}
            done, tick, clock = done + whole, records["tick"][:, -1, -1:], time[-1]


def _check_records(records: np.ndarray, elapsed: np.ndarray, place: str, first_turn: int) -> None:
    """Two integrators see the same encoder pulses. If their clocks disagree, the layout is not as assumed."""
    own, other = elapsed[..., 1:].astype(float)
    faults = {
        "a reading is not a finite number": ~np.isfinite(records["increment"]).all(axis=(0, 2)),
        "the clocks of the two integrators disagree; is Parameters.Measurement.samples right?": (
            (np.abs(own - other) > 0.25 * own) | (own > 2**31)
        ).any(axis=1)
        | (elapsed[0, :, 0] > 2**31),
    }
    for cause, wrong in faults.items():
        if wrong.any():
            raise InputError(f"{place}: turn {first_turn + wrong.argmax()}: {cause}")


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
