"""Field maps in openPMD's BeamPhysics extension, which Bmad and openPMD-beamphysics read."""

from importlib.metadata import version
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.formats.output import atomic
from bench.studies.lattice.along import Grid, WholeField

_TESLA = np.array([0.0, 1, -2, -1, 0, 0, 0])


def write_meshes(name: str, whole: WholeField, path: Path) -> None:
    """A mesh in T for each stretch of the orbit, numbered from 1 along the beam."""
    try:
        import h5py
    except ImportError:
        raise InputError("--to openpmd: needs h5py; install it, or coilbench with the extra openpmd") from None

    heading = {"openPMD": "2.0.0", "openPMDextension": "BeamPhysics;SpeciesType", "dataType": "openPMD"}
    heading |= {"externalFieldPath": "/ExternalFieldMesh/%T/", "software": "coilbench"}
    with atomic(path) as scratch, h5py.File(scratch, "w") as file:
        file.attrs.update({key: np.bytes_(text) for key, text in heading.items()})
        file.attrs["softwareVersion"] = np.bytes_(version("coilbench"))
        for number, grid in enumerate(whole.grids(), 1):
            mesh = file.create_group(f"ExternalFieldMesh/{number}")
            mesh.attrs.update(_layout(f"{name}.{number}", grid))
            for axis, values in zip("xyz", grid.values, strict=True):
                # Bmad reads complex numbers only.
                component = mesh.create_dataset(f"magneticField/{axis}", data=values.astype(complex))
                component.attrs.update({"unitSI": 1.0, "unitDimension": _TESLA, "unitSymbol": np.bytes_("T")})


def _layout(name: str, grid: Grid) -> dict[str, object]:
    return {
        "name": np.bytes_(name),
        "gridGeometry": np.bytes_("rectangular"),
        "axisLabels": np.array([b"x", b"y", b"z"]),
        "eleAnchorPt": np.bytes_("beginning"),
        "gridOriginOffset": grid.origin,
        "gridSpacing": grid.spacing,
        "gridLowerBound": (0, 0, 0),
        "gridSize": grid.values.shape[1:],
        "gridCurvatureRadius": 1 / grid.stretch.curvature if grid.stretch.curvature else 0.0,
        "harmonic": 0,
        "fundamentalFrequency": 0.0,
        "fieldScale": 1.0,
        "interpolationOrder": 3,
        "elementLength": grid.stretch.length,
    }
