"""Results as JSON: SI units, null for what is not determined, and a format version."""

import json
import math
from typing import Any

import numpy as np

from bench.fields.basis import Basis
from bench.formats.results.warning_keys import warning_keys
from bench.studies.fit.result import Failure, FitResult

RESULT_VERSION = 1
ALIGNMENT_KEYS = ("dx", "dy", "roll", "u_dx", "u_dy", "u_roll")

JsonObject = dict[str, Any]
"""Its values may still be arrays and NaN, which `plain` turns into JSON's own."""


def plain(value: object) -> Any:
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


def json_line(record: JsonObject) -> str:
    """One line of strict JSON, with the format version."""
    return json.dumps({"format_version": RESULT_VERSION} | plain(record), allow_nan=False)


def basis_record(basis: Basis) -> JsonObject:
    return {
        "basis": basis.kind,
        "reference_radius": basis.reference_radius,
        "bend_radius": 1 / basis.curvature if basis.curvature else None,
        "semi_axes": basis.semi_axes,
    }


def fit_record(result: FitResult | Failure) -> JsonObject:
    """The JSON keys of one fit."""
    if isinstance(result, Failure):
        return {"source": result.source, "status": result.status, **warning_keys([result.notice])}
    normal, skew = result.coefficients
    u_normal, u_skew = result.uncertainty
    frame = result.coil_frame
    return {
        "source": result.source,
        "status": result.status,
        **warning_keys(result.warnings),
        **basis_record(result.basis),
        "main_order": result.main_order,
        "integrated": result.integrated,
        "B": normal,
        "A": skew,
        "u_B": u_normal,
        "u_A": u_skew,
        **{key: getattr(result.alignment, key) for key in ALIGNMENT_KEYS},
        "coil_frame": None if frame is None else {"B": frame[0], "A": frame[1]},
        "positions": {name: position._asdict() for name, position in result.positions.items()},
        "chi_squared": result.chi_squared,
        "dof": result.dof,
        "noise": result.noise,
        "metadata": result.metadata,
        "covariance": result.covariance,
        **result.extras,
    }
