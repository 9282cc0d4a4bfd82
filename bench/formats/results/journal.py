"""What a campaign has fitted so far, kept beside its table so that it can resume."""

import base64
import hashlib
import json
import os
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from stat import S_ISREG
from typing import IO

import numpy as np

from bench.errors import InputError
from bench.formats.results.fit import JsonObject, fit_record
from bench.formats.results.stored import fit_from_record
from bench.formats.signals.discovery import files_of
from bench.studies.fit.result import Failure, FitResult

JOURNAL_VERSION = 3
"""A journal of another version is started afresh. Those before 3 hold results that were weighted by noise alone."""
_ARRAY = "float64"
_DIGEST_CHARACTERS = 32
Results = list[FitResult | Failure]


def stamp(path: Path) -> str:
    """A digest of the name, size and times of a file, or of all the files of a run. It changes if they do."""
    try:
        facts = []
        for file in files_of(path):
            status = file.stat()
            if S_ISREG(status.st_mode):
                facts.append((str(file), status.st_size, status.st_mtime_ns, status.st_ino))
    except (OSError, ValueError):
        facts = []
    return digest((str(path), facts))


def digest(value: object) -> str:
    return hashlib.blake2b(ascii(value).encode(), digest_size=_DIGEST_CHARACTERS // 2).hexdigest()


def _packed(value: object) -> object:
    """Arrays go into the journal as their bytes: writing a covariance in decimals takes longer than the fit."""
    array = np.asarray(value)
    if array.dtype.kind != "f":
        return array.tolist()
    return {_ARRAY: base64.b64encode(array.astype("<f8").tobytes()).decode(), "shape": array.shape}


def _unpacked(entry: JsonObject) -> object:
    if entry.keys() != {_ARRAY, "shape"}:
        return entry
    return np.frombuffer(base64.b64decode(entry[_ARRAY]), "<f8").reshape(entry["shape"]).tolist()


_encode = json.JSONEncoder(default=_packed, check_circular=False).encode


def _checksum(text: bytes) -> bytes:
    return b"%08x" % zlib.crc32(text)


class Journal:
    """A line for each source: its stamp, its results and a checksum. A line that was cut short is ignored."""

    def __init__(self, table: Path, conditions: str) -> None:
        """Results are kept only from a run under the same `conditions`."""
        self.path = table.with_name(f".{table.name}.resume")
        self._header = json.dumps({"format_version": JOURNAL_VERSION, "conditions": conditions}).encode() + b"\n"
        self._offsets: dict[str, int] = {}
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._stream: IO[bytes] = self.path.open("a+b")
            self._index()
        except OSError as error:
            raise InputError(f"{table}: cannot be written: {error.strerror}") from error

    def _index(self) -> None:
        self._stream.seek(0)
        if self._stream.readline() != self._header:
            self._stream.truncate(0)
            self._stream.write(self._header)
            return
        end = len(self._header)
        for line in self._stream:
            if line.endswith(b"\n"):
                self._offsets[line[:_DIGEST_CHARACTERS].decode("latin-1")] = end
                end += len(line)
        self._stream.truncate(end)

    def __contains__(self, key: str) -> bool:
        return key in self._offsets

    def recall(self, key: str) -> Results | None:
        """The results of a source, or None if its line is damaged."""
        self._stream.seek(self._offsets[key])
        text, _, checksum = self._stream.readline().rstrip().rpartition(b"\t")
        if checksum != _checksum(text):
            return None
        _, *records = text.split(b"\t")
        return [fit_from_record(json.loads(record, object_hook=_unpacked), "") for record in records]

    def keep(self, keys: Sequence[str], results: Iterable[Results]) -> None:
        """Record what went well. A failure is tried again next time, since its cause may have gone."""
        lines = []
        for key, own in zip(keys, results, strict=True):
            if not any(isinstance(result, Failure) for result in own):
                records = [_encode(fit_record(result)) for result in own]
                lines.append("\t".join([key, *records]).encode())
        try:
            self._stream.seek(0, os.SEEK_END)
            self._stream.write(b"".join(b"%s\t%s\n" % (line, _checksum(line)) for line in lines))
            self._stream.flush()
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from error

    def close(self) -> None:
        self._stream.close()
