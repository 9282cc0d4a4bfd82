"""The `coilbench` command. Nothing here imports JAX until a command needs it."""

import os
import sys

from bench.errors import InputError
from bench.formats.cache import cache_folder


def _cache_compiled_code() -> None:
    """Keep what JAX compiles between runs, unless the user has set that up."""
    if folder := cache_folder():
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def main() -> None:
    """Exit with 0 if all is well, 1 if some result is not ok, and 2 for bad input or usage."""
    from bench.cli.app import app

    _cache_compiled_code()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="coilbench")
    except InputError as error:
        print("error:", " ".join(str(error).splitlines()), file=sys.stderr)
        sys.exit(2)
