"""Giving a scenario the field of its map or its conductors."""

import dataclasses
import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from bench.fields.conductors import Conductors, Rings, Segments
from bench.fields.mapped import Mapped, build_map
from bench.fields.orbit import Arc
from bench.fields.winding import cos_theta
from bench.formats.maps.rows import read_samples, read_vertices
from bench.scenario.scenario import Scenario
from bench.scenario.schema.sources import Map, Winding
from bench.studies.sources.path import design_orbit


def with_source(scenario: Scenario) -> Scenario:
    """The scenario with `source` filled in from `magnet.map` or `magnet.conductors`."""
    folder, keys = scenario.path.parent if scenario.path else Path(), scenario.magnet.map
    if keys is None:
        winding = scenario.need("magnet.conductors")
        files = tuple(folder / wire.file for wire in winding.polylines if wire.file)
        return dataclasses.replace(scenario, source=_conductors(scenario, winding, folder), files=files)
    path = folder / keys.file
    mapped = _read_map(path, _version(path), keys.model_dump_json(), design_orbit(scenario))
    return dataclasses.replace(scenario, source=mapped.field, mapped=mapped, files=(path,))


def _version(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=1)
def _read_map(path: Path, version: tuple[int, ...], keys_json: str, orbit: Arc) -> Mapped:
    """The last map is kept, since a sweep loads one scenario many times."""
    keys = Map.model_validate_json(keys_json)
    return build_map(read_samples(path, keys), keys, orbit)


def _conductors(scenario: Scenario, winding: Winding, folder: Path) -> Conductors:
    magnet, coil = scenario.magnet, winding.cos_theta
    wires = [
        (read_vertices(folder / wire.file) if wire.file else np.array(wire.points), wire.current)
        for wire in winding.polylines
    ]
    if coil is not None:
        if magnet.curvature * (coil.length + 2 * coil.end_length) > 2 * math.pi or magnet.curvature * coil.radius >= 1:
            raise scenario.error("magnet.conductors.cos_theta", "does not fit around magnet.bend_radius")
        turns = cos_theta(magnet.main_order, coil.turns, coil.radius, coil.length, coil.end_length, magnet.curvature)
        wires += [(vertices, coil.current) for vertices in turns]
    x, y, current = np.reshape(winding.rings, (-1, 3)).T
    if (magnet.curvature * x <= -1).any():
        raise scenario.error("magnet.conductors.rings", "x is the distance from the orbit, above -bend_radius")
    return Conductors(Segments.join(wires), Rings(x, y, current, magnet.curvature))
