"""`bench.inspect`."""

from pathlib import Path

from bench.formats.inspection.files import inspect_file
from bench.formats.inspection.result import Inspection


def inspect(path: str | Path) -> Inspection:
    """Say what a measurement or a field map is taken to be, what it does not tell, and which keys would read it."""
    return inspect_file(Path(path))
