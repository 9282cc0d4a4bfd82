"""Keeping what a fit has learnt of its probe."""

from pathlib import Path

from bench.formats.output import check_output
from bench.formats.output_kinds import CALIBRATION
from bench.formats.results.calibration import write_calibration
from bench.formats.signals.discovery import files_of
from bench.studies.fit.result import FitResult


def save_calibration(result: FitResult, path: str | Path, *, force: bool = False) -> None:
    """Write what a fit with `fit.calibrate` found, as a file that `calibration.corrections` of a scenario can name.

    Args:
        force: replace a file that is not an earlier calibration. The measurement is never replaced.
    """
    check_output(Path(path), CALIBRATION, files_of(Path(result.source)), force)
    write_calibration(Path(path), result)
