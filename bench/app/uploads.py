"""The private copies of the files that a user drops on the page."""

import itertools
import shutil
from collections.abc import Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from bench.errors import InputError
from bench.formats.text import check_size
from bench.limits import MAX_RUN_BYTES, MAX_ZIP_MEMBERS

_SPARE_BYTES = 2**27


class Uploads:
    """Each drop gets a numbered folder. Its files are announced first, so that too much is refused unsent."""

    def __init__(self, root: Path) -> None:
        root.mkdir()
        self._root = root
        self._numbers = itertools.count(1)
        self._announced: dict[int, dict[str, int]] = {}

    def announce(self, sizes: Mapping[str, int]) -> int:
        """The number of a new folder for files of these names and sizes in bytes."""
        if len(sizes) > MAX_ZIP_MEMBERS:
            cause = f"are more than the limit of {MAX_ZIP_MEMBERS:,}; `coilbench series` takes any number"
            raise InputError(f"{len(sizes):,} files {cause}")
        for name, size in sizes.items():
            check_name(name)
            check_size(size, MAX_RUN_BYTES, name)
        if (total := sum(sizes.values())) > shutil.disk_usage(self._root).free - _SPARE_BYTES:
            cause = "has no room for a copy; set TMPDIR to a larger disk, or use the command, which copies nothing"
            raise InputError(f"the files hold {total / 2**20:,.0f} MiB, and {self._root.parents[1]} {cause}")
        number = next(self._numbers)
        (self._root / str(number)).mkdir()
        self._announced[number] = dict(sizes)
        return number

    def folder(self, number: int) -> Path:
        if number not in self._announced:
            raise InputError("the app no longer has these files; drop them again")
        return self._root / str(number)

    def receive(self, number: int, name: str, size: int | None, stream: IO[bytes]) -> None:
        """Store one announced file. The stream ends after `size` bytes."""
        path = self.folder(number) / name
        if size is None or self._announced[number].pop(name, None) != size:
            raise InputError(f"{name}: is not the file that was chosen, or has changed since; drop it again")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as copy:
                shutil.copyfileobj(stream, copy, 2**20)
        except OSError as error:
            raise InputError(f"{name}: cannot be copied: {error.strerror}") from None

    def discard(self, number: int) -> None:
        if self._announced.pop(number, None) is not None:
            shutil.rmtree(self._root / str(number), ignore_errors=True)


def check_name(name: str) -> None:
    """It must stay inside its folder on any system."""
    readings = PurePosixPath(name), PureWindowsPath(name)
    if "\0" in name or any(path.anchor or not path.parts or ".." in path.parts for path in readings):
        raise InputError(f"{name!r:.200}: is not the name of a file inside the folder that was chosen")
