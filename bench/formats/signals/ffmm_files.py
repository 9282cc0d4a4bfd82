"""The files of a run of CERN's FFMM, in a folder or in a zip archive."""

import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from bench.formats.text import check_size, decode, open_bytes
from bench.limits import MAX_RUN_BYTES

PLATEAU = "_raw_measurement_data.txt"
FLUXES = "_fluxes"
STREAMING = re.compile(
    r"(?:(?P<run>.*?)_)??(?P<generic>generic_)?corr_sigs_ap_?\d{1,3}_seg_?(?P<segment>[^.]+)\.(?:bin|txt|csv)", re.I
)
_SMALL_FILE = 2**22
_PARAMETERS = re.compile(r"(^|_)parameters\.txt$", re.I)


def is_parameters(name: str) -> bool:
    return bool(_PARAMETERS.search(name)) and not name.startswith(".")


def is_raw(name: str) -> bool:
    is_known = name.lower().endswith((PLATEAU, FLUXES)) or STREAMING.fullmatch(name)
    return bool(is_known) and not name.startswith(".")


def nearest(candidates: list[PurePosixPath], raw: PurePosixPath) -> list[PurePosixPath]:
    """Those in the nearest folder, at or above a raw file, that has any. One named after its run comes first."""
    streaming = STREAMING.fullmatch(raw.name)
    for folder in raw.parents:
        if near := [name for name in candidates if name.parent == folder]:
            own = [name for name in near if streaming and name.name.startswith(f"{streaming['run']}_")]
            return own or near
    return []


@dataclass(frozen=True)
class RunFiles:
    """Files by their path inside `root`, which is a folder or else the archive."""

    root: Path
    names: tuple[PurePosixPath, ...]
    archive: zipfile.ZipFile | None = None

    @classmethod
    def of_folder(cls, folder: Path) -> "RunFiles":
        paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
        return cls(folder, tuple(sorted(PurePosixPath(path.relative_to(folder).as_posix()) for path in paths)))

    @classmethod
    def of_archive(cls, path: Path, archive: zipfile.ZipFile) -> "RunFiles":
        names = {PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")}
        return cls(path, tuple(sorted(names)), archive)

    def label(self, name: PurePosixPath) -> str:
        return f"{self.root}/{name}"

    @contextmanager
    def open(self, name: PurePosixPath, limit: int = MAX_RUN_BYTES) -> Iterator[IO[bytes]]:
        if self.archive is None:
            with open_bytes(self.root / name, limit) as stream:
                yield stream
        else:
            member = next(info for info in self.archive.infolist() if PurePosixPath(info.filename) == name)
            check_size(member.file_size, limit, self.label(name))
            with self.archive.open(member) as stream:
                yield stream

    def text(self, name: PurePosixPath) -> str:
        with self.open(name, _SMALL_FILE) as stream:
            return decode(stream.read(), self.label(name))


def run_folder_of(raw: Path) -> Path | None:
    """The folder of the run that a raw file belongs to: its own, or one of the two above."""
    folder = raw.parent
    for _ in range(3):
        if any(is_parameters(path.name) for path in folder.glob("*")):
            return folder
        folder = folder / ".." if folder.name in ("", "..") else folder.parent
    return None
