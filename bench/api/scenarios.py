"""Getting a scenario."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bench.formats.scenarios.files import from_document, load
from bench.scenario.scenario import Scenario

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
