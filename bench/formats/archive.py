"""Zip archives, which include xlsx and npz files, opened with limits on what they unpack to."""

import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.errors import InputError
from bench.formats.text import check_expansion, check_size, open_bytes
from bench.limits import MAX_RUN_BYTES, MAX_ZIP_MEMBERS

_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, UnicodeDecodeError)


def is_zip(path: Path) -> bool:
    with open_bytes(path, MAX_RUN_BYTES) as stream:
        return stream.read(4) in (b"PK\x03\x04", b"PK\x05\x06")


@contextmanager
def open_zip(path: Path, limit: int = MAX_RUN_BYTES) -> Iterator[zipfile.ZipFile]:
    """An archive that unpacks to at most `limit` bytes. Nothing is ever extracted to the disk by name."""
    with open_bytes(path, limit) as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                _check(archive.infolist(), path, limit)
                _use_forward_slashes(archive)
                yield archive
        except _DAMAGE as error:
            raise InputError(f"{path}: is a damaged or unsupported zip archive: {error}") from error


def _use_forward_slashes(archive: zipfile.ZipFile) -> None:
    """Some Windows programs put backslashes between the folders of a member's name."""
    for member in archive.infolist():
        member.filename = member.filename.replace("\\", "/")
    archive.NameToInfo = {member.filename: member for member in archive.infolist()}


def _check(members: list[zipfile.ZipInfo], path: Path, limit: int) -> None:
    if len(members) > MAX_ZIP_MEMBERS:
        raise InputError(f"{path}: holds {len(members):,} files, more than the limit of {MAX_ZIP_MEMBERS:,}")
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{path}: is encrypted; unpack it first")
    size = sum(member.file_size for member in members)
    check_size(size, limit, f"{path}, unpacked")
    check_expansion(size, path.stat().st_size, str(path))
