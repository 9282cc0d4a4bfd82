"""The JSON keys of `reconstruct`."""

import numpy as np

from bench.arrays import Float
from bench.formats.results.fit import JsonObject, fit_record
from bench.formats.results.sources import normal_and_skew
from bench.studies.reconstruction.result import AsBuilt, PointFields, Profile, Reconstruction, StationFit


def reconstruction_record(result: Reconstruction) -> JsonObject:
    middle = Profile(*(values[0] for values in result.middle))
    return {
        **fit_record(result.integrals),
        "range": result.span,
        "magnetic_length": result.magnetic_length[0],
        "u_magnetic_length": result.magnetic_length[1],
        "middle": _profile(middle),
        "profile": _profile(result.profile),
        "stations": list(map(_station, result.stations)),
        "classical": None if result.classical is None else normal_and_skew(result.classical),
        "as_built": None if result.as_built is None else _as_built(result.as_built),
        "sensor_errors": dict(result.errors),
    }


def points_record(places: Float[np.ndarray, "3 points"], fields: PointFields) -> JsonObject:
    names = "x", "y", "z", "Bx", "By", "Bz", "u_Bx", "u_By", "u_Bz"
    return dict(zip(names, np.vstack([places, *fields]), strict=True))


def _profile(profile: Profile) -> JsonObject:
    return {"s": profile.s, **normal_and_skew(profile.values), **normal_and_skew(profile.uncertainty, "u_")}


def _station(station: StationFit) -> JsonObject:
    return {
        "name": station.name,
        "s": station.s,
        "position": station.position,
        "used": station.used,
        **normal_and_skew(station.measured),
        "residual": normal_and_skew(station.residual),
    }


def _as_built(as_built: AsBuilt) -> JsonObject:
    return {
        **{name: value for name, (value, _) in as_built.changes.items()},
        **{f"u_{name}": spread for name, (_, spread) in as_built.changes.items()},
        "design": normal_and_skew(as_built.integrals),
        "difference": _profile(as_built.difference),
    }
