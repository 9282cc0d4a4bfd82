"""The folder in which things are kept between runs. It is safe to delete."""

import os
from pathlib import Path


def cache_folder() -> Path | None:
    """`~/.cache/coilbench`, or the same under `XDG_CACHE_HOME`; None if that cannot be written."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "coilbench"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
