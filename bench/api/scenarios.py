"""Getting a scenario."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bench.errors import InputError
from bench.formats.scenarios.files import from_document, load
from bench.scenario.scenario import Scenario
from bench.scenario.schema.needs import Command, lacking_for
from bench.scenario.schema.problems import described

ScenarioLike = Scenario | str | Path


def load_scenario(scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario.

    Args:
        scenario: a TOML file, the name of a shipped scenario such as "sis100", or a scenario already loaded.
        changes: dotted keys to new values, such as `{"probe.length": "400 mm"}`; None removes a key.

    Raises:
        InputError: naming the file, the key and the cause.
    """
    if not isinstance(scenario, Scenario):
        return load(scenario, changes)
    return from_document(scenario.document, scenario.name, scenario.path, changes) if changes else scenario


def scenario_for(command: Command, scenario: ScenarioLike, changes: Mapping[str, Any] | None = None) -> Scenario:
    """`load_scenario`, whose error also names every key that the command needs and does not find."""
    found = _complete(command, scenario, changes)
    if found.settings.is_reversal and command not in ("simulate", "fit", "validate", "expand"):
        raise found.error("positions", "describe a reversal, which only simulate and fit can take")
    return found


def _complete(command: Command, scenario: ScenarioLike, changes: Mapping[str, Any] | None) -> Scenario:
    if not isinstance(scenario, Scenario):
        return load(scenario, changes, command)
    if changes:
        return from_document(scenario.document, scenario.name, scenario.path, changes, command)
    if missing := described(None, lacking_for(command, scenario.settings.model_dump(exclude_none=True))):
        raise InputError(f"{scenario.name}: {missing}")
    return scenario
