"""Field meshes in openPMD's BeamPhysics extension, which is HDF5."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from bench.errors import InputError
from bench.formats.maps.grids import Values, WholeMap, check_count
from bench.formats.maps.headers import Header, layout_of
from bench.formats.text import check_expansion, open_bytes
from bench.limits import MAX_RUN_BYTES

HDF5 = b"\x89HDF\r\n\x1a\n"
_AXES = {"rectangular": ("x", "y", "z"), "cylindrical": ("r", "theta", "z")}


def read_mesh(path: Path, mesh: int | None) -> WholeMap:
    """`mesh` counts from 1, and may be None if the file holds one."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path}: is HDF5, which needs h5py; install it, or coilbench with the extra openpmd"
        ) from None

    with open_bytes(path, MAX_RUN_BYTES) as stream:
        try:
            with h5py.File(stream, "r") as file:
                return _whole(_chosen(file, path, mesh), path)
        except InputError:
            raise
        except Exception as error:  # h5py raises whatever suits the damage
            raise InputError(f"{path}: is no readable openPMD field mesh: {' '.join(str(error).split())}") from error


def _text(value: Any) -> str:
    value = np.ravel(value)[0]
    return value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value).strip()


def _inside(group: Any, name: str, path: Path) -> Any:
    """Links to other files are not followed."""
    import h5py

    for part in filter(None, name.split("/")):
        if not isinstance(group.get(part, getlink=True), h5py.HardLink):
            raise InputError(f"{path}: has no {name} of its own, which an openPMD field mesh needs")
        group = group[part]
    return group


def _chosen(file: Any, path: Path, mesh: int | None) -> Any:
    folder, numbered, _ = _text(file.attrs.get("externalFieldPath", "/ExternalFieldMesh/%T/")).partition("%T")
    group = _inside(file, folder, path)
    if not numbered:
        return group
    names = sorted(group, key=lambda name: (len(name), name))
    if (mesh is None and len(names) != 1) or (mesh or 1) > len(names):
        raise InputError(f"{path}: holds {len(names)} meshes; magnet.map.mesh says which to take, from 1")
    return _inside(group, names[(mesh or 1) - 1], path)


def _whole(mesh: Any, path: Path) -> WholeMap:
    facts = mesh.attrs
    axes = _AXES[_text(facts["gridGeometry"])]
    counts = tuple(int(count) for count in facts["gridSize"])
    check_count(math.prod(counts), path)
    if np.any(facts.get("harmonic", 0)):
        raise InputError(f"{path}: holds an oscillating field; export a static one")
    if "r" in axes and counts[1] == 1:
        raise InputError(f"{path}: holds a field with rotational symmetry, which has no multipoles")
    labels = list(map(_text, facts.get("axisLabels", axes)))
    order = [labels.index(axis) for axis in axes]
    field = [_component(_inside(mesh, f"magneticField/{axis}", path), counts, order, path) for axis in axes]

    offset = np.array(facts["gridOriginOffset"], float)
    if "r" in axes and offset[:2].any():
        raise InputError(f"{path}: a cylindrical mesh must be about x = y = 0")
    lowest = offset + np.array(facts["gridLowerBound"]) * facts["gridSpacing"]
    nodes = [
        first + step * np.arange(count) for first, step, count in zip(lowest, facts["gridSpacing"], counts, strict=True)
    ]
    points = [part.ravel() for part in np.meshgrid(*nodes, indexing="ij")]
    radius = float(np.ravel(facts.get("gridCurvatureRadius", 0.0))[0])
    if radius < 0:
        raise InputError(f"{path}: bends toward +x, and a magnet here bends toward -x")
    coordinates = [("s" if radius and axis == "z" else axis, "rad" if axis == "theta" else "m") for axis in axes]
    layout = layout_of([*coordinates, *((f"B{axis}", "T") for axis in axes)])
    scale = float(np.ravel(facts.get("fieldScale", 1.0))[0])
    return WholeMap(Header(layout, "openPMD", scale=scale), points + field)


def _component(record: Any, counts: tuple[int, ...], order: list[int], path: Path) -> Values:
    """In T. A component that is the same everywhere may be one attribute."""
    check_expansion(8 * math.prod(counts), path.stat().st_size, str(path))
    if "value" in record.attrs:
        values = np.full(counts, np.ravel(record.attrs["value"])[0])
    else:
        if record.external or record.is_virtual or record.dtype.itemsize > 16:
            raise InputError(f"{path}: {record.name}: must be plain numbers in this file")
        if tuple(record.shape[axis] for axis in order) != counts or math.prod(record.chunks or ()) > 8 * math.prod(
            counts
        ):
            raise InputError(f"{path}: {record.name}: has the shape {record.shape}, where gridSize is {counts}")
        values = record[()].transpose(order)
    if values.dtype.names:
        values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
    if np.any(values.imag):
        raise InputError(f"{path}: {record.name}: is not real; export a static field")
    return np.asarray(values.real.astype(float).ravel() * np.ravel(record.attrs.get("unitSI", 1.0))[0])
