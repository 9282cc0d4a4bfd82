"""Text as people save it: any usual encoding and line ending gives the same string."""

import codecs
import io
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from bench.errors import InputError
from bench.limits import MAX_LINE_CHARACTERS, MAX_TEXT_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 4096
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


@contextmanager
def open_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> Iterator[IO[bytes]]:
    """A regular file of at most `limit` bytes, open for reading. Any failure is an InputError."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: is a folder, where a file was expected")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is not a regular file")
        check_size(status.st_size, limit, str(path))
        with path.open("rb") as stream:
            yield stream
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
