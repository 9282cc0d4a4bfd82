"""A virtual measurement."""

from pathlib import Path

from bench.api.scenarios import ScenarioLike, scenario_for
from bench.formats.output import check_output
from bench.formats.output_kinds import SIMULATED_MEASUREMENT, remember_simulated
from bench.formats.signals.signal_csv import write_measurement
from bench.scenario.experiment import simulated
from bench.signals.measurement import Measurement


def simulate(
    scenario: ScenarioLike, *, seed: int | None = None, output: str | Path | None = None, force: bool = False
) -> Measurement:
    """What the scenario's probe reads in its magnet: for each position and channel, (turns, steps) in V s.

    Args:
        seed: for the noise; the default is `acquisition.seed`.
        output: a CSV file to write it to.
        force: replace a file that is not an earlier output of the same kind.
    """
    scenario = scenario_for("simulate", scenario)
    if output is not None:
        check_output(Path(output), SIMULATED_MEASUREMENT, scenario.inputs, force)
    measurement = simulated(scenario, seed)
    if output is not None:
        write_measurement(measurement, Path(output))
        remember_simulated(Path(output))
    return measurement
