"""The JSON keys and the tables of `series`."""

from collections.abc import Mapping, Sequence

import numpy as np

from bench.formats.results.warning_keys import warning_keys
from bench.studies.campaign.verdict import transfer_function
from bench.studies.series.analyse import Series
from bench.studies.series.curves import Curve
from bench.studies.series.files import FIRST_HARMONIC, STRENGTH
from bench.studies.series.magnets import Magnet
from bench.studies.series.repeatability import Scatter

Record = dict[str, object]
_STATISTICS = ("mean", "spread", "lowest", "highest")


def _by_name(series: Series, values: np.ndarray, prefix: str = "") -> Record:
    """Of an array whose last axis is the quantities."""
    names = [name + "_units" * (index >= FIRST_HARMONIC) for index, name in enumerate(series.quantities)]
    return {prefix + name: own for name, own in zip(names, np.moveaxis(values, -1, 0), strict=True)}


def _magnet(series: Series, magnet: Magnet) -> Record:
    transfer = transfer_function(magnet.values[STRENGTH], series.current)
    return {
        "magnet": magnet.name,
        "verdict": magnet.verdict and magnet.verdict.outcome,
        "reasons": list(magnet.verdict.reasons) if magnet.verdict else [],
        "family": magnet.family,
        "nominal_current": magnet.nominal_current,
        "transfer_function": transfer,
        "gradient_per_ampere": transfer / series.reference_radius ** (series.main_order - 1),
        **_by_name(series, magnet.values),
        **_by_name(series, magnet.uncertainties, "u_"),
    }


def _curve(series: Series, curve: Curve) -> Record:
    return {
        **{key: getattr(curve, key) for key in ("winding", "main_current", "branch", "current", "magnets")},
        **{key: _by_name(series, getattr(curve, key)) for key in _STATISTICS},
        "B": curve.fields[:, 0],
        "A": curve.fields[:, 1],
    }


def _scatter(series: Series, scatter: Scatter) -> Record:
    return {"repeats": scatter.repeats, **_by_name(series, scatter.deviations)}


def series_record(series: Series, source: str, passed_over: int) -> Record:
    return {
        "source": source,
        "status": series.status,
        **warning_keys(series.warnings),
        "type": series.name,
        **{key: getattr(series, key) for key in ("main_order", "reference_radius", "integrated", "current")},
        "nominal_current": series.nominal_current,
        "unusable": series.unusable,
        "not_measurements": passed_over,
        "outliers": [outlier._asdict() for outlier in series.outliers],
        "repeatability": {key: _scatter(series, each) for key, each in series.repeatability._asdict().items()},
        "magnets": [{"sources": magnet.sources, **_magnet(series, magnet)} for magnet in series.magnets],
        "curves": [_curve(series, curve) for curve in series.curves],
    }


def magnet_columns(found: Sequence[Series]) -> dict[str, np.ndarray]:
    rows = []
    for series in found:
        for magnet in series.magnets:
            row = {"source": " | ".join(magnet.sources), "type": series.name, "magnet": magnet.name}
            own = _magnet(series, magnet) | {"reasons": "; ".join(magnet.verdict.reasons if magnet.verdict else ())}
            rows.append(row | {"current": series.current, "reference_radius": series.reference_radius} | own)
    return _columns(rows, texts=("source", "type", "magnet", "verdict", "reasons"))


def excitation_columns(found: Sequence[Series]) -> dict[str, np.ndarray]:
    rows = []
    for series in found:
        for curve in series.curves:
            for at, current in enumerate(curve.current):
                row: Record = {"source": series.name, "winding": curve.winding, "branch": curve.branch}
                row |= {"main_current": curve.main_current, "current": current, "magnets": curve.magnets[at]}
                row |= {"reference_radius": series.reference_radius}
                row |= {f"{'BA'[kind]}{n + 1}": value for (n, kind), value in np.ndenumerate(curve.fields[at].T)}
                for key in _STATISTICS:
                    row |= _by_name(series, getattr(curve, key)[at], f"{key}_")
                rows.append(row)
    return _columns(rows, texts=("source", "winding", "branch"))


def _columns(rows: Sequence[Mapping[str, object]], texts: Sequence[str]) -> dict[str, np.ndarray]:
    names = dict.fromkeys(name for row in rows or [dict.fromkeys(texts)] for name in row)
    return {name: np.array([row.get(name) for row in rows], object if name in texts else float) for name in names}
