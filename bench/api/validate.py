"""The simulated G against the analytic one."""

from bench.api.scenarios import ScenarioLike, scenario_for
from bench.scenario.validation import validation_of
from bench.studies.validation import Validation


def validate(scenario: ScenarioLike) -> Validation:
    """G of the probe's first coil at `probe.offset`: simulated, by the corrected formula, and as published."""
    return validation_of(scenario_for("validate", scenario))
