"""What a drop of files holds, and the scenario with which its form starts."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

import bench
from bench.app.documents import put
from bench.app.form_fields import Known
from bench.app.orders import Work, as_html, doubts
from bench.errors import InputError
from bench.formats.inspection.result import Inspection
from bench.formats.signals.discovery import find_sources
from bench.formats.signals.points import has_points
from bench.formats.text import read_text
from bench.report.inspection import inspection_blocks

_MOST_SCENARIOS = 20
_MOST_TRIED = 20
_ORDERS = {"analyse": 15, "along": 9}


def open_upload(work: Work) -> dict[str, Any]:
    """The measurements and the scenarios in the working folder.

    `whole` names all the measurements as a command would: by the folder that was dropped, or else one by one.
    """
    dropped = sorted(path for path in Path().iterdir() if not path.name.startswith("."))
    paths = sorted(Path().rglob("*.toml"), key=lambda path: (len(path.parts), path))[:_MOST_SCENARIOS]
    scenarios = {path.as_posix(): read_text(path) for path in paths if path.is_file()}
    named_by_scenarios = [file for name in scenarios for file in _files_named_by(name)]
    alone = len(dropped) == 1 and not scenarios
    sources, _ = find_sources(dropped if alone else [Path()], ignore=named_by_scenarios)
    if not sources:
        raise InputError(f"{', '.join(path.name for path in dropped) or 'the folder'}: holds no measurements")
    whole = dict.fromkeys(Path(*source.parts[:1]) for source in sources)
    return {
        "sources": [path.as_posix() for path in sources],
        "whole": [path.as_posix() for path in whole],
        "scenarios": list(scenarios.items()),
    }


def _files_named_by(scenario: str) -> tuple[Path, ...]:
    """A fault of the scenario is left for the job that uses it to name."""
    from bench.api.fit import plan_for

    with suppress(InputError):
        loaded = bench.load_scenario(scenario)
        fitting = plan_for(loaded).scenario if loaded.settings.sensitivities else None
        return (fitting or loaded).files
    return ()


def inspect_one(work: Work) -> dict[str, Any]:
    """What `inspect` makes of the first of the files that it can read. A coil's file goes before one of points."""
    found = _first_readable(work.order.files[:_MOST_TRIED])
    if found.kind == "map" and work.order.view == "analyse":
        cause = "holds the field at points, and no coil's signals"
        raise InputError(f"{found.source}: {cause}; open it under Along the magnet, or use `coilbench expand`")
    known = _known(found)
    *blocks, _lines_of_a_scenario = inspection_blocks(found)  # The form has those.
    return {
        "inspection": as_html(blocks),
        "warnings": doubts(found.warnings),
        "known": known.model_dump(),
        "scenario": tomli_w.dumps(_starting_tables(found, known, work.order.view)),
    }


def _first_readable(files: list[str]) -> Inspection:
    errors = []
    for file in sorted(files, key=_is_points):
        try:
            return bench.inspect(file)
        except InputError as error:
            errors.append(error)
    raise errors[0] if errors else InputError("no file is chosen")


def _is_points(file: str) -> bool:
    with suppress(InputError):
        return has_points(Path(file))
    return False


def _known(found: Inspection) -> Known:
    signals = [column.name for column in found.columns if column.role == "signal"]
    columns = found.tables.get("input", {}).get("channels", {})
    channels = columns or signals or found.facts.get("channels")
    return Known.model_validate(
        {
            "needs_probe": found.kind in ("signals", "harmonics"),
            "channels": list(channels) if isinstance(channels, dict | list) else ["absolute"],
            "columns": columns,
            "reference_radius": found.facts.get("reference radius / m"),
            "main_order": found.facts.get("main order"),
        }
    )


def _starting_tables(found: Inspection, known: Known, view: str) -> dict[str, Any]:
    """What the file tells, and the choices that are no property of the magnet or of the probe."""
    if found.kind == "measurement" and view == "analyse":
        return {}
    tables: dict[str, Any] = {"magnet": {"basis": "sector" if view == "along" else "circular"}}
    if known.needs_probe:
        tables["probe"] = {"coils": {"A": {}}}
        tables |= {name: dict(keys) for name, keys in found.tables.items() if keys}
        if len(known.channels) == 1:
            tables["probe"]["channels"] = {known.channels[0]: "A"}
        else:  # The form names the column of each channel that is given its coils.
            put(tables, ("input", "channels"), None)
    steps, rows = found.facts.get("steps"), found.facts.get("rows")
    resolved = (steps - 1) // 2 if isinstance(steps, int) else rows if isinstance(rows, int) else _ORDERS[view]
    return tables | {"fit": {"orders": min(_ORDERS[view], resolved)}}
