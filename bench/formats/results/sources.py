"""The JSON keys of `expand` and `stations`."""

import numpy as np

from bench.arrays import Float
from bench.formats.results.fit import fit_record
from bench.studies.expansion.result import Expansion, ManyCoefficients
from bench.studies.expansion.section_fit import Harmonics
from bench.studies.fit.result import FitResult
from bench.studies.reconstruction.forecast import Forecast, Outlook
from bench.studies.stations.result import Survey

_SHARED = ("source", "status", "warnings", "warning_codes", "basis", "reference_radius", "bend_radius", "semi_axes")
_HARMONICS = ("main_order", "integrated", "B", "A", "u_B", "u_A", "u_covers", "u_widened_for")


def _head(result: FitResult) -> dict[str, object]:
    """The keys shared with a fit, so that whatever reads a fit's result reads these too."""
    record = fit_record(result)
    return {key: record[key] for key in (*_SHARED, *_HARMONICS)}


def normal_and_skew(values: ManyCoefficients, prefix: str = "") -> dict[str, Float[np.ndarray, "*batch orders"]]:
    normal, skew = np.moveaxis(values, -2, 0)
    return {f"{prefix}B": normal, f"{prefix}A": skew}


def _fitted(harmonics: Harmonics) -> dict[str, object]:
    return {
        **normal_and_skew(harmonics.values),
        **normal_and_skew(harmonics.uncertainty, "u_"),
        "residual": harmonics.residual,
    }


def _integral(expansion: Expansion) -> dict[str, object] | None:
    if (integral := expansion.integral) is None:
        return None
    length = expansion.magnetic_length(integral.values, expansion.middle.values)
    return {**_fitted(integral), "range": expansion.path.slices[[0, -1]], "magnetic_length": length}


def _map(expansion: Expansion) -> dict[str, object] | None:
    if expansion.quality is None or expansion.soundness is None:
        return None
    return expansion.quality._asdict() | expansion.soundness._asdict()


def expansion_record(expansion: Expansion) -> dict[str, object]:
    s, midplane = expansion.path.slices, expansion.midplane_integral
    x, z, heading = expansion.path.orbit.at(s)
    return {
        **_head(expansion.result),
        "residual": expansion.chosen.residual,
        "integral": _integral(expansion),
        "midplane_integral": None if midplane is None else _fitted(midplane),
        "map": _map(expansion),
        "slices": {"s": s, "x": x, "z": z, "angle": heading, **_fitted(expansion.slices)},
    }


def _forecast(forecast: Forecast | None) -> dict[str, object] | None:
    if forecast is None:
        return None
    u_b, u_a = forecast.integrals
    plan = {"probe_length": forecast.probe_length, "s": forecast.s}
    return {**plan, "u_b_units": u_b, "u_a_units": u_a, "u_local_units": forecast.local}


def _outlook(outlook: Outlook) -> dict[str, object]:
    plans = {"stated": _forecast(outlook.stated), "chosen": _forecast(outlook.chosen)}
    return {"build_error": outlook.build_error, "target_units": outlook.target, **plans}


def survey_record(survey: Survey) -> dict[str, object]:
    errors = {"total": survey.error, **survey.errors}
    return {
        **_head(survey.measured),
        "magnetic_length": survey.magnetic_length,
        "truth": _integral(survey.truth),
        "errors": {name: normal_and_skew(error) for name, error in errors.items()},
        "bend_correction": normal_and_skew(survey.correction),
        "search_coil": None if survey.search_coil is None else {"B": survey.search_coil[0]},
        "map": _map(survey.truth),
        "stations": {
            "s": survey.places.s,
            "weight": survey.places.weights,
            **normal_and_skew(survey.readings),
            "variation": survey.variation,
            "misreading": survey.misreading,
            "non_uniform": survey.non_uniform.tolist(),
        },
        **({"forecast": _outlook(survey.outlook)} if survey.outlook else {}),
    }
