"""Finding the measurements under the paths that a user names."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from bench.errors import InputError
from bench.formats.signals.ffmm_files import is_parameters, is_raw, run_folder_of
from bench.formats.text import decode, open_bytes

TABLE_START = ("source", "format_version")
"""The first columns of the tables that we write, by which they are told from measurements."""
_HIDDEN = (".", "~$", "__")
_NEVER_MEASUREMENTS = re.compile(
    r"\.(toml|jsonl?|md|rst|html|pdf|png|jpe?g|svg|pyc?|ipynb|parquet|madx|tfs|docx?|pptx?|db|ini|log)"
)


def find_sources(paths: Iterable[Path], ignore: Iterable[Path] = ()) -> tuple[list[Path], int]:
    """Each file or FFMM run once, in order of name within each folder, and how many files were passed over.

    A path that is named is always a source. In a folder, hidden files are not looked at; documents,
    our own tables and the files in `ignore` are passed over.
    """
    sources: dict[object, Path] = {}
    ignored = {_identity(path) for path in ignore}
    skipped = 0
    for path in paths:
        candidates = _search(path, set()) if is_folder(path) else [path]
        for found in candidates:
            identity = _identity(found)
            if found is not path and (identity in ignored or _is_document(found)):
                skipped += 1
            else:
                sources.setdefault(identity, found)
    return list(sources.values()), skipped


def files_of(source: Path) -> list[Path]:
    """The files behind a source: itself, or the lab's files in its run."""
    root = (run_folder_of(source) or source) if is_raw(source.name) else source
    if not is_folder(root):
        return [source]
    return sorted(path for path in root.rglob("*") if not path.name.startswith(".") and not _is_document(path))


def is_folder(path: Path | os.DirEntry[str]) -> bool:
    """Unlike `Path.is_dir`, this never raises."""
    return os.path.isdir(path)  # noqa: PTH112


def _identity(path: Path) -> object:
    """The same for a file and a symbolic link to it."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return path
    return (status.st_dev, status.st_ino) if status.st_ino and status.st_nlink == 1 else os.path.realpath(path)


def _search(folder: Path, above: set[object]) -> Iterator[Path]:
    if _identity(folder) in above:
        return
    try:
        with os.scandir(folder) as listing:
            entries = [entry for entry in listing if not entry.name.startswith(_HIDDEN)]
    except OSError:
        yield folder  # reading it gives the row that says why
        return
    if any(is_parameters(entry.name) for entry in entries) and _has_raw_data(folder):
        yield folder
        return
    for entry in sorted(entries, key=lambda entry: entry.name):
        if is_folder(entry) if entry.is_symlink() else entry.is_dir():
            yield from _search(folder / entry.name, above | {_identity(folder)})
        else:
            yield folder / entry.name


def _has_raw_data(folder: Path) -> bool:
    return any(is_raw(path.name) for pattern in ("*", "*/*", "*/*/*") for path in folder.glob(pattern))


def _is_document(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix != ".csv":
        return bool(_NEVER_MEASUREMENTS.fullmatch(suffix)) and not is_folder(path)
    try:
        with open_bytes(path) as stream:
            return decode(stream.read(64), "").replace('"', "").startswith(",".join(TABLE_START))
    except InputError:
        return False
