"""A probe's calibration as a JSON file."""

import json
from pathlib import Path

from bench.errors import InputError
from bench.formats.output import write_text
from bench.formats.text import read_text
from bench.studies.calibration.record import ProbeCalibration
from bench.studies.fit.result import Failure, FitResult

CALIBRATION_VERSION = 1
_EXPECTED = "expected a file that `coilbench fit --save-calibration` wrote"


def write_calibration(path: Path, result: FitResult | Failure) -> None:
    """The caller has checked the path."""
    if isinstance(result, Failure):
        raise InputError(f"{path}: not written: {result.reason}")
    if (calibration := result.calibration) is None:
        cause = "the fit did not settle" if result.status == "not-converged" else "set fit.calibrate in the scenario"
        raise InputError(f"{path}: not written, since {result.source} gave no calibration: {cause}")
    record = {"format_version": CALIBRATION_VERSION, "source": result.source, **calibration.as_record()}
    lines = [f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in record.items()]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_calibration(path: Path) -> ProbeCalibration:
    text = read_text(path)
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}; {_EXPECTED}") from None
    if not isinstance(record, dict):
        raise InputError(f"{path}: is no JSON object; {_EXPECTED}")
    try:
        if (version := record["format_version"]) not in range(1, CALIBRATION_VERSION + 1):
            raise ValueError(f"format_version: {version!r:.40} is not one that this coilbench reads")
        return ProbeCalibration.from_record(record)
    except KeyError as error:
        raise InputError(f"{path}: {error.args[0]}: missing; {_EXPECTED}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
