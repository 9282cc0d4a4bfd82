"""Text as people save it: any usual encoding and line ending gives the same string."""

import codecs
import gzip
import io
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

from bench.errors import InputError
from bench.limits import ALWAYS_UNPACKED_BYTES, MAX_LINE_CHARACTERS, MAX_TEXT_BYTES, MAX_ZIP_EXPANSION

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 4096
_GZIP = b"\x1f\x8b\x08"
_CONTROL = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1a\x1b"))
_WINDOWS = [bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256)]


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are Windows-1252, which holds all that is printable in Latin-1."""
    assert isinstance(error, UnicodeDecodeError)
    return _WINDOWS[error.object[error.start]], error.start + 1


codecs.register_error("bench-windows", _as_windows)


def encoding_of(head: bytes) -> str | None:
    """The encoding that the first bytes of a file show, or None if they are not text."""
    head = head[:_SAMPLE]
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head.translate(None, _CONTROL)) >= 0.99 * len(head) and b"\0" not in head:
        return "utf-8"
    even = head[::2]
    odd = head[1::2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.02 * len(low):
            return encoding
    return None


def _codec(head: bytes, name: str) -> tuple[str, str]:
    """The encoding, and the handler for bytes that are not in it."""
    encoding = encoding_of(head)
    if encoding is None:
        raise InputError(f"{name}: is a binary file, where text was expected")
    return encoding, "bench-windows" if encoding == "utf-8" else "replace"


def decode(raw: bytes, name: str) -> str:
    """The text of a file's bytes, with no byte-order mark and with \\n ending each line."""
    text = raw.decode(*_codec(raw, name)).lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def check_size(size: int, limit: int, name: str) -> None:
    if size > limit:
        raise InputError(f"{name}: holds {size / 2**20:,.0f} MiB, more than the limit of {limit >> 20:,} MiB")


def check_expansion(unpacked: int, packed: int, name: str) -> None:
    if unpacked > max(ALWAYS_UNPACKED_BYTES, MAX_ZIP_EXPANSION * packed):
        raise InputError(
            f"{name}: unpacks to {unpacked / max(packed, 1):,.0f} times its size, "
            f"more than the limit of {MAX_ZIP_EXPANSION}"
        )


class _Unpacked(io.RawIOBase):
    """What a gzip stream holds. It is refused as soon as it has given too much."""

    def __init__(self, packed: IO[bytes], name: str, limit: int) -> None:
        self._packed, self._name, self._limit = packed, name, limit
        self._stream = gzip.GzipFile(fileobj=packed, mode="rb")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            raise InputError(f"{self._name}: cannot be read inside gzip; unpack it first")
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: "WriteableBuffer") -> int:
        try:
            count = self._stream.readinto(memoryview(buffer)[:ALWAYS_UNPACKED_BYTES])
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{self._name}: is a damaged gzip file: {error}") from error
        check_expansion(self._stream.tell(), self._packed.tell(), self._name)
        check_size(self._stream.tell(), self._limit, f"{self._name}, unpacked")
        return count


@contextmanager
def open_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> Iterator[IO[bytes]]:
    """A regular file of at most `limit` bytes, open for reading, and unpacked if it is gzip.

    Any failure is an InputError.
    """
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: is a folder, where a file was expected")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is not a regular file")
        check_size(status.st_size, limit, str(path))
        with path.open("rb") as stream:
            is_packed = stream.peek(3).startswith(_GZIP)
            yield io.BufferedReader(_Unpacked(stream, str(path), limit)) if is_packed else stream
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error


def read_text(path: Path) -> str:
    """The whole of a text file, as `decode` gives it."""
    with open_bytes(path) as stream:
        return decode(stream.read(), str(path))


def text_blocks(stream: IO[bytes], name: str, size: int = 2**22) -> Iterator[str]:
    """The text of a seekable stream in pieces of whole lines, each of about `size` characters."""
    encoding, errors = _codec(stream.read(_SAMPLE), name)
    stream.seek(0)
    reader = io.TextIOWrapper(stream, encoding, errors)
    try:
        while block := reader.read(size):
            rest = reader.readline(MAX_LINE_CHARACTERS)
            if len(rest) == MAX_LINE_CHARACTERS:
                raise InputError(f"{name}: has a line of more than {MAX_LINE_CHARACTERS:,} characters")
            yield (block + rest).lstrip("\ufeff").rstrip("\x1a")
    finally:
        if not stream.closed:
            reader.detach()


def quoted(text: str) -> str:
    """A user's text, short and on one line, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
