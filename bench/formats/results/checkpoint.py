"""The sums of a Monte Carlo so far, kept in a file so that it can resume."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from bench.formats.output import atomic
from bench.studies.uncertainty.statistics import Statistics


def save_checkpoint(path: Path, statistics: Statistics) -> None:
    with atomic(path) as scratch:
        np.savez(scratch, **asdict(statistics))


def load_checkpoint(path: Path, empty: Statistics) -> Statistics:
    """The statistics in the file, or `empty` if it is missing, damaged or of another shape."""
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile, NotImplementedError), path.open("rb") as stream:
        stored = np.load(stream)
        arrays = {name: stored[name] for name in vars(empty)}
        if all(array.shape == getattr(empty, name).shape for name, array in arrays.items()):
            return Statistics(**arrays)
    return empty
