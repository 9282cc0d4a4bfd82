"""A stored reconstruction: an npz file with its JSON record and the charges that make its field."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.fields.bore import Bore, BoreField, Section
from bench.fields.charges import Charges
from bench.formats.archive import is_zip, open_zip
from bench.formats.output import atomic
from bench.formats.results.fit import JsonObject, json_line
from bench.formats.results.reconstruction import reconstruction_record
from bench.formats.results.stored import fit_from_record
from bench.limits import MAX_TEXT_BYTES
from bench.studies.fit.result import FitResult
from bench.studies.reconstruction.result import CHANGES, AsBuilt, Harmonics, Profile, Reconstruction, StationFit

_EXPECTED = "expected a file that `coilbench reconstruct --save` wrote"
_SHAPES = {
    "charge_places": (3, "charges"),
    "charge_strengths": ("charges",),
    "charge_deviations": ("charges", "draws"),
    "orbit_s": ("slices",),
    "orbit_frames": (3, "slices"),
    "bore": (2,),
    "wall": (3,),
}


def write_reconstruction(result: Reconstruction, path: Path) -> None:
    charges, bore, _ = result.field
    arrays = *charges, result.deviations, bore.s, bore.frames, bore.section, result.wall
    record = np.frombuffer(json_line(reconstruction_record(result)).encode(), np.uint8)
    with atomic(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, allow_pickle=False, record=record, **dict(zip(_SHAPES, map(np.asarray, arrays), strict=True)))


def read_reconstruction(path: Path) -> Reconstruction:
    if not is_zip(path):
        raise InputError(f"{path}: is no reconstruction; {_EXPECTED}")
    try:
        with open_zip(path, MAX_TEXT_BYTES) as archive:
            record = json.loads(np.lib.format.read_array(archive.open("record.npy")).tobytes())
            integrals = fit_from_record(record, str(path))
            arrays = {name: np.lib.format.read_array(archive.open(f"{name}.npy")) for name in _SHAPES}
        _check(arrays)
        if not isinstance(integrals, FitResult):
            raise ValueError("it holds no result")
        return _reconstruction(integrals, record, *arrays.values())
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, MemoryError, RecursionError) as error:
        raise InputError(f"{path}: is no whole reconstruction ({error}); {_EXPECTED}") from None


def _check(arrays: dict[str, np.ndarray]) -> None:
    sizes: dict[object, int] = {2: 2, 3: 3}
    for name, values in arrays.items():
        shape = tuple(sizes.setdefault(axis, size) for axis, size in zip(_SHAPES[name], values.shape, strict=False))
        if values.ndim != len(_SHAPES[name]) or values.shape != shape or min(shape) < 2:
            raise ValueError(f"{name} has the shape {values.shape}")
        if values.dtype.kind != "f" or not np.isfinite(values).all():
            raise ValueError(f"{name} must hold finite numbers")
    if min(arrays["wall"]) <= 0 or sizes["charges"] % arrays["wall"][2]:
        raise ValueError("wall does not match the charges")


def _reconstruction(integrals: FitResult, record: JsonObject, *arrays: np.ndarray) -> Reconstruction:
    places, strengths, deviations, s, frames, section, wall = arrays
    first, last = map(float, record["range"])
    length, u_length = np.array([record["magnetic_length"], record["u_magnetic_length"]], float).tolist()
    result = Reconstruction(
        integrals=replace(integrals, extras={}),
        span=(first, last),
        middle=Profile(*(values[None] for values in _profile(record["middle"]))),
        magnetic_length=(length, u_length),
        profile=_profile(record["profile"]),
        stations=tuple(map(_station, record["stations"])),
        classical=None if record["classical"] is None else _harmonics(record["classical"]),
        as_built=None if record["as_built"] is None else _as_built(record["as_built"]),
        errors=dict(record["sensor_errors"]),
        field=BoreField(Charges(places, strengths), Bore(s, frames, Section(*section.tolist())), (first, last)),
        deviations=deviations,
        wall=(float(wall[0]), float(wall[1]), int(wall[2])),
    )
    own_keys = reconstruction_record(result)
    result.integrals.extras.update({key: value for key, value in integrals.extras.items() if key not in own_keys})
    return result


def _harmonics(record: JsonObject, prefix: str = "") -> Harmonics:
    return np.moveaxis(np.array([record[f"{prefix}B"], record[f"{prefix}A"]], float), 0, -2)


def _profile(record: JsonObject) -> Profile:
    return Profile(np.array(record["s"], float), _harmonics(record), _harmonics(record, "u_"))


def _station(record: JsonObject) -> StationFit:
    residual = _harmonics(record["residual"])
    return StationFit(record["name"], record["s"], record["position"], _harmonics(record), residual)


def _as_built(record: JsonObject) -> AsBuilt:
    changes = {name: (float(record[name]), float(record[f"u_{name}"])) for name in CHANGES}
    return AsBuilt(changes, _harmonics(record["design"]), _profile(record["difference"]))
