"""Scenario files: TOML, by path or by the name of one that ships with the package."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bench.errors import InputError
from bench.formats.scenarios.shipped import shipped_scenario
from bench.formats.text import read_text
from bench.scenario.scenario import Scenario
from bench.scenario.schema.needs import Command, lacking_for
from bench.scenario.schema.problems import described
from bench.scenario.schema.settings import SCENARIO_VERSION, Settings

_SLIPS = {
    r"\\": "In a Windows path, write / for each backslash",
    "[\u00a0\u2018\u2019\u201c\u201d]": "Retype its quotes and spaces as plain ones",
    r"=\s*[-+]?\d+,\d+\s*$": "Write numbers with a decimal point",
    r"=\s*([-+]?[\d.]+ *)?[A-Za-z]": "Put text, and a number with its unit, in double quotes",
}


def locate(scenario: str | Path) -> Path:
    """The file that a path or a shipped name stands for."""
    path = Path(scenario)
    if path.suffix or len(path.parts) > 1 or os.path.isfile(path):  # noqa: PTH113 - a name may be too long for Path
        return path
    return shipped_scenario(str(scenario), "file or shipped scenario")


def load(scenario: str | Path, changes: Mapping[str, Any] | None = None, command: Command | None = None) -> Scenario:
    """Read and check a scenario. `changes` maps dotted keys to new values, or to None to remove them."""
    path = locate(scenario)
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{scenario}: not valid TOML: {error}{_hint(text, str(error))}") from None
    return from_document(document, str(scenario), path, changes, command)


def _hint(text: str, message: str) -> str:
    """The line at fault, with what cannot be seen spelled out, and the usual cause."""
    if not (number := re.search(r"at line (\d+)", message)):
        return ""
    line = text.split("\n")[int(number[1]) - 1].strip(" \r")
    for sign, advice in _SLIPS.items():
        if re.search(sign, line):
            return f": {line[:80]!a}. {advice}"
    return f": {line[:80]!a}"


def from_document(
    document: Mapping[str, Any],
    name: str,
    path: Path | None = None,
    changes: Mapping[str, Any] | None = None,
    command: Command | None = None,
) -> Scenario:
    """A scenario from its tables. Paths in it are relative to the folder of `path`.

    One error names all the keys that are missing, whether the schema or the `command` needs them.
    """
    for key, value in (changes or {}).items():
        document = _changed(document, key.split("."), value, f"{name}: {key}")
    version = document.get("format_version", 1)
    if isinstance(version, int) and version > SCENARIO_VERSION:
        raise InputError(f"{name}: format_version: {version} is newer than this coilbench reads; upgrade it")
    needed = list(lacking_for(command, document)) if command else []
    try:
        settings = Settings.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{name}: {described(error, needed)}") from None
    if needed:
        raise InputError(f"{name}: {described(None, needed)}")
    scenario = Scenario(name, settings, document=document, path=path)
    if settings.magnet and settings.magnet.has_source:
        from bench.formats.scenarios.sources import with_source

        scenario = with_source(scenario)
    if settings.calibration and settings.calibration.corrections:
        from bench.formats.results.calibration import read_calibration
        from bench.scenario.calibration import with_corrections

        file = (path.parent if path else Path()) / settings.calibration.corrections
        scenario = with_corrections(replace(scenario, files=(*scenario.files, file)), read_calibration(file))
    return scenario


def _changed(table: object, keys: list[str], value: object, place: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: does not name a key of a table")
    key, *rest = keys
    if rest:
        value = _changed(table.get(key, {}), rest, value, place)
    changed = {**table, key: value}
    return {name: entry for name, entry in changed.items() if entry is not None}
