"""Writing files so that nothing is lost: whole or not at all, and only over an earlier output of their kind."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bench.errors import InputError
from bench.formats.output_kinds import OutputKind


def check_output(path: Path, kind: OutputKind, inputs: Iterable[Path], force: bool) -> None:
    """Refuse a path at which writing would lose something. Call it before long work.

    With `force`, a file of another kind may be replaced. One of the `inputs` never may, under any name.
    """
    _check_place(path)
    try:
        if not path.exists():
            return
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path}: is an input and would be overwritten; choose another output")
        if not force and path.stat().st_size and not kind.recognise(path):
            raise InputError(
                f"{path}: exists and is not an earlier {kind.name}, so it is left as it is; "
                "choose another output, or give --force to replace it"
            )
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def check_distinct(*outputs: str | Path | None) -> None:
    """Refuse one file that is named for two outputs."""
    seen = set()
    for path in map(Path, filter(None, outputs)):
        if path.resolve() in seen:
            raise InputError(f"{path}: is named for two outputs; give each its own file")
        seen.add(path.resolve())


def _check_place(path: Path) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; give the name of a file to write")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a regular file; give the name of a file to write")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise InputError(f"{path}: cannot be written: {folder} is not a folder")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A scratch path to write to, which replaces `path` only if the block succeeds."""
    _check_place(path)
    target = path.resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")
