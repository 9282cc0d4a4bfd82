"""What a campaign has fitted so far, kept beside its table so that it can resume."""

import hashlib
import json
import os
import struct
from collections.abc import Iterable, Sequence
from pathlib import Path
from stat import S_ISREG
from typing import IO

from bench.errors import InputError
from bench.formats.results.packing import Results, packed, unpacked
from bench.formats.signals.discovery import files_of
from bench.studies.fit.result import Failure

JOURNAL_VERSION = 4
"""A journal of another version is started afresh."""
_DIGEST_BYTES = 16
_ENTRY = struct.Struct(f"<{_DIGEST_BYTES}sI")
"""A source's stamp, and the length of its results, which follow."""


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
    return hashlib.blake2b(ascii(value).encode(), digest_size=_DIGEST_BYTES).hexdigest()


class Journal:
    """An entry for each source. One that was cut short is ignored."""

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
        end, size = len(self._header), os.fstat(self._stream.fileno()).st_size
        while end + _ENTRY.size <= size:
            key, length = _ENTRY.unpack(self._stream.read(_ENTRY.size))
            if end + _ENTRY.size + length > size:
                break
            self._offsets[key.hex()] = end
            end = self._stream.seek(length, os.SEEK_CUR)
        self._stream.truncate(end)

    def __contains__(self, key: str) -> bool:
        return key in self._offsets

    def recall(self, key: str) -> Results | None:
        """The results of a source, or None if its entry is damaged."""
        self._stream.seek(self._offsets[key])
        _, length = _ENTRY.unpack(self._stream.read(_ENTRY.size))
        return unpacked(self._stream.read(length))

    def keep(self, keys: Sequence[str], results: Iterable[Results]) -> None:
        """Record what went well. A failure is tried again next time, since its cause may have gone."""
        entries = []
        for key, own in zip(keys, results, strict=True):
            if not any(isinstance(result, Failure) for result in own):
                content = packed(own)
                entries.append(_ENTRY.pack(bytes.fromhex(key), len(content)) + content)
        try:
            self._stream.seek(0, os.SEEK_END)
            self._stream.write(b"".join(entries))
            self._stream.flush()
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from error

    def close(self) -> None:
        self._stream.close()
