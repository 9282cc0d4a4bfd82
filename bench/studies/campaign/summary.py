"""A campaign as columns, with a row for each measurement."""

import math
from collections.abc import Sequence

import numpy as np

from bench.arrays import Float
from bench.fields.basis import UNIT
from bench.notices import code_of
from bench.studies.campaign.excitation import Columns
from bench.studies.campaign.verdict import transfer_function
from bench.studies.fit.result import Failure, FitResult

WARNING_SEPARATOR = " | "
_ALIGNMENT = ("dx", "dy", "roll", "u_dx", "u_dy", "u_roll")
_LATER_TEXTS = ("warning_codes", "u_covers")
TEXTS = (
    *("source", "status", "verdict", "reasons", "warnings", "magnet", "segment", "probe", "time", "basis"),
    *_LATER_TEXTS,
)
_NUMBERS = (
    *("current", "trim_current", "ch_current", "cv_current", "qs_current", "temperature", "plateau"),
    *("reference_radius", "bend_radius", "main_order", "integrated", "main_field", "u_main_field"),
    *("transfer_function", *_ALIGNMENT, "chi_squared", "dof", "bucking_ratio"),
)
_WHOLE = {"plateau": int, "main_order": int, "integrated": bool, "dof": int}
_HARMONICS = (("B{}", "A{}"), ("u_B{}", "u_A{}"), ("b{}_units", "a{}_units"), ("u_b{}_units", "u_a{}_units"))
"""The names of the normal and the skew column of an order, for each of the forms in which it is given."""

_Cells = dict[str, str | float | None]


class Summary:
    """Results without their covariances, so that tens of thousands take little room."""

    def __init__(self) -> None:
        self._texts: list[list[object]] = []
        self._numbers: list[Float[np.ndarray, "columns"]] = []
        self._harmonics: list[Float[np.ndarray, "forms 2 orders"]] = []
        self._calibrations: dict[str, dict[int, float]] = {}
        """By column and row."""

    def add(self, result: FitResult | Failure) -> None:
        row: _Cells = {"source": result.source, "status": result.status}
        if isinstance(result, Failure):
            row |= _warning_cells([result.notice])
            harmonics = np.empty((len(_HARMONICS), 2, 0))
        else:
            main = result.main
            uncertainty = result.uncertainty
            row |= _result_cells(result, main, uncertainty)
            for name, value in _calibration_cells(result).items():
                self._calibrations.setdefault(name, {})[len(self._texts)] = value
            to_units = result.basis.shares(result.orders) / (UNIT * main)
            in_units = result.coefficients * to_units
            harmonics = np.array([result.coefficients, uncertainty, in_units, np.abs(uncertainty * to_units)])
        self._texts.append([row.get(name) for name in TEXTS])
        self._numbers.append(np.array([row.get(name) for name in _NUMBERS], float))
        self._harmonics.append(harmonics)

    def __len__(self) -> int:
        return len(self._texts)

    @property
    def orders(self) -> int:
        return max((each.shape[-1] for each in self._harmonics), default=0)

    def columns(self) -> Columns:
        """Name to values: text, numbers in SI with NaN where unknown, and `b3_units` and the like in units."""
        columns = dict(zip(TEXTS, np.array(self._texts, object).T, strict=True))
        columns |= dict(zip(_NUMBERS, np.array(self._numbers).T, strict=True))
        columns = with_types(columns) | self._harmonic_columns()
        # These come last, so that every column of the first release is where a program may expect it.
        columns |= {name: columns.pop(name) for name in _LATER_TEXTS}
        for name, cells in self._calibrations.items():
            columns[name] = np.array([cells.get(row, np.nan) for row in range(len(self._texts))])
        return columns

    def _harmonic_columns(self) -> Columns:
        orders = self.orders
        padded = np.full((len(_HARMONICS), 2, orders, len(self._harmonics)), np.nan)
        for row, values in enumerate(self._harmonics):
            padded[:, :, : values.shape[-1], row] = values
        columns = {}
        for (normal_name, skew_name), (normal, skew) in zip(_HARMONICS, padded, strict=True):
            for index in range(orders):
                columns[normal_name.format(index + 1)] = normal[index]
                columns[skew_name.format(index + 1)] = skew[index]
        return columns


def with_types(columns: Columns) -> Columns:
    """From columns of text and of floats. One that an earlier release did not write is empty."""
    rows = len(columns["source"])
    columns = (
        {name: np.full(rows, None) for name in TEXTS} | {name: np.full(rows, np.nan) for name in _NUMBERS} | columns
    )
    for name, kind in _WHOLE.items():
        columns[name] = np.ma.array(np.nan_to_num(columns[name]).astype(kind), mask=np.isnan(columns[name]))
    return columns


def joined(tables: Sequence[Columns]) -> Columns:
    """One below another. Each has NaN for the orders that only others have."""
    columns = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        parts = [table.get(name, np.full(len(table["source"]), np.nan)) for table in tables]
        columns[name] = np.ma.concatenate(parts) if name in _WHOLE else np.concatenate(parts)
    return columns


def _warning_cells(warnings: Sequence[str]) -> _Cells:
    return {
        "warnings": WARNING_SEPARATOR.join(warnings),
        "warning_codes": WARNING_SEPARATOR.join(map(code_of, warnings)),
    }


def _result_cells(result: FitResult, main: float, uncertainty: Float[np.ndarray, "2 orders"]) -> _Cells:
    basis = result.basis
    labels = result.labels
    verdict = result.verdict
    return {
        **labels._asdict(),
        **_warning_cells(result.warnings),
        "verdict": verdict.outcome if verdict else None,
        "reasons": "; ".join(verdict.reasons) if verdict else "",
        "u_covers": str(result.uncertainty_scope or ""),
        "basis": basis.kind,
        "reference_radius": float(basis.reference_radius),
        "bend_radius": float(1 / basis.curvature) if basis.curvature else None,
        "main_order": result.main_order,
        "integrated": result.integrated,
        "main_field": main,
        "u_main_field": max(uncertainty[:, result.main_order - 1].tolist()),
        "transfer_function": transfer_function(main, labels.current),
        **{name: getattr(result.alignment, name) for name in _ALIGNMENT},
        "chi_squared": result.chi_squared,
        "dof": result.dof,
        "bucking_ratio": _best_bucking(result),
    }


def _calibration_cells(result: FitResult) -> dict[str, float]:
    if (calibration := result.calibration) is None:
        return {}
    return calibration.values | {f"u_{name}": value for name, value in calibration.uncertainties.items()}


def _best_bucking(result: FitResult) -> float | None:
    """A dead channel has no ratio."""
    if (bucking := result.bucking) is None:
        return None
    return max((ratio for ratio in bucking.ratios.values() if not math.isnan(ratio)), default=None)
