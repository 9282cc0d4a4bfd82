"""A campaign as columns, with a row for each measurement."""

from typing import Any

import numpy as np

from bench.fields.basis import UNIT
from bench.studies.campaign.verdict import transfer_function
from bench.studies.fit.result import Failure, FitResult

_TEXTS = ("source", "status", "verdict", "reasons", "warnings", "magnet", "segment", "probe", "time", "basis")
_WHOLE = {"plateau": int, "main_order": int, "integrated": bool, "dof": int}
_ALIGNMENT = ("dx", "dy", "roll", "u_dx", "u_dy", "u_roll")
_NUMBERS = (
    *("current", "trim_current", "ch_current", "cv_current", "qs_current", "temperature", "plateau"),
    *("reference_radius", "bend_radius", "main_order", "integrated", "main_field", "u_main_field"),
    *("transfer_function", *_ALIGNMENT, "chi_squared", "dof", "bucking_ratio"),
)


class Summary:
    """Results without their covariances, so that tens of thousands take little room."""

    def __init__(self) -> None:
        self._texts: list[list[str | None]] = []
        self._numbers: list[np.ndarray] = []
        self._harmonics: list[np.ndarray] = []

    def add(self, result: FitResult | Failure) -> None:
        row: dict[str, Any] = {"source": result.source, "status": result.status}
        harmonics = np.empty((4, 2, 0))
        if isinstance(result, Failure):
            row["warnings"] = result.reason
        else:
            main, values = result.main, np.array([result.coefficients, result.uncertainty])
            row = result.metadata | row | _facts(result, main, values[1])
            units = values * (result.basis.shares(result.orders) / (UNIT * main))
            harmonics = np.array([*values, units[0], np.abs(units[1])])
        self._texts.append([row.get(name) for name in _TEXTS])
        self._numbers.append(np.array([row.get(name) for name in _NUMBERS], float))
        self._harmonics.append(harmonics)

    @property
    def orders(self) -> int:
        return max((each.shape[-1] for each in self._harmonics), default=0)

    def columns(self) -> dict[str, np.ndarray]:
        """Name to values: text, numbers in SI with NaN where unknown, and `b3_units` and the like in units."""
        columns = dict(zip(_TEXTS, np.array(self._texts, object).T, strict=True))
        columns |= dict(zip(_NUMBERS, np.array(self._numbers).T, strict=True))
        for name, kind in _WHOLE.items():
            columns[name] = np.ma.array(np.nan_to_num(columns[name]).astype(kind), mask=np.isnan(columns[name]))
        padded = np.full((4, 2, self.orders, len(self._texts)), np.nan)
        for row, values in enumerate(self._harmonics):
            padded[:, :, : values.shape[-1], row] = values
        forms = (("", "BA", ""), ("u_", "BA", ""), ("", "ba", "_units"), ("u_", "ba", "_units"))
        for (prefix, letters, suffix), block in zip(forms, padded, strict=True):
            for order in range(self.orders):
                columns |= {f"{prefix}{letters[k]}{order + 1}{suffix}": block[k, order] for k in (0, 1)}
        return columns


def _facts(result: FitResult, main: float, uncertainty: np.ndarray) -> dict[str, Any]:
    basis, extras = result.basis, result.extras
    ratios = [ratio for ratio in extras.get("bucking_ratios", {}).values() if ratio is not None]
    return {
        "verdict": extras.get("verdict"),
        "reasons": "; ".join(extras.get("reasons", ())),
        "warnings": " | ".join(result.warnings),
        "basis": basis.kind,
        "reference_radius": basis.reference_radius,
        "bend_radius": 1 / basis.curvature if basis.curvature else None,
        "main_order": result.main_order,
        "integrated": result.integrated,
        "main_field": main,
        "u_main_field": max(uncertainty[:, result.main_order - 1].tolist()),
        "transfer_function": transfer_function(main, result.metadata.get("current")),
        **{name: getattr(result.alignment, name) for name in _ALIGNMENT},
        "chi_squared": result.chi_squared,
        "dof": result.dof,
        "bucking_ratio": max(ratios, default=None),
    }
