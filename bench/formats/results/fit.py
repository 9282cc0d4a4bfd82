"""Results as JSON: SI units, null for what is not determined, and a format version."""

import json
import math
from pathlib import Path
from typing import Any, get_args

import numpy as np

from bench.errors import InputError
from bench.fields.basis import KINDS, Basis
from bench.formats.results.warning_keys import stored_warnings, warning_keys
from bench.formats.text import read_text
from bench.limits import MAX_ORDERS
from bench.notices import Notice
from bench.studies.fit.result import Alignment, Failure, FitResult, Status

RESULT_VERSION = 1
_COMMON = ("dx", "dy", "roll", "u_dx", "u_dy", "u_roll")


def plain(value: Any) -> Any:
    """Arrays as lists and non-finite numbers as None, all the way down."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        array = np.asarray(value)
        finite = array.dtype.kind in "biu" or (array.dtype.kind == "f" and np.isfinite(array).all())
        return array.tolist() if finite else plain(array.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_line(record: dict[str, Any]) -> str:
    """One line of strict JSON, with the format version."""
    return json.dumps({"format_version": RESULT_VERSION} | plain(record), allow_nan=False)


def basis_record(basis: Basis) -> dict[str, Any]:
    return {
        "basis": basis.kind,
        "reference_radius": basis.reference_radius,
        "bend_radius": 1 / basis.curvature if basis.curvature else None,
        "semi_axes": basis.semi_axes,
    }


def fit_record(result: FitResult | Failure) -> dict[str, Any]:
    """The JSON keys of one fit."""
    if isinstance(result, Failure):
        return {"source": result.source, "status": result.status, **warning_keys([Notice("error", result.reason)])}
    frame = result.coil_frame
    return {
        "source": result.source,
        "status": result.status,
        **warning_keys(result.warnings),
        **basis_record(result.basis),
        "main_order": result.main_order,
        "integrated": result.integrated,
        **dict(zip(("B", "A", "u_B", "u_A"), (*result.coefficients, *result.uncertainty), strict=True)),
        **{key: getattr(result.alignment, key) for key in _COMMON},
        "coil_frame": None if frame is None else {"B": frame[0], "A": frame[1]},
        "positions": {name: position._asdict() for name, position in result.positions.items()},
        "chi_squared": result.chi_squared,
        "dof": result.dof,
        "noise": result.noise,
        "metadata": result.metadata,
        "covariance": result.covariance,
        **result.extras,
    }


def fit_from_record(record: Any, place: str) -> FitResult | Failure:
    """The inverse of `fit_record`. Only the basis, the radius, the main order, B and A must be there."""
    if not isinstance(record, dict):
        raise InputError(f"{place}: expected a JSON object, as `coilbench fit --json` writes")
    if record.get("format_version", 1) not in range(1, RESULT_VERSION + 1):
        raise InputError(
            f"{place}: format_version: {record['format_version']!r:.40} is not one that this coilbench reads"
        )
    try:
        if record.get("status") == "error":
            return Failure(str(record.get("source", place)), "; ".join(record.get("warnings", [])))
        return _fit(record, place)
    except KeyError as error:
        raise InputError(f"{place}: {error.args[0]}: missing; expected a result of `coilbench fit --json`") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{place}: not a result of `coilbench fit --json`: {error}") from None


def _numbers(values: dict[str, Any]) -> dict[str, float]:
    return {key: math.nan if value is None else float(value) for key, value in values.items()}


def _array(values: Any, key: str) -> np.ndarray:
    array = np.array(values, float)
    if (np.abs(array) > 1e150).any():
        raise ValueError(f"{key} must hold numbers of a physical size")
    return array


def _length(value: Any, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 1e-9 < value < 1e30:
        raise ValueError(f"{key} must be a positive length in m, got {value!r:.40}")
    return float(value)


def _basis(record: dict[str, Any]) -> Basis:
    straight = record["basis"] in ("circular", "elliptic", "sector")
    bend, axes = record.get("bend_radius") if straight else record["bend_radius"], record.get("semi_axes")
    if axes is not None:
        a, b = axes
        axes = _length(a, "semi_axes"), _length(b, "semi_axes")
    curvature = 0.0 if bend is None else 1 / _length(bend, "bend_radius")
    if record["basis"] not in KINDS or ("elliptic" in record["basis"] and axes is None):
        raise ValueError(f"basis must be one of {', '.join(KINDS)}, and the elliptic ones need semi_axes")
    return Basis(record["basis"], _length(record["reference_radius"], "reference_radius"), curvature, axes)


def _fit(record: dict[str, Any], place: str) -> FitResult:
    normal, skew, main = record["B"], record["A"], record["main_order"]
    if not isinstance(normal, list) or len(normal) != len(skew) or not 1 <= len(normal) <= MAX_ORDERS + 1:
        raise ValueError(f"B and A must be lists of equal length, from 1 to {MAX_ORDERS} orders")
    if type(main) is not int or not 1 <= main <= len(normal):
        raise ValueError(f"main_order must be a whole number from 1 to {len(normal)}, got {main!r:.40}")
    if record.get("status", "ok") not in get_args(Status):
        raise ValueError(f"status must be one of {', '.join(get_args(Status))}, got {record['status']!r:.40}")
    if not isinstance(record["integrated"], bool):
        raise ValueError("integrated must be true or false")
    size, frame = 2 * len(normal), record.get("coil_frame")
    spread = _array([record.get(key, [0] * len(normal)) for key in ("u_B", "u_A")], "u_B and u_A").reshape(size)
    result = FitResult(
        str(record.get("source", place)),
        record.get("status", "ok"),
        stored_warnings(record),
        _basis(record),
        main,
        _array([normal, skew], "B and A").reshape(2, len(normal)),
        _array(record.get("covariance", np.diag(spread**2)), "covariance").reshape(size, size),
        record["integrated"],
        Alignment(**_numbers({key: record.get(key, 0.0) for key in _COMMON})),
        {name: Alignment(**_numbers(position)) for name, position in record.get("positions", {}).items()},
        None if frame is None else _array([frame["B"], frame["A"]], "coil_frame").reshape(2, -1),
        float(record.get("chi_squared") or 0),
        int(record.get("dof", 0)),
        _numbers(record.get("noise", {})),
        dict(record.get("metadata", {})),
    )
    known = {"format_version", *fit_record(result)}
    result.extras.update({key: value for key, value in record.items() if key not in known})
    return result


def read_results(path: Path) -> list[FitResult | Failure]:
    """The results in a file: one JSON object, or one on each line."""
    text, decoder, start = read_text(path).rstrip(), json.JSONDecoder(), 0
    results: list[FitResult | Failure] = []
    while start < len(text):
        while text[start].isspace():
            start += 1
        try:
            record, start = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not JSON: {error}") from None
        results.append(fit_from_record(record, f"{path}: result {len(results) + 1}" if results else str(path)))
    if not results:
        raise InputError(f"{path}: is empty; expected a result of `coilbench fit --json`")
    return results
