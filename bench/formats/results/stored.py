"""Reading back the result of a fit, as this release or an earlier one stored it."""

import json
import math
from pathlib import Path
from typing import get_args

import numpy as np

from bench.arrays import Float
from bench.errors import InputError
from bench.fields.basis import KINDS, Basis
from bench.formats.results.fit import ALIGNMENT_KEYS, RESULT_VERSION, JsonObject, fit_record
from bench.formats.results.warning_keys import stored_warnings
from bench.formats.text import read_text
from bench.limits import MAX_ORDERS
from bench.studies.fit.result import Alignment, Failure, FitResult, NoMeasurement, Status


def fit_from_record(record: object, place: str) -> FitResult | Failure:
    """The inverse of `fit_record`. Only the basis, the radius, the main order, B and A must be there."""
    if not isinstance(record, dict):
        raise InputError(f"{place}: expected a JSON object, as `coilbench fit --json` writes")
    if record.get("format_version", 1) not in range(1, RESULT_VERSION + 1):
        raise InputError(
            f"{place}: format_version: {record['format_version']!r:.40} is not one that this coilbench reads"
        )
    try:
        if record.get("status") == "error":
            kind = NoMeasurement if record.get("warning_codes") == ["no-measurement"] else Failure
            return kind(str(record.get("source", place)), "; ".join(record.get("warnings", [])))
        return _fit(record, place)
    except KeyError as error:
        raise InputError(f"{place}: {error.args[0]}: missing; expected a result of `coilbench fit --json`") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{place}: not a result of `coilbench fit --json`: {error}") from None


def _numbers(values: JsonObject) -> dict[str, float]:
    return {key: math.nan if value is None else float(value) for key, value in values.items()}


def _array(values: object, key: str) -> Float[np.ndarray, "..."]:
    array = np.array(values, float)
    if (np.abs(array) > 1e150).any():
        raise ValueError(f"{key} must hold numbers of a physical size")
    return array


def _length(value: object, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 1e-9 < value < 1e30:
        raise ValueError(f"{key} must be a positive length in m, got {value!r:.40}")
    return float(value)


def _basis(record: JsonObject) -> Basis:
    straight = record["basis"] in ("circular", "elliptic", "sector")
    bend = record.get("bend_radius") if straight else record["bend_radius"]
    axes = record.get("semi_axes")
    if axes is not None:
        a, b = axes
        axes = _length(a, "semi_axes"), _length(b, "semi_axes")
    curvature = 0.0 if bend is None else 1 / _length(bend, "bend_radius")
    if record["basis"] not in KINDS or ("elliptic" in record["basis"] and axes is None):
        raise ValueError(f"basis must be one of {', '.join(KINDS)}, and the elliptic ones need semi_axes")
    return Basis(record["basis"], _length(record["reference_radius"], "reference_radius"), curvature, axes)


def _fit(record: JsonObject, place: str) -> FitResult:
    normal = record["B"]
    skew = record["A"]
    main = record["main_order"]
    if not isinstance(normal, list) or len(normal) != len(skew) or not 1 <= len(normal) <= MAX_ORDERS + 1:
        raise ValueError(f"B and A must be lists of equal length, from 1 to {MAX_ORDERS} orders")
    if type(main) is not int or not 1 <= main <= len(normal):
        raise ValueError(f"main_order must be a whole number from 1 to {len(normal)}, got {main!r:.40}")
    if record.get("status", "ok") not in get_args(Status):
        raise ValueError(f"status must be one of {', '.join(get_args(Status))}, got {record['status']!r:.40}")
    if not isinstance(record["integrated"], bool):
        raise ValueError("integrated must be true or false")
    orders = len(normal)
    size = 2 * orders
    frame = record.get("coil_frame")
    uncertainty = _array([record.get(key, [0] * orders) for key in ("u_B", "u_A")], "u_B and u_A").reshape(size)
    result = FitResult(
        source=str(record.get("source", place)),
        status=record.get("status", "ok"),
        warnings=stored_warnings(record),
        basis=_basis(record),
        main_order=main,
        coefficients=_array([normal, skew], "B and A").reshape(2, orders),
        covariance=_array(record.get("covariance", np.diag(uncertainty**2)), "covariance").reshape(size, size),
        integrated=record["integrated"],
        alignment=Alignment(**_numbers({key: record.get(key, 0.0) for key in ALIGNMENT_KEYS})),
        positions={name: Alignment(**_numbers(position)) for name, position in record.get("positions", {}).items()},
        coil_frame=None if frame is None else _array([frame["B"], frame["A"]], "coil_frame").reshape(2, -1),
        chi_squared=float(record.get("chi_squared") or 0),
        dof=int(record.get("dof", 0)),
        noise=_numbers(record.get("noise", {})),
        metadata=dict(record.get("metadata", {})),
    )
    known = {"format_version", *fit_record(result)}
    result.extras.update({key: value for key, value in record.items() if key not in known})
    return result


def read_results(path: Path) -> list[FitResult | Failure]:
    """The results in a file: one JSON object, or one on each line."""
    text = read_text(path).rstrip()
    decoder = json.JSONDecoder()
    start = 0
    results: list[FitResult | Failure] = []
    while start < len(text):
        while text[start].isspace():
            start += 1
        try:
            record, start = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not JSON: {error}") from None
        place = f"{path}: result {len(results) + 1}" if results else str(path)
        results.append(fit_from_record(record, place))
    if not results:
        raise InputError(f"{path}: is empty; expected a result of `coilbench fit --json`")
    return results
