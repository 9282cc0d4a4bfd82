"""Reading the files behind a scenario's map, conductors or reconstruction."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from bench.fields.mapped import Mapped, SummedMap
from bench.formats.maps.rows import read_samples, read_vertices
from bench.scenario.conductors import check_conductors, conductors_of
from bench.scenario.field_map import aperture_of, build_map
from bench.scenario.scenario import Scenario
from bench.scenario.schema.sources import Map
from bench.studies.expansion.magnet import Aperture


def with_source(scenario: Scenario) -> Scenario:
    """The scenario with `source` filled in from `magnet.map`, `magnet.conductors` or `magnet.reconstruction`."""
    folder = scenario.path.parent if scenario.path else Path()
    if (keys := scenario.magnet.map) is not None:
        paths = tuple(folder / each.file for each in (keys, *keys.add))
        mapped = _read_maps(paths, tuple(map(_version, paths)), keys.model_dump_json(), aperture_of(scenario))
        return replace(scenario, source=mapped.field, mapped=mapped, files=paths)
    if scenario.magnet.reconstruction is not None:
        from bench.formats.results.reconstruction_file import read_reconstruction

        path = folder / scenario.magnet.reconstruction
        return replace(scenario, source=read_reconstruction(path).field, files=(path,))
    names = [wire.file for wire in scenario.need("magnet.conductors").polylines if wire.file]
    vertices = {name: read_vertices(folder / name) for name in names}
    scenario = replace(scenario, vertices=vertices, files=tuple(folder / name for name in names))
    check_conductors(scenario)
    return replace(scenario, source=conductors_of(scenario, stated=scenario))


def _version(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=1)
def _read_maps(paths: tuple[Path, ...], versions: object, keys_json: str, aperture: Aperture) -> Mapped:
    """The last map is kept, since a sweep loads one scenario many times."""
    first = Map.model_validate_json(keys_json)
    every = [first, *first.add]
    parts = [build_map(read_samples(path, keys), keys, aperture) for path, keys in zip(paths, every, strict=True)]
    return SummedMap.of(parts, [keys.roll for keys in every]) if first.add or first.roll else parts[0]
