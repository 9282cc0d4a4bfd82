"""A whole magnet, ends included, from all that was measured in it."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from bench.api.fit import plan_for
from bench.api.scenarios import ScenarioLike, scenario_for
from bench.errors import InputError
from bench.formats.output import check_distinct, check_output, write_text
from bench.formats.output_kinds import RECONSTRUCTION, REPORT
from bench.formats.results.reconstruction_file import read_reconstruction, write_reconstruction
from bench.formats.signals.discovery import files_of, find_sources
from bench.formats.signals.measurements import Unreadable, read_measurements
from bench.formats.signals.points import has_points, read_points
from bench.scenario.plan import Plan
from bench.scenario.reconstruction import reconstruction_of
from bench.signals.measurement import Measurement, checked
from bench.studies.reconstruction.point_rows import FieldPoints
from bench.studies.reconstruction.result import Reconstruction

Given = Measurement | str | Path


def reconstruct(
    measurements: Given | Iterable[Given],
    scenario: ScenarioLike,
    *,
    save: str | Path | None = None,
    report: str | Path | None = None,
    force: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Reconstruction:
    """Fit one field to coil stations, Hall points and NMR points. Check the result's `status` and `warnings`.

    Args:
        measurements: files, folders to search, or measurements in memory with their `s`.
        save: an npz file to write, for `load_reconstruction` and `magnet.reconstruction`.
        report: an HTML file to write.
        force: replace a file that is not an earlier output of the same kind.
        progress: is told the share of the work that is done.
    """
    given = [measurements] if isinstance(measurements, Given) else list(measurements)
    outputs = (None if path is None else Path(path) for path in (save, report))
    return reconstruct_beside((), given, scenario, *outputs, force=force, progress=progress or (lambda share: None))


def load_reconstruction(path: str | Path) -> Reconstruction:
    """Read what `reconstruct` saved."""
    return read_reconstruction(Path(path))


def reconstruct_beside(
    other_inputs: Sequence[Path],
    given: Sequence[Given],
    scenario: ScenarioLike,
    save: Path | None,
    report: Path | None,
    *,
    force: bool,
    progress: Callable[[float], None],
) -> Reconstruction:
    """`reconstruct`, which neither reads the `other_inputs` as measurements nor writes over them."""
    scenario = scenario_for("reconstruct", scenario)
    plan = plan_for(scenario)
    assert plan.scenario is not None
    kept = [*other_inputs, *scenario.inputs, *plan.scenario.inputs]
    named = [Path(each) for each in given if not isinstance(each, Measurement)]
    found, _ = find_sources(named, ignore=kept)
    paths = [path for path in found if path in named or not _is_stored(path)]
    for output, kind in ((save, RECONSTRUCTION), (report, REPORT)):
        if output is not None:
            check_output(output, kind, [*kept, *(file for path in paths for file in files_of(path))], force)
    check_distinct(save, report)
    stations, points = _read(paths, plan)
    stations += [checked(each) for each in given if isinstance(each, Measurement)]
    source = _source(given)
    if not stations and not points:
        raise InputError(f"{source}: no measurement was found")
    result = reconstruction_of(scenario, plan, source, stations, points, progress)
    if save is not None:
        write_reconstruction(result, save)
    if report is not None:
        from bench.report.reconstruction import reconstruction_page

        write_text(report, reconstruction_page(result))
    return result


def _is_stored(path: Path) -> bool:
    return path.suffix == ".npz" and path.is_file() and RECONSTRUCTION.recognise(path)


def _source(given: Sequence[Given]) -> str:
    names = list(dict.fromkeys(each.source if isinstance(each, Measurement) else str(each) for each in given))
    return ", ".join(names) or "measurements" if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"


def _read(paths: Sequence[Path], plan: Plan) -> tuple[list[Measurement], list[FieldPoints]]:
    stations, points = [], []
    for path in paths:
        if has_points(path):
            points.append(read_points(path))
            continue
        for found in read_measurements(path, plan.settings, along=True):
            if isinstance(found, Unreadable):
                raise found.error
            stations.append(found)
    return stations, points
