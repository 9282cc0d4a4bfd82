"""A scenario's result as a function of its numbers."""

from collections.abc import Mapping

from bench.api.scenarios import ScenarioLike, scenario_for
from bench.arrays import Real
from bench.scenario.traced import prediction_of
from bench.studies.uncertainty.prediction import Prediction


def predict(scenario: ScenarioLike, numbers: Mapping[str, Real] | None = None) -> Prediction:
    """The harmonics that simulating and fitting a scenario will give, and their uncertainties, under jit and grad.

    Args:
        numbers: dotted keys of the scenario to new values in SI, which may be traced, as in
            `{"probe.length": 0.4, "probe.offset[0]": 1e-3, "imperfections.offset.sigma": 5e-5}`. Each must be stated
            in the scenario or have a default. They are not checked as a scenario's are, and the quadrature stays
            that of the scenario, so state there about the longest probe that you will try.
    """
    return prediction_of(scenario_for("uncertainty", scenario), numbers or {})
