"""The `coilbench` command. Nothing here imports JAX until a command needs it."""

import errno
import gc
import os
import sys
from typing import NoReturn

from bench.errors import InputError
from bench.formats.cache import cache_folder

_CANNOT_WRITE = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EPIPE
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
"""At Python's 700, a tenth of a short command goes on searching freshly imported modules for garbage."""


def _cache_compiled_code() -> None:
    """Keep what JAX compiles between runs, unless the user has set that up."""
    if folder := cache_folder():
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def main() -> None:
    """Exit with 0 if all is well, 1 if some result is not ok, and 2 for bad input or usage."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from bench.cli.app import app

    _cache_compiled_code()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            app(prog_name="coilbench")
        finally:
            sys.stdout.flush()
    except InputError as error:
        _stop(str(error))
    except OSError as error:
        if error.errno not in _CANNOT_WRITE:
            raise
        # Python would otherwise try the same write again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _stop(f"the output cannot be written: {error.strerror}")


def _stop(cause: str) -> NoReturn:
    print("error:", " ".join(cause.splitlines()), file=sys.stderr)
    sys.exit(2)
